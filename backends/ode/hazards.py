"""What in a model's rates a solver could step over unawares, since it only samples them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeGuard

from epika.compiler.expr import (
    INFINITY,
    ONE,
    TIME,
    Amount,
    Apply,
    Coefficient,
    Const,
    Expr,
    apply,
    arguments_of,
    fold,
    postorder,
)

_COMPARISONS = ("lt", "le", "eq")
_LOGIC = ("not", "and", "or")
_NEGLIGIBLE = 1e-30
_SMOOTH_POWER = 4


@dataclass(frozen=True)
class Hazards:
    switches: tuple[Expr, ...]
    """Whole numbers that change where a rate jumps, has a kink, or turns negative in time."""
    gauges: tuple[Expr, ...]
    """While none of these changes by more than 1, no rate hides a pulse or a wave."""


def find_hazards(roots: Sequence[Expr]) -> Hazards:
    """A `max` that divides is no switch. It is how a pool runs empty, which relative errors show plainly."""
    timed: set[Expr] = {TIME}
    moving: set[Expr] = {TIME}
    switches: list[Expr] = []
    gauges: list[Expr] = []
    nodes = list(postorder(roots))
    caps = {node.args[1] for node in nodes if _is(node, "div") and _is(node.args[1], "max")}
    caps |= {each for cap in caps for each in arguments_of(cap) if _is(each, "max")}
    for node in nodes:
        if isinstance(node, Amount):
            moving.add(node)
        elif isinstance(node, Apply) and not moving.isdisjoint(node.args):
            moving.add(node)
            if node not in caps and INFINITY not in node.args:
                switches += _switches(node, moving)
            if not timed.isdisjoint(node.args):
                timed.add(node)
                gauges += _gauges(node, timed)
                if node.op == "valid":
                    switches.append(apply("le", 0, node.args[0]))
    return Hazards(tuple(dict.fromkeys(switches)), tuple(dict.fromkeys(gauges)))


def _switches(node: Apply, moving: set[Expr]) -> list[Expr]:
    if node.op in (*_COMPARISONS, "floor", "ceil", "trunc"):
        return [node]
    if node.op in ("min", "max"):
        return [apply("lt", *node.args)]
    if node.op == "abs":
        return [apply("lt", node.args[0], 0)]
    if node.op == "mod":
        return [apply("trunc", apply("div", *node.args))]
    tested = node.args[:1] if node.op == "if" else node.args if node.op in _LOGIC else ()
    return [apply("eq", each, 0) for each in tested if each in moving and not _is_truth(each)]


def _is(node: Expr, *ops: str) -> TypeGuard[Apply]:
    return isinstance(node, Apply) and node.op in ops


def _is_truth(node: Expr) -> bool:
    return _is(node, *_COMPARISONS, *_LOGIC)


def _gauges(node: Apply, timed: set[Expr]) -> list[Expr]:
    """Sums and products of gentle functions are gentle, so only these operations can make a narrow feature."""
    last = node.args[-1]
    if node.op in ("sin", "cos", "tan"):
        return [last]
    if node.op in ("div", "log") and last in timed:
        return [_magnitude(last)]
    gentle = isinstance(last, Const) and 0 <= last.value <= _SMOOTH_POWER
    return [_magnitude(node)] if node.op == "exp" or (node.op == "pow" and not gentle) else []


def _magnitude(node: Expr) -> Expr:
    return apply("log", apply("min", apply("max", apply("abs", node), _NEGLIGIBLE), 1 / _NEGLIGIBLE)) * 0.5


class Blender:
    """Rewrites rates so that each switch that is a comparison passes from false to true across a band.

    The band of switch k is in column `first_column + k`. At zero, as it is at first, nothing is changed.
    Within a narrow one the two sides mix in just the proportion that keeps a solution sliding along the
    threshold (Filippov's solution). Where the two sides of a comparison are equal its truth stays exact.
    """

    def __init__(self, switches: Sequence[Expr], first_column: int) -> None:
        self._bands = {switch: Coefficient(first_column + k) for k, switch in enumerate(switches)}
        self._known: dict[Expr, Expr] = {}

    def __call__(self, root: Expr) -> Expr:
        return fold(root, self._visit, self._known) if self._bands else root

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Apply):
            return node
        if node.op in _COMPARISONS and node in self._bands:
            return _compared(node.op, args[0], args[1], self._bands[node])
        if node.op in _LOGIC:
            a, b = self._degree(node.args[0]), self._degree(node.args[-1])
            return ONE - a if node.op == "not" else a * b if node.op == "and" else a + b - a * b
        if node.op == "if":
            degree, first, second = self._degree(node.args[0]), args[1], args[2]
            mixed = apply("if", degree, second + degree * (first - second), second)
            return apply("if", degree - 1, mixed, first)
        return apply(node.op, *args)

    def _degree(self, node: Expr) -> Expr:
        """How true a condition is, from 0 to 1."""
        if _is_truth(node):
            return self._known[node]
        return ONE - _compared("eq", self._known[node], Const(0.0), self._bands.get(apply("eq", node, 0)))


def _compared(op: str, a: Expr, b: Expr, band: Expr | None) -> Expr:
    if band is None:
        return apply(op, a, b)
    gap = b - a if op == "lt" else a - b if op == "le" else apply("abs", a - b)
    ramp = apply("min", apply("max", gap / band, 0), 1)
    return apply("if", band, ramp if op == "lt" else ONE - ramp, apply(op, a, b))
