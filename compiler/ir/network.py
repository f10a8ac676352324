"""The reaction network: what the counting methods run.

The state is a vector of slots: the species, then the tokens, then counters of firings. Expressions here
have `Amount` in place of `Count`, `Token` and `Events`. `Var` stays, and its formula is still the rule
model's, so pass that through `Network.leaf` too.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from epika.compiler.ir.expr import ZERO, Amount, Expr, amount
from epika.compiler.ir.model import Events, Fired, Rule, RuleModel, Token
from epika.compiler.ir.patterns import Count, Pattern, Species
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
    """The species of the changed agents, before and after."""
    changes: tuple[tuple[int, Expr], ...]
    """Net change of each slot that has one. Only a token's can be other than a `Const`."""
    instant: bool = False
    weight: Expr = ZERO
    """How an instant reaction on one agent weighs against its competitors, in the large-population limit."""


@dataclass(frozen=True)
class Effect:
    """A timeline's transfer on slots: for each part, every species it matches and what that becomes."""

    parts: tuple[tuple[tuple[int, int | None], ...], ...]
    created: tuple[int, ...]
    tokens: tuple[tuple[int, Expr], ...]
    outcomes: tuple[tuple[Expr, tuple[int, ...]], ...] = ()
    """A `move` with outcomes has one part, which removes its agents. Each outcome has its chance, and what it
    makes of each species of that part."""

    @property
    def moves(self) -> list[tuple[int, int | None]]:
        """Lists every species that can be taken, with each that it can become."""
        moves = [move for part in self.parts for move in part]
        split = [(old, new) for _, ends in self.outcomes for (old, _), new in zip(moves, ends, strict=True)]
        return [*split] or moves


class InfiniteRate(NamedTuple):
    """A rule's rate that is infinite, or may become so, and the number of agents that the rule matches."""

    rule: Rule
    rate: Expr
    agents: int


@dataclass(frozen=True, eq=False)
class Network:
    """A reaction network. Its shape depends on no scenario, and on no variable outside `structural`."""

    model: RuleModel
    species: tuple[Species, ...]
    """Each has the hidden stages of its delays as further values, after the declared sites."""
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
    """For each species, its stage, from 0, in each delay of several stages that it is waiting in."""

    @cached_property
    def _index(self) -> SpeciesIndex:
        return SpeciesIndex(self.species)

    def matching(self, pattern: Pattern) -> list[int]:
        return self._index.matching(pattern)

    def token(self, name: str) -> int:
        return len(self.species) + self.model.tokens.index(name)

    def leaf(self, node: Expr) -> Expr:
        """Converts a leaf of the rule model to an expression over slots."""
        if isinstance(node, Count):
            return amount(self.matching(node.pattern))
        if isinstance(node, Token):
            return Amount((self.token(node.name),))
        if isinstance(node, Events):
            assert self.events is not None
            return Amount((self.events,))
        return node


class SpeciesIndex:
    """Numbers species in the order in which they are added."""

    def __init__(self, species: Iterable[Species] = ()) -> None:
        self.species: list[Species] = []
        self.numbers: dict[Species, int] = {}
        self._of_kind: dict[int, list[int]] = defaultdict(list)
        self._with_value: dict[tuple[int, int, int], list[int]] = defaultdict(list)
        for each in species:
            self.add(each)

    def add(self, species: Species) -> int:
        if species not in self.numbers:
            number = self.numbers[species] = len(self.species)
            self.species.append(species)
            self._of_kind[species.agent_type].append(number)
            for site, value in enumerate(species.values):
                self._with_value[species.agent_type, site, value].append(number)
        return self.numbers[species]

    def matching(self, pattern: Pattern) -> list[int]:
        shortest = self._of_kind[pattern.agent_type]
        for site, value in pattern.exact.items():
            shortest = min(shortest, self._with_value[pattern.agent_type, site, value], key=len)
        return [number for number in shortest if pattern.matches(self.species[number])]
