"""A model made ready for one method and scenario. It runs batches, on as many threads as call it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epika.backends.runtime.batch import Batch, Engine, Floats, Ints
from epika.backends.runtime.driver import Driver, Population
from epika.backends.runtime.monitor import Monitor
from epika.backends.runtime.outputs import Outputs
from epika.backends.runtime.plan import Plan
from epika.backends.runtime.streams import streams_of

_BATCH_NUMBERS = 4_000_000


@dataclass(frozen=True)
class Request:
    """`parameters` are the variables that each run gives a value. No `observables` means all."""

    scenario: str | None = None
    parameters: tuple[str, ...] = ()
    observables: tuple[str, ...] | None = None
    tolerance: float | None = None


@dataclass(frozen=True, eq=False)
class Simulator:
    columns: tuple[str, ...]
    plan: Plan
    outputs: Outputs
    start: Callable[[], tuple[Population, Engine]]
    """Gives what one batch runs on."""
    most_runs: int = 4096

    def batch_size(self, rows: int) -> int:
        """The most runs worth giving to one call."""
        plan = self.plan
        numbers = (
            self.outputs.cells(rows) + len(plan.variables.defaults) + plan.refresh.size + 5 * len(plan.steps)
        )
        return max(1, min(self.most_runs, _BATCH_NUMBERS // numbers))

    def run(self, values: Floats, runs: Ints, seed: int, times: Floats, monitor: Monitor) -> Floats:
        """[run, column, time], for the parameters in each row of `values` and the streams numbered `runs`."""
        batch = self._batch(values, runs, seed, times, monitor)
        with monitor.watching(batch), np.errstate(all="ignore"):
            Driver(self.plan, *self.start(), batch, monitor).run()
            return self.outputs.finish(batch, times)

    def _batch(self, parameters: Floats, runs: Ints, seed: int, times: Floats, monitor: Monitor) -> Batch:
        variables, records, count = self.plan.variables, self.outputs.records, len(runs)
        values = np.tile(np.array(variables.defaults, float), (count, 1))
        values[:, variables.parameters], values[:, variables.end_time] = parameters, times[-1]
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
