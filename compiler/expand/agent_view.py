"""Applies the rules and actions of a model without bonds, in which each species is one agent.

Only the agents that a rule changes are expanded into species. The others are catalysts, whose counts are
summed inside the rate.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from epika.compiler.expand.delays import StageCounters
from epika.compiler.expand.markov import MarkovRule
from epika.compiler.expand.matches import Slots
from epika.compiler.expand.species import ReachableSpecies
from epika.compiler.expand.views import Application, SlotView
from epika.compiler.ir.expr import ONE, Expr, product
from epika.compiler.ir.model import Init
from epika.compiler.ir.network import Effect, Network
from epika.compiler.ir.patterns import Part, Pattern, Rewrite, Species
from epika.compiler.ir.timeline import Transfer


class _Choice(NamedTuple):
    """The slots from which one part of a rule takes its agent, and the slot that the agent goes to."""

    slots: frozenset[int]
    catalyst: bool
    after: int | None = None
    chance: Expr = ONE
    """The chance of the part's outcome."""


class AgentView(SlotView):
    def __init__(self, network: Network, reachable: ReachableSpecies, stage_counters: StageCounters) -> None:
        super().__init__(network)
        self._reachable, self._stage_counters = reachable, stage_counters
        self._species = reachable.species
        self._numbers = {species: slot for slot, species in enumerate(self._species)}
        self._group, self._part_choices = cache(self._find_group), cache(self._find_choices)
        self._matching = cache(lambda test: frozenset(network.matching(test)))

    def groups(self, markov: MarkovRule) -> list[Slots]:
        return [self._group(part.pattern) for part in markov.rewrite.parts]

    def matches(self, markov: MarkovRule) -> Expr:
        return self.counting.distinct([self._group(part.pattern) for part in markov.rewrite.parts])

    def size(self, markov: MarkovRule) -> int:
        return math.prod(map(len, self._choices(markov)))

    def drained(self, markov: MarkovRule) -> set[int]:
        choices = itertools.chain.from_iterable(self._choices(markov))
        return {slot for choice in choices if not choice.catalyst for slot in choice.slots}

    def applications(self, markov: MarkovRule) -> Iterator[Application]:
        created = self._created(markov.rewrite.created)
        counters = [
            (slot, place, test and self._matching(test)) for slot, place, test in self.counters(markov)
        ]
        for choices in itertools.product(*self._choices(markov)):
            consumed = tuple(sorted(slot for each in choices if not each.catalyst for slot in each.slots))
            catalysts = [each.slots for each in choices if each.catalyst]
            yield Application(
                consumed,
                tuple(sorted([*created, *(each.after for each in choices if each.after is not None)])),
                tuple(slot for slot, place, only in counters if only is None or choices[place].slots <= only),
                product(each.chance for each in choices if each.chance != ONE),
                self.counting.distinct(catalysts, consumed),
                self.counting.plain(catalysts),
                [each.slots for each in choices],
            )

    def initial(self, init: Init) -> tuple[int, ...]:
        return self._created(init.agents)

    def effects(self, actions: Iterable[Sequence[Transfer]]) -> Mapping[Transfer, Effect]:
        return {each: self._effect(each.rewrite) for instances in actions for each in instances}

    def _find_group(self, pattern: Pattern) -> frozenset[int]:
        return frozenset(self._numbers[species] for species in self._reachable.members(pattern))

    def _outcomes(self, part: Part) -> tuple[tuple[int, int | None], ...]:
        """Pairs each slot that the part matches with the slot that its agent goes to, or None if removed."""
        slots = sorted(self._group(part.pattern))
        outcomes = (self._stage_counters.outcome(part, self._species[slot]) for slot in slots)
        return tuple(zip(slots, (self._numbers[after] if after else None for after in outcomes), strict=True))

    def _created(self, agents: Iterable[Species]) -> tuple[int, ...]:
        return tuple(self._numbers[self._stage_counters.fresh(each)] for each in agents)

    def _choices(self, markov: MarkovRule) -> list[list[_Choice]]:
        choices = [self._part_choices(part, markov.lists_every_match) for part in markov.rewrite.parts]
        # Catalysts that a `fired` tells apart cannot be summed.
        for _, place, test in self.counters(markov):
            if test and any(each.catalyst for each in choices[place]):
                counted = self._matching(test)
                halves = (
                    (each, half)
                    for each in choices[place]
                    for half in (each.slots & counted, each.slots - counted)
                )
                choices[place] = [each._replace(slots=half) for each, half in halves if half]
        return choices

    def _find_choices(self, part: Part, every: bool) -> list[_Choice]:
        """Lists the choices for a part. With `every`, a species that it leaves unchanged is no catalyst."""
        found = []
        for written, branch in part.branches:
            chance = self.place(written)
            if not (every or branch.changes or branch.removed):
                found.append(_Choice(self._group(part.pattern), True))
                continue
            outcomes = self._outcomes(branch)
            kept = frozenset(slot for slot, after in outcomes if slot == after and not every)
            found += (
                _Choice(frozenset((old,)), False, to, chance) for old, to in outcomes if old not in kept
            )
            found += [_Choice(kept, True, None, chance)] if kept else []
        return found

    def _effect(self, change: Rewrite) -> Effect:
        if not all(self._group(part.pattern) for part in change.parts):
            return Effect(((),) * len(change.parts), (), ())
        parts, outcomes = change.parts, []
        if change.splits:
            [part] = parts
            parts = (Part(part.pattern, removed=True),)
            for chance, branch in part.branches:
                ends = tuple(after for _, after in self._outcomes(branch) if after is not None)
                outcomes.append((self.place(chance), ends))
        moves = tuple(map(self._outcomes, parts))
        return Effect(moves, self._created(change.created), self.tokens(change), tuple(outcomes))
