"""The unit of work, and how a run is cut into such units."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epika._running.builds import Builds, Settings
from epika.backends.methods import Request
from epika.backends.runtime.monitor import Monitor
from epika.backends.runtime.simulator import Firings
from epika.compiler.ir.arrays import Floats, Ints
from epika.dsl.diagnostics import Source

_LANES = 32  # the ensemble kernel works on this many runs at once
_WORTHWHILE = 2 * _LANES
_FIRING = np.dtype([("time", "f8"), ("rule", "i4"), ("first", "i4"), ("second", "i4")])


class Outcome(NamedTuple):
    paths: Floats
    """By run, column and time."""
    logs: list[Firings]
    """By run, if any rule is recorded. Each firing's `rule` is a place in the request's `record`."""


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

    def run(self, monitor: Monitor, builds: Builds | None = None) -> Outcome:
        """`builds`, of the same sources, saves compiling them again."""
        build = (builds or Builds(self.sources, dict(self.settings)))[self.settings]
        simulator, record = build.simulator(self.method, self.request), self.request.record
        if not record:
            return Outcome(simulator.run(self.values, self.runs, self.seed, self.times, monitor), [])
        logs: list[Firings] = []
        paths = simulator.run(self.values, self.runs, self.seed, self.times, monitor, logs)
        places = np.array(
            [record.index(rule.name) if rule.name in record else -1 for rule in build.model.rules]
        )
        for run, log in enumerate(logs):
            logs[run] = log.astype(_FIRING)
            logs[run]["rule"] = places[log["rule"]]
        return Outcome(paths, logs)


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
