"""Rewrites patterns into the forms that KaSim can take.

`Grounding` splits a pattern into ground cases, since Kappa has no ranges, increments or delays. `Partners`
writes out the partners of wildcard bonds, and `MatchCounter` gives a rule's number of matches as a formula.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from epika.backends.exports.kappa.agents import Agents, Partner, bond_tests, ends, made_bonds, tested
from epika.compiler.expand.markov import MarkovModel
from epika.compiler.ir.expr import ONE, Expr, total
from epika.compiler.ir.links import Link
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.patterns import (
    Change,
    Count,
    Edge,
    Part,
    Pattern,
    Rewrite,
    Species,
    Test,
    connected,
    counted,
)
from epika.dsl import limits
from epika.dsl.diagnostics import Code, Span, error

_Graph = tuple[Sequence[Pattern], Sequence[Edge]]


class Grounding:
    """Splits patterns and rewrites. Creating it adds a site to `agents` for the stage of each delay."""

    def __init__(self, model: RuleModel, markov: MarkovModel, agents: Agents) -> None:
        self._model, self._clocks, self._agents = model, markov.stage_counters, agents
        self._waits: dict[int, dict[int, set[Pattern]]] = defaultdict(dict)
        self.partners = Partners(model, agents)
        self._known: dict[Part, list[Part]] = {}
        stages: dict[tuple[int, int], tuple[int, str]] = {}
        for step in markov.rules:
            if step.stage:
                (kind, tests), (site, stage, *_) = step.rewrite.parts[0].pattern, step.stage
                wait = Pattern(kind, tests[:-1])
                if bond_tests(model.agent_types, wait):
                    message = "Kappa cannot start this delay again when a bond that it tests changes"
                    raise error(Code.UNSUPPORTED, message, step.rule.span, "test a state, or use a rate")
                self._waits[kind].setdefault(site, set()).add(wait)
                stages[kind, site] = max(
                    stages.get((kind, site), (0, "")), (stage, step.rule.name or "delay")
                )
        for (kind, _), (last, name) in sorted(stages.items()):
            agents.add_site(kind, f"{name}_stage", [f"n{stage + 1}" for stage in range(last + 1)])

    def patterns(self, pattern: Pattern, exact: Iterable[int] = ()) -> list[Pattern]:
        """Splits a pattern into disjoint ground patterns, each of which tests every site in `exact`."""
        tests: dict[int, Test | None] = dict.fromkeys(exact)
        bonds = bond_tests(self._model.agent_types, pattern)
        tests |= {test.site: test for test in pattern.tests if test not in bonds}
        choices = [[test] for test in bonds]
        for site, test in sorted(tests.items()):
            every = self._agents.values(pattern.agent_type, site)
            single = [test.low] if test and test.low == test.high else []
            values = single or [each for each in every if not test or test.holds(each)]
            if single or site in exact or len(values) < len(every):
                choices.append([Test(site, value, value) for value in values])
        span = self._model.agent_types[pattern.agent_type].span
        limits.check(math.prod(map(len, choices)), limits.EXPANSIONS, "Kappa patterns for one pattern", span)
        return [Pattern(pattern.agent_type, tuple(sorted(each))) for each in itertools.product(*choices)]

    def connected(self, patterns: Sequence[Pattern], edges: Sequence[Edge]) -> list[Rewrite]:
        """Splits a connected pattern of several agents into ground cases."""
        whole = Rewrite(tuple(map(Part, patterns)), edges=tuple(edges))
        return self.rewrites(whole, self._model.agent_types[patterns[0].agent_type].span)

    def rewrites(self, rewrite: Rewrite, span: Span, typed: bool = False) -> list[Rewrite]:
        """Splits a rewrite into ground cases, and with `typed` until each is a single rule in KaSim."""
        for part in rewrite.parts:
            if part not in self._known:
                self._known[part] = self._parts(part)
        made = (edge for edge in rewrite.edges if edge.action == "make")
        rebound = {(at, end.site) for edge in made for at, end in ends(self._model.links, edge)}
        choices = [self._known[part] for part in rewrite.parts]
        for place, site in (each for each in rewrite.frees if each in rebound):
            choices[place] = [piece for part in choices[place] for piece in self._free_or_bound(part, site)]
        if typed:
            choices = [[piece for part in parts for piece in self._typed(part)] for parts in choices]
        limits.check(math.prod(map(len, choices)), limits.REACTIONS, "Kappa rules for this", span)
        ground = (replace(rewrite, parts=parts) for parts in itertools.product(*choices))
        return [case for each in ground for case in self.partners.cases(each, span, typed)]

    def _free_or_bound(self, part: Part, site: int) -> list[Part]:
        """Splits `[#/1]`, on which kappy's static analyser fails, into `[./1]` and `[_/1]`."""
        kind = part.pattern.agent_type
        last = self._model.agent_types[kind].sites[site].high
        cases = (part.pattern.overlap(Pattern(kind, (Test(site, *span),))) for span in ((0, 0), (1, last)))
        return [part._replace(pattern=pattern) for pattern in cases if pattern]

    def _typed(self, part: Part) -> list[Part]:
        choices = [
            [Test(site, at, at) for at in range(low, high + 1)] for site, low, high, _ in part.pattern.tests
        ]
        patterns = (Pattern(part.pattern.agent_type, tests) for tests in itertools.product(*choices))
        return [part._replace(pattern=pattern) for pattern in patterns]

    def _parts(self, part: Part) -> list[Part]:
        parts = []
        for pattern in self.patterns(part.pattern, [each.site for each in part.changes if each.relative]):
            values = {test.site: test.low for test in pattern.tests}
            changes = [Change(site, values[site] + by if step else by) for site, by, step, _ in part.changes]
            parts.append(Part(pattern, tuple(changes), part.removed))
        for site, waits in () if part.removed else self._waits[part.pattern.agent_type].items():
            parts = [piece for each in parts for piece in self._restarting(each, site, waits)]
        return parts

    def _restarting(self, part: Part, clock: int, waits: set[Pattern]) -> list[Part]:
        """Makes an agent return to a delay's first stage in the cases where it leaves the delay's pattern."""
        watched = {test.site for wait in waits for test in wait.tests}
        changed = {change.site for change in part.changes}
        if clock in changed or watched.isdisjoint(changed):
            return [part]
        restart = part._replace(changes=(*part.changes, Change(clock, 0)))
        pieces, needs = [], set()
        for pattern in self.patterns(part.pattern, watched):
            agent = self._sample(pattern)
            after = self._clocks.outcome(part, agent)
            restarts = after is not None and after.values[clock] == 0
            pieces.append((restart if restarts else part)._replace(pattern=pattern))
            if any(wait.matches(agent) for wait in waits):
                needs.add(restarts)
        return pieces if len(needs) > 1 else [restart if True in needs else part]

    def _sample(self, pattern: Pattern) -> Species:
        """Returns an agent that matches a pattern and is past the first stage of every delay."""
        values = {test.site: test.low for test in pattern.tests}
        sites = enumerate(self._model.agent_types[pattern.agent_type].sites)
        declared = [values.get(number, site.default) for number, site in sites]
        return Species(pattern.agent_type, (*declared, *[1] * len(self._waits[pattern.agent_type])))


class Partners:
    """Writes out the partners of `[_]` and `[site.Agent]` with numbered bonds.

    KaSim miscounts or fails where such a partner could be another agent of the pattern, or another's partner.
    """

    def __init__(self, model: RuleModel, agents: Agents) -> None:
        self._model, self._sites = model, agents.partners
        made = made_bonds(model, model.entries)
        self._within_one = {edge.links[0] for edge in made if edge.first == edge.second}
        """The kinds of bond that can join two sites of one agent."""

    def may_coincide(self, rewrite: Rewrite) -> bool:
        """Tells whether a wildcard's partner could be in the pattern, or be another's partner."""
        kinds = Counter(part.pattern.agent_type for part in rewrite.parts)
        for place, test in self._wildcards(rewrite):
            own = rewrite.parts[place].pattern.agent_type
            bonds = self._bonds(own, test)
            if any(
                link in self._within_one and (place, other.site) in rewrite.frees for link, _, other in bonds
            ):
                return True
            partners = {other.agent_type for _, _, other in bonds}
            if any(kinds[kind] > (kind == own) for kind in partners):
                return True
            kinds.update(partners)
        return False

    def _may_be_itself(self, rewrite: Rewrite) -> bool:
        """Tells whether KaSim takes a wildcard for a possible bond within one agent."""
        own = ((rewrite.parts[place].pattern.agent_type, test) for place, test in self._wildcards(rewrite))
        return any(
            other.agent_type == kind and other.site != test.site
            for kind, test in own
            for _, _, other in self._bonds(kind, test)
        )

    def cases(self, rewrite: Rewrite, span: Span, typed: bool) -> list[Rewrite]:
        """Splits a rewrite so that each of its matches is a match of exactly one case."""
        if not (self.may_coincide(rewrite) or (typed and self._may_be_itself(rewrite))):
            return [rewrite]
        found = list(itertools.islice(self._written_out(rewrite), limits.OVERLAPS + 1))
        limits.check(len(found), limits.OVERLAPS, "Kappa patterns for the partners of [_]", span)
        return found

    def _numbered(self, rewrite: Rewrite) -> set[tuple[int, int]]:
        return {(at, end.site) for edge in tested(rewrite.edges) for at, end in ends(self._model.links, edge)}

    def _wildcards(self, rewrite: Rewrite) -> list[tuple[int, Test]]:
        numbered = self._numbered(rewrite)
        return [
            (place, test)
            for place, part in enumerate(rewrite.parts)
            for test in bond_tests(self._model.agent_types, part.pattern)
            if test.low > 0 and (place, test.site) not in numbered
        ]

    def _bonds(self, kind: int, test: Test) -> list[Partner]:
        return [
            each for value, each in self._sites[kind, test.site].items() if test.low <= value <= test.high
        ]

    def _written_out(self, rewrite: Rewrite) -> Iterator[Rewrite]:
        wildcards, numbered = self._wildcards(rewrite), self._numbered(rewrite)
        if not wildcards:
            yield rewrite
            return
        place, test = wildcards[0]
        for link, first, (kind, site, value) in self._bonds(rewrite.parts[place].pattern.agent_type, test):
            wider, bound = _with_another(rewrite, kind), Pattern(kind, (Test(site, value, value),))
            for at, part in enumerate(wider.parts):
                possible = at != place or link in self._within_one
                if not possible or (at, site) in numbered or not part.pattern.overlap(bound):
                    continue
                freed = (place, test.site) in rewrite.frees or (at, site) in rewrite.frees
                cut = freed or part.removed or rewrite.parts[place].removed
                edge = Edge(*((place, at) if first else (at, place)), (link,), "cut" if cut else "test")
                case = rewrite if at < len(rewrite.parts) else wider
                yield from self._written_out(replace(case, edges=(*case.edges, edge)))


def _with_another(rewrite: Rewrite, kind: int) -> Rewrite:
    """Returns the rewrite with one more matched agent, which is any agent of the given type."""
    last = len(rewrite.parts)
    edges = tuple(
        edge._replace(first=edge.first + (edge.first >= last), second=edge.second + (edge.second >= last))
        for edge in rewrite.edges
    )
    return replace(rewrite, parts=(*rewrite.parts, Part(Pattern(kind))), edges=edges)


def _unbonded_matches(patterns: Sequence[Pattern]) -> Expr:
    """Counts the matches of separate agents: all choices, less those that use an agent twice."""
    if not patterns:
        return ONE
    first, rest = patterns[0], patterns[1:]
    shared = [first.overlap(each) for each in rest]
    inside = sum(both == each for both, each in zip(shared, rest, strict=True))
    repeats = [
        _unbonded_matches([*rest[:at], both, *rest[at + 1 :]])
        for at, both in enumerate(shared)
        if both not in (None, rest[at]) and both is not None
    ]
    return (Count(first) - inside) * _unbonded_matches(rest) - total(repeats)


class MatchCounter:
    """Counts the matches of the rule at `span`, whose bonds must all be tests.

    KaSim's `|...|` multiplies the counts of connected components, and so includes picks that share an agent.
    """

    def __init__(self, links: Sequence[Link], span: Span) -> None:
        self._links, self._span, self._tries = links, span, 0

    def count(self, patterns: Sequence[Pattern], edges: Sequence[Edge]) -> Expr:
        """Counts ordered matches on distinct agents, by inclusion and exclusion over the shared agents."""
        if not edges:
            return _unbonded_matches(patterns)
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
        """Tells whether one agent could be in two of the connected components."""
        bound: list[Pattern | None] = list(patterns)
        for place, (kind, site, value) in (each for edge in edges for each in ends(self._links, edge)):
            known = bound[place]
            bound[place] = known and known.overlap(Pattern(kind, (Test(site, value, value),)))
        groups = [[bound[place] for place in group] for group in connected(len(patterns), edges)]
        pairs = (pair for both in itertools.combinations(groups, 2) for pair in itertools.product(*both))
        return any(one and other and one.overlap(other) for one, other in pairs)

    def _sharings(
        self, patterns: Sequence[Pattern], group: Sequence[int], rest: Sequence[int]
    ) -> Iterator[dict[int, int]]:
        """Yields each way to identify agents of one component with agents of the others."""
        choices = [[None, *(at for at in rest if patterns[at].overlap(patterns[own]))] for own in group]
        for chosen in itertools.product(*choices):
            self._tries += 1
            limits.check(self._tries, limits.OVERLAPS, "ways for this rule's agents to overlap", self._span)
            same = {own: other for own, other in zip(group, chosen, strict=True) if other is not None}
            if len(set(same.values())) == len(same):
                yield same

    def _glued(
        self, patterns: Sequence[Pattern], edges: Sequence[Edge], same: Mapping[int, int]
    ) -> _Graph | None:
        """Merges the identified agents. Returns None if a site would need two bonds, or a forbidden one."""
        kept = [place for place in range(len(patterns)) if place not in same]
        moved = [kept.index(same.get(place, place)) for place in range(len(patterns))]
        merged = [patterns[place] for place in kept]
        for own, other in same.items():
            merged[moved[own]] = patterns[own].overlap(patterns[other]) or patterns[own]
        joined: dict[frozenset[tuple[int, int]], Edge] = {}
        for edge in (Edge(moved[each.first], moved[each.second], each.links) for each in edges):
            joined[frozenset((place, end.site) for place, end in ends(self._links, edge))] = edge
            for place, (kind, site, value) in ends(self._links, edge):
                if not merged[place].overlap(Pattern(kind, (Test(site, value, value),))):
                    return None
        occupied = [end for pair in joined for end in pair]
        return (merged, list(joined.values())) if len(set(occupied)) == len(occupied) else None
