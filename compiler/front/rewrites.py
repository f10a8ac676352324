"""What a rule or an action does to agents and tokens, in arrow notation and in edit notation."""

import itertools
from collections import defaultdict
from functools import partial

from epika.compiler.expr import Expr, total
from epika.compiler.front import agents
from epika.compiler.front.agents import Ground, Mention
from epika.compiler.front.context import Context
from epika.compiler.front.expressions import token_name
from epika.compiler.front.members import Scope
from epika.compiler.patterns import Change, Part, Rewrite, Species
from epika.dsl import limits
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error

_MIXED = "a rule has either an arrow or edits such as x{s/e}, not both"


class Plan:
    """A written rewrite with its agents paired up. `ground` makes one instance of it."""

    def __init__(self, context: Context, node: s.Rewrite) -> None:
        self._context, self._node = context, node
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

    @property
    def matched(self) -> int:
        return len(self._matched)

    def _pair_edits(self) -> None:
        for agent in self.agents:
            if agent.fate == "+":
                self._created.append(agent)
            else:
                self._matched.append(s.Pattern(agent.span, (agent, None if agent.fate else agent)))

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

    def ground(self, scope: Scope) -> Rewrite | None:
        """None if this instance can never match, or would take a number out of its range."""
        shared = self._context.shared
        parts = [shared(pair, scope, partial(self._part, pair, scope)) for pair in self._matched]
        created = [shared(agent, scope, partial(self._species, agent, scope)) for agent in self._created]
        if None in parts or None in created:
            return None
        return Rewrite(tuple(filter(None, parts)), tuple(filter(None, created)), self._tokens(scope))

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
        return before.part(removed=new is None)

    def _edited(self, before: Ground, after: Ground) -> Ground:
        """The two sides of an arrow as one agent in edit notation."""
        mentions = dict(before.mentions)
        for number, (test, change, span) in after.mentions.items():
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
                amount = self._context.translate(change.amount, scope)
                amounts[token_name(self._context, change.token)].append(
                    -amount if right and side is left else amount
                )
        return tuple((name, total(terms)) for name, terms in amounts.items())


def new_agents(context: Context, written: s.Pattern, scope: Scope) -> tuple[Species, ...]:
    """The agents that `%init` or `add` makes."""
    made = []
    for agent in agents.present(written):
        if agent.fate:
            raise error(Code.RULE, f"only a rule can have '{agent.fate}' after an agent", agent.span)
        species = agents.ground(context, agent, scope).species()
        if species is None:
            hint = f"see its declaration on line {context.declared.agents[agent.name.text].span.line}"
            raise error(Code.SITE, "a number here is outside its site's range", agent.span, hint)
        made.append(species)
    return tuple(made)
