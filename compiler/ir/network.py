"""The reaction network: what the counting methods run.

The state is a vector of slots: the species, then the tokens, then counters of firings, then any scratch slots
of timeline actions. A species is an agent without bonds, or a complex. Expressions here have sums of `Amount`
in place of `Count`, `Embeddings`, `Token` and `Events`. `Var` stays, and its formula is still the rule
model's, so pass that through `Network.leaf` too.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from epika.compiler.ir.complexes import Complex, Component, Mixture, as_complex
from epika.compiler.ir.event_program import Transfers
from epika.compiler.ir.expr import ZERO, Amount, Expr, amount
from epika.compiler.ir.model import Events, Fired, Rule, RuleModel, Token
from epika.compiler.ir.patterns import Count, Embeddings, Pattern, Species
from epika.compiler.ir.timeline import Transfer
from epika.dsl.diagnostics import Diagnostic


@dataclass(frozen=True, eq=False)
class Reaction:
    """One change of state, with all the rules that make it. Catalysts are summed inside the rate.

    An `instant` reaction fires before time moves on; its rate is then its number of matches, each times the
    chance of its outcome.
    """

    rules: tuple[Rule, ...]
    rate: Expr
    """Firings per unit of time, exact for whole counts. NaN if a rule with a match has a bad rate."""
    flow: Expr
    """The large-population limit of `rate`, as `expand.mean_field_of` derives it."""
    consumed: tuple[int, ...]
    produced: tuple[int, ...]
    """The species that hold the changed agents, before and after."""
    changes: tuple[tuple[int, Expr], ...]
    """Net change of each slot that has one. Only a token's can be other than a `Const`."""
    instant: bool = False
    weight: Expr = ZERO
    """How an instant reaction on one agent weighs against its competitors, in the large-population limit."""


Move = tuple[int, int | None]
"""A slot from which a transfer takes, and the slot to which that goes, or None if it is removed."""


@dataclass(frozen=True)
class Effect:
    """A timeline's transfer on slots: for each part, every species it matches and what that becomes."""

    parts: tuple[tuple[Move, ...], ...]
    created: tuple[int, ...]
    tokens: tuple[tuple[int, Expr], ...]
    outcomes: tuple[tuple[Expr, tuple[int, ...]], ...] = ()
    """A `move` with outcomes has one part, which removes its agents. Each outcome has its chance, and what it
    makes of each species of that part."""
    before: tuple[Transfers, ...] = ()
    after: tuple[Transfers, ...] = ()
    """The further steps of an action that goes through scratch slots. Its instances all have the same."""
    overall: tuple[Move, ...] = ()
    """For an action on complexes, what it makes of each, leaving out any scratch slots on the way."""

    @property
    def moves(self) -> list[Move]:
        """Lists every species that can be taken, with each that it can become."""
        if self.overall:
            return list(self.overall)
        moves = [move for part in self.parts for move in part]
        split = [(old, new) for _, ends in self.outcomes for (old, _), new in zip(moves, ends, strict=True)]
        return [*split] or moves


def steps_of(action: Transfers, effect: Callable[[Transfer], Effect]) -> list[Transfers]:
    """Lists the changes that make up an action, in order. `effect` places each transfer on the slots."""
    own = next((each for each in map(effect, action.instances) if each.after), None)
    return [*own.before, action, *own.after] if own else [action]


class InfiniteRate(NamedTuple):
    """A rule's rate that is infinite, or may become so."""

    rule: Rule
    rate: Expr
    groups: tuple[tuple[int, ...], ...]
    """For each species that a firing picks apart from the others, the slots of its matches."""


@dataclass(frozen=True, eq=False)
class Network:
    """A reaction network. Its shape depends on no scenario, and on no variable outside `structural`."""

    model: RuleModel
    species: tuple[Species | Complex, ...]
    """Each agent has the hidden stages of its delays as further values, after the declared sites."""
    labels: tuple[str, ...]
    """Each slot has a distinct label."""
    counters: Mapping[Fired, int]
    """The slot that holds the running total of each `fired`."""
    events: int | None
    """The slot that counts every firing, if the model uses `[E]` or a `While` trigger."""
    reactions: tuple[Reaction, ...]
    initial: tuple[tuple[int, Expr, int], ...]
    """A slot, an amount to add to it, and the index of the `%init` that says so."""
    effects: Mapping[Transfer, Effect]
    structural: frozenset[str]
    """The model's structural variables, and those that decide a delay's stages or make a rate infinite."""
    warnings: tuple[Diagnostic, ...]
    infinite: tuple[InfiniteRate, ...] = ()
    """The infinite rates, which the large-population limit must resolve or refuse."""
    instant: tuple[tuple[Rule, Expr], ...] = ()
    """The rules that can be instant, each with the condition under which it is."""
    stages: tuple[tuple[int, ...], ...] = ()
    """For each species, the stage, from 0, in each delay of several stages that its agents are waiting in."""

    @cached_property
    def _index(self) -> _AgentIndex:
        return _AgentIndex(self.species)

    def agents(self, pattern: Pattern | None = None) -> list[Species]:
        """Lists the distinct agents in all species, or those of them that match a pattern."""
        return self._index.matching(pattern) if pattern else list(self._index.places)

    def matches(self, count: Count | Embeddings) -> list[int]:
        """Lists the species that hold a match of a connected pattern, each once for every match in it."""
        component, links = Component(self.model.links, count), self.model.links
        places = (
            place for agent in self.agents(component.patterns[0]) for place in self._index.places[agent]
        )
        return sorted(
            slot
            for slot, first in places
            if not component.bonds or Mixture(links, [as_complex(self.species[slot])]).match(component, first)
        )

    def matching(self, pattern: Pattern) -> list[int]:
        """Lists the species in which an agent matches a pattern."""
        return list(dict.fromkeys(self.matches(Count(pattern))))

    def token(self, name: str) -> int:
        return len(self.species) + self.model.tokens.index(name)

    def leaf(self, node: Expr) -> Expr:
        """Converts a leaf of the rule model to an expression over slots."""
        if isinstance(node, Count | Embeddings):
            return amount(self.matches(node))
        if isinstance(node, Token):
            return Amount((self.token(node.name),))
        if isinstance(node, Events):
            assert self.events is not None
            return Amount((self.events,))
        return node


class _AgentIndex:
    """Finds agents by the values of their sites. `places` has the slots and positions of each."""

    def __init__(self, species: Iterable[Species | Complex]) -> None:
        self.places: dict[Species, list[tuple[int, int]]] = defaultdict(list)
        for slot, each in enumerate(species):
            for position, agent in enumerate(as_complex(each).agents):
                self.places[agent].append((slot, position))
        self._of_kind: dict[int, list[Species]] = defaultdict(list)
        self._with_value: dict[tuple[int, int, int], list[Species]] = defaultdict(list)
        for agent in self.places:
            self._of_kind[agent.agent_type].append(agent)
            for site, value in enumerate(agent.values):
                self._with_value[agent.agent_type, site, value].append(agent)

    def matching(self, pattern: Pattern) -> list[Species]:
        shortest = self._of_kind[pattern.agent_type]
        for site, value in pattern.exact.items():
            shortest = min(shortest, self._with_value[pattern.agent_type, site, value], key=len)
        return [agent for agent in shortest if pattern.matches(agent)]
