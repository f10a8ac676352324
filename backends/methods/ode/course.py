"""What the solvers know of each run on its way from one stop to the next."""

from typing import NamedTuple

import numpy as np
from numba import types

from epika.backends.runtime.batch import Batch
from epika.backends.runtime.rows import FLOATS
from epika.compiler.ir.arrays import Floats, Ints

PAUSED = -1  # a status: the run is sound, and has further to go
TINY = 1e-250  # a smaller amount is zero
_YOUNG = 1e-12  # of the smallest amount that is not zero
_FIRST_STEP, _FIRST_FROM_ZERO = 1e-4, 1e-6  # of the whole run


class Course(NamedTuple):
    """The first axis of each array is the run."""

    origin: Floats
    elapsed: Floats
    """Time counts from the origin, so that a fast transient late in a run can still be resolved."""
    step: Floats
    stiffness: Floats
    """The last step times the fastest rate of decay that it met."""
    slack: Floats
    """For each slot, the absolute error allowed beside the relative one.

    It is next to nothing, except for a slot that starts at zero, until a step gets that slot right in
    relative terms: none can at first, as it grows like a high power of the time.
    """
    bands: Floats
    flips: Floats
    """For each switch, the width of its band, and how often it was met since the last pause."""
    species: int
    tolerance: float
    until: float


COURSE = types.NamedTuple(
    (*[FLOATS] * 4, *[types.float64[:, ::1]] * 3, types.int64, *[types.float64] * 2), Course
)


def set_out(batch: Batch, runs: Ints, slots: int, species: int, switches: int, tolerance: float) -> Course:
    count = len(batch.time)
    state = np.abs(batch.values[runs, :slots])
    empty = state <= TINY
    smallest = state.min(axis=1, where=~empty, initial=np.inf, keepdims=True)
    slack = np.empty((count, slots))
    slack[runs] = np.where(empty & (smallest < np.inf), tolerance * _YOUNG * smallest, 0.0) + 0.1 * TINY
    elapsed, step, stiffness = np.zeros((3, count))
    step[runs] = np.where(empty.any(axis=1), _FIRST_FROM_ZERO, _FIRST_STEP) * batch.until
    bands, flips = np.zeros((2, count, switches))
    pace = batch.time.copy(), elapsed, step, stiffness
    return Course(*pace, slack, bands, flips, species, tolerance, float(batch.until))
