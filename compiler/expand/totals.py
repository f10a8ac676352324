"""Shares out the rates of `total` rules, and computes their flows in the mean field.

Such a rule runs at its full rate until its group is empty, and then passes on whatever arrives. An ODE solver
cannot follow that discontinuity, so it is smoothed: the last of a group drains exponentially, in a
hundred-millionth of the run. All rules that drain a group share the level at which this begins. They
therefore split a scarce supply in proportion to their rates, as they do in a stochastic run, and a catalyst
that nothing drains is never scarce.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from epika.compiler.expand.matches import Slots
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
    product,
    total,
)

_T = TypeVar("_T")

_DRAIN_TIME = Const(1e-8) * EndTime()
_LEAST = Const(1e-100)


class Totals:
    """Builds the smoothed flows. `drains` pairs each `total` rate with the slots that it drains."""

    def __init__(self, drains: Iterable[tuple[Expr, Iterable[int]]], amount: Callable[[Slots], Expr]) -> None:
        self._amount = amount
        self._rates: list[Expr] = []
        self._draining: dict[int, list[int]] = defaultdict(list)
        self._levels: dict[Slots, Expr] = {}
        for number, (rate, slots) in enumerate(drains):
            self._rates.append(apply("if", apply("lt", apply("valid", rate), INFINITY), rate, ZERO))
            for slot in slots:
                self._draining[slot].append(number)

    def flow(self, rate: Expr, picks: Iterable[tuple[Slots, Slots]]) -> Expr:
        """Returns the part of a flow that takes agents from chosen slots. `picks` are (chosen, matched)."""
        for chosen, group in picks:
            rate = apply("gate", self._share(chosen, group), rate)
        return rate

    def by_priority(
        self, priorities: Sequence[float | None], groups: Sequence[Sequence[Slots]]
    ) -> list[Expr]:
        """Does in the mean field what `shares_by_priority` does, given the groups that each instance matches.

        The instances of one priority take less than all as their groups drain, and the rest passes on.
        """
        shares: dict[float | None, Expr] = {}
        left: Expr = ONE
        for priority, members in _ranked(priorities, groups):
            matches = total(product(map(self._amount, each)) for each in members)
            room = total(
                product(apply("max", self._amount(g), self._level(g) * _DRAIN_TIME + _LEAST) for g in each)
                for each in members
            )
            shares[priority], left = left / room, left * apply("max", ONE - matches / room, 0)
        return [shares.get(each, ONE) for each in priorities]

    def _level(self, group: Slots) -> Expr:
        if group not in self._levels:
            drains = sorted({number for slot in group for number in self._draining.get(slot, ())})
            self._levels[group] = total(self._rates[number] for number in drains)
        return self._levels[group]

    def _share(self, chosen: Slots, group: Slots) -> Expr:
        some, every, level = self._amount(chosen), self._amount(group), self._level(group)
        if some == every and level == ZERO:
            return apply("lt", ZERO, every)
        # A solver may drive one slot below zero, which makes the sum of the group smaller than a part of it.
        every = every if some == every else apply("max", every, some)
        return some / apply("max", every, level * _DRAIN_TIME + _LEAST)


def shares_by_priority(priorities: Sequence[float | None], matches: Sequence[Expr]) -> list[Expr]:
    """Returns the share of a rule's total rate that each match of an instance gets, or ONE with no priority.

    The total goes to the instances of the highest priority that have a match, evenly over their matches.
    """
    shares: dict[float | None, Expr] = {}
    higher: Expr = ZERO
    for priority, members in _ranked(priorities, matches):
        equal = total(members)
        shares[priority] = (ONE - apply("min", higher, 1)) / apply("max", equal, 1)
        higher = higher + equal
    return [shares.get(each, ONE) for each in priorities]


def _ranked(priorities: Sequence[float | None], items: Sequence[_T]) -> list[tuple[float, list[_T]]]:
    """Groups the items that have a priority, from the highest down."""
    groups: dict[float, list[_T]] = defaultdict(list)
    for priority, item in zip(priorities, items, strict=True):
        if priority is not None:
            groups[priority].append(item)
    return [(priority, groups[priority]) for priority in sorted(groups, reverse=True)]


def exact_share(node: Expr) -> Expr | None:
    """Undoes the smoothing: returns the exact share (0 for an empty group), or None for any other node."""
    if not (isinstance(node, Apply) and node.op == "div"):
        return None
    some, smoothed = node.args
    if not (isinstance(smoothed, Apply) and smoothed.op == "max"):
        return None
    every, level = smoothed.args
    if not any(_DRAIN_TIME in (term, *arguments_of(term)) for term in arguments_of(level)):
        return None
    every = every.args[0] if isinstance(every, Apply) and every.op == "max" else every
    return apply("if", apply("lt", ZERO, every), ONE if some == every else some / every, ZERO)
