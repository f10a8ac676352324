"""The parameter sets of a run with `draws=`, which come from the model's priors or from a table."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from epika._builds import Build
from epika.compiler.analysis.dependence import variables_in
from epika.compiler.ir.arrays import Floats, Ints
from epika.dsl.diagnostics import Code, error


@dataclass(frozen=True, eq=False)
class Draws:
    """Each name has a value in each of `count` draws."""

    values: Mapping[str, Floats]
    count: int
    streams: Ints | None = None
    """The number of each draw's random streams, if it is not the draw's own number."""
    rows: Ints | None = None
    """The row of each in `source`, as the user sees it."""
    source: str = ""

    def title(self, draw: int) -> str:
        """Names a draw by its place and its values."""
        values = [f"{name} = {each[draw]:g}" for name, each in self.values.items()]
        place = f" (row {self.rows[draw]} of {self.source})" if self.rows is not None else ""
        return f"draw {draw}{place}, with {', '.join(values[:12])}{', ...' * (len(values) > 12)}"


def _targets(build: Build, names: Iterable[str]) -> set[str]:
    return {key for name in names for key in build.targets(name)}


def uncertain(build: Build, params: Collection[str], varied: Collection[str]) -> list[str]:
    """Lists the variables whose priors apply, which are those that are neither set nor `varied`."""
    model, changing = build.model, _targets(build, varied)
    held = _targets(build, [*dict(build.settings), *params]) | changing
    names = [name for name in model.priors if name not in held]
    if not names:
        message = (
            "every variable with a prior has been given a value"
            if model.priors
            else "the model has no %prior"
        )
        raise error(Code.CALL, message, hint="add a line such as %prior: beta ~ lognormal(mean=0.3, sd=0.05)")
    for name, prior in ((name, model.priors[name]) for name in names):
        for other in sorted(variables_in(model, (*prior.arguments, prior.low, prior.high)) & changing):
            message = f"the prior of {name} depends on {other}, so {other} can have only one value"
            raise error(Code.CALL, message, prior.span, "use --set, with a run for each value")
    return names


def from_priors(build: Build, names: Collection[str], points: Floats, params: Mapping[str, float]) -> Draws:
    from epika._priors import draw_values

    ordered = sorted(params, key=lambda name: "[" in name)
    fixed = {key: params[name] for name in ordered for key in build.targets(name)}
    return Draws(draw_values(build.model, names, points, fixed), len(points))


def resolved(
    given: int | Draws, build: Build, params: Mapping[str, float], varied: Collection[str], seed: int
) -> Draws:
    """Makes the draws of a run. A variable that is set or `varied` is left out of them."""
    if isinstance(given, Draws):
        held = _targets(build, [*dict(build.settings), *params, *varied])
        kept = {name: each for name, each in given.values.items() if not held >= set(build.targets(name))}
        return replace(given, values=kept)
    from epika._priors import sobol_points

    names = uncertain(build, params, varied)
    return from_priors(build, names, sobol_points(given, len(names), seed), params)
