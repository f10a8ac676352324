"""What a rule or an action does to agents and tokens, in arrow notation and in edit notation."""

import itertools
from collections import defaultdict
from functools import partial

from epika.compiler.front import agents
from epika.compiler.front.agents import Ground, Mention
from epika.compiler.front.context import Context
from epika.compiler.front.expressions import token_name
from epika.compiler.front.members import Scope
from epika.compiler.front.own import Own
from epika.compiler.front.wiring import Place, Wiring
from epika.compiler.ir.expr import Expr, total
from epika.compiler.ir.patterns import Change, Part, Rewrite, Species
from epika.dsl import limits
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error

_MIXED = "a rule has either an arrow or edits such as x{s/e}, not both"


class Plan:
    """A written rewrite with its agents paired up. `ground` makes one instance of it."""

    def __init__(self, context: Context, node: s.Rewrite, fate: str | None = None) -> None:
        """A `fate` is that of every agent, as in `add` and `remove`."""
        self._context, self._node, self._fate = context, node, fate
        self._replaced: dict[s.Agent, s.Agent] = {}
        self._matched: list[s.Pattern] = []
        """Each has an agent as it is before and as it is after, which is None if it is removed."""
        self._created: list[s.Agent] = []
        self.agents = agents.present(node.left.pattern)
        if node.right is None:
            self._pair_edits()
        else:
            self.agents += agents.present(node.right.pattern)
            self._pair_sides(node.left.pattern, node.right.pattern)
        limits.check(
            max(self.matched, len(self._created)), limits.RULE_AGENTS, "agents in one rule", node.span
        )
        self.places: list[Place] = [(pair.agents[0], pair.agents[1]) for pair in self._matched]
        self.places += [(None, agent) for agent in self._created]
        if node.right and (joints := node.left.pattern.joints + node.right.pattern.joints):
            raise error(Code.RULE, "a rule with links is written with edits, and no arrow", joints[0].span)
        self.wiring = Wiring(context, self.places, node.left.pattern)
        self.own = Own(context, self.places, self.wiring)

    def survivors(self) -> list[int | None]:
        """For each agent as written, its place after the firing."""
        after = {new: place for place, (_, new) in enumerate(self.places) if new}
        after |= {old: place for place, (old, new) in enumerate(self.places) if old and new}
        written = agents.present(self._node.left.pattern)
        if self._node.right:
            written += [agent for agent in self._created if agent not in self._replaced.values()]
        return [after.get(self._replaced.get(agent, agent)) for agent in written]

    @property
    def matched(self) -> int:
        return len(self._matched)

    def _pair_edits(self) -> None:
        for agent in self.agents:
            if agent.fate and self._fate:
                raise error(Code.RULE, f"only a rule can have '{agent.fate}' after an agent", agent.span)
            fate = agent.fate or self._fate
            if fate == "+":
                self._created.append(agent)
            else:
                self._matched.append(s.Pattern(agent.span, (agent, None if fate else agent)))

    def _pair_sides(self, left: s.Pattern, right: s.Pattern) -> None:
        for agent in self.agents:
            if agent.fate:
                raise error(
                    Code.RULE, f"a rule with an arrow takes no '{agent.fate}' after an agent", agent.span
                )
        for old, new in itertools.zip_longest(left.agents, right.agents):
            kept = old is not None and new is not None and old.name.text == new.name.text
            if old:
                self._matched.append(s.Pattern(old.span, (old, new if kept else None)))
            if new and not kept:
                self._created.append(new)
                if old:
                    self._replaced[old] = new

    def ground(self, scope: Scope) -> Rewrite | None:
        """None if this instance can never match, or would take a number out of its range."""
        shared = self._context.shared
        parts = [shared(pair, scope, partial(self._part, pair, scope)) for pair in self._matched]
        created = [shared(agent, scope, partial(self._species, agent, scope)) for agent in self._created]
        if None in created and self._fate:
            agent = self._created[created.index(None)]
            hint = f"see its declaration on line {self._context.declared.agents[agent.name.text].span.line}"
            raise error(Code.SITE, "a number here is outside its site's range", agent.span, hint)
        if None in parts or None in created:
            return None
        ground = (tuple(filter(None, parts)), tuple(filter(None, created)), self._tokens(scope))
        return Rewrite(*ground, self.wiring.edges, self.wiring.frees, self.own.stores(scope))

    def _species(self, agent: s.Agent, scope: Scope) -> Species | None:
        return agents.ground(self._context, agent, scope).species()

    def _part(self, pair: s.Pattern, scope: Scope) -> Part | None:
        old, new = pair.agents
        assert old is not None
        before = agents.ground(self._context, old, scope)
        if self._node.right is not None:
            before.refuse_changes(_MIXED, "write the two ways as two rules" if self._node.reversible else "")
        if new is None:
            before.refuse_changes("an agent that is removed cannot be changed too")
        elif new is not old:
            before = self._edited(before, agents.ground(self._context, new, scope))
        part = before.part(removed=new is None)
        return part._replace(any=True) if part and old.any else part

    def _edited(self, before: Ground, after: Ground) -> Ground:
        """The two sides of an arrow as one agent in edit notation."""
        mentions = dict(before.mentions)
        for number, (test, change, span) in after.mentions.items():
            if number < 0 or after.signature.kind.sites[number].bond:
                continue
            old = mentions[number].test if number in mentions else None
            if change and (test or not change.relative):
                raise error(Code.RULE, _MIXED, span)
            if test and test != old:
                if test.low != test.high:
                    raise error(Code.RULE, "the right of an arrow gives a site one value, or a step", span)
                if self._node.reversible and old is None:
                    raise error(Code.RULE, "a rule with '<->' must give this site on both sides", span)
                change = Change(number, test.low)
            mentions[number] = Mention(old, change, span)
        return Ground(before.signature, mentions)

    def _tokens(self, scope: Scope) -> tuple[tuple[str, Expr], ...]:
        """Those on the left of an arrow are used up."""
        left, right = self._node.left, self._node.right
        amounts: dict[str, list[Expr]] = defaultdict(list)
        for side in filter(None, (left, right)):
            for change in side.tokens:
                amount = self.own.translate(change.amount, scope)
                amounts[token_name(self._context, change.token)].append(
                    -amount if right and side is left else amount
                )
        return tuple((name, total(terms)) for name, terms in amounts.items())


def whole_pattern(context: Context, written: s.Pattern, fate: str) -> Plan:
    """Of `%init`, `add` or `remove`."""
    return Plan(context, s.Rewrite(written.span, s.Side(written.span, written, ()), None), fate)
