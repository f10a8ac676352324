"""The explicit kernel: Dormand and Prince's 5(4) pair (J. Comput. Appl. Math. 6, 1980), with dense output.

It works either on `VECTOR` runs side by side, each with its own step, or on one run. A block of the work
array holds a value for each slot and lane, and the arithmetic goes through it a SIMD vector at a time. Both
layouts therefore do the same operations, and give the same numbers.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from epika.backends.jit.codegen import Value, bits_of, call_native, from_bits, fused, larger, pick, traced
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.ode import state as s
from epika.backends.methods.ode.crossings import NOWHERE, Finder, find_crossings
from epika.backends.methods.ode.measuring import Meter, call_measure_step
from epika.backends.methods.ode.state import TINY, DenseOutput, Settings
from epika.backends.methods.ode.tables import Program, evaluate
from epika.backends.runtime.batch import BAD_RATE, CROSSED, OVERFLOW, PAUSED, REACHED, REVIEW, RUNNING, Batch
from epika.backends.runtime.scheduler import Scheduler, is_running
from epika.compiler.ir.arrays import Floats, Ints

# The Butcher tableau, as weights of the seven stages. The last stage is the first of the next step (FSAL).
NODES = np.array([1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
STAGES = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
SPREAD = STAGES[5] - STAGES[4]
ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
DENSE = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)
"""The multiple of x^2 (1 - x)^2 that raises the cubic through a step's ends to fourth order."""

VECTOR = 8
ATTEMPTS = 512  # steps between reviews
# Rows of one vector, then the blocks, and then a run's values and bands, which are the first registers if
# there are tables. STATE and the next four blocks are the step's dense output.
RUN, LEFT, BEGIN, STEP, CLOCK, WORST, TAKEN, SOON, SPENT, ROWS = range(0, 10 * VECTOR, VECTOR)
STATE, K1, K2, K6, K7, TRIAL, GAIN, CARRY, ATOL, LOCAL_ERROR, HEIGHT, FLOOR, BLOCKS = 0, 5, 6, *range(10, 20)
_RESOLUTION = 5e-15  # the shortest step, over the time elapsed
_SUDDEN = 1e-7  # a lifetime, over the whole run
_SPENT = 1e-6  # times the tolerance, of the height from which a slot fell
_HUGE = 1e150
_INVERSE_FIFTH_ROOT = 0x3FF0000000000000 // 5 * 6


class Stepper(NamedTuple):
    work: Floats
    lanes: int
    size: int
    """The length of a block, which is a whole number of vectors."""
    address: int
    """Of the generated right-hand side, or zero if `program` is to be interpreted."""
    program: Program
    """Its `coefficients` are those of the right-hand side, even if that is generated."""
    meter: Meter


def block_size(slots: int, lanes: int) -> int:
    return -(-slots * lanes // VECTOR) * VECTOR


def blank_work(slots: int, species: int, lanes: int, rest: Floats) -> Floats:
    """Returns a work array that ends with `rest`. A value from FLOOR up to TINY counts as zero."""
    blocks = np.zeros((BLOCKS, block_size(slots, lanes)))
    blocks[ATOL], blocks[FLOOR], blocks[FLOOR, : species * lanes] = 1.0, -TINY, -np.inf
    return np.concatenate((np.zeros(ROWS), blocks.ravel(), rest))


def integrate(
    scheduler: Scheduler, batch: Batch, runs: Ints, settings: Settings, finder: Finder, stepper: Stepper
) -> None:
    work, size, single, waiting = stepper.work, stepper.size, stepper.lanes == 1, 0
    while not batch.cancelled[0]:
        busy = False
        for lane in range(stepper.lanes):
            run = int(work[RUN + lane]) - 1
            if run < 0 or batch.status[run] != RUNNING:
                if run >= 0:
                    _unload(batch, stepper, lane, run)
                while run < 0 or not is_running(scheduler, batch, run):
                    if waiting == len(runs):
                        run = -1
                        break
                    run, waiting = runs[waiting], waiting + 1
                _load(batch, settings, stepper, lane, run)
            busy |= run >= 0
        if not busy:
            return
        for stage in range(6):
            _prepare_stage(work, size, single, stage)
            _rhs(stepper, work[ROWS + (K2 + stage) * size :], batch.slots)
        _estimate_error(work, size, single, settings.tolerance)
        for lane in range(stepper.lanes):
            run = int(work[RUN + lane]) - 1
            if run >= 0:
                _conclude(batch, settings, finder, stepper, lane, run)
        _commit(work, size, single, settings.tolerance)


@inlined
def _rhs(stepper: Stepper, target: Floats, slots: int) -> None:
    """Writes the right-hand side at the clock and the trial state."""
    work, size = stepper.work, stepper.size
    if stepper.address:
        call_native(stepper.address, work, target)
    else:
        registers = work[ROWS + BLOCKS * size :]
        evaluate(stepper.program, registers, work[CLOCK], work[ROWS + TRIAL * size :], target[:slots])


@inlined
def _unload(batch: Batch, stepper: Stepper, lane: int, run: int) -> None:
    """Copies a lane back to its run, and clears it."""
    work, size = stepper.work, stepper.size
    for slot in range(batch.slots):
        i = ROWS + slot * stepper.lanes + lane
        batch.values[run, slot], batch.solver[run, s.ATOL + slot] = work[i], work[ATOL * size + i]
        for block in range(FLOOR):
            work[np.uint64(block * size + i)] = 0.0


@inlined
def _load(batch: Batch, settings: Settings, stepper: Stepper, lane: int, run: int) -> None:
    """Gives a lane to a run. Its first step has length zero, and finds the derivative."""
    work, size, slots, width = stepper.work, stepper.size, batch.slots, batch.values.shape[1]
    work[RUN + lane], work[LEFT + lane], work[STEP + lane] = run + 1, ATTEMPTS, 0.0
    if run < 0:
        return
    if not batch.solver[run, s.STARTED]:
        s.restart(batch, run, settings)
    work[BEGIN + lane] = batch.time[run]
    for slot in range(slots):
        i = ROWS + slot * stepper.lanes + lane
        work[i], work[ATOL * size + i] = batch.values[run, slot], batch.solver[run, s.ATOL + slot]
    for k in range(len(stepper.program.coefficients)):
        column = np.int64(stepper.program.coefficients[k])
        value = (
            batch.values[run, column]
            if column < width
            else batch.solver[run, s.ATOL + slots + column - width]
        )
        work[ROWS + BLOCKS * size + column * stepper.lanes + lane] = value


class _Vector:
    """One vector's worth of each block, for traced code."""

    def __init__(self, work: Value, size: Value, index: Value) -> None:
        self._start, self._size = work.at(index + ROWS), size

    def __getitem__(self, block: int) -> Value:
        return self._start.load(self._size * block, VECTOR)

    def __setitem__(self, block: int, value: Value) -> None:
        self._start.store(self._size * block, value)

    def mix(self, weights: Floats) -> Value:
        terms = [(self[K1 + stage], weight) for stage, weight in enumerate(weights.tolist()) if weight]
        return functools.reduce(lambda rest, term: fused(*term, rest), terms[1:], terms[0][0] * terms[0][1])


def _for_reading(work: Value, size: Value) -> Value:
    """Returns the same pointer, in a form that LLVM cannot recognise.

    It would turn a choice between a new value and the stored one into a masked store, which is slow on AMD.
    """
    return work.at(size >> 62)


def _row(work: Value, row: int, single: Value) -> Value:
    """Returns each lane's value in a row. A single run has the whole vector."""
    return pick(single, work.load(row).broadcast(VECTOR), work.load(row, VECTOR))


def _fold_lanes(work: Value, row: int, single: Value) -> None:
    """Gives a single run the largest value in a row."""
    with single.holds():
        work.store(row, functools.reduce(larger, (work.load(row + lane) for lane in range(VECTOR))))


@traced
def _settled(value: Value, floor: Value) -> Value:
    return pick((value <= TINY) & (value >= floor), 0.0, value)


@traced
def _prepare_stage(work: Value, size: Value, single: Value, stage: Value) -> None:
    """Sets the clock and the trial state of a stage."""
    step = _row(work, STEP, single)
    for number, weights in enumerate(STAGES):
        with (stage == number).holds():
            work.store(CLOCK, work.load(BEGIN, VECTOR) + step * NODES[number])
            for index in work.loop(size, VECTOR):
                v = _Vector(work, size, index)
                v[GAIN] = gain = fused(step, v.mix(weights), v[CARRY])
                v[TRIAL] = _settled(v[STATE] + gain, v[FLOOR])


@traced
def _estimate_error(work: Value, size: Value, single: Value, tolerance: Value) -> None:
    """Finds the step's dense output, and its largest error in units of what is allowed."""
    step = _row(work, STEP, single)
    work.store(WORST, step.like(0))
    stored = _for_reading(work, size)
    for index in work.loop(size, VECTOR):
        v = _Vector(work, size, index)
        first, last, gain = step * v[K1], step * v[K7], v[GAIN]
        error, bulge = abs(step * v.mix(ERROR)), step * v.mix(DENSE)
        allowed = tolerance * larger(abs(v[STATE]), abs(v[TRIAL])) + v[ATOL]
        work.store(WORST, larger(stored.load(WORST, VECTOR), error / allowed + 0.0 * (allowed + v[K2])))
        v[LOCAL_ERROR], v[1], v[4] = error, first, bulge
        v[2], v[3] = 3.0 * gain - 2.0 * first - last + bulge, first + last - 2.0 * (gain + bulge)
    _fold_lanes(work, WORST, single)


@traced
def _commit(work: Value, size: Value, single: Value, tolerance: Value) -> None:
    """Moves the lanes whose step was taken. What rounding drops is carried over, so no slot can stall.

    A slot that falls so suddenly that it is soon zero anyway, as a pool that `total` empties does, is set to
    zero. A step of length zero then finds the new derivative.
    """
    taken, soon = _row(work, TAKEN, single) > 0, _row(work, SOON, single)
    work.store(SPENT, soon.like(0))
    stored = _for_reading(work, size)
    for index in work.loop(size, VECTOR):
        v, out = _Vector(stored, size, index), _Vector(work, size, index)
        old, new, atol, height = v[STATE], v[TRIAL], v[ATOL], v[HEIGHT]
        carry, accuracy = v[GAIN] - (new - old), tolerance * abs(new)
        grown = taken & ((accuracy > atol) | (accuracy > 10.0 * v[LOCAL_ERROR]))
        falling = taken & (new > 0) & (-v[K7] * soon > new)
        spent = falling & (new < _SPENT * tolerance * height) & (v[FLOOR] < -1)
        new = pick(spent, 0.0, new)
        work.store(SPENT, pick(spent, 1.0, stored.load(SPENT, VECTOR)))
        out[HEIGHT] = pick(falling & (new > height), new, pick(taken & ~falling, 0.0, height))
        out[STATE], out[K1] = pick(taken, new, old), pick(taken, v[K7], v[K1])
        out[CARRY], out[ATOL] = (
            pick(taken, pick(new != 0, carry, 0.0), v[CARRY]),
            pick(grown, 0.1 * TINY, atol),
        )
    _fold_lanes(work, SPENT, single)
    work.store(STEP, pick(_row(work, SPENT, single) > 0, 0.0, _row(work, STEP, single)))


@inlined
def _conclude(
    batch: Batch, settings: Settings, finder: Finder, stepper: Stepper, lane: int, run: int
) -> None:
    """Accepts or rejects a lane's step, and chooses its next."""
    work, slots, size = stepper.work[lane:], batch.slots, stepper.size
    solver, stop, state = batch.solver[run], batch.breakpoint[run], batch.values[run]
    step, worst, elapsed = work[STEP], work[WORST], solver[s.ELAPSED]
    whole = stop - solver[s.ORIGIN]
    shortest = _RESOLUTION * (elapsed + 1e-9 * batch.until)
    last, taken, status = step >= whole - elapsed, worst <= 1.0, RUNNING
    factor = 0.87 * from_bits(np.uint64(_INVERSE_FIFTH_ROOT) - bits_of(worst) // np.uint64(5))
    following = step * pick(worst < 1e4, min(factor, 10.0), 0.14) if step > 0.0 else solver[s.STEP]
    if not taken and step <= shortest:
        status = _force(stepper, work, slots, settings.tolerance)
        taken, step, following = True, 0.2 * step, 2.0 * shortest
    end = stop if last else min(solver[s.ORIGIN] + (elapsed + step), stop)
    dense = DenseOutput(work[ROWS:], stepper.lanes, size, slots, settings.species, batch.time[run], end)
    crossing = NOWHERE
    if taken and finder.address:
        bands = solver[s.ATOL + slots :]
        known = (batch.truth[run], bands[: settings.switches], bands[settings.switches :])
        switch, crossing, following = find_crossings(
            finder.address, (finder, dense, state, *known, following, batch.until)
        )
        if switch < NOWHERE and step > shortest:  # close in on it, and cross by a step too short to matter
            taken, following = False, 0.9999 * switch * step
        elif crossing < NOWHERE:
            end, status = s.interpolate(dense, crossing, state), CROSSED
    if taken:
        s.record_dense(batch, run, dense, end)
        if stepper.meter.address:
            covered = (min(crossing, 1.0), end, int(status == CROSSED))
            call_measure_step(stepper.meter.address, (stepper.meter, batch, run, dense, *covered))
        if end > batch.pause:
            end, status = batch.pause, PAUSED
            s.interpolate_at(dense, end, state)
        elif status == CROSSED:
            s.interpolate(dense, crossing, state)
        for slot in range(slots if status == PAUSED or status == CROSSED else 0):
            work[ROWS + TRIAL * size + slot * stepper.lanes] = state[slot]
        elapsed += step
        solver[s.ELAPSED], batch.time[run], work[BEGIN] = elapsed, end, end
        status = REACHED if last and status == RUNNING else status
    work[LEFT] -= 1.0
    if status == RUNNING and work[LEFT] <= 0.0:
        status, solver[s.STIFFNESS] = REVIEW, _stiffness(stepper, work, slots, settings.tolerance)
    solver[s.STEP] = following = max(following, _RESOLUTION * (elapsed + 1e-9 * batch.until))
    soon = min(_SUDDEN * batch.until, 1e-3 * (whole - elapsed))  # 1000 lifetimes leave less than TINY
    work[SOON], work[STEP] = pick(status == RUNNING, soon, 0.0), max(min(following, whole - elapsed), 0.0)
    batch.status[run], work[TAKEN] = status, taken


@subroutine
def _force(stepper: Stepper, work: Floats, slots: int, tolerance: float) -> int:
    """Where even the shortest step fails, takes its first stage, which is Euler's step and cannot overshoot.

    That gets past a jump. It does not get past a rate that is NaN, or a solution that runs off.
    """
    size, step, scale, error = stepper.size, work[STEP], 1.0, 0.0
    for slot in range(slots):
        i = ROWS + slot * stepper.lanes
        gain = work[CARRY * size + i] + step * (0.2 * work[K1 * size + i])
        new = _settled(work[i] + gain, work[FLOOR * size + i])
        scale, error = max(scale, abs(new)), larger(error, abs(work[K2 * size + i] - work[K1 * size + i]))
        work[GAIN * size + i], work[TRIAL * size + i], work[K7 * size + i] = gain, new, work[K2 * size + i]
        work[size + i], work[LOCAL_ERROR * size + i] = new - work[i], math.inf
        work[2 * size + i] = work[3 * size + i] = work[4 * size + i] = 0.0
    if math.isnan(error) and scale < _HUGE:
        return BAD_RATE
    return RUNNING if 0.2 * step * error <= tolerance * scale else OVERFLOW


@subroutine
def _stiffness(stepper: Stepper, work: Floats, slots: int, tolerance: float) -> float:
    """Estimates it from the last two stages, which are at one time (Hairer and Wanner's test)."""
    size, derivatives, states = stepper.size, 0.0, 0.0
    for slot in range(slots):
        i, spread = ROWS + slot * stepper.lanes, 0.0
        for stage in range(7):
            spread += SPREAD[stage] * work[(K1 + stage) * size + i]
        allowed = tolerance * abs(work[i]) + work[ATOL * size + i]
        derivatives = max(derivatives, abs(work[K7 * size + i] - work[K6 * size + i]) / allowed)
        states = max(states, abs(spread) / allowed)
    return derivatives / states
