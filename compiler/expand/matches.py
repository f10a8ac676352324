"""Counting ordered matches on distinct agents, as polynomials in the sums of slots."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache

from epika.compiler.ir.expr import ONE, ZERO, Amount, Expr, amount, product, total
from epika.dsl import limits

Slots = frozenset[int]


class TangledError(Exception):
    """The patterns overlap in too many ways to count."""


def of_species(slots: Iterable[int]) -> Expr:
    """The ways to pick one agent of each slot in turn."""
    repeats = Counter(slots)
    return product(Amount((slot,)) - taken for slot in repeats for taken in range(repeats[slot]))


class Matches:
    def __init__(self) -> None:
        self.amount = cache(amount)

    def plain(self, groups: Iterable[Slots]) -> Expr:
        """The limit of `distinct` in a large population."""
        return product(map(self.amount, groups))

    def distinct(self, groups: Sequence[Slots], taken: Sequence[int] = ()) -> Expr:
        """The ways to pick one agent of each group in turn, once one of each slot in `taken` is set aside."""
        if len(groups) < 2:
            return self._left(groups[0], taken) if groups else ONE
        return self._picks(_widest_first(groups), taken, {(): ONE})

    def _left(self, group: Slots, taken: Sequence[int], others: int = 0) -> Expr:
        return self.amount(group) - (others + sum(slot in group for slot in taken))

    def _picks(
        self, groups: tuple[Slots, ...], taken: Sequence[int], known: dict[tuple[Slots, ...], Expr]
    ) -> Expr:
        """Any pick for the first group and distinct ones for the rest, less those where it is a repeat."""
        if groups not in known:
            if len(known) > limits.OVERLAPS:
                raise TangledError
            first, rest = groups[0], groups[1:]
            inside = sum(group <= first for group in rest)
            repeated = [
                self._picks(_widest_first([*rest[:at], group & first, *rest[at + 1 :]]), taken, known)
                for at, group in enumerate(rest)
                if not (group <= first or group.isdisjoint(first))
            ]
            every = self._picks(rest, taken, known) * self._left(first, taken, inside)
            known[groups] = every - (total(repeated) if repeated else ZERO)
        return known[groups]


def _widest_first(groups: Iterable[Slots]) -> tuple[Slots, ...]:
    return tuple(sorted(groups, key=lambda group: (-len(group), -min(group), hash(group))))
