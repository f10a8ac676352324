"""Encodes a model as the tables that the rejection sampler reads, whatever its size.

A root is a channel's rate or, after those, an event condition. Each `*_starts` says where the list of each
item begins in the array that follows it.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from epika.backends.jit.bytecode import Bytecode
from epika.compiler.ir.arrays import Floats, IndexMatrix, Indices, Ints, Words
from epika.compiler.ir.dynamics import Dynamics
from epika.compiler.ir.expr import Amount, Const, Expr, Time, apply, leaves

# The items of `Scratch.tallies`.
STALE = 0  # the number of roots on the stack `stale`
ROUNDS = 1  # candidates so far
CHAIN = 2  # instant firings in a row
TRIALS, MISSES = 3, 4  # candidates in this window of time, and those for which the rate was computed
STILL = 5  # windows of no length in a row
NARROWEST = 6  # the root that last shortened the window
TALLIES = 7
# The items of `Scratch.marks`: when the window opened, the next row or pause, and the last draw before a
# pause.
OPENED, NEXT_ROW, LAST_DRAW, MARKS = range(4)


class Tables(NamedTuple):
    code: IndexMatrix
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
    trees: Floats
    """Two trees of sums of upper bounds, for timed and for instant channels. Node n has children from 4n."""
    stale: Indices  # a stack of the roots whose bounds must be found again
    is_stale: Indices
    enabled: Indices  # by root
    stream: Words
    tallies: Ints
    marks: Floats


class Stretch(NamedTuple):
    """The limits of one call of the sampler."""

    end: float
    budget: float  # of candidates, after which it ends early
    allowance: float  # of instant firings at one moment
    recording: bool


def packed(lists: Iterable[Sequence[int]]) -> tuple[Indices, Indices]:
    """Returns where each list starts, and the items of all the lists end to end."""
    every = list(lists)
    starts = np.cumsum([0, *map(len, every)]).astype(np.uint32)
    return starts, np.array([item for each in every for item in each], np.uint32)


def _frozen(change: Expr) -> Expr:
    """Gives a change a register of its own, which the firing's other changes cannot touch."""
    return change if isinstance(change, Const) else apply("max", change, change)


class Tabulated:
    def __init__(self, dynamics: Dynamics, code: Bytecode | None = None) -> None:
        """`code` may have instructions of the caller's own already."""
        self.code = code = Bytecode(dynamics.width) if code is None else code
        channels = dynamics.channels
        roots = [*(channel.rate for channel in channels), *dynamics.conditions]
        # A channel's token changes are computed when it fires, by the rows that follow those of every root.
        starts, results = [len(code)], []
        for root in roots:
            results.append(code.add(root))
            starts.append(len(code))
        changes = []
        for channel in channels:
            changes.append([code.add(_frozen(change)) for _, change in channel.changes])
            starts.append(len(code))
        reads = [
            [code.register(leaf) for leaf in leaves([root]) if isinstance(leaf, Amount | Time)]
            for root in roots
        ]

        within: list[list[int]] = [[slot] for slot in range(dynamics.slots)]
        for amount, register in code.sums.items():
            for slot in amount.slots:
                within[slot].append(register)
        updates = [
            self._updates(dynamics, number, changes[number], within) for number in range(len(channels))
        ]
        self._registers = code.registers()
        readers: list[list[int]] = [[] for _ in self._registers]
        for number, registers in enumerate(reads):
            for register in registers:
                readers[register].append(number)
        update_starts, update_targets = packed([[target for target, _ in each] for each in updates])
        self.tables = Tables(
            code.table(),
            np.array(starts, np.uint32),
            np.array(results, np.uint32),
            *packed([[register for register in each if register != code.time] for each in reads]),
            *packed(readers),
            update_starts,
            update_targets,
            np.array([source for each in updates for _, source in each], np.uint32),
            *packed([(register, *amount.slots) for amount, register in code.sums.items()]),
            np.array([channel.instant for channel in channels], np.uint32),
            dynamics.slots,
            code.time,
        )

    def _updates(
        self, dynamics: Dynamics, number: int, sources: list[int], within: list[list[int]]
    ) -> list[tuple[int, int]]:
        """Lists pairs of a register and the register that holds what a firing adds to it."""
        fixed: dict[int, float] = {}
        varying = []
        for (slot, change), source in zip(dynamics.channels[number].changes, sources, strict=True):
            if not isinstance(change, Const):
                varying.append((slot, source))
                continue
            for register in within[slot]:
                fixed[register] = fixed.get(register, 0.0) + change.value
        return varying + [
            (target, self.code.register(Const(change))) for target, change in fixed.items() if change
        ]

    def scratch(self) -> Scratch:
        roots, registers = len(self.tables.results), self._registers
        width = 4 ** ((max(len(self.tables.instant) - 1, 0).bit_length() + 1) // 2)
        flags = (np.zeros(roots + 1, np.uint32), np.zeros(roots, np.uint32), np.ones(roots, np.uint32))
        floats = (registers.copy(), registers.copy(), registers.copy())
        state = (np.zeros(4, np.uint64), np.zeros(TALLIES, np.int64), np.zeros(MARKS))
        return Scratch(*floats, np.zeros(roots), np.zeros(4 * width), *flags, *state)
