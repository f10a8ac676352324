"""The kernel of the `binomial` method, which takes `LANES` runs through their steps side by side.

All rates are those at the start of a step. The exits of a species are one binomial number, which further
draws share among its channels. A channel that uses no species up fires a Poisson number of times.
"""

import math
from typing import NamedTuple

import numpy as np

from epika.backends.jit.bytecode import execute
from epika.backends.jit.codegen import Value, bits_of, call_native, from_bits, pick, traced
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.binomial import draws as d
from epika.backends.methods.binomial.draws import COUNT, HAZARD, LANES, STREAM, TRIALS, VECTOR
from epika.backends.runtime import batch as b
from epika.backends.runtime.batch import Batch
from epika.backends.runtime.rows import record_rows, save_checkpoint
from epika.backends.runtime.scheduler import Scheduler, is_running
from epika.compiler.ir.arrays import Floats, IndexMatrix, Indices, IntMatrix, Ints, Words
from epika.compiler.ir.times import snap_time

_U = np.uint64
# The fields after those of a draw. Then come the columns that are read, from the slots on, and the results.
# A lane needs attention at LIMIT, its next row, pause or breakpoint. NEXT is the end of its step.
TIME, NEXT, LIMIT, LENGTH, REST, RUN, VALUES = range(d.FIELDS, d.FIELDS + 7 * LANES, LANES)
# The columns of `Steps.channels`.
SOURCE, RATE, LATER, CHANGES = range(4)


class Steps(NamedTuple):
    work: Floats
    stream: Words
    columns: Indices
    """The column of a run that each value comes from."""
    channels: IntMatrix
    """Each has the field of its species or -1, of its rate summed with those of that species' later channels,
    and of that sum without its own rate or -1. Then comes its first row of `changes`."""
    changes: IntMatrix
    """The field of a slot, and that of what one firing adds to it."""
    results: int
    """The field of the first result, which is the sum of all rates. The conditions come next."""
    address: int
    """Of the generated code that computes the results, or zero if `code` is to be interpreted."""
    code: IndexMatrix
    outputs: Indices
    registers: Floats
    """The values, the time, and then constants and intermediate results."""
    dt: float


def run_in_steps(scheduler: Scheduler, batch: Batch, runs: Ints, steps: Steps) -> None:
    work, taken, busy, known, following = steps.work, 0, 0, -1.0, 0.0
    for lane in range(LANES):
        work[RUN + lane] = work[TIME + lane] = work[LIMIT + lane] = 0.0
    while not batch.cancelled[0]:
        for lane in range(_U(LANES if _any_at_limit(work) else 0)):
            own = work[lane:]
            if own[TIME] < own[LIMIT]:
                continue
            run = int(own[RUN]) - 1
            busy -= run >= 0
            if run >= 0 and not _stays(batch, run, own):
                run = run if is_running(scheduler, batch, run) and _enter(batch, run, own, steps) else -1
            while run < 0 and taken < len(runs):
                run, taken = runs[taken], taken + 1
                run = run if is_running(scheduler, batch, run) and _enter(batch, run, own, steps) else -1
            own[RUN], own[LIMIT], busy = run + 1, own[LIMIT] if run >= 0 else math.inf, busy + (run >= 0)
        if not busy:
            return
        _compute(steps)
        if work[TIME] != known:
            known, following = work[TIME], _following(work[TIME], steps.dt)
        together = batch.truth.shape[1] == 0 and _end_together(work, steps.results, known, following)
        for lane in range(_U(0 if together else LANES)):
            own = work[lane:]
            run, time = int(own[RUN]) - 1, own[TIME]
            if run >= 0 and time != known:
                known, following = time, _following(time, steps.dt)
            own[NEXT] = time if run < 0 else _end_of_step(batch, run, own, steps, following)
        _take_step(steps)


@inlined
def _following(time: float, dt: float) -> float:
    return snap_time((np.floor(time / dt + 1e-9) + 1.0) * dt, 0.0)


@traced
def _any_at_limit(work: Value) -> Value:
    return d.any_of(work.load(TIME, LANES) >= work.load(LIMIT, LANES))


@traced
def _end_together(work: Value, rates: Value, time: Value, following: Value) -> Value:
    """Ends the step of every lane at one time, and says whether that is right for them all."""
    own, idle = work.load(TIME, LANES), work.load(RUN, LANES) == 0
    work.store(NEXT, pick(idle, own, following))
    plain = (own == time) & (work.load(LIMIT, LANES) >= following) & (work.load(rates, LANES) < math.inf)
    return ~d.any_of(~(idle | plain))


@inlined
def _enter(batch: Batch, run: int, lane: Floats, steps: Steps) -> bool:
    """Gives a lane to a run, unless the run is at its pause."""
    if batch.time[run] >= batch.pause:
        return _pause(batch, run)
    for word in range(4):
        lane[STREAM + word * LANES] = from_bits(batch.streams[run, word])
    for place in range(_U(len(steps.columns))):
        lane[_U(VALUES) + place * _U(LANES)] = batch.values[run, steps.columns[place]]
    lane[TIME], lane[LIMIT] = batch.time[run], _limit(batch, run)
    return True


@inlined
def _limit(batch: Batch, run: int) -> float:
    row = batch.next_row[run]
    return min(batch.breakpoint[run], batch.row_times[row] if row < len(batch.row_times) else batch.pause)


@inlined
def _pause(batch: Batch, run: int) -> bool:
    record_rows(batch, run, math.inf)
    save_checkpoint(batch, run)
    batch.status[run] = b.PAUSED
    return False


@inlined
def _copy_back(batch: Batch, run: int, lane: Floats) -> None:
    for slot in range(_U(batch.slots)):
        batch.values[run, slot] = lane[_U(VALUES) + slot * _U(LANES)]
    batch.time[run] = lane[TIME]


@inlined
def _stays(batch: Batch, run: int, lane: Floats) -> bool:
    """Says whether a run that has come to its limit is to stay in its lane. If not, its status says why."""
    if batch.status[run] == b.RUNNING and lane[TIME] < min(batch.breakpoint[run], batch.pause):
        return True
    _copy_back(batch, run, lane)
    for word in range(4):
        batch.streams[run, word] = bits_of(lane[STREAM + word * LANES])
    if batch.status[run] == b.RUNNING and lane[TIME] >= batch.breakpoint[run]:
        batch.status[run] = b.REACHED
    return False


@inlined
def _end_of_step(batch: Batch, run: int, lane: Floats, steps: Steps, following: float) -> float:
    """Returns the end of a run's step, and records the rows before it. A run that must stop takes none."""
    status = b.RUNNING if lane[steps.results] < math.inf else b.BAD_RATE
    for condition in range(batch.truth.shape[1]):
        if lane[steps.results + (1 + condition) * LANES] + batch.truth[run, condition] == 1.0:
            status = b.CROSSED
    if status == b.RUNNING and following <= lane[LIMIT]:
        return following
    if status != b.RUNNING:
        batch.status[run], lane[LIMIT] = status, lane[TIME]
        return float(lane[TIME])
    end = min(following, batch.breakpoint[run], batch.pause)
    _copy_back(batch, run, lane)
    record_rows(batch, run, end)
    lane[LIMIT] = _limit(batch, run)
    return end


@subroutine
def _compute(steps: Steps) -> None:
    work, registers, count = steps.work, steps.registers, len(steps.columns)
    if steps.address:
        call_native(steps.address, work, work[steps.results :])
        return
    for lane in range(LANES):
        if work[RUN + lane]:
            for place in range(count):
                registers[place] = work[VALUES + place * LANES + lane]
            registers[count] = work[TIME + lane]
            execute(steps.code, 0, len(steps.code), registers)
            for place in range(len(steps.outputs)):
                work[steps.results + place * LANES + lane] = registers[steps.outputs[place]]


@inlined
def _take_step(steps: Steps) -> None:
    """The gains wait in the fields after the results, so that no agent takes two exits in one step."""
    work, channels = steps.work, steps.channels
    gains = steps.results + len(steps.outputs) * LANES - VALUES
    _move_clock(work)
    for number in range(len(channels) - 1):
        source, rate, later = channels[number, SOURCE], channels[number, RATE], channels[number, LATER]
        if number == 0 or channels[number - 1, LATER] < 0:
            _ask_for_exits(work, source, rate)
            d.draw(work, steps.stream)
            _keep_exits(work)
        if later >= 0:
            _ask_for_share(work, rate, later)
            d.share_as_hazard(work)
            d.draw(work, steps.stream)
        _take_exits(work, later >= 0)
        for row in range(channels[number, CHANGES], channels[number + 1, CHANGES]):
            _add_firings(work, gains + steps.changes[row, 0], steps.changes[row, 1])
    for place in range(_U(VALUES), _U(len(work) - gains)):
        work[place] += work[place + _U(gains)]
        work[place + _U(gains)] = 0.0


@traced
def _move_clock(work: Value) -> None:
    for lane in work.loop(LANES, VECTOR):
        end = work.load(lane + NEXT, VECTOR)
        work.store(lane + LENGTH, end - work.load(lane + TIME, VECTOR))
        work.store(lane + TIME, end)


@traced
def _ask_for_exits(work: Value, source: Value, rate: Value) -> None:
    for lane in work.loop(LANES, VECTOR):
        length = work.load(lane + LENGTH, VECTOR)
        count = work.load(lane + pick(source < 0, rate, source), VECTOR)
        trials = pick(length > 0, pick(source < 0, count.like(d.POISSON), count), 0.0)
        work.store(lane + TRIALS, trials)
        work.store(
            lane + HAZARD, pick(trials != 0, work.load(lane + rate, VECTOR) * length / abs(trials), 0.0)
        )


@traced
def _keep_exits(work: Value) -> None:
    for lane in work.loop(LANES, VECTOR):
        work.store(lane + REST, work.load(lane + COUNT, VECTOR))


@traced
def _ask_for_share(work: Value, rate: Value, later: Value) -> None:
    for lane in work.loop(LANES, VECTOR):
        rest, share = work.load(lane + REST, VECTOR), work.load(lane + later, VECTOR)
        work.store(lane + TRIALS, rest)
        work.store(lane + HAZARD, pick(rest > 0, share / work.load(lane + rate, VECTOR), 1.0))


@traced
def _take_exits(work: Value, drawn: Value) -> None:
    """Gives a channel the exits that were `drawn` for it, or else all that are left."""
    for lane in work.loop(LANES, VECTOR):
        rest = work.load(lane + REST, VECTOR)
        count = pick(drawn, work.load(lane + COUNT, VECTOR), rest)
        work.store(lane + COUNT, count)
        work.store(lane + REST, rest - count)


@traced
def _add_firings(work: Value, gain: Value, change: Value) -> None:
    for lane in work.loop(LANES, VECTOR):
        count = work.load(lane + COUNT, VECTOR)
        added = pick(count > 0, count * work.load(lane + change, VECTOR), 0.0)
        work.store(lane + gain, work.load(lane + gain, VECTOR) + added)
