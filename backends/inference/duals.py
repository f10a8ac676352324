"""Evaluates expressions on dual numbers, each a value followed by its derivative by every unknown.

A dual number is a row of a matrix, and its length is a multiple of `VECTOR`. The compiler gives each
expression's partial derivatives by its leaves, so that the chain rule is a sum of multiples of rows.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from epika.backends.jit.bytecode import Bytecode, execute
from epika.backends.jit.codegen import Value, fused, traced
from epika.backends.jit.subroutines import subroutine
from epika.compiler.analysis.derivatives import partial_derivatives
from epika.compiler.ir.arrays import Floats, IndexMatrix, Indices, IntMatrix, Matrix
from epika.compiler.ir.expr import Amount, Coefficient, Const, Expr, leaves, rewrite, total

VECTOR = 4
# The columns of `Formulas.blocks`, and of `Formulas.partials`.
CODE, READS, OUTPUTS, PARTIALS = range(4)
RESULT, FACTOR, COLUMN = range(3)


class Formulas(NamedTuple):
    """Blocks of expressions as bytecode. Its first registers are the columns, and then the time."""

    code: IndexMatrix
    blocks: IntMatrix
    """Where each block starts in the other tables. The next row has its ends."""
    reads: Indices
    outputs: Indices
    partials: IndexMatrix
    """The number of a result in its block, the register of a partial derivative, and the column it is by."""
    registers: Floats

    def fresh(self) -> "Formulas":
        """Returns a copy that one thread may use."""
        return self._replace(registers=self.registers.copy())


def dual_length(unknowns: int) -> int:
    return (unknowns // VECTOR + 1) * VECTOR


def over_columns(root: Expr) -> Expr:
    """Writes out each sum of slots."""
    return rewrite(root, lambda x: total(map(Coefficient, x.slots)) if isinstance(x, Amount) else x)


def compile_formulas(blocks: Sequence[Sequence[Expr]], clock: int, varies: Callable[[int], bool]) -> Formulas:
    """Compiles expressions of columns and the time, with their derivatives by each column that `varies`."""
    code, starts = Bytecode(clock), []
    reads, outputs, partials = list[int](), list[int](), list[tuple[int, int, int]]()
    for roots in blocks:
        starts.append((len(code), len(reads), len(outputs), len(partials)))
        reads += (code.register(leaf) for leaf in leaves(roots) if not isinstance(leaf, Const))
        rows = partial_derivatives(roots, lambda x: not isinstance(x, Const) and varies(code.register(x)))
        entries = [(result, *pair) for result, row in enumerate(rows) for pair in row.items()]
        registers = code.add_block([*roots, *(each for _, _, each in entries)])
        outputs += registers[: len(roots)]
        factors = zip(entries, registers[len(roots) :], strict=True)
        partials += ((result, factor, code.register(leaf)) for (result, leaf, _), factor in factors)
    return Formulas(
        code.table(),
        np.array([*starts, (len(code), len(reads), len(outputs), len(partials))], np.int64),
        np.array(reads, np.uint32),
        np.array(outputs, np.uint32),
        np.array(partials, np.uint32).reshape(-1, 3),
        code.registers(),
    )


@traced
def add_multiple(target: Value, factor: Value, source: Value, length: Value) -> None:
    for index in target.loop(length, VECTOR):
        target.store(index, fused(factor, source.load(index, VECTOR), target.load(index, VECTOR)))


@traced
def copy(target: Value, source: Value, length: Value) -> None:
    for index in target.loop(length, VECTOR):
        target.store(index, source.load(index, VECTOR))


@traced
def clear(target: Value, length: Value) -> None:
    for index in target.loop(length, VECTOR):
        target.store(index, target.load(index, VECTOR).like(0))


@subroutine
def evaluate(formulas: Formulas, block: int, duals: Matrix, results: Matrix, length: int) -> int:
    """Computes the first `length` items of each result of a block, and returns the number of results.

    A partial derivative that is not finite, as of a rate with no matches, counts as zero.
    """
    first, last, registers = formulas.blocks[block], formulas.blocks[block + 1], formulas.registers
    for column in formulas.reads[first[READS] : last[READS]]:
        registers[column] = duals[column, 0]
    execute(formulas.code, first[CODE], last[CODE], registers)
    outputs = formulas.outputs[first[OUTPUTS] : last[OUTPUTS]]
    for result in range(np.uint64(len(outputs))):
        clear(results[result], length)
    for row in range(np.uint64(first[PARTIALS]), np.uint64(last[PARTIALS])):
        factor = registers[formulas.partials[row, FACTOR]]
        if 0.0 < abs(factor) < math.inf:
            result, column = formulas.partials[row, RESULT], formulas.partials[row, COLUMN]
            add_multiple(results[result], factor, duals[column], length)
    for result in range(np.uint64(len(outputs))):
        results[result, 0] = registers[outputs[result]]
    return len(outputs)
