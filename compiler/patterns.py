"""Agents, patterns and rewrites of the rule model. Bound names are gone: everything here is ground."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from epika.compiler.expr import Expr
from epika.dsl.diagnostics import Span


@dataclass(frozen=True)
class Site:
    """Holds a value in `low..high`: an index into `states`, or the number itself if `numeric`.

    A site declared with no states has the single value 0.
    """

    name: str
    states: tuple[str, ...]
    numeric: bool
    low: int
    high: int
    default: int

    def label(self, value: int) -> str:
        return self.states[value] if self.states else str(value)


@dataclass(frozen=True, eq=False)
class Kind:
    """An agent type."""

    name: str
    sites: tuple[Site, ...]
    span: Span


class Species(NamedTuple):
    """An agent with every site's value given. `kind` indexes `RuleModel.kinds`."""

    kind: int
    values: tuple[int, ...]


class Test(NamedTuple):
    site: int
    low: int
    high: int


class Pattern(NamedTuple):
    """One agent, with at most one test for each site, in the order of the sites."""

    kind: int
    tests: tuple[Test, ...] = ()

    def matches(self, species: Species) -> bool:
        values = species.values
        return species.kind == self.kind and all(
            low <= values[site] <= high for site, low, high in self.tests
        )


class Change(NamedTuple):
    """Sets a site to `value`, or adds `value` if `relative`. The pattern's tests keep it in range."""

    site: int
    value: int
    relative: bool = False


class Part(NamedTuple):
    """One matched agent and its fate. If it is neither changed nor removed, it is a catalyst."""

    pattern: Pattern
    changes: tuple[Change, ...] = ()
    removed: bool = False

    def outcome(self, species: Species) -> Species | None:
        if self.removed:
            return None
        values = list(species.values)
        for site, value, relative in self.changes:
            values[site] = values[site] + value if relative else value
        return Species(species.kind, tuple(values))


@dataclass(frozen=True)
class Rewrite:
    """Matches `parts` on distinct agents, in order. Token amounts see the state before the firing."""

    parts: tuple[Part, ...] = ()
    created: tuple[Species, ...] = ()
    tokens: tuple[tuple[str, Expr], ...] = ()


@dataclass(frozen=True)
class Count(Expr):
    """The number of agents that match. The count of several agents is a product of these, as in KaSim."""

    pattern: Pattern
