"""Splits an ensemble into tasks, the units of work for a thread or a cluster."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from epika._builds import Build, Builds, RunRequest, Settings
from epika.backends.runtime.measures import distinct_arguments, from_rows
from epika.backends.runtime.simulation import Firings, Monitor, Simulator
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.evaluate import at_start_of_each
from epika.compiler.ir.expr import Expr, Var
from epika.compiler.ir.study import ARGUMENTS
from epika.dsl.diagnostics import EpikaError

_LANES = 32  # the ensemble kernel works on this many runs at once
_MIN_TASK = 2 * _LANES
FIRING = np.dtype([("time", "f8"), ("rule", "i4"), ("first", "i4"), ("second", "i4")])


class TaskOutput(NamedTuple):
    paths: Floats
    """A (run, column, time) array."""
    logs: list[Firings]
    """The firings of each run, if any rule is recorded. Their `rule` indexes the request's `record`."""

    outcomes: Floats
    """A (run, outcome) array."""
    faults: dict[int, EpikaError]
    """The runs that failed, by their place in the task. Their numbers are NaN."""


class Work(Protocol):
    """What a cluster can run."""

    @property
    def settings(self) -> Settings: ...

    @property
    def size(self) -> int:
        """Its share of the progress."""

    def prepare(self, build: Build) -> None:
        """Compiles what it needs."""

    def run(self, builds: Builds, monitor: Monitor) -> Any: ...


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
    """The number of each run among those of its configuration, over all draws."""
    streams: Ints
    seed: int | None
    times: Floats
    tolerant: bool = False
    """Whether the other runs go on if one fails."""

    @property
    def size(self) -> int:
        return len(self.runs)

    def prepare(self, build: Build) -> None:
        build.simulator(self.method, self.request)

    def run(self, builds: Builds, monitor: Monitor, room: Floats | None = None) -> TaskOutput:
        """Simulates the runs. The paths are `room` itself if they could be written straight into it."""
        build, request = builds[self.settings], self.request
        simulator, model = build.simulator(self.method, request), build.model
        logs: list[Firings] = []
        faults: dict[int, EpikaError] = {}
        measures = np.full((len(self.runs), len(model.measures) if request.measuring else 0), np.nan)
        paths = self._paths(simulator, slice(0, len(self.runs)), monitor, logs, faults, measures, room)
        outcomes = np.empty((len(paths), len(model.compared) if request.measuring else 0))
        if request.measuring:
            if not simulator.measured:
                arguments = distinct_arguments(model.measures)
                first = len(simulator.columns) - len(arguments)
                for column, measure in enumerate(model.measures):
                    rows = paths[:, first + arguments[measure.argument]]
                    measures[:, column] = from_rows(measure.kind, rows, self.times)
                paths = np.delete(paths, slice(first, len(simulator.columns)), axis=1)
            known: dict[Expr, Floats] = dict(zip(map(Var, request.parameters), self.values.T, strict=True))
            known.update(zip(model.measures, measures.T, strict=True))
            for column, formula in enumerate(model.compared.values()):
                outcomes[:, column] = (
                    known[formula] if formula in known else at_start_of_each(model, formula, known)
                )
            outcomes[list(faults)] = np.nan
        if request.noise:
            from epika.backends.inference.noise import simulated_data

            end = paths.shape[1] - request.rt
            hidden = slice(end - ARGUMENTS * len(model.observations), end)
            drawn = simulated_data(model, paths[:, hidden], self.seed or 0, self.streams)
            paths = np.concatenate([np.delete(paths, hidden, axis=1), drawn], axis=1)
        record = request.record
        indices = [record.index(rule.name) if rule.name in record else -1 for rule in model.rules if logs]
        for run, log in enumerate(logs):
            logs[run] = log.astype(FIRING)
            logs[run]["rule"] = np.take(indices, log["rule"])
        return TaskOutput(paths, logs, outcomes, faults)

    def _paths(
        self,
        simulator: Simulator,
        part: slice,
        monitor: Monitor,
        logs: list[Firings],
        faults: dict[int, EpikaError],
        measures: Floats,
        room: Floats | None = None,
    ) -> Floats:
        """Simulates some of the runs. It finds those that fail by halving, which changes no other run."""
        values, streams, before = self.values[part], self.streams[part], len(logs)
        try:
            log = logs if self.request.record else None
            return simulator.run(values, streams, self.seed, self.times, monitor, log, room, measures[part])
        except EpikaError as fault:
            if not self.tolerant:
                raise
            del logs[before:]
            if len(streams) == 1:
                faults[part.start] = EpikaError(*fault.diagnostics)
                logs += [np.empty(0, FIRING)] * bool(self.request.record)
                return np.full((1, len(simulator.columns) + self.request.rt, len(self.times)), np.nan)
        middle = (part.start + part.stop) // 2
        halves = (slice(part.start, middle), slice(middle, part.stop))
        return np.concatenate(
            [self._paths(simulator, each, monitor, logs, faults, measures) for each in halves]
        )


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
