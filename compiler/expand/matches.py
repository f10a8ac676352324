"""Counts the ordered matches of several patterns, as polynomials in the counts of their slots."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache

from epika.compiler.ir.expr import ONE, ZERO, Amount, Expr, amount, product, total
from epika.dsl import limits

Slots = frozenset[int] | tuple[int, ...]
"""The slots that hold a pattern's matches. A tuple lists a complex as often as it holds a match."""
_Agents = frozenset[int]


class OverlapError(Exception):
    """The patterns overlap in too many ways to count."""


def of_species(slots: Iterable[int]) -> Expr:
    """Counts the ordered ways to pick distinct agents, one from each of the slots."""
    repeats = Counter(slots)
    return product(Amount((slot,)) - taken for slot in repeats for taken in range(repeats[slot]))


class Matches:
    def __init__(self) -> None:
        self.amount = cache(amount)

    def plain(self, groups: Iterable[Slots]) -> Expr:
        """Counts the matches in the mean field, where picking the same agent twice is negligible."""
        return product(map(self.amount, groups))

    def distinct(self, groups: Sequence[_Agents], taken: Sequence[int] = ()) -> Expr:
        """Counts the ways to pick distinct agents, one per group, once those in `taken` are set aside."""
        if len(groups) < 2:
            return self._left(groups[0], taken) if groups else ONE
        return self._picks(_widest_first(groups), taken, {(): ONE})

    def _left(self, group: _Agents, taken: Sequence[int], others: int = 0) -> Expr:
        return self.amount(group) - (others + sum(slot in group for slot in taken))

    def _picks(
        self, groups: tuple[_Agents, ...], taken: Sequence[int], known: dict[tuple[_Agents, ...], Expr]
    ) -> Expr:
        """Counts by inclusion and exclusion: any pick for the first group, less those that repeat another."""
        if groups not in known:
            if len(known) > limits.OVERLAPS:
                raise OverlapError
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


def _widest_first(groups: Iterable[_Agents]) -> tuple[_Agents, ...]:
    return tuple(sorted(groups, key=lambda group: (-len(group), -min(group), hash(group))))
