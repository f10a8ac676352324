"""Splits patterns and rewrites as far as Kappa needs: it has no ranges, no steps and no clocks."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from epika.backends.exports.kappa.agents import Agents
from epika.backends.exports.kappa.bonds import bond_tests, ends
from epika.backends.exports.kappa.matches import overlap
from epika.backends.exports.kappa.partners import Partners
from epika.compiler.expand.steps import Steps
from epika.compiler.ir.links import Edge
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.patterns import Change, Part, Pattern, Rewrite, Species, Test
from epika.dsl import limits
from epika.dsl.diagnostics import Code, Span, error


class Grounding:
    """Adds a site to `agents` for the stage of each delay, where the steps expect it."""

    def __init__(self, model: RuleModel, steps: Steps, agents: Agents) -> None:
        self._model, self._clocks, self._agents = model, steps.clocks, agents
        self._waits: dict[int, dict[int, set[Pattern]]] = defaultdict(dict)
        self.partners = Partners(model)
        self._known: dict[Part, list[Part]] = {}
        stages: dict[tuple[int, int], tuple[int, str]] = {}
        for step in (each for each in steps.steps if each.rule.timing == "after"):
            kind, tests = pattern = step.rewrite.parts[0].pattern
            if tests and tests[-1].site >= len(model.agent_types[kind].sites):
                if bond_tests(model.agent_types, pattern):
                    message = "Kappa cannot start this delay again when a bond that it tests changes"
                    raise error(Code.UNSUPPORTED, message, step.rule.span, "test a state, or use a rate")
                site, stage, _ = tests[-1]
                self._waits[kind].setdefault(site, set()).add(Pattern(kind, tests[:-1]))
                stages[kind, site] = max(
                    stages.get((kind, site), (0, "")), (stage, step.rule.name or "delay")
                )
        for (kind, _), (last, name) in sorted(stages.items()):
            agents.add_site(kind, f"{name}_stage", [f"n{stage + 1}" for stage in range(last + 1)])

    def patterns(self, pattern: Pattern, exact: Iterable[int] = ()) -> list[Pattern]:
        """Disjoint, and each with a value for every `exact` site."""
        ranges = dict.fromkeys(exact, (-math.inf, math.inf))
        bonds = bond_tests(self._model.agent_types, pattern)
        ranges |= {test.site: (test.low, test.high) for test in pattern.tests if test not in bonds}
        choices = [[test] for test in bonds]
        for site, (low, high) in sorted(ranges.items()):
            every = self._agents.values(pattern.agent_type, site)
            values = [int(low)] if low == high else [each for each in every if low <= each <= high]
            if low == high or site in exact or len(values) < len(every):
                choices.append([Test(site, value, value) for value in values])
        span = self._model.agent_types[pattern.agent_type].span
        limits.check(math.prod(map(len, choices)), limits.EXPANSIONS, "Kappa patterns for one pattern", span)
        return [Pattern(pattern.agent_type, tuple(sorted(tests))) for tests in itertools.product(*choices)]

    def together(self, patterns: Sequence[Pattern], edges: Sequence[Edge]) -> list[Rewrite]:
        """The cases of a connected pattern."""
        whole = Rewrite(tuple(map(Part, patterns)), edges=tuple(edges))
        return self.rewrites(whole, self._model.agent_types[patterns[0].agent_type].span)

    def rewrites(self, rewrite: Rewrite, span: Span, typed: bool = False) -> list[Rewrite]:
        """If `typed`, as an action must be, each `[_]` is split by the partner's site."""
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
        return [case for each in ground for case in self.partners.cases(each, span)]

    def _free_or_bound(self, part: Part, site: int) -> list[Part]:
        """The static analyser that kappy runs on every model fails on `[#/1]`."""
        kind, last = (
            part.pattern.agent_type,
            self._model.agent_types[part.pattern.agent_type].sites[site].high,
        )
        cases = (overlap(part.pattern, Pattern(kind, (Test(site, *span),))) for span in ((0, 0), (1, last)))
        return [part._replace(pattern=pattern) for pattern in cases if pattern]

    def _typed(self, part: Part) -> list[Part]:
        choices = [
            [Test(site, at, at) for at in range(low, high + 1)] for site, low, high in part.pattern.tests
        ]
        patterns = (Pattern(part.pattern.agent_type, tests) for tests in itertools.product(*choices))
        return [part._replace(pattern=pattern) for pattern in patterns]

    def _parts(self, part: Part) -> list[Part]:
        parts = []
        for pattern in self.patterns(part.pattern, [each.site for each in part.changes if each.relative]):
            values = {test.site: test.low for test in pattern.tests}
            changes = [Change(site, values[site] + by if step else by) for site, by, step in part.changes]
            parts.append(Part(pattern, tuple(changes), part.removed))
        for site, waits in () if part.removed else self._waits[part.pattern.agent_type].items():
            parts = [piece for each in parts for piece in self._restarting(each, site, waits)]
        return parts

    def _restarting(self, part: Part, clock: int, waits: set[Pattern]) -> list[Part]:
        """An agent that leaves a delay's pattern goes back to the first stage."""
        tested = {test.site for wait in waits for test in wait.tests}
        changed = {change.site for change in part.changes}
        if clock in changed or tested.isdisjoint(changed):
            return [part]
        restart = part._replace(changes=(*part.changes, Change(clock, 0)))
        pieces, needs = [], set()
        for pattern in self.patterns(part.pattern, tested):
            agent = self._sample(pattern)
            after = self._clocks.outcome(part, agent)
            restarts = after is not None and after.values[clock] == 0
            pieces.append((restart if restarts else part)._replace(pattern=pattern))
            if any(wait.matches(agent) for wait in waits):
                needs.add(restarts)
        return pieces if len(needs) > 1 else [restart if True in needs else part]

    def _sample(self, pattern: Pattern) -> Species:
        """A match that is past the first stage of every delay."""
        values = {test.site: test.low for test in pattern.tests}
        sites = enumerate(self._model.agent_types[pattern.agent_type].sites)
        declared = [values.get(number, site.default) for number, site in sites]
        return Species(pattern.agent_type, (*declared, *[1] * len(self._waits[pattern.agent_type])))
