"""A list of expressions as bytecode, which kernels or Python can evaluate at a point."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from epika.backends.jit.bytecode import Bytecode, execute
from epika.backends.jit.cache import load_kernel
from epika.backends.jit.subroutines import subroutine
from epika.compiler.ir.arrays import Floats, IndexMatrix, Indices
from epika.compiler.ir.expr import Amount, Coefficient, Expr, leaves


class Program(NamedTuple):
    """The first registers are a run's values, and the next, `clock`, is the time."""

    table: IndexMatrix
    sums: IndexMatrix
    """Rows of a register and a slot. Each register named is the sum of its slots."""
    coefficients: Indices
    """The columns that it reads, besides the slots."""
    outputs: Indices
    clock: int


def coefficients_of(roots: Sequence[Expr]) -> Indices:
    return np.array([leaf.column for leaf in leaves(roots) if isinstance(leaf, Coefficient)], np.uint32)


class Function:
    """`registers` have the constants in place. Each thread needs a copy of them."""

    def __init__(self, roots: Sequence[Expr], width: int) -> None:
        code = Bytecode(width)
        outputs = np.array(code.add_block(roots), np.uint32)
        amounts = [leaf for leaf in leaves(roots) if isinstance(leaf, Amount)]
        sums = np.array([(code.register(leaf), slot) for leaf in amounts for slot in leaf.slots], np.uint32)
        self.program = Program(code.table(), sums.reshape(-1, 2), coefficients_of(roots), outputs, code.time)
        self.registers = code.registers()

    def bind(self, values: Floats, bands: Floats) -> Callable[[float, Floats], Floats]:
        """Returns a function of the time and the state, with one run's coefficients."""
        run, registers = load_kernel(_evaluate), self.registers.copy()
        registers[: self.program.clock] = np.concatenate((values, bands))

        def call(time: float, state: Floats) -> Floats:
            results = np.empty(len(self.program.outputs))
            run(self.program, registers, time, state, results)
            return results

        return call


def _evaluate(program: Program, registers: Floats, time: float, state: Floats, results: Floats) -> None:
    """Runs a program whose coefficients are in place, and copies out as many results as there is room for."""
    registers[program.clock] = time
    last, amount = -1, 0.0
    for row in range(len(program.sums)):
        register = program.sums[row, 0]
        amount = state[program.sums[row, 1]] + (amount if register == last else 0.0)
        registers[register], last = amount, register
    execute(program.table, 0, len(program.table), registers)
    for k in range(len(results)):
        results[k] = registers[program.outputs[k]]


evaluate = subroutine(_evaluate)
