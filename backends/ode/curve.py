"""The state within one step: for each slot, a quartic in the fraction of the step gone by."""

from typing import NamedTuple

import numpy as np
from numba import types

from epika.backends.runtime.arithmetic import pick
from epika.backends.runtime.batch import Floats
from epika.backends.runtime.kernels import helper
from epika.backends.runtime.rows import FLOATS, Runs

TERMS = 5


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
        value = 0.0
        for power in range(TERMS - 1, -1, -1):
            value = value * part + curve.terms[np.uint64((power * curve.slots + slot) * curve.stride)]
        state[slot] = pick((value < 0.0) & (slot < curve.species), 0.0, value)
    time = curve.begin + part * (curve.end - curve.begin)
    return pick((part < 1.0) & (time < curve.end), time, curve.end)


@helper
def record_curve(batch: Runs, run: int, curve: Curve, before: float) -> None:
    """Records the rows before a time. The run's own values serve as scratch."""
    while batch.next_row[run] < len(batch.row_times):
        time = batch.row_times[batch.next_row[run]]
        if time >= before:
            return
        part = (time - curve.begin) / (curve.end - curve.begin)
        interpolate(curve, pick(part > 0.0, part, 0.0), batch.values[run])
        for record in range(len(batch.starts) - 1):
            value = 0.0
            for term in range(batch.starts[record], batch.starts[record + 1]):
                value += batch.weights[term] * batch.values[run, batch.columns[term]]
            batch.rows[run, record, batch.next_row[run]] = value
        batch.next_row[run] += 1
