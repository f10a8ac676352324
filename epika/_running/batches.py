"""The unit of work, and how a run is cut into such units."""

from collections.abc import Iterator
from dataclasses import dataclass

from epika._running.builds import Builds, Settings
from epika.backends.methods import Request
from epika.backends.runtime.batch import Floats, Ints
from epika.backends.runtime.monitor import Monitor
from epika.dsl.diagnostics import Source

_LANES = 32  # the ensemble kernel works on this many runs at once
_WORTHWHILE = 2 * _LANES


@dataclass(frozen=True, eq=False)
class Batch:
    """Some runs, as plain data: any process that has the model's files can make the same numbers from it."""

    sources: tuple[Source, ...]
    settings: Settings
    method: str
    request: Request
    values: Floats
    runs: Ints
    seed: int
    times: Floats

    def run(self, monitor: Monitor, builds: Builds | None = None) -> Floats:
        """By run, column and time. `builds`, of the same sources, saves compiling them again."""
        builds = builds or Builds(self.sources, dict(self.settings))
        simulator = builds[self.settings].simulator(self.method, self.request)
        return simulator.run(self.values, self.runs, self.seed, self.times, monitor)


Task = tuple[Batch, Ints]
"""A batch, and the cell of each of its runs."""


def cut(count: int, later: int, threads: int, most: int) -> Iterator[range]:
    """Ranges that cover `count` runs, with `later` more to come after them, and at most `most` in each.

    Each round gives every thread an equal share of half the work left, so that calls are few and large at
    first, and the threads finish together (factoring: Hummel, Schonberg and Flynn, 1992).
    """
    most = max(1, most - most % _LANES if most > _LANES else most)
    start = 0
    while start < count:
        share = -(-(count - start + later) // threads)
        if threads > 1 and share >= 2 * _WORTHWHILE:
            share = share // _WORTHWHILE * _LANES
        for _ in range(threads):
            if start < count:
                stop = min(count, start + min(share, most))
                yield range(start, stop)
                start = stop
