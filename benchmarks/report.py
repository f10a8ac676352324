"""One line of the benchmarks' table."""

from dataclasses import dataclass


def _columns(label: str, time: str, startup: str, figure: str, target: str, note: str) -> str:
    return f"  {label:<40}{time:>10}{startup:>10}{figure:>10}{target:>12}  {note}".rstrip()


HEADER = _columns("", "time", "start-up", "figure", "target", "")


@dataclass(frozen=True)
class Target:
    bound: float
    at_most: bool = False


TENFOLD = Target(12, at_most=True)
"""For the time that ten times the work takes."""


@dataclass(frozen=True)
class Line:
    """`figure` is a ratio unless it has another `unit`. `wrong` says that the numbers failed their check."""

    label: str
    seconds: float | None = None
    startup: float | None = None
    figure: float | None = None
    target: Target | None = None
    unit: str = "x"
    note: str = ""
    wrong: bool = False

    @property
    def missed(self) -> bool:
        if self.target is None or self.figure is None:
            return False
        return self.figure > self.target.bound if self.target.at_most else self.figure < self.target.bound

    def __str__(self) -> str:
        figure = "" if self.figure is None else f"{float(f'{self.figure:.3g}'):g}{self.unit}"
        target = (
            f"{'<=' if self.target.at_most else '>='} {self.target.bound:g}{self.unit}" if self.target else ""
        )
        notes = ["MISSED" * self.missed, "WRONG" * self.wrong, self.note]
        return _columns(
            self.label,
            _time(self.seconds),
            _time(self.startup),
            figure,
            target,
            " ".join(filter(None, notes)),
        )


def _time(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def against_fastest(ours: float, peers: dict[str, float], target: float) -> Line:
    if not peers:
        return Line("the peer of this target did not run")
    fastest = min(peers, key=peers.__getitem__)
    return Line(f"speed against {fastest}", figure=peers[fastest] / ours, target=Target(target))
