"""Translates a written agent into tests and changes of its sites, and expands the names that it binds."""

import itertools
import math
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from epika.compiler.front.context import Context, Member, Members, Scope, all_scopes, as_number
from epika.compiler.front.declarations import declare, is_bond_label
from epika.compiler.front.signatures import DeclaredSite, Signature, signature
from epika.compiler.front.values import resolve_member, whole_number
from epika.compiler.ir.expr import ONE
from epika.compiler.ir.patterns import Change, Outcome, Part, Pattern, Species, Test
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Span, error

_IMPOSSIBLE_BOND = -1
"""A site index that marks a test for a bond which the model never makes."""


class SiteUse(NamedTuple):
    """The test and the change written at one site. Their values may lie outside the site's range."""

    test: Test | None
    change: Change | None
    span: Span


@dataclass(frozen=True, eq=False)
class GroundAgent:
    """An agent whose bound names all have values. `uses` is keyed by the index of the site."""

    signature: Signature
    uses: Mapping[int, SiteUse]

    def refuse_changes(self, message: str, hint: str = "") -> None:
        for use in self.uses.values():
            if use.change:
                raise error(Code.RULE, message, use.span, hint)

    def part(self, removed: bool = False) -> Part | None:
        """Make this a part of a rewrite, or None if nothing matches. A change out of range never matches."""
        if _IMPOSSIBLE_BOND in self.uses:
            return None
        tests, changes = [], []
        for number, (test, change, _) in sorted(self.uses.items()):
            site = self.signature.agent_type.sites[number]
            step = change.value if change and change.relative else 0
            room = Test(number, site.low - min(step, 0), site.high - max(step, 0))
            test = room.both(test or room)
            if not test or (change and not change.relative and not site.low <= change.value <= site.high):
                return None
            if change and change.relative and (test.low == test.high or not step):
                change = Change(number, test.low + step) if step else None
            if test != Test(number, site.low, site.high):
                tests.append(test)
            if change and (change.relative or change.outcomes or not test.low == test.high == change.value):
                changes.append(change)
        return Part(Pattern(self.signature.number, tuple(tests)), tuple(changes), removed)

    def species(self) -> Species | None:
        """Return the species that this creates, or None if a value is outside its site's range."""
        self.refuse_changes("a new agent has no state to change", "give its state, as in x{s} or c{=0}")
        sites = self.signature.agent_type.sites
        values = [site.default for site in sites]
        for number, (test, _, span) in self.uses.items():
            if number == _IMPOSSIBLE_BOND or (sites[number].bond and test != Test(number, 0, 0)):
                raise error(Code.RULE, "a new agent's site is free, or has a numbered bond", span)
            if test is None or test.low != test.high:
                raise error(Code.RULE, "a new agent needs one value at this site", span)
            if not sites[number].low <= test.low <= sites[number].high:
                return None
            values[number] = test.low
        return Species(self.signature.number, tuple(values))


def ground_agent(context: Context, agent: s.Agent, scope: Scope) -> GroundAgent:
    declared = signature(context, agent.name)
    uses: dict[int, SiteUse] = {}
    seen: dict[str, s.Site] = {}
    for node in agent.sites:
        declare(seen, node.name, node, "site")
        if node.name.text in declared.agent_type.numbers:
            continue
        site = declared.site(node.name)
        if node.bond:
            uses |= _bond_test(context, declared, node, node.bond)
        if node.value:
            uses[site.number] = _SiteReader(context, scope, agent.name.text, site).use(node.value)
    return GroundAgent(declared, uses)


def selector_pattern(
    context: Context, agent: s.Agent, scope: Scope, linked: bool = False, numbers: bool = False
) -> Pattern | None:
    """Translate an agent that only selects, or return None if nothing can match.

    With `linked` or `numbers`, it may have bonds or attributes, which the caller translates.
    """
    if agent.fate:
        raise error(Code.RULE, f"only a rule can have '{agent.fate}' after an agent", agent.span)
    found = ground_agent(context, agent, scope)
    for site in agent.sites:
        if site.name.text in found.signature.agent_type.numbers and not numbers:
            raise error(Code.SITE, f"a pattern here cannot use the number {site.name.text}", site.span)
        if site.bond and (site.bond.new or (is_bond_label(site.bond.listed[0]) and not linked)):
            raise error(Code.RULE, "a pattern here cannot name or change a bond", site.bond.span)
    found.refuse_changes("this pattern only selects agents, so it cannot change them")
    part = found.part()
    return part.pattern if part else None


def written_agents(written: s.Pattern) -> list[s.Agent]:
    return [agent for agent in written.agents if agent is not None]


def selector_patterns(context: Context, written: s.Pattern) -> Iterator[Pattern]:
    """Translate a list of one-agent patterns, with each instance of each, and refuse links between them."""
    if written.links:
        message = "these patterns are of one agent each, so they have no links"
        raise error(Code.RULE, message, written.links[0].span)
    for agent in written_agents(written):
        for scope in instance_scopes(context, [agent], agent.span):
            yield from filter(None, [selector_pattern(context, agent, scope)])


def _bond_test(context: Context, declared: Signature, node: s.Site, bond: s.Bond) -> dict[int, SiteUse]:
    """Translate a test of a bond's state. A numbered bond is an edge instead; a site never bound is free."""
    if len(bond.listed) > 1:
        raise error(Code.SITE, "a pattern tests a site for one bond", bond.span)
    state, hidden = bond.listed[0], declared.bonds.get(node.name.text)
    if "." in state[1:]:
        site, agent = state.split(".")
        signature(context, s.Name(bond.span, agent)).site(s.Name(bond.span, site))
    if state == "#" or is_bond_label(state) or (state == "." and hidden is None):
        return {}
    if hidden is None or state not in ("_", *hidden.site.states):
        return {_IMPOSSIBLE_BOND: SiteUse(None, None, bond.span)}
    low, high = (1, hidden.site.high) if state == "_" else (hidden.site.states.index(state),) * 2
    return {hidden.number: SiteUse(Test(hidden.number, low, high), None, bond.span)}


_UNBOUNDED = 1 << 60


class _SiteReader(NamedTuple):
    context: Context
    scope: Scope
    agent: str
    declared: DeclaredSite

    def use(self, node: s.States | s.Counter | s.Domain) -> SiteUse:
        if isinstance(node, s.Domain):
            raise error(Code.SITE, "only %agent gives a site its set", node.span, "write a{child} or a{=u}")
        test = self._comparison(node.test) if isinstance(node, s.Counter) else self._listed(node)
        return SiteUse(test, self._change(node.change) if node.change else None, node.span)

    def _listed(self, node: s.States) -> Test | None:
        if None in node.listed and (node.negated or len(node.listed) > 1):
            raise error(Code.SITE, "'#' matches every state, so it stands alone", node.span)
        values = sorted(self._state(name.text, name.span) for name in node.listed if name)
        between = itertools.pairwise((-_UNBOUNDED, *values, _UNBOUNDED))
        others = ((below + 1, above - 1) for below, above in between)
        return Test.of(self.declared.number, others if node.negated else ((each, each) for each in values))

    def _comparison(self, node: s.CounterPart) -> Test:
        if node.operator == "!=":
            message = "a site cannot be tested with '!='"
            name, other = self.declared.site.name, node.operand.span.text
            hint = f"for any state but this one, write {name}{{!{other}}}"
            if self.declared.members.position(other) is None:
                hint = f"write {name}{{!a}} for any state but a, or bind {name}{{=u}} and use if(u != ...)"
            raise error(Code.SITE, message, node.span, hint)
        value = self._value(node)
        low = {"=": value, ">=": value, ">": value + 1}.get(node.operator, -_UNBOUNDED)
        high = {"=": value, "<=": value, "<": value - 1}.get(node.operator, _UNBOUNDED)
        return Test(self.declared.number, low, high)

    def _change(self, node: s.Name | s.CounterPart | s.Outcomes) -> Change:
        """Translate a change. Outcomes get their weights later, once the instance is known to match."""
        number, site = self.declared.number, self.declared.site
        if isinstance(node, s.Outcomes):
            values = [self._state(each.state.text, each.state.span) for each in node.listed]
            return Change(number, values[0], outcomes=tuple(Outcome(value, ONE) for value in values))
        if isinstance(node, s.Name):
            return Change(number, self._state(node.text, node.span))
        if node.operator == "=":
            return Change(number, self._value(node))
        if not site.numeric and not _can_step(site.states):
            raise error(Code.SITE, f"site {site.name} has no run of values to step through", node.span)
        step = whole_number(self.context, node.operand, self.scope)
        return Change(number, step if node.operator == "+=" else -step, relative=True)

    def _value(self, node: s.CounterPart) -> int:
        """Evaluate a counter's operand. If it is outside the site's range, nothing will match."""
        members = self.declared.members
        member = resolve_member(self.context, node.operand, self.scope, members)
        if isinstance(member, int) and members.numeric:
            return member
        if isinstance(member, int) and self.scope and node.operator == "=" and members.all_numbers:
            position = members.position(member)
            return _UNBOUNDED if position is None else position
        return self._state(member, node.operand.span)

    def _state(self, member: Member, span: Span) -> int:
        position = self.declared.members.position(member)
        if position is not None:
            return self.declared.site.low + position
        hint = self.declared.members.hint(member)
        if member in self.scope:
            hint = f"for the value of the bound name, write {{={member}}}"
        elif self.declared.site.numeric and member in self.context.declared.values:
            hint = f"for the variable's value, write {{=({member})}}"
        message = f"agent {self.agent} has no state '{member}' at site {self.declared.site.name}"
        raise error(Code.SITE, message, span, hint)


def _can_step(states: tuple[str, ...]) -> bool:
    """Whether `+=1` may move to the next state. With states such as {5 10 20} that would mislead."""
    first = as_number(states[0]) if states else None
    if first is None or as_number(states[-1]) is None:
        return bool(states)
    return all(as_number(state) == first + place for place, state in enumerate(states))


def check_bindable(context: Context, name: s.Name, outer: Container[str]) -> None:
    if name.text in outer:
        raise error(Code.DUPLICATE, f"'{name.text}' is already bound here", name.span, "choose another name")
    if name.text in context.declared.values:
        line = context.declared.values[name.text].span.line
        message = f"'{name.text}' is declared on line {line}, so it cannot be bound too"
        hint = f"choose another name; for its value at a site, write {{=({name.text})}}"
        raise error(Code.DUPLICATE, message, name.span, hint)


def site_bindings(context: Context, agents: Iterable[s.Agent | None]) -> Iterator[tuple[s.Name, Members]]:
    """Yield the name in each `{=name}`, with the values of its site."""
    for agent in filter(None, agents):
        for site in agent.sites:
            if not isinstance(site.value, s.Counter | s.States):
                continue
            if site.name.text in signature(context, agent.name).agent_type.numbers:
                continue
            for part in (site.value.test if isinstance(site.value, s.Counter) else None, site.value.change):
                if isinstance(part, s.CounterPart) and part.operator == "=" and s.bare_name(part.operand):
                    declared = signature(context, agent.name).site(site.name)
                    members, first = declared.members, declared.site.default
                    if site.span.source.is_kappa and declared.site.numeric and first > declared.site.low:
                        # KaSim binds no value below the one that the counter starts at.
                        members = Members(range(first, declared.site.high + 1), members.span)
                    if not members:
                        raise error(Code.SITE, f"site {site.name.text} has no states to bind", site.span)
                    yield s.Name(part.operand.span, s.bare_name(part.operand)), members


def check_all_bound(context: Context, agents: Iterable[s.Agent], scope: Scope) -> None:
    """Refuse a `{=name}` in an expression's pattern if nothing around it binds the name."""
    for name, _ in site_bindings(context, agents):
        if name.text not in scope:
            check_bindable(context, name, ())
            hint = f"write %obs: NAME[{name.text}], or sum(... for {name.text} in ...)"
            raise error(Code.UNKNOWN, f"nothing binds '{name.text}' here", name.span, hint)


def common_ranges(context: Context, bindings: Iterable[tuple[s.Name, Members]]) -> dict[str, Members]:
    """Give each bound name its values. A name at several sites takes the values that they share."""
    ranges: dict[str, Members] = {}
    for name, members in bindings:
        check_bindable(context, name, ())
        if not members.numeric and members.position(name.text) is not None:
            message = f"'{name.text}' is bound here, and stands for every state of the site"
            hint = f"for the one state, write {{{name.text}}}; else choose another name"
            context.report.warn(Code.SHADOWED, message, name.span, hint)
        ranges[name.text] = ranges.get(name.text, members).shared_with(members)
        if not ranges[name.text]:
            message = f"'{name.text}' is bound at sites that have no value in common"
            raise error(Code.SITE, message, name.span, "use a different name at each")
    return ranges


def instance_scopes(context: Context, agents: Iterable[s.Agent | None], span: Span) -> Iterator[Scope]:
    """Yield the scope of each instance of the statement that has these agents."""
    ranges = common_ranges(context, site_bindings(context, agents))
    context.expand(math.prod(map(len, ranges.values())), "instances of one statement", span)
    return all_scopes(ranges, {})
