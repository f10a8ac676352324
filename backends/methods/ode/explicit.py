"""The explicit kernel: Dormand and Prince's 5(4) pair, with dense output and relative error control.

Runs advance side by side as SIMD lanes, each with its own step, and none sees another. As written it has
one lane and reads tables; `kernel.py.j2` fixes the size and unrolls the right-hand side for a small model.
All scratch is one array at constant offsets, which is what lets LLVM vectorise over the lanes.
"""

import math

import numpy as np
from numba import types

from epika.backends.jit.cache import helper, routine
from epika.backends.jit.intrinsics import bits_of, from_bits, larger, pick
from epika.backends.methods.ode.course import COURSE, PAUSED, TINY, Course
from epika.backends.methods.ode.curve import Curve, interpolate, record_curve
from epika.backends.methods.ode.guard import GUARD, NOWHERE, Guard, scan
from epika.backends.methods.ode.program import PROGRAM, Program, evaluate
from epika.backends.methods.ode.tableau import DENSE, ERROR, NODES, SPREAD, STAGES
from epika.backends.runtime.batch import BAD_RATE, FLIPPED, OVERFLOW, REACHED
from epika.backends.runtime.rows import FLOATS, INTS, RUNS, Runs
from epika.compiler.ir.arrays import Floats, Ints

LANES, SLOTS = 1, 0
ARGUMENTS = (RUNS, INTS, COURSE, GUARD, FLOATS)
SIGNATURE = types.void(*ARGUMENTS, PROGRAM)

ATTEMPTS = 512  # steps between pauses
# Rows of one value for each lane, then blocks of one for each slot and lane, then a run's values and bands,
# which are the first registers if there are tables. STATE and the next four blocks are the step's curve.
RUN, LEFT, BEGIN, STEP, CLOCK, WORST, TAKEN, SOON, ROWS = range(9)
STATE, K1, K2, K6, K7, TRIAL, GAIN, CARRY, SLACK, MISS, HEIGHT, BLOCKS = 0, 5, 6, *range(10, 19)
_GOING = -2
_RESOLUTION = 5e-15  # the shortest step, over the time elapsed
_SUDDEN = 1e-7  # a lifetime, over the whole run
_SPENT = 1e-6  # times the tolerance, of the height from which a slot fell
_HUGE = 1e150
_INVERSE_FIFTH_ROOT = 0x3FF0000000000000 // 5 * 6


def kernel(batch: Runs, runs: Ints, course: Course, guard: Guard, work: Floats, program: Program) -> None:
    slots = SLOTS if SLOTS else course.slack.shape[1]
    lanes, waiting = min(LANES, len(runs)), 0
    while not batch.cancelled[0]:
        busy = False
        for lane in range(lanes):
            run = int(work[RUN * LANES + lane]) - 1
            if run < 0 or batch.status[run] != _GOING:
                following = runs[waiting] if waiting < len(runs) else -1
                _hand_over(batch, course, work, slots, lane, run, following)
                run, waiting = following, waiting + 1
            busy |= run >= 0
        if not busy:
            return
        _attempt(work, program, slots, course.species, lanes, course.tolerance)
        for lane in range(lanes):
            run = int(work[RUN * LANES + lane]) - 1
            if run >= 0:
                _conclude(batch, course, guard, work, slots, lane, run)
        _commit(work, slots, course.species, lanes, course.tolerance)


@helper
def slope(work: Floats, program: Program, size: int, lanes: int, target: int) -> None:
    """The right-hand side at the clock and the trial state, into a block."""
    trial, target = ROWS + TRIAL * size, ROWS + target * size
    registers = work[ROWS + BLOCKS * size :]
    evaluate(program, registers, work[CLOCK], work[trial : trial + size], work[target : target + size])


@helper
def _hand_over(batch: Runs, course: Course, work: Floats, slots: int, lane: int, old: int, new: int) -> None:
    """Gives a lane to another run. Its first step has length zero, and finds the slope."""
    size = slots * LANES
    for slot in range(slots):
        i = (ROWS + slot) * LANES + lane
        if old >= 0:
            batch.values[old, slot], course.slack[old, slot] = work[i], work[SLACK * size + i]
        for block in range(BLOCKS):
            work[block * size + i] = 0.0
        if new >= 0:
            work[i], work[SLACK * size + i] = batch.values[new, slot], course.slack[new, slot]
    work[RUN * LANES + lane], work[LEFT * LANES + lane], work[STEP * LANES + lane] = new + 1, ATTEMPTS, 0.0
    if new >= 0:
        batch.status[new], work[BEGIN * LANES + lane] = _GOING, batch.time[new]
        width = batch.values.shape[1]
        for column in range(slots, width + course.bands.shape[1]):
            value = batch.values[new, column] if column < width else course.bands[new, column - width]
            work[BLOCKS * size + (ROWS + column) * LANES + lane] = value


@helper
def _mix(work: Floats, weights: Floats, size: int, i: int) -> float:
    result = 0.0
    for stage in range(7):
        result += weights[stage] * work[np.uint64((K1 + stage) * size + i)]
    return result


@helper
def _settled(value: float, counted: bool) -> float:
    return pick((value <= TINY) & (counted | (value >= -TINY)), 0.0, value)


@helper
def _attempt(work: Floats, program: Program, slots: int, species: int, lanes: int, tolerance: float) -> None:
    """One step in every lane: the trial state, the curve to it, and the error over that allowed."""
    size = slots * LANES
    for stage in range(6):
        for lane in range(lanes):
            work[CLOCK * LANES + lane] = work[BEGIN * LANES + lane] + NODES[stage] * work[STEP * LANES + lane]
            work[WORST * LANES + lane] = 0.0
        for slot in range(slots):
            for lane in range(lanes):
                i = (ROWS + slot) * LANES + lane
                gain = work[CARRY * size + i] + work[STEP * LANES + lane] * _mix(work, STAGES[stage], size, i)
                work[GAIN * size + i], work[TRIAL * size + i] = gain, _settled(work[i] + gain, slot < species)
        slope(work, program, size, lanes, K2 + stage)
    for slot in range(slots):
        for lane in range(lanes):
            i, step = (ROWS + slot) * LANES + lane, work[STEP * LANES + lane]
            first, last, gain = step * work[K1 * size + i], step * work[K7 * size + i], work[GAIN * size + i]
            miss, bulge = abs(step * _mix(work, ERROR, size, i)), step * _mix(work, DENSE, size, i)
            allowed = tolerance * max(abs(work[i]), abs(work[TRIAL * size + i])) + work[SLACK * size + i]
            work[WORST * LANES + lane] = larger(work[WORST * LANES + lane], miss / allowed + 0.0 * allowed)
            work[MISS * size + i] = miss
            work[size + i], work[4 * size + i] = first, bulge
            work[2 * size + i] = 3.0 * gain - 2.0 * first - last + bulge
            work[3 * size + i] = first + last - 2.0 * (gain + bulge)


@helper
def _commit(work: Floats, slots: int, species: int, lanes: int, tolerance: float) -> None:
    """Moves the lanes whose step was taken. What rounding drops is carried over, so no slot can stall.

    A slot that falls so suddenly that it is soon zero anyway, as a pool that `total` empties does, is not
    followed all the way down.
    """
    size = slots * LANES
    for slot in range(slots):
        for lane in range(lanes):
            i, taken = (ROWS + slot) * LANES + lane, work[TAKEN * LANES + lane] > 0.0
            old, new, slack = work[i], work[TRIAL * size + i], work[SLACK * size + i]
            carry = work[GAIN * size + i] - (new - old)
            grown = taken & (tolerance * abs(new) > min(slack, 10.0 * work[MISS * size + i]))
            falling = taken & (new > 0.0) & (-work[K7 * size + i] * work[SOON * LANES + lane] > new)
            height = work[HEIGHT * size + i]
            spent = falling & (new < _SPENT * tolerance * height) & (slot < species)
            new = pick(spent, 0.0, new)
            work[HEIGHT * size + i] = pick(falling, max(height, new), pick(taken, 0.0, height))
            work[STEP * LANES + lane] = pick(spent, 0.0, work[STEP * LANES + lane])  # to find the new slope
            work[i] = pick(taken, new, old)
            work[K1 * size + i] = pick(taken, work[K7 * size + i], work[K1 * size + i])
            work[CARRY * size + i] = pick(taken, pick(new != 0.0, carry, 0.0), work[CARRY * size + i])
            work[SLACK * size + i] = pick(grown, 0.1 * TINY, slack)


@helper
def _conclude(
    batch: Runs, course: Course, guard: Guard, work: Floats, slots: int, lane: int, run: int
) -> None:
    """Takes or refuses a lane's step, and chooses its next."""
    step, worst, elapsed = work[STEP * LANES + lane], work[WORST * LANES + lane], course.elapsed[run]
    whole = batch.stop[run] - course.origin[run]
    shortest = _RESOLUTION * (elapsed + 1e-9 * course.until)
    last, taken, status = step >= whole - elapsed, worst <= 1.0, _GOING
    factor = 0.87 * from_bits(np.uint64(_INVERSE_FIFTH_ROOT) - bits_of(worst) // np.uint64(5))
    following = step * pick(worst < 1e4, min(factor, 10.0), 0.14) if step > 0.0 else course.step[run]
    if not taken and step <= shortest:
        status = _force(work, slots, course.species, lane, course.tolerance)
        taken, step, following = True, 0.2 * step, 2.0 * shortest
    end = batch.stop[run] if last else min(course.origin[run] + (elapsed + step), batch.stop[run])
    curve = Curve(work[ROWS * LANES + lane :], LANES, slots, course.species, batch.time[run], end)
    if taken and guard.address:
        state, known = batch.values[run], (batch.truth[run], course.bands[run], course.flips[run])
        look = (guard, curve, state, *known, following, course.until)
        switch, flip, following = scan(guard.address, look)
        if switch < NOWHERE and step > shortest:  # close in on it, and cross by a step too short to matter
            taken, following = False, 0.9999 * switch * step
        elif flip < NOWHERE:
            end, status = interpolate(curve, flip, state), FLIPPED
            for slot in range(slots):
                work[(ROWS + TRIAL * slots + slot) * LANES + lane] = state[slot]
    if taken:
        record_curve(batch, run, curve, end)
        elapsed += step
        course.elapsed[run], batch.time[run], work[BEGIN * LANES + lane] = elapsed, end, end
        status = REACHED if last and status == _GOING else status
    work[LEFT * LANES + lane] -= 1.0
    if not math.isfinite(worst):  # a NaN left among the slopes would spoil the next attempt
        for row in range(K2 * slots, (K7 if taken else K7 + 1) * slots):
            work[(ROWS + row) * LANES + lane] = 0.0
    if status == _GOING and work[LEFT * LANES + lane] <= 0.0:
        status, course.stiffness[run] = PAUSED, _stiffness(work, slots, lane, course.tolerance)
    course.step[run] = following = max(following, _RESOLUTION * (elapsed + 1e-9 * course.until))
    following = max(min(following, whole - elapsed), 0.0)
    soon = min(_SUDDEN * course.until, 1e-3 * (whole - elapsed))  # 1000 lifetimes leave less than TINY
    work[SOON * LANES + lane] = pick(status == _GOING, soon, 0.0)
    batch.status[run], work[STEP * LANES + lane], work[TAKEN * LANES + lane] = status, following, taken


@routine
def _force(work: Floats, slots: int, species: int, lane: int, tolerance: float) -> int:
    """Where even the shortest step fails, takes its first stage, which is Euler's step and cannot overshoot.

    That gets past a jump. It does not get past a rate that is NaN, or a solution that runs off.
    """
    size, step = slots * LANES, work[STEP * LANES + lane]
    scale, miss = 1.0, 0.0
    for slot in range(slots):
        i = (ROWS + slot) * LANES + lane
        gain = work[CARRY * size + i] + step * (0.2 * work[K1 * size + i])
        new = _settled(work[i] + gain, slot < species)
        scale, miss = max(scale, abs(new)), larger(miss, abs(work[K2 * size + i] - work[K1 * size + i]))
        work[GAIN * size + i], work[TRIAL * size + i], work[K7 * size + i] = gain, new, work[K2 * size + i]
        work[size + i], work[MISS * size + i] = new - work[i], math.inf
        work[2 * size + i] = work[3 * size + i] = work[4 * size + i] = 0.0
    if math.isnan(miss) and scale < _HUGE:
        return BAD_RATE
    return _GOING if 0.2 * step * miss <= tolerance * scale else OVERFLOW


@routine
def _stiffness(work: Floats, slots: int, lane: int, tolerance: float) -> float:
    """From the last two stages, which are at one time (Hairer and Wanner's test)."""
    size, slopes, states = slots * LANES, 0.0, 0.0
    for slot in range(slots):
        i = (ROWS + slot) * LANES + lane
        allowed = tolerance * abs(work[i]) + work[SLACK * size + i]
        slopes = max(slopes, abs(work[K7 * size + i] - work[K6 * size + i]) / allowed)
        states = max(states, abs(_mix(work, SPREAD, size, i)) / allowed)
    return slopes / states
