"""The agents, patterns and rewrites of the rule model. Every bound name has been replaced by a value."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeVar

from epika.compiler.ir.expr import ONE, Expr, apply, product, total
from epika.dsl.diagnostics import Span

_T = TypeVar("_T")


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
    bond: bool = False
    """Whether this is a hidden site that holds a bond. Its state 0 is ".", and the rest are "site.Agent"."""

    def label(self, value: int) -> str:
        return self.states[value] if self.states else str(value)


@dataclass(frozen=True, eq=False)
class AgentType:
    """An agent type."""

    name: str
    sites: tuple[Site, ...]
    span: Span
    numbers: tuple[str, ...] = ()
    """Real values that each agent holds, 0 at first. No pattern tests them."""
    stamps: tuple[tuple[int, int], ...] = ()
    """Pairs of a site and the one of `numbers` that holds when it last changed."""


class Species(NamedTuple):
    """An agent with every site's value given. `agent_type` indexes `RuleModel.agent_types`."""

    agent_type: int
    values: tuple[int, ...]


class Test(NamedTuple):
    """Holds for the values in `low..high` that lie in none of the `gaps`. `of` gives each set one form."""

    site: int
    low: int
    high: int
    gaps: tuple[tuple[int, int], ...] = ()
    """Ranges in rising order, which touch neither each other nor the ends."""

    @staticmethod
    def of(site: int, ranges: Iterable[tuple[int, int]]) -> Test | None:
        """Returns the test for a value in any of the ranges, or None if all are empty."""
        ordered = sorted((low, high) for low, high in ranges if low <= high)
        if not ordered:
            return None
        gaps, reach = [], ordered[0][1]
        for low, high in ordered:
            if low > reach + 1:
                gaps.append((reach + 1, low - 1))
            reach = max(reach, high)
        return Test(site, ordered[0][0], reach, tuple(gaps))

    @property
    def ranges(self) -> list[tuple[int, int]]:
        lows = (self.low, *(high + 1 for _, high in self.gaps))
        return list(zip(lows, (*(low - 1 for low, _ in self.gaps), self.high), strict=True))

    def holds(self, value: int) -> bool:
        return self.low <= value <= self.high and not any(low <= value <= high for low, high in self.gaps)

    def both(self, other: Test) -> Test | None:
        """Returns the test for the values that pass both tests, or None if no value does."""
        if not (self.gaps or other.gaps):
            low, high = max(self.low, other.low), min(self.high, other.high)
            return Test(self.site, low, high) if low <= high else None
        pairs = itertools.product(self.ranges, other.ranges)
        return Test.of(self.site, ((max(one[0], two[0]), min(one[1], two[1])) for one, two in pairs))


class Pattern(NamedTuple):
    """One agent, with at most one test for each site, in the order of the sites."""

    agent_type: int
    tests: tuple[Test, ...] = ()

    def matches(self, species: Species) -> bool:
        values = species.values
        return species.agent_type == self.agent_type and all(
            low <= values[site] <= high and not (gaps and any(a <= values[site] <= b for a, b in gaps))
            for site, low, high, gaps in self.tests
        )

    @property
    def exact(self) -> dict[int, int]:
        """The value of each site that is tested for one value."""
        return {site: low for site, low, high, _ in self.tests if low == high}

    def overlap(self, other: Pattern) -> Pattern | None:
        """Returns the pattern of the agents that match both patterns, or None if no agent can."""
        if self.agent_type != other.agent_type:
            return None
        tests = {test.site: test for test in self.tests}
        for test in other.tests:
            if not (both := test.both(tests[test.site]) if test.site in tests else test):
                return None
            tests[test.site] = both
        return Pattern(self.agent_type, tuple(sorted(tests.values())))


class Outcome(NamedTuple):
    value: int
    weight: Expr


class Change(NamedTuple):
    """Sets a site to `value`, or adds `value` if `relative`. The pattern's tests keep it in range."""

    site: int
    value: int
    relative: bool = False
    outcomes: tuple[Outcome, ...] = ()
    """If there are any, a firing picks one in proportion to the weights, and `value` is unused."""

    @property
    def branches(self) -> list[tuple[Expr, Change]]:
        """Lists the plain changes that this can be, each with its chance, which bad weights make NaN."""
        weights = [apply("valid", each.weight) for each in self.outcomes]
        every = total(weights)
        pairs = zip(weights, self.outcomes, strict=True)
        return [(weight / every, Change(self.site, each.value)) for weight, each in pairs] or [(ONE, self)]


def _independent(choices: Iterable[list[tuple[Expr, _T]]]) -> Iterator[tuple[Expr, tuple[_T, ...]]]:
    for chosen in itertools.product(*choices):
        yield product(chance for chance, _ in chosen), tuple(each for _, each in chosen)


class Part(NamedTuple):
    """One matched agent and its changes. If it is neither changed nor removed, it is a catalyst."""

    pattern: Pattern
    changes: tuple[Change, ...] = ()
    removed: bool = False
    any: bool = False
    """Whether only one of its matches, chosen at random, is used."""

    @property
    def branches(self) -> list[tuple[Expr, Part]]:
        """Lists the parts without outcomes that this can be, each with its chance."""
        if not any(each.outcomes for each in self.changes):
            return [(ONE, self)]
        chosen = _independent(each.branches for each in self.changes)
        return [(chance, self._replace(changes=changes)) for chance, changes in chosen]

    def outcome(self, species: Species) -> Species | None:
        """Returns what an agent becomes. The part must be one of `branches`."""
        if self.removed:
            return None
        values = list(species.values)
        for site, value, relative, outcomes in self.changes:
            assert not outcomes
            values[site] = values[site] + value if relative else value
        return Species(species.agent_type, tuple(values))


@dataclass(frozen=True)
class Rewrite:
    """Matches `parts` on distinct agents, in order. Its `values` see the state before the firing."""

    parts: tuple[Part, ...] = ()
    created: tuple[Species, ...] = ()
    tokens: tuple[tuple[str, Expr], ...] = ()
    edges: tuple[Edge, ...] = ()
    """Making and cutting a bond sets the hidden sites at its ends; no `Change` or `created` agent does."""
    frees: tuple[tuple[int, int], ...] = ()
    """Pairs of a part and a hidden site whose bond, if it has one, is cut first, whoever the partner is."""
    stores: tuple[Store, ...] = ()

    @property
    def values(self) -> list[Expr]:
        """Lists all the expressions that a firing evaluates."""
        return [*(amount for _, amount in self.tokens), *(each.value for each in self.stores), *self.weights]

    @property
    def splits(self) -> list[Change]:
        """Lists the changes that have outcomes."""
        return [change for part in self.parts for change in part.changes if change.outcomes]

    @property
    def weights(self) -> list[Expr]:
        return [each.weight for change in self.splits for each in change.outcomes]

    @property
    def branches(self) -> list[tuple[Expr, Rewrite]]:
        """Lists the rewrites without outcomes that a firing can make, each with its chance."""
        if not self.splits:
            return [(ONE, self)]
        chosen = _independent(part.branches for part in self.parts)
        return [(chance, replace(self, parts=parts)) for chance, parts in chosen]


@dataclass(frozen=True)
class Count(Expr):
    """The number of agents that match. The count of several agents is a product of these, as in KaSim."""

    pattern: Pattern


def connected(places: int, edges: Iterable[Edge]) -> list[list[int]]:
    """Returns the groups of places that edges connect, each in rising order."""
    groups = {place: {place} for place in range(places)}
    for edge in edges:
        merged = groups[edge.first] | groups[edge.second]
        groups.update(dict.fromkeys(merged, merged))
    return [sorted(group) for place, group in groups.items() if place == min(group)]


def counted(patterns: Sequence[Pattern], edges: Iterable[Edge], group: Sequence[int]) -> Count | Embeddings:
    """Returns the number of matches of one connected group."""
    own = [Edge(group.index(e.first), group.index(e.second), e.links) for e in edges if e.first in group]
    if not own:
        return Count(patterns[group[0]])
    return Embeddings(tuple(patterns[place] for place in group), tuple(own))


class Edge(NamedTuple):
    """A link between two places. Each of `links` that joins them, in each of the last `steps` steps, matches.

    A "cut" is also a test. A "make" or "cut" has one link.
    """

    first: int
    second: int
    links: tuple[int, ...]
    action: Literal["test", "make", "cut"] = "test"
    steps: int = 1


class Store(NamedTuple):
    """Sets one of an agent's `AgentType.numbers`. The value sees the state before the firing."""

    place: int
    number: int
    value: Expr


@dataclass(frozen=True)
class Embeddings(Expr):
    """The number of ordered matches of several agents that are joined by edges."""

    patterns: tuple[Pattern, ...]
    edges: tuple[Edge, ...]
