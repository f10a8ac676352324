"""The arrays of the table-driven kernels.

A root is a channel's rate or, after those, a watch. Each `*_starts` says where the list of each item
begins in the array that follows it.
"""

from typing import NamedTuple

from numba import types

from epika.backends.runtime.rows import FLOATS, INDICES, INTS, WORDS
from epika.compiler.ir.arrays import Floats, Indices, Ints, Words

# Tallies: stale roots, candidates, instant firings in a row, candidates and computed rates in this window of
# time, and windows of no length in a row.
STALE, ROUNDS, CHAIN, TRIALS, MISSES, STILL, TALLIES = range(7)
# Marks: when the window opened, and the time of the next row.
OPENED, NEXT_ROW, MARKS = range(3)


class Tables(NamedTuple):
    code: Indices
    code_starts: Indices  # by root, then by channel for its token changes
    results: Indices  # by root: a register
    read_starts: Indices
    reads: Indices  # by root: the counts that it reads
    reader_starts: Indices
    readers: Indices  # by register: the roots that read it
    update_starts: Indices
    targets: Indices  # by channel: the registers that a firing changes
    sources: Indices  # and those that hold the changes
    sum_starts: Indices
    sums: Indices  # by sum: its register, then its slots
    instant: Indices  # by channel
    slots: int
    clock: int  # the register of the time; a run's values come before it


class Scratch(NamedTuple):
    registers: Floats
    low: Floats
    high: Floats
    floors: Floats  # by root: its lower bound
    trees: Floats  # two binary trees of sums of upper bounds: timed channels, then instant ones
    stale: Indices  # a stack of the roots whose bounds must be found again
    is_stale: Indices
    enabled: Indices  # by root
    stream: Words
    tallies: Ints
    marks: Floats


class Stretch(NamedTuple):
    end: float
    budget: float  # of candidates, after which it ends early
    allowance: float  # of instant firings at one moment
    recording: bool


TABLES = types.NamedTuple((types.uint32[:, ::1], *[INDICES] * 12, types.int64, types.int64), Tables)
SCRATCH = types.NamedTuple((*[FLOATS] * 5, *[INDICES] * 3, WORDS, INTS, FLOATS), Scratch)
