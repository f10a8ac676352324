"""Rates whose jumps can be widened into ramps, run by run."""

from collections.abc import Sequence

from epika.backends.methods.ode.rewriting import COMPARISONS, LOGIC, is_truth
from epika.compiler.ir.expr import ONE, Apply, Coefficient, Const, Expr, apply, fold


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
        if node.op in COMPARISONS and node in self._bands:
            return _compared(node.op, args[0], args[1], self._bands[node])
        if node.op in LOGIC:
            a, b = self._degree(node.args[0]), self._degree(node.args[-1])
            return ONE - a if node.op == "not" else a * b if node.op == "and" else a + b - a * b
        if node.op == "if":
            degree, first, second = self._degree(node.args[0]), args[1], args[2]
            mixed = apply("if", degree, second + degree * (first - second), second)
            return apply("if", degree - 1, mixed, first)
        return apply(node.op, *args)

    def _degree(self, node: Expr) -> Expr:
        """How true a condition is, from 0 to 1."""
        if is_truth(node):
            return self._known[node]
        return ONE - _compared("eq", self._known[node], Const(0.0), self._bands.get(apply("eq", node, 0)))


def _compared(op: str, a: Expr, b: Expr, band: Expr | None) -> Expr:
    if band is None:
        return apply(op, a, b)
    gap = b - a if op == "lt" else a - b if op == "le" else apply("abs", a - b)
    ramp = apply("min", apply("max", gap / band, 0), 1)
    return apply("if", band, ramp if op == "lt" else ONE - ramp, apply(op, a, b))
