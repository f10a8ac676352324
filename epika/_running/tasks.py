"""Splits an ensemble into tasks, the units of work for a thread or a cluster."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epika._builds import Builds, RunRequest, Settings
from epika.backends.runtime.simulation import Firings, Monitor
from epika.compiler.ir.arrays import Floats, Ints

_LANES = 32  # the ensemble kernel works on this many runs at once
_MIN_TASK = 2 * _LANES
_FIRING = np.dtype([("time", "f8"), ("rule", "i4"), ("first", "i4"), ("second", "i4")])


class TaskOutput(NamedTuple):
    paths: Floats
    """A (run, column, time) array."""
    logs: list[Firings]
    """The firings of each run, if any rule is recorded. Their `rule` indexes the request's `record`."""


@dataclass(frozen=True, eq=False)
class Task:
    """Some runs to simulate. It is plain data, so any process that has the model gets the same numbers."""

    settings: Settings
    method: str
    request: RunRequest
    values: Floats
    configs: Ints
    """The configuration of each run. A configuration is one scenario at one point of the sweep."""
    runs: Ints
    seed: int | None
    times: Floats

    def run(self, builds: Builds, monitor: Monitor, room: Floats | None = None) -> TaskOutput:
        """Simulates the runs. The paths are `room` itself if they could be written straight into it."""
        build = builds[self.settings]
        simulator, record = build.simulator(self.method, self.request), self.request.record
        logs: list[Firings] = []
        paths = simulator.run(
            self.values, self.runs, self.seed, self.times, monitor, logs if record else None, room
        )
        if not record:
            return TaskOutput(paths, logs)
        indices = np.array(
            [record.index(rule.name) if rule.name in record else -1 for rule in build.model.rules]
        )
        for run, log in enumerate(logs):
            logs[run] = log.astype(_FIRING)
            logs[run]["rule"] = indices[log["rule"]]
        return TaskOutput(paths, logs)


def in_dealing_order(points: Ints, runs: int, threads: int) -> Ints:
    """Orders the points of a sweep so that each thread's first task costs about the same.

    Neighbouring points cost about the same, so a few are dealt out in turn. Many stay in order: the small
    tasks at the end then balance the load, and each task's runs lie together in the result.
    """
    if threads == 1 or len(points) <= threads or len(points) * runs >= 2 * _MIN_TASK * threads:
        return points
    return np.concatenate([points[first::threads] for first in range(threads)])


def split_runs(count: int, later: int, threads: int, most: int) -> Iterator[range]:
    """Splits `count` runs into ranges of at most `most`, given that `later` more runs will follow them.

    Each round gives every thread an equal share of half the work left, so that calls are few and large at
    first, and the threads finish together (factoring: Hummel, Schonberg and Flynn, 1992).
    """
    most = max(1, most - most % _LANES if most > _LANES else most)
    start = 0
    while start < count:
        share = -(-(count - start + later) // threads)
        if threads > 1 and share >= 2 * _MIN_TASK:
            share = share // _MIN_TASK * _LANES
        for _ in range(threads):
            if start < count:
                stop = min(count, start + min(share, most))
                yield range(start, stop)
                start = stop
