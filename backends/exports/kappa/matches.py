"""A rule's number of matches, as a formula. KaSim counts only connected patterns, and multiplies those."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from epika.backends.exports.kappa.bonds import ends
from epika.compiler.ir.expr import ONE, Expr, total
from epika.compiler.ir.links import Edge, Link
from epika.compiler.ir.patterns import Count, Pattern, Test, connected, counted
from epika.dsl import limits
from epika.dsl.diagnostics import Span

_Graph = tuple[Sequence[Pattern], Sequence[Edge]]


def overlap(first: Pattern, second: Pattern) -> Pattern | None:
    """What matches both, if anything can."""
    tests = {test.site: test for test in first.tests}
    for site, low, high in second.tests:
        known = tests.get(site, Test(site, low, high))
        tests[site] = Test(site, max(low, known.low), min(high, known.high))
    if first.agent_type != second.agent_type or any(low > high for _, low, high in tests.values()):
        return None
    return Pattern(first.agent_type, tuple(sorted(tests.values())))


def _unbonded(patterns: Sequence[Pattern]) -> Expr:
    """All picks for the first pattern, less those that are repeats."""
    if not patterns:
        return ONE
    first, rest = patterns[0], patterns[1:]
    shared = [overlap(first, each) for each in rest]
    inside = sum(both == each for both, each in zip(shared, rest, strict=True))
    repeats = [
        _unbonded([*rest[:at], both, *rest[at + 1 :]])
        for at, both in enumerate(shared)
        if both not in (None, rest[at]) and both is not None
    ]
    return (Count(first) - inside) * _unbonded(rest) - total(repeats)


class Matches:
    """For the rule at `span`. All edges are tests."""

    def __init__(self, links: Sequence[Link], span: Span) -> None:
        self._links, self._span, self._tries = links, span, 0

    def count(self, patterns: Sequence[Pattern], edges: Sequence[Edge]) -> Expr:
        """Ordered, on distinct agents: one group's times the rest's, less those that share an agent."""
        if not edges:
            return _unbonded(patterns)
        group = connected(len(patterns), edges)[0]
        rest = [place for place in range(len(patterns)) if place not in group]
        others = [
            Edge(rest.index(edge.first), rest.index(edge.second), edge.links)
            for edge in edges
            if edge.first in rest
        ]
        glued = (self._glued(patterns, edges, same) for same in self._sharings(patterns, group, rest) if same)
        repeats = total([self.count(*graph) for graph in glued if graph])
        return counted(patterns, edges, group) * self.count([patterns[at] for at in rest], others) - repeats

    def can_share(self, patterns: Sequence[Pattern], edges: Sequence[Edge]) -> bool:
        """Whether one agent could be in two of the connected groups."""
        bound: list[Pattern | None] = list(patterns)
        for place, (kind, site, value) in (each for edge in edges for each in ends(self._links, edge)):
            known = bound[place]
            bound[place] = known and overlap(known, Pattern(kind, (Test(site, value, value),)))
        groups = [[bound[place] for place in group] for group in connected(len(patterns), edges)]
        pairs = (pair for both in itertools.combinations(groups, 2) for pair in itertools.product(*both))
        return any(one and other and overlap(one, other) for one, other in pairs)

    def _sharings(
        self, patterns: Sequence[Pattern], group: Sequence[int], rest: Sequence[int]
    ) -> Iterator[dict[int, int]]:
        """Each way for places of the group to be the same agents as places of the rest."""
        choices = [[None, *(at for at in rest if overlap(patterns[at], patterns[own]))] for own in group]
        for chosen in itertools.product(*choices):
            self._tries += 1
            limits.check(self._tries, limits.OVERLAPS, "ways for this rule's agents to overlap", self._span)
            same = {own: other for own, other in zip(group, chosen, strict=True) if other is not None}
            if len(set(same.values())) == len(same):
                yield same

    def _glued(
        self, patterns: Sequence[Pattern], edges: Sequence[Edge], same: Mapping[int, int]
    ) -> _Graph | None:
        """None if a site would need two bonds, or one that its test forbids."""
        kept = [place for place in range(len(patterns)) if place not in same]
        moved = [kept.index(same.get(place, place)) for place in range(len(patterns))]
        merged = [patterns[place] for place in kept]
        for own, other in same.items():
            merged[moved[own]] = overlap(patterns[own], patterns[other]) or patterns[own]
        joined: dict[frozenset[tuple[int, int]], Edge] = {}
        for edge in (Edge(moved[each.first], moved[each.second], each.links) for each in edges):
            joined[frozenset((place, end.site) for place, end in ends(self._links, edge))] = edge
            for place, (kind, site, value) in ends(self._links, edge):
                if not overlap(merged[place], Pattern(kind, (Test(site, value, value),))):
                    return None
        held = [end for pair in joined for end in pair]
        return (merged, list(joined.values())) if len(set(held)) == len(held) else None
