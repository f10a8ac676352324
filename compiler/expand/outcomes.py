"""Shares a rate among a rule's outcomes, and simplifies the result for people to read."""

import math
from collections import defaultdict
from collections.abc import Sequence

from epika.compiler.ir.expr import ONE, ZERO, Apply, Const, Expr, apply, arguments_of, fold, postorder


def shared_rate(rate: Expr, chance: Expr) -> Expr:
    """Multiplies a `valid` rate by an outcome's chance. While the rate is zero, the weights may be bad."""
    if is_number(chance):
        return rate if chance == ONE else rate * chance
    # A gate gives zero for a bad rate, so the second term keeps the NaN.
    return apply("gate", rate, chance) + rate * ZERO


def is_number(node: Expr) -> bool:
    return isinstance(node, Const) and not math.isnan(node.value)


def has_chance(expression: Expr) -> bool:
    """Tests whether an amount has an outcome's chance in it, other than as a plain number."""
    nodes = postorder([expression])
    return any(_is_valid(each) or (isinstance(each, Const) and not is_number(each)) for each in nodes)


def sum_of_chances(every: Expr) -> Expr:
    """Works out the sum of all the chances of some rules. It is the number of rules, whatever the weights."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        return ONE if _is_valid(node) else apply(node.op, *args) if isinstance(node, Apply) else node

    return apply("floor", fold(every, visit) + 0.5)


def simpler(node: Apply, args: Sequence[Expr]) -> Expr | None:
    """Simplifies a node of a shared rate, given its arguments without guards. Any other node gives None.

    It drops the term that keeps a NaN, and a division by weights whose sum is plain, as in p + (1 - p).
    """
    if node.op == "mul" and _is_valid(node.args[0]) and node.args[1] == ZERO:
        return ZERO
    if node.op == "div" and any(map(_is_valid, _terms_below(node.args[1]))):
        terms = fold(args[1], _linear, children=_terms_below)
        if not any(times for term, times in terms.items() if term != ONE):
            return args[0] / terms.get(ONE, 0.0)
    return None


def _is_valid(node: Expr) -> bool:
    return isinstance(node, Apply) and node.op == "valid"


def _terms_below(node: Expr) -> Sequence[Expr]:
    return arguments_of(node) if isinstance(node, Apply) and node.op in ("add", "sub") else ()


def _linear(node: Expr, below: list[dict[Expr, float]]) -> dict[Expr, float]:
    """Returns the factor of each term in a nest of sums and differences. That of ONE is the constant."""
    if not below:
        return {ONE: node.value} if isinstance(node, Const) else {node: 1.0}
    terms: dict[Expr, float] = defaultdict(float)
    for place, each in enumerate(below):
        for term, times in each.items():
            terms[term] += -times if place and isinstance(node, Apply) and node.op == "sub" else times
    return terms
