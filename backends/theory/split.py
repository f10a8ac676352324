"""Shares a flow out among the cases that cause it: flow = rest + the sum of cases times their rates.

This is an identity, so the rates hold in any state. As the cases go to zero they tend to the flow's
derivatives, where it has any, and they stay meaningful where it is 0/0.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

from epika.compiler.analysis.derivatives import gradients
from epika.compiler.ir.expr import ONE, ZERO, Amount, Apply, Const, Expr, amount, apply, fold, rewrite, total

_Rates = Mapping[Amount, Expr]
_SMOOTH = ("exp", "log", "sqrt", "pow", "sin", "cos", "tan", "abs")
_UNKNOWN = Amount((-1,))


@dataclass(frozen=True, eq=False)
class Split:
    value: Expr
    rest: Expr
    rates: _Rates = field(default_factory=dict)
    """For each group of cases, what one of them adds."""
    order: float = 0
    """The power of the number of cases with which the value vanishes, as far as its form shows."""

    @property
    def vanishes(self) -> bool:
        return self.rest == ZERO


class Splitter:
    """`cases` are slots. Expressions must have their variables written out."""

    def __init__(self, cases: Iterable[int]) -> None:
        self.cases = frozenset(cases)
        self._known: dict[Expr, Split] = {}

    def __call__(self, expression: Expr) -> Split:
        return fold(expression, self._visit, self._known)

    def _visit(self, node: Expr, args: list[Split]) -> Split:
        if isinstance(node, Amount) and (counted := self.cases.intersection(node.slots)):
            rest = amount(slot for slot in node.slots if slot not in counted)
            return Split(node, rest, {Amount(tuple(sorted(counted))): ONE}, 1 if rest == ZERO else 0)
        if not isinstance(node, Apply) or not any(each.rates or each.vanishes for each in args):
            return Split(node, node, order=math.inf if node == ZERO else 0)
        value = apply(node.op, *(each.value for each in args))
        return _OPERATIONS.get(node.op, _function)(node.op, value, args)


def _mapped(rates: _Rates, change: Callable[[Expr], Expr]) -> _Rates:
    return {group: change(rate) for group, rate in rates.items()}


def _merged(parts: Iterable[_Rates]) -> _Rates:
    terms = defaultdict(list)
    for part in parts:
        for group, rate in part.items():
            terms[group].append(rate)
    return {group: total(each) for group, each in terms.items()}


def _sum(op: str, value: Expr, args: list[Split]) -> Split:
    parts = [each.rates for each in args]
    if op != "add":
        parts[-1] = _mapped(parts[-1], lambda rate: -rate)
    rests = [each.rest for each in args]
    rest = ZERO if op == "sub" and rests[0] == rests[1] else apply(op, *rests)
    split = Split(value, rest, _merged(parts), min(each.order for each in args))
    if split.vanishes and not all(each.vanishes for each in args):  # 1 - exp(-x) would round to 0
        return replace(split, value=total(group * rate for group, rate in split.rates.items()), order=1)
    return split


def _product(op: str, value: Expr, args: list[Split]) -> Split:
    """The first factor that vanishes is the cause, and the other is part of its rate."""
    first, second = args
    order = first.order + second.order
    if first.vanishes and not (second.vanishes and first.order < 1 <= second.order):
        return Split(value, ZERO, _mapped(first.rates, lambda rate: apply(op, rate, second.value)), order)
    if second.vanishes:
        return Split(value, ZERO, _mapped(second.rates, lambda rate: apply(op, first.value, rate)), order)
    by_first = _mapped(first.rates, lambda rate: apply(op, rate, second.value))
    by_second = _mapped(second.rates, lambda rate: apply(op, first.rest, rate))
    return Split(value, apply(op, first.rest, second.rest), _merged([by_first, by_second]), order)


def _quotient(_op: str, value: Expr, args: list[Split]) -> Split:
    above, below = args
    rest = ZERO if above.vanishes else above.rest / below.value
    order = above.order - (below.order if below.rates else 0)
    return Split(value, rest, _mapped(above.rates, lambda rate: rate / below.value), order)


def _choice(value: Expr, test: Expr, first: Split, second: Split) -> Split:
    rates = {
        group: apply("if", test, first.rates.get(group, ZERO), second.rates.get(group, ZERO))
        for group in {**first.rates, **second.rates}
    }
    rest = first.rest if first.rest == second.rest else apply("if", test, first.rest, second.rest)
    return Split(value, rest, rates, min(first.order, second.order))


def _bent(value: Expr, cause: Split, order: float) -> Split:
    """A function that vanishes with its argument."""
    factor = apply("if", cause.value, value / cause.value, ONE)
    return Split(value, ZERO, _mapped(cause.rates, lambda rate: rate * factor), order)


def _extreme(op: str, value: Expr, args: list[Split]) -> Split:
    capped = [each for each in args if each.vanishes]
    if op == "min" and len(capped) == 1 and capped[0].rates:
        return _bent(value, capped[0], capped[0].order)
    first, second = args if op == "min" else reversed(args)
    return _choice(value, apply("le", args[0].value, args[1].value), first, second)


def _function(op: str, value: Expr, args: list[Split]) -> Split:
    """By the slope of a chord, or of the tangent where the chord is too short. What jumps has none."""
    place = next((place for place, each in enumerate(args) if each.rates), None)
    if op not in _SMOOTH or place is None:
        return Split(value, value)
    cause, last = args[place], args[-1].value
    if cause.vanishes and place == 0 and op in ("sqrt", "pow", "abs"):
        power = 0.5 if op == "sqrt" else last.value if isinstance(last, Const) else 1
        return _bent(value, cause, cause.order * power)
    general = apply(op, *(_UNKNOWN if each is cause else each.value for each in args))
    rest, tangent = (
        rewrite(each, lambda leaf: cause.rest if leaf == _UNKNOWN else leaf)
        for each in (general, gradients([general])[0].get(_UNKNOWN, ZERO))
    )
    if (op == "pow" and (args[0].rest, place) == (ONE, 0)) or (op == "pow" and place and cause.vanishes):
        rest = ONE
    short = apply("le", apply("abs", value - rest), apply("abs", rest) * 1e-8)
    short = apply("or", short, apply("eq", cause.value, cause.rest))
    slope = apply("if", short, tangent, (value - rest) / (cause.value - cause.rest))
    split = Split(value, rest, _mapped(cause.rates, lambda rate: rate * slope))
    if split.vanishes:
        return replace(split, value=total(group * rate for group, rate in split.rates.items()), order=1)
    return split


_OPERATIONS: dict[str, Callable[[str, Expr, list[Split]], Split]] = {
    **dict.fromkeys(("add", "sub", "neg"), _sum),
    **dict.fromkeys(("mul", "gate"), _product),
    **dict.fromkeys(("min", "max"), _extreme),
    "div": _quotient,
    "if": lambda _, value, args: _choice(value, args[0].value, args[1], args[2]),
}
