"""Gillespie's direct method (J. Phys. Chem. 81, 1977) on `LANES` runs in lock step, or on one.

The work array is laid out as [field][lane]. `advance` is generated from the model. A lane stalls when its
next event would pass a row or its stop. Its random numbers are not used up then, so rows leave a path as it is.
"""

import math

import numpy as np
from numba import types

from epika.backends.runtime.arithmetic import bits_of, from_bits
from epika.backends.runtime.batch import BAD_RATE, CANCELLED, ENDLESS, FLIPPED, REACHED, Floats, Ints, Words
from epika.backends.runtime.kernels import helper
from epika.backends.runtime.random import step
from epika.backends.runtime.rows import FLOATS, INTS, RUNS, WORDS, Runs, record_rows

SIGNATURE = types.void(RUNS, INTS, WORDS, types.int64, types.float64, FLOATS)

# The fields after the four of the random stream. The watches' truths come next, and then the values.
TIME, LIMIT, NEXT, CHAIN, ALLOWANCE, RUN, FIELDS = range(4, 11)
# What NEXT holds in place of the time of the event at which a lane has stalled.
RUNNING, HAS_FLIPPED, IS_ENDLESS = -1.0, -2.0, -3.0

LANES = 1
FEWEST = 1
"""With fewer runs left than this, the kernel leaves them as CANCELLED, to be finished one by one."""


@helper
def advance(work: Floats) -> None:
    """Fires some events in each lane that has not stalled."""


def kernel(batch: Runs, runs: Ints, columns: Words, slots: int, allowance: float, work: Floats) -> None:
    taken = active = rounds = 0
    watches = batch.truth.shape[1]
    values = FIELDS + watches
    while True:
        rounds += 1
        leaving = rounds > 1 and ((active < FEWEST and taken == len(runs)) or batch.cancelled[0] != 0)
        everyone = leaving or LANES == 1 or rounds % 4096 == 0
        for lane in range(LANES):
            run, time = int(work[RUN * LANES + lane]) - 1, work[NEXT * LANES + lane]
            if run >= 0 and (time != RUNNING or everyone):
                for slot in range(slots):
                    batch.values[run, slot] = work[(values + slot) * LANES + lane]
                batch.time[run], stop = work[TIME * LANES + lane], batch.stop[run]
                if time >= 0.0:
                    work[LIMIT * LANES + lane] = min(stop, record_rows(batch, run, min(stop, _after(time))))
                if leaving or not (time == RUNNING or 0.0 <= time < stop):
                    _release(batch, run, time, work, lane)
                    run, active = -1, active - 1
            if run < 0 and taken < len(runs) and not leaving:
                run, taken, active = runs[taken], taken + 1, active + 1
                for field in range(4):
                    work[field * LANES + lane] = from_bits(batch.streams[run, field])
                for watch in range(watches):
                    work[(FIELDS + watch) * LANES + lane] = batch.truth[run, watch]
                for field in range(len(columns)):
                    work[(values + field) * LANES + lane] = batch.values[run, columns[field]]
                work[TIME * LANES + lane] = work[LIMIT * LANES + lane] = batch.time[run]
                work[CHAIN * LANES + lane], work[ALLOWANCE * LANES + lane] = 0.0, allowance
                work[RUN * LANES + lane] = run + 1
        if leaving:
            return
        if active:
            advance(work)


@helper
def _after(time: float) -> float:
    return from_bits(bits_of(time) + np.uint64(time < math.inf))


@helper
def _release(batch: Runs, run: int, time: float, work: Floats, lane: int) -> None:
    a, b = bits_of(work[lane]), bits_of(work[LANES + lane])
    c, d = bits_of(work[2 * LANES + lane]), bits_of(work[3 * LANES + lane])
    status = FLIPPED if time == HAS_FLIPPED else ENDLESS if time == IS_ENDLESS else CANCELLED
    if time >= batch.stop[run]:
        # The wait that went past the stop is known to be long, so it must not be used again.
        _, a, b, c, d = step(a, b, c, d)
        status, batch.time[run] = REACHED, batch.stop[run]
    batch.status[run] = BAD_RATE if math.isnan(time) else status
    batch.streams[run, 0], batch.streams[run, 1], batch.streams[run, 2], batch.streams[run, 3] = a, b, c, d
    work[RUN * LANES + lane], work[LIMIT * LANES + lane] = 0.0, -1.0
