"""Compiles expressions to bytecode for a register machine, so that one compiled kernel can run any model.

Registers are a run's values, then the time, then sums of slots, constants and results, in the order met.
"""

import math
from collections.abc import Sequence

import numpy as np

from epika.backends.jit.codegen import larger, pick, smaller
from epika.backends.jit.subroutines import subroutine
from epika.compiler.ir.arrays import Floats, Indices
from epika.compiler.ir.expr import Amount, Apply, Coefficient, Const, Expr, Time, arguments_of, fold

_NAMES = "gate add mul sub div valid if min max lt le eq not and or neg abs pow mod exp log log10 sqrt sin"
_CODES = {name: code for code, name in enumerate(f"{_NAMES} cos tan floor ceil trunc".split())}
(GATE, ADD, MUL, SUB, DIV, VALID, IF, MIN, MAX, LT, LE, EQ, NOT, AND, OR) = range(15)
(NEG, ABS, POW, MOD, EXP, LOG, LOG10, SQRT, SIN, COS, TAN, FLOOR, CEIL, TRUNC) = range(15, 29)
FURTHER_GATE = 1000
"""A GATE that adds to the result of the instruction before it, which it need not wait to read from memory."""


def _is_gate(node: Expr) -> bool:
    return isinstance(node, Apply) and node.op == "gate"


def _operands(node: Expr) -> Sequence[Expr]:
    """Returns a node's operands. A sum absorbs the gates that it adds, since GATE computes c + gate(a, b)."""
    if isinstance(node, Apply) and node.op == "add":
        return [each for term in node.args for each in (arguments_of(term) if _is_gate(term) else (term,))]
    return arguments_of(node)


class Bytecode:
    """Instructions are rows of (operation, result, a, b, c). The caller fills `time` and each of `sums`."""

    def __init__(self, width: int) -> None:
        self.time = width
        self.sums: dict[Amount, int] = {}
        self._initial = [0.0] * (width + 1)
        self._constants: dict[float, int] = {}
        self._rows: list[tuple[int, ...]] = []
        self._zero = self.register(Const(0.0))

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, root: Expr) -> int:
        """Compiles one expression, and returns the register that will hold its value."""
        return self.add_block([root])[0]

    def add_block(self, roots: Sequence[Expr]) -> list[int]:
        """Compiles expressions that share their work with each other, but with no earlier instructions."""
        known: dict[Expr, int] = {}
        return [fold(root, self._visit, known, _operands) for root in roots]

    def table(self) -> Indices:
        return np.array(self._rows, np.uint32).reshape(-1, 5)

    def registers(self) -> Floats:
        """Returns new registers, with the constants in place."""
        return np.array(self._initial)

    def register(self, leaf: Expr) -> int:
        if isinstance(leaf, Time):
            return self.time
        if isinstance(leaf, Coefficient):
            return leaf.column
        if isinstance(leaf, Const):
            if leaf.value not in self._constants:
                self._constants[leaf.value] = self._fresh(leaf.value)
            return self._constants[leaf.value]
        assert isinstance(leaf, Amount), leaf
        if len(leaf.slots) > 1 and leaf not in self.sums:
            self.sums[leaf] = self._fresh()
        return self.sums.get(leaf, leaf.slots[0])

    def _fresh(self, value: float = 0.0) -> int:
        self._initial.append(value)
        return len(self._initial) - 1

    def _visit(self, node: Expr, args: list[int]) -> int:
        if not isinstance(node, Apply):
            return self.register(node)
        result = self._fresh()
        if node.op != "add":
            self._rows.append((_CODES[node.op], result, *args, self._zero, self._zero)[:5])
            return result
        so_far, operands = self._zero, iter(args)
        for term in node.args:
            if _is_gate(term):
                op = FURTHER_GATE if so_far == result else GATE
                self._rows.append((op, result, next(operands), next(operands), so_far))
            elif so_far == self._zero:
                so_far = next(operands)
                continue
            else:
                self._rows.append((ADD, result, so_far, next(operands), self._zero))
            so_far = result
        return so_far


@subroutine
def execute(table: Indices, start: int, end: int, registers: Floats) -> None:
    result = 0.0
    for row in range(np.uint64(start), np.uint64(end)):
        op, a, b = table[row, 0], registers[table[row, 2]], registers[table[row, 3]]
        if op == FURTHER_GATE:
            result += pick(a > 0.0, a * b, 0.0)
            registers[table[row, 1]] = result
            continue
        if op == GATE:
            result = registers[table[row, 4]] + pick(a > 0.0, a * b, 0.0)
        elif op == MUL:
            result = a * b
        elif op == ADD:
            result = a + b
        elif op == SUB:
            result = a - b
        elif op == DIV:
            result = a / b
        elif op == VALID:
            result = pick((a >= -b) & (a < math.inf), pick(a > 0.0, a, 0.0), math.nan)
        elif op == IF:
            result = pick(a != 0.0, b, registers[table[row, 4]])
        else:
            result = operate(op, a, b)
        registers[table[row, 1]] = result


@subroutine
def operate(op: int, a: float, b: float) -> float:
    """Computes one of the operations from MIN on."""
    if op <= MAX:
        return smaller(a, b) if op == MIN else larger(a, b)
    if op <= EQ:
        return 1.0 * (a < b if op == LT else a <= b if op == LE else a == b)
    if op <= OR:
        return 1.0 * (a == 0 if op == NOT else (a != 0) & (b != 0) if op == AND else (a != 0) | (b != 0))
    if op <= MOD:
        return -a if op == NEG else abs(a) if op == ABS else a**b if op == POW else np.fmod(a, b)
    if op <= LOG10:
        return math.exp(a) if op == EXP else math.log(a) if op == LOG else math.log10(a)
    if op == SQRT:
        return math.sqrt(a)
    if op <= TAN:
        return math.sin(a) if op == SIN else math.cos(a) if op == COS else math.tan(a)
    return np.floor(a) if op == FLOOR else np.ceil(a) if op == CEIL else np.trunc(a)
