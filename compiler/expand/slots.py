"""Patterns, rewrites and expressions of the rule model, as they fall on a network's slots."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

from epika.compiler.expand.clocks import Clocks
from epika.compiler.expand.matches import Slots
from epika.compiler.expand.reach import Reach
from epika.compiler.expand.steps import Step
from epika.compiler.ir.expr import ONE, ZERO, Expr, rewrite
from epika.compiler.ir.network import Effect, Network
from epika.compiler.ir.patterns import Part, Pattern, Rewrite, Species


def summed(changes: Iterable[tuple[int, Expr]]) -> tuple[tuple[int, Expr], ...]:
    """One change for each slot that has one, in the order of the slots."""
    net: dict[int, Expr] = {}
    for slot, change in changes:
        net[slot] = net[slot] + change if slot in net else change
    return tuple((slot, net[slot]) for slot in sorted(net) if net[slot] != ZERO)


class SlotView:
    """Needs only the network's slots, not yet its reactions."""

    def __init__(self, network: Network, reach: Reach, clocks: Clocks) -> None:
        self._network, self._reach, self._clocks = network, reach, clocks
        self._numbers = {species: slot for slot, species in enumerate(network.species)}
        self._placed: dict[Expr, Expr] = {}
        self.group = cache(self._group)

    def place(self, expression: Expr) -> Expr:
        return rewrite(expression, self._network.leaf, self._placed)

    def _group(self, pattern: Pattern) -> Slots:
        return frozenset(self._numbers[species] for species in self._reach.members(pattern))

    def fates(self, part: Part) -> tuple[tuple[int, int | None], ...]:
        """Each slot that the part matches, and the slot that its agent goes to."""
        slots = sorted(self.group(part.pattern))
        outcomes = (self._clocks.outcome(part, self._network.species[slot]) for slot in slots)
        return tuple(zip(slots, (self._numbers[after] if after else None for after in outcomes), strict=True))

    def fresh(self, species: Species) -> int:
        return self._numbers[self._clocks.fresh(species)]

    def created(self, change: Rewrite) -> tuple[int, ...]:
        return tuple(map(self.fresh, change.created))

    def tokens(self, change: Rewrite) -> tuple[tuple[int, Expr], ...]:
        return summed((self._network.token(name), self.place(amount)) for name, amount in change.tokens)

    def besides(self, step: Step) -> tuple[tuple[int, Expr], ...]:
        """What a step adds to tokens and counters."""
        counting = (self._network.counters.get(step.rule.name or ""), self._network.events)
        return self.tokens(step.rewrite) + tuple(
            (slot, ONE) for slot in counting if step.fires and slot is not None
        )

    def effect(self, change: Rewrite) -> Effect:
        if not self._reach.applies(change):
            return Effect(((),) * len(change.parts), (), ())
        return Effect(tuple(map(self.fates, change.parts)), self.created(change), self.tokens(change))
