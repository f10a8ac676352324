"""One written agent as tests and changes of its sites, with every bound name given a value."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from epika.compiler.front import sets
from epika.compiler.front.bonds import is_label
from epika.compiler.front.context import Context
from epika.compiler.front.declarations import declare
from epika.compiler.front.formulas import whole
from epika.compiler.front.members import Member, Scope, as_number
from epika.compiler.front.signatures import DeclaredSite, Signature, signature
from epika.compiler.ir.patterns import Change, Part, Pattern, Species, Test
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, EpikaError, Span, error

_NOWHERE = -1
"""In place of a site, for a test of a bond that nothing makes."""


class Mention(NamedTuple):
    """What is written at a site. The test and the change may reach outside its range."""

    test: Test | None
    change: Change | None
    span: Span


@dataclass(frozen=True, eq=False)
class Ground:
    """An agent with the sites that it tests or changes, by number."""

    signature: Signature
    mentions: Mapping[int, Mention]

    def refuse_changes(self, message: str, hint: str = "") -> None:
        for mention in self.mentions.values():
            if mention.change:
                raise error(Code.RULE, message, mention.span, hint)

    def part(self, removed: bool = False) -> Part | None:
        """None if nothing can match. A change that would leave the site's range is no match."""
        if _NOWHERE in self.mentions:
            return None
        tests, changes = [], []
        for number, (test, change, _) in sorted(self.mentions.items()):
            site = self.signature.kind.sites[number]
            low, high = (
                (max(test.low, site.low), min(test.high, site.high)) if test else (site.low, site.high)
            )
            if change and change.relative:
                low, high = max(low, site.low - change.value), min(high, site.high - change.value)
                if low == high or change.value == 0:
                    change = Change(number, low + change.value) if change.value else None
            if low > high or (change and not change.relative and not site.low <= change.value <= site.high):
                return None
            if (low, high) != (site.low, site.high):
                tests.append(Test(number, low, high))
            if change and (change.relative or not low == high == change.value):
                changes.append(change)
        return Part(Pattern(self.signature.number, tuple(tests)), tuple(changes), removed)

    def species(self) -> Species | None:
        """The agent as it is created, or None if a number is out of its range."""
        self.refuse_changes("a new agent has no state to change", "give its state, as in x{s} or c{=0}")
        sites = self.signature.kind.sites
        values = [site.default for site in sites]
        for number, (test, _, span) in self.mentions.items():
            if number == _NOWHERE or (sites[number].bond and test != Test(number, 0, 0)):
                raise error(Code.RULE, "a new agent's site is free, or has a numbered bond", span)
            if test is None or test.low != test.high:
                raise error(Code.RULE, "a new agent needs one value at this site", span)
            if not sites[number].low <= test.low <= sites[number].high:
                return None
            values[number] = test.low
        return Species(self.signature.number, tuple(values))


def ground(context: Context, agent: s.Agent, scope: Scope) -> Ground:
    declared = signature(context, agent.name)
    mentions: dict[int, Mention] = {}
    seen: dict[str, s.Site] = {}
    for node in agent.sites:
        declare(seen, node.name, node, "site")
        if node.name.text in declared.kind.numbers:
            continue
        site = declared.site(node.name)
        if node.bond:
            mentions |= _bond_test(context, declared, node, node.bond)
        if node.value:
            mentions[site.number] = _Reader(context, scope, agent.name.text, site).mention(node.value)
    return Ground(declared, mentions)


def pattern(
    context: Context, agent: s.Agent, scope: Scope, linked: bool = False, numbers: bool = False
) -> Pattern | None:
    """An agent that is only looked for. None if nothing can match. Bonds and numbers are the caller's."""
    if agent.fate:
        raise error(Code.RULE, f"only a rule can have '{agent.fate}' after an agent", agent.span)
    found = ground(context, agent, scope)
    for site in agent.sites:
        if site.name.text in found.signature.kind.numbers and not numbers:
            raise error(Code.SITE, f"a pattern here cannot use the number {site.name.text}", site.span)
        if site.bond and (site.bond.new or (is_label(site.bond.listed[0]) and not linked)):
            raise error(Code.RULE, "a pattern here cannot name or change a bond", site.bond.span)
    found.refuse_changes("this pattern only selects agents, so it cannot change them")
    part = found.part()
    return part.pattern if part else None


def present(written: s.Pattern) -> list[s.Agent]:
    return [agent for agent in written.agents if agent is not None]


def separate(written: s.Pattern) -> list[s.Agent]:
    """A list of one-agent patterns."""
    if written.joints:
        raise error(
            Code.RULE, "these patterns are of one agent each, so they have no links", written.joints[0].span
        )
    return present(written)


def _bond_test(context: Context, declared: Signature, node: s.Site, bond: s.Bond) -> dict[int, Mention]:
    """A numbered bond is an edge, and tests nothing here. A site that nothing binds is always free."""
    if len(bond.listed) > 1:
        raise error(Code.SITE, "a pattern tests a site for one bond", bond.span)
    state, hidden = bond.listed[0], declared.bonds.get(node.name.text)
    if "." in state[1:]:
        site, agent = state.split(".")
        signature(context, s.Name(bond.span, agent)).site(s.Name(bond.span, site))
    if state == "#" or is_label(state) or (state == "." and hidden is None):
        return {}
    if hidden is None or state not in ("_", *hidden.site.states):
        return {_NOWHERE: Mention(None, None, bond.span)}
    low, high = (1, hidden.site.high) if state == "_" else (hidden.site.states.index(state),) * 2
    return {hidden.number: Mention(Test(hidden.number, low, high), None, bond.span)}


_BEYOND = 1 << 60


class _Reader(NamedTuple):
    context: Context
    scope: Scope
    agent: str
    declared: DeclaredSite

    def mention(self, node: s.States | s.Counter | s.Domain) -> Mention:
        if isinstance(node, s.Domain):
            raise error(Code.SITE, "only %agent gives a site its set", node.span, "write a{child} or a{=u}")
        test = self._comparison(node.test) if isinstance(node, s.Counter) else self._listed(node)
        return Mention(test, self._change(node.change) if node.change else None, node.span)

    def _listed(self, node: s.States) -> Test | None:
        if len(node.listed) > 1:
            hint = "write one rule for each; a change is written {old/new}"
            raise error(Code.SITE, "a pattern tests a site for one state", node.span, hint)
        if not node.listed or node.listed[0] is None:
            return None
        value = self._state(node.listed[0].text, node.listed[0].span)
        return Test(self.declared.number, value, value)

    def _comparison(self, node: s.CounterPart) -> Test:
        if node.operator == "!=":
            raise error(
                Code.SITE, "a site cannot be tested with '!='", node.span, "write one rule for each case"
            )
        value = self._value(node)
        low = {"=": value, ">=": value, ">": value + 1}.get(node.operator, -_BEYOND)
        high = {"=": value, "<=": value, "<": value - 1}.get(node.operator, _BEYOND)
        return Test(self.declared.number, low, high)

    def _change(self, node: s.Name | s.CounterPart) -> Change:
        number, site = self.declared.number, self.declared.site
        if isinstance(node, s.Name):
            return Change(number, self._state(node.text, node.span))
        if node.operator == "=":
            return Change(number, self._value(node))
        if not site.numeric and not _can_step(site.states):
            raise error(Code.SITE, f"site {site.name} has no run of values to step through", node.span)
        step = whole(self.context, node.operand, self.scope)
        return Change(number, step if node.operator == "+=" else -step, relative=True)

    def _value(self, node: s.CounterPart) -> int:
        """It may be outside the site's range, and then nothing matches."""
        members = self.declared.members
        member = sets.member(self.context, node.operand, self.scope, members)
        if isinstance(member, int) and members.numeric:
            return member
        if isinstance(member, int) and self.scope and node.operator == "=" and members.all_numbers:
            position = members.position(member)
            return _BEYOND if position is None else position
        return self._state(member, node.operand.span)

    def _state(self, member: Member, span: Span) -> int:
        position = self.declared.members.position(member)
        if position is None:
            raise self._no_state(member, span)
        return self.declared.site.low + position

    def _no_state(self, member: Member, span: Span) -> EpikaError:
        hint = self.declared.members.hint(member)
        if member in self.scope:
            hint = f"for the value of the bound name, write {{={member}}}"
        elif self.declared.site.numeric and member in self.context.declared.values:
            hint = f"for the variable's value, write {{=({member})}}"
        message = f"agent {self.agent} has no state '{member}' at site {self.declared.site.name}"
        return error(Code.SITE, message, span, hint)


def _can_step(states: tuple[str, ...]) -> bool:
    """`+=1` moves to the next state. With states such as {5 10 20} a reader would expect something else."""
    first = as_number(states[0]) if states else None
    if first is None or as_number(states[-1]) is None:
        return bool(states)
    return all(as_number(state) == first + place for place, state in enumerate(states))
