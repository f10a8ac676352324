"""Rewrites of rates that keep their meaning, and spare a solver trouble."""

from collections.abc import Callable, Sequence
from typing import TypeGuard

from epika.backends.runtime.batch import Channel
from epika.compiler.ir.expr import ONE, Apply, Expr, apply, fold, postorder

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
    """A rate that divides by its own matches stays up until they are gone. That jump becomes a comparison."""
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
    """`1 - exp(x)`, the usual chance of infection, becomes its series where rounding would leave noise."""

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
    """With each of the nodes built anew from its arguments."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Apply):
            return node
        return build(*args) if node in nodes else apply(node.op, *args)

    known: dict[Expr, Expr] = {}
    return rewritten(channels, lambda root: fold(root, visit, known)) if nodes else channels
