"""Linearises a model's flows in the infected counts, and finds the carriers that must be counted with them.

Each flow is split as flow = rest + sum(count of cases * rate per case). This is an identity, so the rates
hold in any state, which Rt needs. As the cases go to zero the rates tend to the flow's partial derivatives
where those exist, and they stay meaningful where the flow is 0/0.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from epika.backends.theory.outbreak_model import OutbreakModel
from epika.compiler.analysis.derivatives import gradients
from epika.compiler.ir.expr import (
    ONE,
    ZERO,
    Amount,
    Apply,
    Const,
    Expr,
    amount,
    apply,
    fold,
    leaves,
    postorder,
    rewrite,
    total,
)
from epika.compiler.ir.network import Reaction
from epika.compiler.lower.layout import Layout

_Rates = Mapping[Amount, Expr]
_SMOOTH = ("exp", "log", "log10", "sqrt", "pow", "sin", "cos", "tan", "abs")
_UNKNOWN = Amount((-1,))


@dataclass(frozen=True, eq=False)
class Split:
    """An expression `value`, written as `rest` plus the sum of each count of cases times its rate."""

    value: Expr
    rest: Expr
    rates: _Rates = field(default_factory=dict)
    """For each sum of slots that hold cases, what one case in it adds to the value."""
    order: float = 0
    """The power of the number of cases with which the value goes to zero, judged from its form."""

    @property
    def vanishes(self) -> bool:
        return self.rest == ZERO


class Splitter:
    """Splits expressions by the slots in `cases`, with their variables written out over the `layout`."""

    def __init__(self, cases: Iterable[int], layout: Layout) -> None:
        self.cases, self._layout = frozenset(cases), layout
        self._known: dict[Expr, Split] = {}

    def __call__(self, expression: Expr) -> Split:
        return fold(self._layout.live(expression), self._visit, self._known)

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
    return split if all(each.vanishes for each in args) else _without_cancellation(split)


def _without_cancellation(split: Split) -> Split:
    """Rebuilds a vanishing value from its rates, since a difference such as 1 - exp(-x) would round to 0."""
    value = total(group * rate for group, rate in split.rates.items())
    return replace(split, value=value, order=1) if split.vanishes else split


def _product(op: str, value: Expr, args: list[Split]) -> Split:
    """Attributes a product to the first factor that is zero without cases. The other joins its rate."""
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


def _zero_preserving(value: Expr, cause: Split, order: float) -> Split:
    """Splits a function that is zero whenever its argument `cause` is zero."""
    factor = apply("if", cause.value, value / cause.value, ONE)
    return Split(value, ZERO, _mapped(cause.rates, lambda rate: rate * factor), order)


def _extreme(op: str, value: Expr, args: list[Split]) -> Split:
    capped = [each for each in args if each.vanishes]
    if op == "min" and len(capped) == 1 and capped[0].rates:
        return _zero_preserving(value, capped[0], capped[0].order)
    first, second = args if op == "min" else reversed(args)
    return _choice(value, apply("le", args[0].value, args[1].value), first, second)


def _function(op: str, value: Expr, args: list[Split]) -> Split:
    """Splits a smooth function by its secant slope, or by its derivative where the secant would lose digits.

    A discontinuous function is attributed to no case.
    """
    place = next((place for place, each in enumerate(args) if each.rates), None)
    if op not in _SMOOTH or place is None:
        return Split(value, value)
    cause, last = args[place], args[-1].value
    if cause.vanishes and place == 0 and op in ("sqrt", "pow", "abs"):
        power = 0.5 if op == "sqrt" else last.value if isinstance(last, Const) else 1
        return _zero_preserving(value, cause, cause.order * power)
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
    return _without_cancellation(Split(value, rest, _mapped(cause.rates, lambda rate: rate * slope)))


_OPERATIONS: dict[str, Callable[[str, Expr, list[Split]], Split]] = {
    **dict.fromkeys(("add", "sub", "neg"), _sum),
    **dict.fromkeys(("mul", "gate"), _product),
    **dict.fromkeys(("min", "max"), _extreme),
    "div": _quotient,
    "if": lambda _, value, args: _choice(value, args[0].value, args[1], args[2]),
}


def carriers(outbreak: OutbreakModel, layout: Layout, empty: frozenset[int]) -> frozenset[int]:
    """Finds the slots that are not infected, yet both depend on the first cases and affect them.

    Examples are germs in water, and a state that an instant rule turns into an infected one. `empty` are the
    slots that are empty in the disease-free state.
    """
    infected = outbreak.infected
    shed = _shed(outbreak, layout)
    traces = _staying_empty(outbreak, layout, empty | infected | shed) | shed | outbreak.instant
    if traces <= infected:
        return frozenset()
    split = Splitter(traces | infected, layout)
    feeds: dict[Any, list[Any]] = defaultdict(list)
    needs: dict[Any, list[Any]] = defaultdict(list)
    for reaction in outbreak.reactions:
        flow = split(reaction.flow)
        if flow.order > 1 or not flow.rates:
            continue
        small = (x for x in leaves([flow.value]) if isinstance(x, Amount) and split.cases.issuperset(x.slots))
        needs[reaction] += {slot for group in (*flow.rates, *small) for slot in group.slots}
        feeds[reaction] += (slot for slot in _made(reaction) if slot in split.cases)
        for slot in needs[reaction]:
            feeds[slot].append(reaction)
        for slot, _ in reaction.changes:
            needs[slot].append(reaction)
    start: Any = infected
    fed, needed = (set[object](postorder(start, edges.__getitem__)) for edges in (feeds, needs))
    return frozenset(each for each in fed & needed if isinstance(each, int)) - infected


def _made(reaction: Reaction) -> Iterator[int]:
    return (slot for slot, change in reaction.changes if not isinstance(change, Const) or change.value > 0)


def _shed(outbreak: OutbreakModel, layout: Layout) -> frozenset[int]:
    """Finds the slots that cases add to without being consumed, except for susceptible newborns."""
    split = Splitter(outbreak.infected, layout)
    shed, susceptible = set[int](), set[int]()
    for reaction in outbreak.reactions:
        if not reaction.consumed and split(reaction.flow).vanishes:
            shed.update(slot for slot in _made(reaction) if slot < outbreak.state)
    for reaction in (each for each in outbreak.reactions if not shed.isdisjoint(each.consumed)):
        if not outbreak.infected.isdisjoint(reaction.produced) and split(reaction.flow).rates:
            susceptible.update(reaction.consumed)
    return frozenset(shed - susceptible)


def _staying_empty(outbreak: OutbreakModel, layout: Layout, slots: frozenset[int]) -> frozenset[int]:
    """Finds the largest subset of the slots that no reaction fills while all of that subset are empty."""
    while True:
        split = Splitter(slots, layout)
        filled = {
            slot
            for reaction in outbreak.timed
            for slot in _made(reaction)
            if slot in slots and slot not in outbreak.infected and not split(reaction.flow).vanishes
        }
        if not filled:
            return slots
        slots -= filled
