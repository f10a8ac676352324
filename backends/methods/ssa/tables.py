"""A model as the tables that the rejection kernel runs, whatever its size."""

from collections.abc import Iterable, Sequence

import numpy as np

from epika.backends.jit.bytecode import Code
from epika.backends.jit.cache import load_kernel
from epika.backends.methods.ssa.instant import Allowance
from epika.backends.methods.ssa.layout import MARKS, TALLIES, Scratch, Tables
from epika.backends.runtime.batch import Batch, Dynamics
from epika.backends.runtime.rows import unpack
from epika.compiler.ir.arrays import Indices, Ints
from epika.compiler.ir.expr import Amount, Const, Expr, Time, apply, leaves


def packed(lists: Iterable[Sequence[int]]) -> tuple[Indices, Indices]:
    """Where each list starts, and their items end to end."""
    every = list(lists)
    starts = np.cumsum([0, *map(len, every)]).astype(np.uint32)
    return starts, np.array([item for each in every for item in each], np.uint32)


def _frozen(change: Expr) -> Expr:
    """In a register of its own, which the firing's other changes cannot touch."""
    return change if isinstance(change, Const) else apply("max", change, change)


class Tabulated:
    def __init__(self, dynamics: Dynamics, code: Code | None = None) -> None:
        """`code` may have instructions of the caller's own already."""
        self.code = code = Code(dynamics.width) if code is None else code
        channels = dynamics.channels
        roots = [*(channel.rate for channel in channels), *dynamics.watches]
        # A channel's token changes are computed when it fires, by the rows that follow those of every root.
        starts, results = [len(code)], []
        for root in roots:
            results.append(code.add(root, alone=True))
            starts.append(len(code))
        changes = []
        for channel in channels:
            changes.append([code.add(_frozen(change), alone=True) for _, change in channel.changes])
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
        """Pairs of a register and the register that holds what a firing adds to it."""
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
        width = 1 << max(len(self.tables.instant) - 1, 0).bit_length()
        flags = (np.zeros(roots + 1, np.uint32), np.zeros(roots, np.uint32), np.ones(roots, np.uint32))
        floats = (registers.copy(), registers.copy(), registers.copy())
        state = (np.zeros(4, np.uint64), np.zeros(TALLIES, np.int64), np.zeros(MARKS))
        return Scratch(*floats, np.zeros(roots), np.zeros(4 * width), *flags, *state)


class RejectionEngine:
    def __init__(self, dynamics: Dynamics) -> None:
        self._model, self._allowance = Tabulated(dynamics), Allowance(dynamics)

    def advance(self, batch: Batch, runs: Ints) -> None:
        kernel = load_kernel("epika.backends.methods.ssa.exact")
        kernel(unpack(batch), runs, self._model.tables, self._model.scratch(), self._allowance(batch, runs))
