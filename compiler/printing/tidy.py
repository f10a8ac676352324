"""Rates without the guards that kernels need, as the formulas that they stand for."""

from __future__ import annotations

from epika.compiler.expand.totals import exact_share
from epika.compiler.ir.expr import ONE, ZERO, Apply, Expr, apply, arguments_of, fold


def tidy(root: Expr, known: dict[Expr, Expr] | None = None) -> Expr:
    """With no `gate` or `valid`, and a `total` rate as its limit. Share `known` between calls."""
    return fold(root, _visit, known)


def _visit(node: Expr, args: list[Expr]) -> Expr:
    if not isinstance(node, Apply):
        return node
    if node.op == "valid":
        return args[0]
    if node.op == "gate":
        return _gated(*args)
    return exact_share(node) or apply(node.op, *args)


def _gated(matches: Expr, rate: Expr) -> Expr:
    if _is(rate, "div") and arguments_of(rate)[1] == matches:
        return apply("if", apply("lt", ZERO, matches), arguments_of(rate)[0], ZERO)
    if _is(matches, "lt"):
        matches = apply("if", matches, ONE, ZERO)
    if not _is(matches, "if"):
        return rate * matches
    test, share, _ = arguments_of(matches)
    if _is(rate, "if") and arguments_of(rate)[2] == ZERO:
        test, rate = apply("and", arguments_of(rate)[0], test), arguments_of(rate)[1]
    return apply("if", test, rate * share, ZERO)


def _is(node: Expr, op: str) -> bool:
    return isinstance(node, Apply) and node.op == op
