"""The whole state of some runs as arrays, which the scheduler and every method's kernel share."""

import hashlib
from typing import NamedTuple

import numpy as np

from epika.compiler.ir.arrays import Cube, Floats, Ints, Matrix, WordMatrix, Words

# The status of a run says what must happen to it next.
DUE = 0  # the scheduler must look at it
REACHED = 1  # the same, and the kernel has just taken it to its breakpoint
CROSSED = 2  # the same, and an event condition has just changed
RUNNING = 3  # the method's kernel must go on with it
TRANSFER = 4  # the method's kernel must apply a timeline's transfer, and then make it DUE
REVIEW = 5  # the method's Python code must look at it, and then make it RUNNING
QUEUE_FULL = 6  # its event queue must grow
PAUSED = 7
FINISHED = 8
# The rest are faults.
BAD_RATE = 9  # some channel's rate is NaN at the run's time and state
ENDLESS = 10  # instant rules do not run out of matches
OVERFLOW = 11  # a count or a rate has left the range in which the arithmetic is right
BAD_ACTION = 12  # a value of the timeline's current effect is unusable
EVENT_LOOP = 13  # the timeline's events set each other off without end
BAD_CONDITION = 14  # the event condition with the number VALUE cannot be bounded over any stretch of time

# The columns of `Batch.progress`.
QUEUED = 0  # the number of events in the queue
INSTRUCTION = 1  # the next of the scheduler's instructions within an event, or 0 between events
STOPPED = 2  # whether a `stop` has fired
BEGAN = 3  # the time at which the kernel took over
FIRINGS = 4  # how often conditions have fired or changed since time last moved on
EVENT = 5  # the latest event that a condition set off
VALUE = 6  # the value that made an action fail
ALLOWANCE = 7  # how many firings of instant rules at one moment show that they will never run out
PROGRESS = 8
# The columns of `Batch.timers`.
FIRST, PERIOD, LAST, TICKS, TIMER = range(5)


class Batch(NamedTuple):
    """Every array is C-contiguous. The first axis of those up to `checkpoints` is the run."""

    values: Matrix
    """The slots of the state, the layout's columns, and the coefficients."""
    time: Floats
    breakpoint: Floats
    """The time up to which the coefficients hold and no timed event is due."""
    truth: Matrix
    """For each event condition, 0 or 1 as the scheduler last saw it, or -1 if no event waits for it."""
    status: Ints
    streams: WordMatrix
    """The four words of the run's xoshiro256++ generator."""
    progress: Matrix
    queue: Cube
    """A binary heap of the timed events to come, each a time and the event's number."""
    timers: Cube
    """The times of each event that repeats."""
    keys: Matrix
    """A tournament tree for each group of thresholds. Column 0 says whether the trees have been built."""
    solver: Matrix
    """What the method keeps of its own, such as the size of the next step."""
    checkpoints: Matrix
    """The time, stream, slots and `solver` of the latest point from which a kernel can start afresh.

    A paused run shows its state at the pause, and resumes by running again from here. It has no columns in a
    batch that never pauses.
    """
    next_row: Ints
    rows: Cube
    """By run, record and row."""
    row_times: Floats
    starts: Words
    """Record k sums `weights[i] * values[columns[i]]` for `starts[k] <= i < starts[k + 1]`."""
    columns: Words
    weights: Floats
    slots: int
    pause: float
    until: float
    cancelled: Ints
    """One flag. Kernels read it many times a second, and return if another thread has set it."""


STATE = Batch._fields[: Batch._fields.index("checkpoints") + 1]
"""The fields that make up the state of a run."""


def streams_of(seed: int | None, runs: Ints) -> Words:
    """Derives each run's random stream from the seed and the run's number alone. No seed gives zeros."""
    if seed is None:
        return np.zeros((len(runs), 4), np.uint64)
    keys = np.frombuffer(hashlib.sha256(b"%d" % seed).digest(), "<u8")
    return split_streams(keys, runs)


def split_streams(keys: Words, numbers: Ints) -> Words:
    """Returns four words for each number: the SplitMix64 outputs at that place under four keys."""
    words = keys + numbers.astype(np.uint64)[:, None] * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words


def restore_checkpoints(batch: Batch) -> None:
    """Takes the paused runs back to their checkpoints, from which they will follow the same path again."""
    paused = batch.status == PAUSED
    if paused.any():
        saved = batch.checkpoints[paused]
        batch.time[paused], batch.streams[paused] = saved[:, 0], saved[:, 1:5].view(np.uint64)
        batch.values[paused, : batch.slots] = saved[:, 5 : 5 + batch.slots]
        batch.solver[paused], batch.status[paused] = saved[:, 5 + batch.slots :], RUNNING
