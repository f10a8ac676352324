"""The flow of `total` rules in a large population.

Such a rule runs at its rate until nothing is left, and then passes on what arrives. No solver can follow
that corner, so it is eased: the last of a group drains exponentially, in a hundred-millionth of the run.
The level at which that begins is shared by all the rules that drain the group. They therefore split a
scarce supply in proportion to their rates, as they do in whole numbers, and a catalyst that nothing drains
is never scarce.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from epika.compiler.expand.matches import Matches, Slots
from epika.compiler.ir.expr import (
    INFINITY,
    ONE,
    ZERO,
    Apply,
    Const,
    EndTime,
    Expr,
    apply,
    arguments_of,
    total,
)

_EASING_TIME = Const(1e-8) * EndTime()
_LEAST = Const(1e-100)


class Totals:
    """`drains` holds the rate of each `total` instance, and the slots that it takes agents from."""

    def __init__(self, drains: Iterable[tuple[Expr, Iterable[int]]], matches: Matches) -> None:
        self._matches = matches
        self._rates: list[Expr] = []
        self._draining: dict[int, list[int]] = defaultdict(list)
        self._levels: dict[Slots, Expr] = {}
        for number, (rate, slots) in enumerate(drains):
            self._rates.append(apply("if", apply("lt", apply("valid", rate), INFINITY), rate, ZERO))
            for slot in slots:
                self._draining[slot].append(number)

    def flow(self, rate: Expr, picks: Iterable[tuple[Slots, Slots]]) -> Expr:
        """The part of an instance's flow that takes each agent from some of the slots that it matches."""
        for chosen, group in picks:
            rate = apply("gate", self._share(chosen, group), rate)
        return rate

    def _share(self, chosen: Slots, group: Slots) -> Expr:
        if group not in self._levels:
            drains = sorted({number for slot in group for number in self._draining.get(slot, ())})
            self._levels[group] = total(self._rates[number] for number in drains)
        some, every, level = self._matches.amount(chosen), self._matches.amount(group), self._levels[group]
        if some == every and level == ZERO:
            return apply("lt", ZERO, every)
        # A solver may overshoot zero in one slot of a group, and so leave less in all than in another.
        every = every if some == every else apply("max", every, some)
        return some / apply("max", every, level * _EASING_TIME + _LEAST)


def exact_share(node: Expr) -> Expr | None:
    """If the node is an eased share of a group, what that stands for: the share itself, or 0 of nothing."""
    if not (isinstance(node, Apply) and node.op == "div"):
        return None
    some, eased = node.args
    if not (isinstance(eased, Apply) and eased.op == "max"):
        return None
    every, level = eased.args
    if not any(_EASING_TIME in (term, *arguments_of(term)) for term in arguments_of(level)):
        return None
    every = (*arguments_of(every), every)[0]
    return apply("if", apply("lt", ZERO, every), ONE if some == every else some / every, ZERO)
