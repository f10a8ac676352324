"""The kernel that runs any model exactly, from its tables."""

from epika.backends.methods.rejection.sampler import load, simulate, store
from epika.backends.methods.rejection.tables import Scratch, Stretch, Tables
from epika.backends.runtime.batch import ALLOWANCE, REACHED, RUNNING, Batch
from epika.backends.runtime.scheduler import Scheduler, is_running
from epika.compiler.ir.arrays import Ints


def run_by_rejection(scheduler: Scheduler, batch: Batch, runs: Ints, tables: Tables, work: Scratch) -> None:
    """The sampler starts afresh after a set number of candidates, which gives a pause its checkpoints."""
    budget = 2000.0 + 500.0 * len(tables.results)
    for run in runs:
        while is_running(scheduler, batch, run):
            load(batch, run, tables, work)
            end = batch.breakpoint[run]
            status = simulate(
                batch, run, tables, work, Stretch(end, budget, batch.progress[run, ALLOWANCE], True)
            )
            store(batch, run, tables, work)
            batch.status[run] = RUNNING if status == REACHED and batch.time[run] < end else status
