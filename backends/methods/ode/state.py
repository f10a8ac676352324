"""The solver state of a run, and the dense output of one step, which both ODE solvers share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from epika.backends.jit.codegen import Value, fused, pick, traced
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
ATOL = 9  # an absolute tolerance for each slot; then come `bands`, `crossings` and the meter's memory

TINY = 1e-250  # a smaller amount is zero
TERMS = 5
_YOUNG = 1e-12  # of the smallest amount that is not zero
_FIRST_STEP, _FIRST_FROM_ZERO = 1e-4, 1e-6  # of the whole run
_LANE = ir.IntType(32)
_ONE, _TWO, _THREE, _FOUR = map(np.uint64, (1, 2, 3, 4))  # unsigned indices need no test for wrapping round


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
def restart(batch: Batch, run: int, settings: Settings) -> None:
    """Sets the solver state after a breakpoint. The step size is kept, since error control will correct it.

    The absolute tolerance is next to nothing, except for a slot that starts at zero. Such a slot grows like a
    high power of the time, which no step gets right in relative terms at first.
    """
    solver, state, smallest, empty = batch.solver[run], batch.values[run], np.inf, False
    step, tolerance = solver[STEP], settings.tolerance
    for column in range(ATOL + batch.slots + 2 * settings.switches):
        solver[column] = 0.0
    for slot in range(batch.slots):
        empty |= abs(state[slot]) <= TINY
        smallest = pick(abs(state[slot]) > TINY, min(smallest, abs(state[slot])), smallest)
    for slot in range(batch.slots):
        young = abs(state[slot]) <= TINY and smallest < np.inf
        solver[ATOL + slot] = pick(young, tolerance * _YOUNG * smallest, 0.0) + 0.1 * TINY
    first = pick(empty, _FIRST_FROM_ZERO, _FIRST_STEP) * batch.until
    solver[STARTED], solver[ORIGIN], solver[STEP] = 1.0, batch.time[run], max(step, first)


@traced
def _quartic(terms: Value, first: Value, size: Value, part: Value) -> Value:
    """Evaluates the quartic that starts at `terms[first]`, at one part of the step or a vector of them."""
    value = terms.load(first + size * (TERMS - 1))
    for power in reversed(range(TERMS - 1)):
        value = fused(part, value, terms.load(first + size * power))
    return value


@inlined
def interpolate(dense: DenseOutput, part: float, state: Floats) -> float:
    """Writes the state after a fraction of the step, and returns the time."""
    for slot in range(dense.slots):
        value = _quartic(dense.terms, slot * dense.stride, dense.size, part)
        state[slot] = pick((value < 0.0) & (slot < dense.species), 0.0, value)
    time = dense.begin + part * (dense.end - dense.begin)
    return pick((part < 1.0) & (time < dense.end), time, dense.end)


@inlined
def interpolate_at(dense: DenseOutput, time: float, state: Floats) -> None:
    part = (time - dense.begin) / (dense.end - dense.begin)
    interpolate(dense, pick(part > 0.0, part, 0.0), state)


@inlined
def record_dense(batch: Batch, run: int, dense: DenseOutput, before: float) -> None:
    """Records the rows before a time, four at once. A later step writes again any that lie beyond."""
    times, rows, state = batch.row_times, batch.rows[np.uint64(run)], batch.values[np.uint64(run)]
    starts, columns, weights, end = batch.starts, batch.columns, batch.weights, np.uint64(len(times))
    row = last = np.uint64(batch.next_row[run])
    while last < end and times[last] < before:
        last += _ONE
    while row < last:
        second, third, fourth = (
            min(row + _ONE, end - _ONE),
            min(row + _TWO, end - _ONE),
            min(row + _THREE, end - _ONE),
        )
        a, b, c, d = _parts(times[row], times[second], times[third], times[fourth], dense.begin, dense.end)
        for record in range(np.uint64(len(starts) - 1)):
            w = x = y = z = 0.0
            term = starts[record]
            while term < starts[record + _ONE]:
                column, weight = columns[term], weights[term]
                if column < np.uint64(dense.slots):
                    floor = pick(column < np.uint64(dense.species), 0.0, -np.inf)
                    first = column * np.uint64(dense.stride)
                    w, x, y, z = _add_quartic(
                        dense.terms, first, dense.size, floor, weight, a, b, c, d, w, x, y, z
                    )
                else:
                    held = weight * state[column]
                    w, x, y, z = w + held, x + held, y + held, z + held
                term += _ONE
            if row + _FOUR <= end:
                _store(rows, record * end + row, w, x, y, z)
            else:
                rows[record, third], rows[record, second], rows[record, row] = y, x, w
        row += _FOUR
    batch.next_row[run] = last


def _vector(items: Sequence[Value]) -> Value:
    vector = items[0].broadcast(len(items))
    for lane, item in enumerate(items):
        vector = vector.like(vector.builder.insert_element(vector.ir, item.ir, _LANE(lane)))
    return vector


def _items(vector: Value) -> tuple[Value, ...]:
    """Splits a SIMD vector into numbers, which a kernel can hold."""
    return tuple(
        vector.like(vector.builder.extract_element(vector.ir, _LANE(k))) for k in range(vector.lanes)
    )


@traced
def _parts(*arguments: Value) -> tuple[Value, ...]:
    """Given some times, and the beginning and end of a step, returns how much of it has gone by at each."""
    *times, begin, end = arguments
    part = (_vector(times) - begin) / (end - begin)
    return _items(pick(part > 0.0, part, 0.0))


@traced
def _add_quartic(
    terms: Value, first: Value, size: Value, floor: Value, weight: Value, *rest: Value
) -> tuple[Value, ...]:
    """Given four parts of a step and four sums, adds to each sum a multiple of one slot at that part."""
    value = _quartic(terms, first, size, _vector(rest[:4]))
    return _items(_vector(rest[4:]) + weight * pick(value < floor, floor, value))


@traced
def _store(rows: Value, index: Value, *values: Value) -> None:
    rows.store(index, _vector(values))
