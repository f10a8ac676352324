"""The kernel that runs any model exactly, from its tables."""

from epika.backends.methods.rejection.sampler import load, simulate, store
from epika.backends.methods.rejection.tables import Stretch
from epika.backends.methods.ssa.batching import SINGLE_EVENTS, Batcher, needs_single_events
from epika.backends.runtime.batch import ALLOWANCE, REACHED, RUNNING, Batch
from epika.backends.runtime.scheduler import Scheduler
from epika.compiler.ir.arrays import Ints


def run_by_rejection(scheduler: Scheduler, batch: Batch, runs: Ints, batcher: Batcher) -> None:
    """The sampler starts afresh after a set number of candidates, which gives a pause its checkpoints."""
    tables, work = batcher.tables, batcher.work
    for run in runs:
        while needs_single_events(scheduler, batch, run, batcher):
            load(batch, run, tables, work)
            end, budget = batch.breakpoint[run], batch.solver[run, SINGLE_EVENTS]
            status = simulate(
                batch, run, tables, work, Stretch(end, budget, batch.progress[run, ALLOWANCE], True)
            )
            store(batch, run, tables, work)
            batch.solver[run, SINGLE_EVENTS] = 0.0
            batch.status[run] = RUNNING if status == REACHED and batch.time[run] < end else status
