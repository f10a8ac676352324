"""Translates what a rule or an action does to agents and tokens, from arrow notation or edit notation."""

import itertools
import math
from collections import defaultdict
from functools import partial

from epika.compiler.front.attributes import MatchAttributes
from epika.compiler.front.context import Context, Scope
from epika.compiler.front.edges import PatternEdges, Place, agent_at
from epika.compiler.front.patterns import GroundAgent, SiteUse, ground_agent, written_agents
from epika.compiler.front.signatures import signature
from epika.compiler.front.tokens import token_name
from epika.compiler.ir.expr import Expr, total
from epika.compiler.ir.patterns import Change, Part, Rewrite, Species
from epika.dsl import limits
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error

_MIXED = "a rule has either an arrow or edits such as x{s/e}, not both"


class RewritePlan:
    """A written rewrite with each agent paired with what it becomes. `ground` makes one instance of it."""

    def __init__(self, context: Context, node: s.Rewrite, fate: str | None = None) -> None:
        """`fate` is "+" to create every agent, as `add` does, or "-" to remove every agent."""
        self._context, self._node, self._fate = context, node, fate
        self._replaced: dict[s.Agent, s.Agent] = {}
        self._matched: list[Place] = []
        self._created: list[s.Agent] = []
        self.agents = written_agents(node.left.pattern)
        if node.right is None:
            self._pair_edits()
        else:
            self.agents += written_agents(node.right.pattern)
            self._pair_sides(node.left.pattern, node.right.pattern)
        self.matched = len(self._matched)
        size = max(self.matched, 0 if fate == "+" else len(self._created))
        limits.check(size, limits.RULE_AGENTS, "agents in one rule", node.span)
        self.places: list[Place] = [*self._matched, *((None, agent) for agent in self._created)]
        if node.right and (links := node.left.pattern.links + node.right.pattern.links):
            raise error(Code.RULE, "a rule with links is written with edits, and no arrow", links[0].span)
        self.graph = PatternEdges(context, self.places, node.left.pattern)
        self.attributes = MatchAttributes(context, self.places, self.graph)
        self.outcomes = [
            (place, site, site.value.change)
            for place, (old, _) in enumerate(self._matched)
            for site in (old.sites if old else ())
            if isinstance(site.value, s.States | s.Counter) and isinstance(site.value.change, s.Outcomes)
        ]
        """The outcomes as written, each with its agent's place and its site."""
        for *_, written in self.outcomes:
            if len(written.listed) == 1:
                message = "a single outcome is always picked, so this weight has no effect"
                hint = "list the old state too, as in x{s / e: p, s: 1 - p}"
                context.report.warn(Code.DOUBTFUL, message, written.span, hint)

    def survivors(self) -> list[int | None]:
        """Return each written agent's place after the firing, or None if it is removed."""
        after = {new: place for place, (_, new) in enumerate(self.places) if new}
        after |= {old: place for place, (old, new) in enumerate(self.places) if old and new}
        written = written_agents(self._node.left.pattern)
        if self._node.right:
            written += [agent for agent in self._created if agent not in self._replaced.values()]
        return [after.get(self._replaced.get(agent, agent)) for agent in written]

    def _pair_edits(self) -> None:
        for agent in self.agents:
            if agent.fate and self._fate and not (agent.fate == self._fate and agent.span.source.is_kappa):
                raise error(Code.RULE, f"only a rule can have '{agent.fate}' after an agent", agent.span)
            fate = agent.fate or self._fate
            if fate == "+":
                self._created.append(agent)
            else:
                self._matched.append((agent, None if fate else agent))

    def _pair_sides(self, left: s.Pattern, right: s.Pattern) -> None:
        for agent in self.agents:
            if agent.fate:
                message = f"a rule with an arrow takes no '{agent.fate}' after an agent"
                raise error(Code.RULE, message, agent.span)
        for old, new in itertools.zip_longest(left.agents, right.agents):
            kept = old is not None and new is not None and old.name.text == new.name.text
            if old:
                self._matched.append((old, new if kept else None))
            if new and not kept:
                self._created.append(new)
                if old:
                    self._replaced[old] = new

    def ground(self, scope: Scope) -> Rewrite | None:
        """Make the instance for `scope`, or None if it can never match or would take a site out of range."""
        shared = self._context.shared
        parts = [shared(pair, scope, partial(self._part, pair, scope)) for pair in self._matched]
        created = [shared(agent, scope, partial(self._species, agent, scope)) for agent in self._created]
        if None in created and self._fate:
            agent = self._created[created.index(None)]
            hint = f"see its declaration on line {self._context.declared.agents[agent.name.text].span.line}"
            raise error(Code.SITE, "a number here is outside its site's range", agent.span, hint)
        if None in parts or None in created:
            return None
        weighted = self._weighted(list(filter(None, parts)), scope)
        ground = (tuple(weighted), tuple(filter(None, created)), self._tokens(scope))
        return Rewrite(*ground, self.graph.edges, self.graph.frees, self.attributes.stores(scope))

    def _weighted(self, parts: list[Part], scope: Scope) -> list[Part]:
        """Give the outcomes of each part their weights."""
        if self.outcomes:
            ways = math.prod(len(written.listed) for *_, written in self.outcomes)
            self._context.expand(ways, "combinations of outcomes", self._node.span)
        for place, site, written in self.outcomes:
            number = signature(self._context, agent_at(self.places[place]).name).site(site.name).number
            changes = {change.site: change for change in parts[place].changes}
            outcomes = tuple(
                outcome._replace(weight=self.attributes.translate(each.weight, scope, draws=False))
                for outcome, each in zip(changes[number].outcomes, written.listed, strict=True)
            )
            changes[number] = changes[number]._replace(outcomes=outcomes)
            parts[place] = parts[place]._replace(changes=tuple(changes.values()))
        return parts

    def _species(self, agent: s.Agent, scope: Scope) -> Species | None:
        return ground_agent(self._context, agent, scope).species()

    def _part(self, pair: Place, scope: Scope) -> Part | None:
        old, new = pair
        assert old is not None
        before = ground_agent(self._context, old, scope)
        if self._node.right is not None:
            before.refuse_changes(_MIXED, "write the two ways as two rules" if self._node.reversible else "")
        if new is None:
            before.refuse_changes("an agent that is removed cannot be changed too")
        elif new is not old:
            before = self._edited(before, ground_agent(self._context, new, scope))
        part = before.part(removed=new is None)
        return part._replace(any=True) if part and old.any else part

    def _edited(self, before: GroundAgent, after: GroundAgent) -> GroundAgent:
        """Combine an agent's two sides of an arrow into one agent in edit notation."""
        uses = dict(before.uses)
        for number, (test, change, span) in after.uses.items():
            if number < 0 or after.signature.agent_type.sites[number].bond:
                continue
            old = uses[number].test if number in uses else None
            if change and change.outcomes:
                hint = "write an edit with no arrow, as in P(x{e / a: p, i: 1 - p})"
                raise error(Code.RULE, "outcomes cannot stand on the right of an arrow", span, hint)
            if change and (test or not change.relative):
                raise error(Code.RULE, _MIXED, span)
            if test and test != old:
                if test.low != test.high:
                    raise error(Code.RULE, "the right of an arrow gives a site one value, or a step", span)
                if self._node.reversible and old is None:
                    raise error(Code.RULE, "a rule with '<->' must give this site on both sides", span)
                change = Change(number, test.low)
            uses[number] = SiteUse(old, change, span)
        return GroundAgent(before.signature, uses)

    def _tokens(self, scope: Scope) -> tuple[tuple[str, Expr], ...]:
        """Return the net change of each token. Those on the left of an arrow are consumed."""
        left, right = self._node.left, self._node.right
        amounts: dict[str, list[Expr]] = defaultdict(list)
        for side in filter(None, (left, right)):
            for change in side.tokens:
                amount = self.attributes.translate(change.amount, scope)
                consumed = right and side is left
                amounts[token_name(self._context, change.token, scope)].append(
                    -amount if consumed else amount
                )
        return tuple((name, total(terms)) for name, terms in amounts.items())
