"""Gillespie's direct method (J. Phys. Chem. 81, 1977), on one run or on many SIMD lanes in lock step.

The work array is laid out as [field][lane]. The events themselves are fired by code that `event` generates
from the model. A lane stalls before an event that would pass a row or its breakpoint. Its random stream is
then wound back, so rows leave a path as it is.
"""

import math
from typing import NamedTuple

import numpy as np

from epika.backends.jit.codegen import bits_of, call_native, from_bits
from epika.backends.jit.random import uniform
from epika.backends.jit.subroutines import inlined
from epika.backends.methods.ssa.batching import SINGLE_EVENTS, Batcher, needs_single_events
from epika.backends.runtime import batch as b
from epika.backends.runtime.batch import Batch
from epika.backends.runtime.rows import record_rows, save_checkpoint
from epika.backends.runtime.scheduler import Scheduler
from epika.compiler.ir.arrays import Floats, Ints, Words

_U = np.uint64
# The fields. The conditions' truths come after these, and then the values.
# LEFT is the number of events until event batches are tried, and BEFORE is what it was when the block began.
STREAM, TIME, LIMIT, NEXT, LEFT, BEFORE, CHAIN, ALLOWANCE, RUN, WAITS = 0, *range(4, 13)
# For each event of a block there is a wait, a target among the channels, and the stream before those draws.
_LONGEST_BLOCK = 64
TARGETS, SAVED, FIELDS = (WAITS + each * _LONGEST_BLOCK for each in (1, 2, 6))
# What NEXT holds in place of the time of the event at which a lane has stalled.
RUNNING, HAS_CROSSED, IS_ENDLESS, NONE_LEFT = -1.0, -2.0, -3.0, -4.0


class Lanes(NamedTuple):
    work: Floats
    columns: Words
    """The column of a run that each value comes from."""
    number: int
    fewest: int
    """With fewer runs left than this, the kernel leaves them RUNNING, to be finished one by one."""
    address: int
    """Of the code that fires a block of events in each lane, and sets its NEXT."""


def block_length(lanes: int) -> int:
    """Returns the number of events between looks at the lanes that have stalled."""
    return 8 if lanes > 1 else _LONGEST_BLOCK


def run_directly(scheduler: Scheduler, batch: Batch, runs: Ints, lanes: Lanes, batcher: Batcher) -> None:
    work, count = lanes.work, np.uint64(lanes.number)
    taken = active = rounds = 0
    while True:
        rounds += 1
        leaving = rounds > 1 and ((active < lanes.fewest and taken == len(runs)) or batch.cancelled[0] != 0)
        everyone = leaving or rounds % 4096 == 1 or count == 1
        for lane in range(count):
            own = work[lane:]
            time, run = own[_U(NEXT) * count], int(own[_U(RUN) * count]) - 1
            if rounds > 1 and (run < 0 or (time == RUNNING and not everyone)):
                continue
            own[_U(NEXT) * count] = RUNNING
            if run >= 0 and _stays(batch, run, own, count, time, leaving):
                continue
            active -= run >= 0
            while run < 0 or not needs_single_events(scheduler, batch, run, batcher):
                if taken == len(runs) or leaving:
                    run = -1
                    break
                run, taken = runs[taken], taken + 1
            active += run >= 0
            _enter(batch, run, own, lanes)
        if leaving or not active:
            return
        call_native(lanes.address, work, work)


@inlined
def _enter(batch: Batch, run: int, lane: Floats, lanes: Lanes) -> None:
    """Gives a lane to a run, or leaves it idle if the run is -1."""
    count, values = lanes.number, FIELDS + batch.truth.shape[1]
    lane[RUN * count] = run + 1
    lane[CHAIN * count] = lane[ALLOWANCE * count] = lane[LIMIT * count] = 0.0
    if run >= 0:
        for word in range(4):
            lane[(STREAM + word) * count] = from_bits(batch.streams[run, word])
        for condition in range(values - FIELDS):
            lane[(FIELDS + condition) * count] = batch.truth[run, condition]
        for field in range(len(lanes.columns)):
            lane[(values + field) * count] = batch.values[run, lanes.columns[field]]
        lane[TIME * count] = lane[LIMIT * count] = batch.time[run]
        lane[ALLOWANCE * count] = batch.progress[run, b.ALLOWANCE]
        lane[LEFT * count] = batch.solver[run, SINGLE_EVENTS]


@inlined
def _stays(batch: Batch, run: int, lane: Floats, count: np.uint64, time: float, leaving: bool) -> bool:
    """Copies a lane back to its run and records its rows. Returns whether the run is to stay in the lane."""
    values, end, reach = _U(FIELDS + batch.truth.shape[1]), batch.breakpoint[run], -1.0
    for slot in range(_U(batch.slots)):
        batch.values[run, slot] = lane[(values + slot) * count]
    batch.time[run], left = lane[_U(TIME) * count], lane[_U(LEFT) * count]
    saved = _U(SAVED + 4 * (lane[_U(BEFORE) * count] - left))
    for word in range(_U(0 if time == RUNNING else 4)):
        lane[(_U(STREAM) + word) * count] = lane[(saved + word) * count]
    if time >= 0.0:
        reach = min(end, from_bits(bits_of(time) + _U(time < math.inf)))
        lane[_U(LIMIT) * count] = min(end, record_rows(batch, run, reach))
    if (time == RUNNING or 0.0 <= time < end) and reach <= batch.pause and not leaving:
        return True
    for word in range(_U(4)):
        batch.streams[run, word] = bits_of(lane[(_U(STREAM) + word) * count])
    # Only a stall leads to batches, so that leaving the lanes in a chain of instant rules changes no path.
    batch.solver[run, SINGLE_EVENTS] = 0.0 if time == NONE_LEFT else max(left, 0.5)
    if reach > batch.pause or time >= end:
        save_checkpoint(batch, run)
        # Discard the draw that overshot: reusing it would bias the next waiting time upwards.
        uniform(batch.streams[run])
        batch.time[run], batch.status[run] = (
            (batch.pause, b.PAUSED) if reach > batch.pause else (end, b.REACHED)
        )
    elif time == HAS_CROSSED or time == IS_ENDLESS or math.isnan(time):
        batch.status[run] = (
            b.CROSSED if time == HAS_CROSSED else b.ENDLESS if time == IS_ENDLESS else b.BAD_RATE
        )
    return False
