"""The solver state of a run, and the dense output of one step, which both ODE solvers share."""

from typing import NamedTuple

import numpy as np

from epika.backends.jit.codegen import pick
from epika.backends.jit.subroutines import inlined
from epika.backends.runtime.batch import Batch
from epika.compiler.ir.arrays import Floats

# The columns of `Batch.solver`.
STARTED = 0  # whether the others have been set since the latest breakpoint
ORIGIN, ELAPSED = 1, 2  # time counts from the breakpoint, so that a fast transient late in a run is resolved
STEP = 3  # the size of the next step
STIFFNESS = 4  # the last step times the fastest rate of decay that it met
REVIEWED = 5  # ELAPSED at the latest review
STRIKES, WAIT, BACKOFF = 6, 7, 8  # counts of reviews: at a hopeless pace, and before BDF is tried again
ATOL = 9  # an absolute tolerance for each slot; then come `bands` and `crossings`

TINY = 1e-250  # a smaller amount is zero
TERMS = 5
_YOUNG = 1e-12  # of the smallest amount that is not zero
_FIRST_STEP, _FIRST_FROM_ZERO = 1e-4, 1e-6  # of the whole run
_ONE, _THREE, _FOUR = map(np.uint64, (1, 3, 4))  # unsigned indices need no test for wrapping round


class Settings(NamedTuple):
    species: int
    switches: int
    tolerance: float


class DenseOutput(NamedTuple):
    """The state within one step: for each slot, a quartic in the fraction of the step gone by.

    The coefficient of power p for a slot is `terms[p * size + slot * stride]`.
    """

    terms: Floats
    stride: int
    size: int
    slots: int
    species: int
    begin: float
    end: float

    def by_value(self) -> None:
        """Marks the class as one that kernels create, and so not a record."""


@inlined
def restart(batch: Batch, run: int, tolerance: float) -> None:
    """Sets the solver state after a breakpoint. The step size is kept, since error control will correct it.

    The absolute tolerance is next to nothing, except for a slot that starts at zero. Such a slot grows like a
    high power of the time, which no step gets right in relative terms at first.
    """
    solver, state, smallest, empty = batch.solver[run], batch.values[run], np.inf, False
    step = solver[STEP]
    for column in range(len(solver)):
        solver[column] = 0.0
    for slot in range(batch.slots):
        empty |= abs(state[slot]) <= TINY
        smallest = pick(abs(state[slot]) > TINY, min(smallest, abs(state[slot])), smallest)
    for slot in range(batch.slots):
        young = abs(state[slot]) <= TINY and smallest < np.inf
        solver[ATOL + slot] = pick(young, tolerance * _YOUNG * smallest, 0.0) + 0.1 * TINY
    first = pick(empty, _FIRST_FROM_ZERO, _FIRST_STEP) * batch.until
    solver[STARTED], solver[ORIGIN], solver[STEP] = 1.0, batch.time[run], max(step, first)


@inlined
def interpolate(dense: DenseOutput, part: float, state: Floats) -> float:
    """Writes the state after a fraction of the step, and returns the time."""
    for slot in range(dense.slots):
        terms, i, jump = dense.terms, np.uint64(slot * dense.stride), np.uint64(dense.size)
        high = terms[i + jump + jump] + part * (terms[i + _THREE * jump] + part * terms[i + _FOUR * jump])
        value = terms[i] + part * (terms[i + jump] + part * high)
        state[slot] = pick((value < 0.0) & (slot < dense.species), 0.0, value)
    time = dense.begin + part * (dense.end - dense.begin)
    return pick((part < 1.0) & (time < dense.end), time, dense.end)


@inlined
def interpolate_at(dense: DenseOutput, time: float, state: Floats) -> None:
    part = (time - dense.begin) / (dense.end - dense.begin)
    interpolate(dense, pick(part > 0.0, part, 0.0), state)


@inlined
def record_dense(batch: Batch, run: int, dense: DenseOutput, before: float) -> None:
    """Records the rows before a time. The run's own values serve as working memory."""
    row, state = np.uint64(batch.next_row[run]), batch.values[run]
    while row < len(batch.row_times) and batch.row_times[row] < before:
        interpolate_at(dense, batch.row_times[row], state)
        for record in range(np.uint64(len(batch.starts) - 1)):
            value, term = 0.0, batch.starts[record]
            while term < batch.starts[record + _ONE]:
                value += batch.weights[term] * state[batch.columns[term]]
                term += _ONE
            batch.rows[run, record, row] = value
        row += _ONE
    batch.next_row[run] = row
