"""Rewrites rates into forms that have the same meaning and are easier to integrate."""

from collections.abc import Callable, Sequence
from typing import TypeGuard

from epika.compiler.ir.dynamics import Channel
from epika.compiler.ir.expr import ONE, Apply, Coefficient, Const, Expr, apply, fold, postorder

COMPARISONS = ("lt", "le", "eq")
LOGIC = ("not", "and", "or")
_SMALL_EXPONENT = 1e-3


def is_op(node: Expr, *ops: str) -> TypeGuard[Apply]:
    return isinstance(node, Apply) and node.op in ops


def is_truth(node: Expr) -> bool:
    return is_op(node, *COMPARISONS, *LOGIC)


def nodes_of(channels: Sequence[Channel]) -> list[Expr]:
    changes = [change for channel in channels for _, change in channel.changes]
    return list(postorder([*(channel.rate for channel in channels), *changes]))


def rewritten(channels: Sequence[Channel], rewrite: Callable[[Expr], Expr]) -> list[Channel]:
    return [
        Channel(rewrite(channel.rate), tuple((slot, rewrite(change)) for slot, change in channel.changes))
        for channel in channels
    ]


def with_jumps_shown(channels: Sequence[Channel]) -> Sequence[Channel]:
    """Writes as a comparison the jump of a rate that divides by its own matches, so that it is found."""
    nodes = nodes_of(channels)
    divisors = {node.args[1] for node in nodes if is_op(node, "div")}

    def jumps(matches: Expr, rate: Expr) -> bool:
        return matches in divisors and any(
            is_op(n, "div") and n.args[1] == matches for n in postorder([rate])
        )

    found = {node for node in nodes if is_op(node, "gate") and jumps(*node.args)}
    return _replaced(
        channels, found, lambda m, rate: apply("gate", m, apply("if", apply("lt", 0, m), rate, 0))
    )


def without_cancellation(channels: Sequence[Channel]) -> Sequence[Channel]:
    """Replaces `1 - exp(x)`, the usual chance of infection, by its series where it would lose precision."""

    def chance(one: Expr, power: Apply) -> Expr:
        x, series = power.args[0], one
        for order in (5, 4, 3, 2):
            series = one + x / order * series
        return apply("if", apply("lt", apply("abs", x), _SMALL_EXPONENT), -x * series, one - power)

    differences = (node for node in nodes_of(channels) if is_op(node, "sub"))
    return _replaced(
        channels, {n for n in differences if n.args[0] == ONE and is_op(n.args[1], "exp")}, chance
    )


def _replaced(
    channels: Sequence[Channel], nodes: set[Apply], build: Callable[..., Expr]
) -> Sequence[Channel]:
    """Returns the channels with each of the nodes built anew from its arguments."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Apply):
            return node
        return build(*args) if node in nodes else apply(node.op, *args)

    known: dict[Expr, Expr] = {}
    return rewritten(channels, lambda root: fold(root, visit, known)) if nodes else channels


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
        """Returns how true a condition is, from 0 to 1."""
        if is_truth(node):
            return self._known[node]
        return ONE - _compared("eq", self._known[node], Const(0.0), self._bands.get(apply("eq", node, 0)))


def _compared(op: str, a: Expr, b: Expr, band: Expr | None) -> Expr:
    if band is None:
        return apply(op, a, b)
    gap = b - a if op == "lt" else a - b if op == "le" else apply("abs", a - b)
    ramp = apply("min", apply("max", gap / band, 0), 1)
    return apply("if", band, ramp if op == "lt" else ONE - ramp, apply(op, a, b))
