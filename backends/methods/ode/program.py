"""A list of expressions as tables for the register machine, and their values at a point."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import types

from epika.backends.jit.bytecode import Code, execute
from epika.backends.jit.cache import routine
from epika.backends.runtime.rows import INDICES
from epika.compiler.ir.arrays import Floats, Indices
from epika.compiler.ir.expr import Amount, Expr, leaves


class Program(NamedTuple):
    """The first registers are a run's values, and the next is the clock."""

    table: Indices
    sums: Indices
    """Rows of (register, slot): each register named is the sum of its slots."""
    outputs: Indices
    clock: int


_ROWS = types.uint32[:, ::1]
PROGRAM = types.NamedTuple((_ROWS, _ROWS, INDICES, types.int64), Program)


def assemble(roots: Sequence[Expr], width: int) -> tuple[Program, Floats]:
    """The program, and registers for it with the constants in place. Each thread needs a copy of those."""
    code = Code(width)
    outputs = np.array([code.add(root) for root in roots], np.uint32)
    amounts = [leaf for leaf in leaves(roots) if isinstance(leaf, Amount)]
    sums = np.array([(code.register(leaf), slot) for leaf in amounts for slot in leaf.slots], np.uint32)
    return Program(code.table(), sums.reshape(-1, 2), outputs, code.time), code.registers()


@routine
def evaluate(program: Program, registers: Floats, time: float, state: Floats, results: Floats) -> None:
    """Runs a program whose coefficients are in place, and copies out as many results as there is room for."""
    registers[program.clock] = time
    last, amount = -1, 0.0
    for row in range(len(program.sums)):
        register = program.sums[row, 0]
        amount = state[program.sums[row, 1]] + (amount if register == last else 0.0)
        registers[register], last = amount, register
    execute(program.table, np.int64(0), len(program.table), registers)
    for k in range(len(results)):
        results[k] = registers[program.outputs[k]]
