"""A batch as a kernel takes it, and the recording of its rows."""

from typing import NamedTuple

import numpy as np
from numba import types

from epika.backends.jit.cache import helper
from epika.backends.runtime.batch import Batch
from epika.compiler.ir.arrays import Floats, Ints, Words


class Runs(NamedTuple):
    """The arrays of a `Batch`."""

    values: Floats
    time: Floats
    stop: Floats
    truth: Floats
    status: Ints
    streams: Words
    row_times: Floats
    next_row: Ints
    starts: Words
    columns: Words
    weights: Floats
    rows: Floats
    cancelled: Ints


FLOATS, INTS, WORDS, INDICES = types.float64[::1], types.int64[::1], types.uint64[::1], types.uint32[::1]
_MATRIX = types.float64[:, ::1]
_STATE = (_MATRIX, FLOATS, FLOATS, _MATRIX, INTS, types.uint64[:, ::1])
RUNS = types.NamedTuple((*_STATE, FLOATS, INTS, WORDS, WORDS, FLOATS, types.float64[:, :, ::1], INTS), Runs)


def unpack(batch: Batch) -> Runs:
    state = (batch.values, batch.time, batch.stop, batch.truth, batch.status, batch.streams)
    records = (batch.records.starts.view(np.uint64), batch.records.columns.view(np.uint64))
    rows = (batch.row_times, batch.next_row, *records, batch.records.weights, batch.rows)
    return Runs(*state, *rows, batch.cancelled)


@helper
def record_rows(batch: Runs, run: int, before: float) -> float:
    """Records the run's values as they stand in each row before a time. Returns the time of the next row."""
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
    return batch.row_times[last] if last < count else np.inf
