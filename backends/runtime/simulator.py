"""A model made ready for one method and scenario. It runs batches, on as many threads as call it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epika.backends.runtime.batch import Batch, Engine
from epika.backends.runtime.driver import Driver, Population
from epika.backends.runtime.monitor import Monitor
from epika.backends.runtime.outputs import Outputs
from epika.backends.runtime.plan import Plan
from epika.backends.runtime.streams import streams_of
from epika.compiler.ir.arrays import Floats, Ints

Firings = NDArray[np.void]
"""Records of time, rule, and the numbers of its first and second agent or -1."""
_BATCH_RUNS = 4096
_BATCH_NUMBERS = 4_000_000


@dataclass(frozen=True)
class Request:
    """`parameters` are the variables that each run gives a value. No `observables` means all."""

    scenario: str | None = None
    parameters: tuple[str, ...] = ()
    observables: tuple[str, ...] | None = None
    tolerance: float | None = None
    record: tuple[str, ...] = ()
    """The rules whose firings are to be listed."""


@dataclass(frozen=True, eq=False)
class Simulator:
    columns: tuple[str, ...]
    plan: Plan
    outputs: Outputs
    start: Callable[[], tuple[Population, Engine]]
    """Gives what one batch runs on."""
    at_once: Callable[[Floats], int] = len
    """How many runs fit in memory together, given their vectors."""
    firings: Callable[[Any, int], Firings] | None = None
    """Of one run of a population."""

    def batch_size(self, rows: int) -> int:
        """The most runs worth giving to one call."""
        plan = self.plan
        numbers = (
            self.outputs.cells(rows) + len(plan.variables.defaults) + plan.refresh.size + 5 * len(plan.steps)
        )
        return max(1, min(_BATCH_RUNS, _BATCH_NUMBERS // numbers))

    def run(
        self,
        values: Floats,
        runs: Ints,
        seed: int,
        times: Floats,
        monitor: Monitor,
        log: list[Firings] | None = None,
    ) -> Floats:
        """[run, column, time], for the parameters in each row of `values` and the streams numbered `runs`.

        Each run's recorded firings are added to `log`.
        """
        variables, results = self.plan.variables, []
        vectors = np.tile(np.array(variables.defaults, float), (len(runs), 1))
        vectors[:, variables.parameters], vectors[:, variables.end_time] = values, times[-1]
        size = self.at_once(vectors)
        for start in range(0, len(runs), size):
            batch = self._batch(
                vectors[start : start + size], runs[start : start + size], seed, times, monitor
            )
            population, engine = self.start()
            with monitor.watching(batch), np.errstate(all="ignore"):
                Driver(self.plan, population, engine, batch, monitor).run()
                results.append(self.outputs.finish(batch, times))
            if log is not None and self.firings:
                log += [self.firings(population, run) for run in range(len(batch.time))]
            del population, engine
        return results[0] if len(results) == 1 else np.concatenate(results)

    def _batch(self, values: Floats, runs: Ints, seed: int, times: Floats, monitor: Monitor) -> Batch:
        records, count = self.outputs.records, len(runs)
        row_times = np.array(self.outputs.row_times(times), float)
        return Batch(
            values=values,
            time=np.zeros(count),
            stop=np.zeros(count),
            truth=np.zeros((count, len(self.plan.watches))),
            status=np.zeros(count, np.int64),
            streams=streams_of(seed, runs),
            row_times=row_times,
            next_row=np.zeros(count, np.int64),
            records=records,
            rows=np.empty((count, len(records.starts) - 1, len(row_times))),
            until=float(times[-1]),
            cancelled=monitor.flag,
        )
