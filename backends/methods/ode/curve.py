"""The state within one step: for each slot, a quartic in the fraction of the step gone by."""

from typing import NamedTuple

import numpy as np
from numba import types

from epika.backends.jit.cache import helper
from epika.backends.jit.intrinsics import pick
from epika.backends.runtime.rows import FLOATS, Runs
from epika.compiler.ir.arrays import Floats

TERMS = 5
_ONE, _THREE, _FOUR = map(np.uint64, (1, 3, 4))  # unsigned indices need no test for wrapping round


class Curve(NamedTuple):
    """The coefficient of power p for a slot is `terms[(p * slots + slot) * stride]`."""

    terms: Floats
    stride: int
    slots: int
    species: int
    begin: float
    end: float


CURVE = types.NamedTuple((FLOATS, *[types.int64] * 3, types.float64, types.float64), Curve)


@helper
def interpolate(curve: Curve, part: float, state: Floats) -> float:
    """Writes the state after a part of the step, and returns the time."""
    for slot in range(curve.slots):
        terms, i, jump = curve.terms, np.uint64(slot * curve.stride), np.uint64(curve.slots * curve.stride)
        high = terms[i + jump + jump] + part * (terms[i + _THREE * jump] + part * terms[i + _FOUR * jump])
        value = terms[i] + part * (terms[i + jump] + part * high)
        state[slot] = pick((value < 0.0) & (slot < curve.species), 0.0, value)
    time = curve.begin + part * (curve.end - curve.begin)
    return pick((part < 1.0) & (time < curve.end), time, curve.end)


@helper
def record_curve(batch: Runs, run: int, curve: Curve, before: float) -> None:
    """Records the rows before a time. The run's own values serve as scratch."""
    row, state = np.uint64(batch.next_row[run]), batch.values[run]
    while row < len(batch.row_times) and batch.row_times[row] < before:
        part = (batch.row_times[row] - curve.begin) / (curve.end - curve.begin)
        interpolate(curve, pick(part > 0.0, part, 0.0), state)
        for record in range(np.uint64(len(batch.starts) - 1)):
            value, term = 0.0, batch.starts[record]
            while term < batch.starts[record + _ONE]:
                value += batch.weights[term] * state[batch.columns[term]]
                term += _ONE
            batch.rows[run, record, row] = value
        row += _ONE
    batch.next_row[run] = row
