"""What every kernel does with a batch: it records rows, and saves checkpoints."""

import numpy as np

from epika.backends.jit.codegen import from_bits
from epika.backends.jit.subroutines import inlined
from epika.backends.runtime.batch import Batch


@inlined
def record_rows(batch: Batch, run: int, before: float) -> float:
    """Records the run's present values in each row before a time.

    Returns the time of the next row or pause.
    """
    first = last = np.uint64(batch.next_row[run])
    count, own = np.uint64(len(batch.row_times)), np.uint64(run)
    while last < count and batch.row_times[last] < before:
        last += np.uint64(1)
    if last > first:
        for record in range(np.uint64(len(batch.starts) - 1)):
            value = 0.0
            for term in range(batch.starts[record], batch.starts[record + np.uint64(1)]):
                value += batch.weights[term] * batch.values[own, batch.columns[term]]
            for row in range(first, last):
                batch.rows[own, record, row] = value
        batch.next_row[run] = last
    return batch.row_times[last] if last < count else batch.pause


@inlined
def save_checkpoint(batch: Batch, run: int) -> None:
    """Notes the run's state. Call it only where a new call of the kernel would go on along the same path."""
    if batch.checkpoints.shape[1]:
        saved = batch.checkpoints[run]
        saved[0] = batch.time[run]
        for word in range(4):
            saved[1 + word] = from_bits(batch.streams[run, word])
        for slot in range(batch.slots):
            saved[5 + slot] = batch.values[run, slot]
        for column in range(batch.solver.shape[1]):
            saved[5 + batch.slots + column] = batch.solver[run, column]
