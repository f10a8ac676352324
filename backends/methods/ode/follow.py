"""The kernel that does for a step of scipy's what the explicit kernel does for its own."""

from numba import types

from epika.backends.methods.ode.course import COURSE, PAUSED, Course
from epika.backends.methods.ode.curve import Curve, interpolate, record_curve
from epika.backends.methods.ode.guard import GUARD, NOWHERE, Guard, scan
from epika.backends.runtime.batch import FLIPPED, REACHED
from epika.backends.runtime.rows import FLOATS, RUNS, Runs
from epika.compiler.ir.arrays import Floats

SIGNATURE = types.float64(RUNS, types.int64, COURSE, GUARD, FLOATS, types.float64)


def kernel(batch: Runs, run: int, course: Course, guard: Guard, terms: Floats, end: float) -> float:
    """Moves a run along a curve, to a flip or to just short of a switch.

    Returns the longest that the next step may be, which is 0 if the curve was cut short.
    """
    state = batch.values[run]
    curve = Curve(terms, 1, course.slack.shape[1], course.species, batch.time[run], end)
    switch, flip, longest = NOWHERE, NOWHERE, batch.stop[run] - end
    if guard.address:
        known = batch.truth[run], course.bands[run], course.flips[run]
        switch, flip, longest = scan(guard.address, (guard, curve, state, *known, longest, course.until))
    part = min(0.9999 * switch, flip, 1.0)
    record_curve(batch, run, curve, interpolate(curve, part, state))
    batch.time[run] = time = interpolate(curve, part, state)
    batch.status[run] = FLIPPED if flip <= part else REACHED if time >= batch.stop[run] else PAUSED
    return longest if part == 1.0 else 0.0
