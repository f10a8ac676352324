"""Gillespie's direct method (J. Phys. Chem. 81, 1977) on `LANES` runs in lock step, or on one.

The work array is laid out as [field][lane]. Random numbers are made `BLOCK` events ahead, in short loops that
the processor can overlap, and `advance`, which is generated from the model, spends them. A lane stalls when
its next event would pass a row or its stop. Its stream is then wound back, so rows leave a path as it is.
"""

import math

import numpy as np
from numba import types

from epika.backends.jit.cache import helper
from epika.backends.jit.intrinsics import bits_of, from_bits
from epika.backends.jit.random import minus_log, step
from epika.backends.runtime.batch import BAD_RATE, CANCELLED, ENDLESS, FLIPPED, REACHED
from epika.backends.runtime.rows import FLOATS, INTS, RUNS, WORDS, Runs, record_rows
from epika.compiler.ir.arrays import Floats, Ints, Words

SIGNATURE = types.void(RUNS, INTS, WORDS, types.int64, types.float64, FLOATS)

LONGEST_BLOCK = 64
# The fields. The watches' truths come after these, and then the values.
STREAM, REWOUND, AHEAD = 0, 4, 8
TIME, LIMIT, NEXT, SPENT, CHAIN, ALLOWANCE, RUN, WAITS = range(12, 20)
TARGETS, FIELDS = WAITS + LONGEST_BLOCK, WAITS + 2 * LONGEST_BLOCK
# What NEXT holds in place of the time of the event at which a lane has stalled.
RUNNING, HAS_FLIPPED, IS_ENDLESS = -1.0, -2.0, -3.0

LANES, BLOCK = 1, LONGEST_BLOCK
FEWEST = 1
"""With fewer runs left than this, the kernel leaves them as CANCELLED, to be finished one by one."""


@helper
def advance(work: Floats) -> None:
    """Fires a block of events in each lane, or sets its NEXT and how many it has SPENT.

    A single lane mostly waits for its own results, so meanwhile it draws the next block, up to AHEAD.
    """


def kernel(batch: Runs, runs: Ints, columns: Words, slots: int, allowance: float, work: Floats) -> None:
    taken = active = rounds = 0
    values = FIELDS + batch.truth.shape[1]
    while True:
        rounds += 1
        leaving = rounds > 1 and ((active < FEWEST and taken == len(runs)) or batch.cancelled[0] != 0)
        everyone = leaving or rounds % 4096 == 1
        for lane in range(LANES):
            time = work[NEXT * LANES + lane]
            if time == RUNNING and not everyone:
                continue
            run = int(work[RUN * LANES + lane]) - 1
            if run >= 0:
                for slot in range(slots):
                    batch.values[run, slot] = work[(values + slot) * LANES + lane]
                batch.time[run], stop = work[TIME * LANES + lane], batch.stop[run]
                if time >= 0.0:
                    after = from_bits(bits_of(time) + np.uint64(time < math.inf))
                    work[LIMIT * LANES + lane] = min(stop, record_rows(batch, run, min(stop, after)))
                if time != RUNNING:
                    # A wait that went past the stop is known to be long, so it must not be used again.
                    _rewind(work, lane, 2 * int(work[SPENT * LANES + lane]) + (time >= stop))
                if leaving or not (time == RUNNING or 0.0 <= time < stop):
                    for word in range(4):
                        batch.streams[run, word] = bits_of(work[word * LANES + lane])
                    status = FLIPPED if time == HAS_FLIPPED else ENDLESS if time == IS_ENDLESS else CANCELLED
                    batch.status[run] = REACHED if time >= stop else BAD_RATE if math.isnan(time) else status
                    batch.time[run] = stop if time >= stop else batch.time[run]
                    run, active = -1, active - 1
            if run < 0 and taken < len(runs) and not leaving:
                run, taken, active = runs[taken], taken + 1, active + 1
                for word in range(4):
                    work[word * LANES + lane] = from_bits(batch.streams[run, word])
                for watch in range(values - FIELDS):
                    work[(FIELDS + watch) * LANES + lane] = batch.truth[run, watch]
                for field in range(len(columns)):
                    work[(values + field) * LANES + lane] = batch.values[run, columns[field]]
                work[TIME * LANES + lane] = work[LIMIT * LANES + lane] = batch.time[run]
                work[SPENT * LANES + lane] = 0.0
                work[CHAIN * LANES + lane], work[ALLOWANCE * LANES + lane] = 0.0, allowance
            work[RUN * LANES + lane], work[NEXT * LANES + lane] = run + 1, RUNNING if run >= 0 else 0.0
        if leaving:
            return
        _draw(work)
        advance(work)


@helper
def _draw(work: Floats) -> None:
    for lane in range(LANES):
        a, b, c, d = _stream(work, STREAM, lane)
        _set_stream(work, REWOUND, lane, a, b, c, d)
        if LANES == 1 and work[SPENT] == BLOCK:
            a, b, c, d = _stream(work, AHEAD, lane)
        else:
            for event in range(BLOCK):
                work[(WAITS + event) * LANES + lane], a, b, c, d = step(a, b, c, d)
                work[(TARGETS + event) * LANES + lane], a, b, c, d = step(a, b, c, d)
        _set_stream(work, STREAM, lane, a, b, c, d)
    for index in range(WAITS * LANES, (WAITS + BLOCK) * LANES):
        work[index] = minus_log(work[index])


@helper
def _rewind(work: Floats, lane: int, spent: int) -> None:
    a, b, c, d = _stream(work, REWOUND, lane)
    for _ in range(spent):
        _uniform, a, b, c, d = step(a, b, c, d)
    _set_stream(work, STREAM, lane, a, b, c, d)


@helper
def _stream(work: Floats, field: int, lane: int) -> tuple[np.uint64, ...]:
    at = field * LANES + lane
    return (
        bits_of(work[at]),
        bits_of(work[at + LANES]),
        bits_of(work[at + 2 * LANES]),
        bits_of(work[at + 3 * LANES]),
    )


@helper
def _set_stream(
    work: Floats, field: int, lane: int, a: np.uint64, b: np.uint64, c: np.uint64, d: np.uint64
) -> None:
    at = field * LANES + lane
    work[at], work[at + LANES] = from_bits(a), from_bits(b)
    work[at + 2 * LANES], work[at + 3 * LANES] = from_bits(c), from_bits(d)
