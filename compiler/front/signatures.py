"""Agent types, from their `%agent` lines."""

from collections.abc import Mapping
from dataclasses import dataclass

from epika.compiler.front import sets
from epika.compiler.front.bonds import partners
from epika.compiler.front.context import Context
from epika.compiler.front.declarations import declare
from epika.compiler.front.formulas import whole
from epika.compiler.front.members import Members
from epika.compiler.ir.patterns import AgentType, Site
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error, listing, suggest


@dataclass(frozen=True)
class DeclaredSite:
    number: int
    site: Site
    members: Members


@dataclass(frozen=True, eq=False)
class Signature:
    number: int
    kind: AgentType
    sites: Mapping[str, DeclaredSite]
    bonds: Mapping[str, DeclaredSite]
    """The hidden sites that say what the declared ones are bound to."""

    def site(self, name: s.Name) -> DeclaredSite:
        if name.text not in self.sites:
            known = f"declared on line {self.kind.span.line}: {listing([*self.sites, *self.kind.numbers])}"
            message = f"agent {self.kind.name} has no site '{name.text}'"
            raise error(Code.SITE, message, name.span, suggest(name.text, self.sites, known))
        return self.sites[name.text]


def signature(context: Context, name: s.Name) -> Signature:
    agent = context.declared.agents.get(name.text)
    if agent is None:
        hint = suggest(name.text, context.declared.agents, f"declare it with %agent: {name.text}(...)")
        raise error(Code.UNKNOWN, f"there is no agent '{name.text}'", name.span, hint)
    return context.once("agent", name.text, agent.name.span, lambda: _declared(context, agent))


def _declared(context: Context, agent: s.Agent) -> Signature:
    if agent.fate:
        raise error(Code.SITE, f"a declaration takes no '{agent.fate}' after the agent", agent.span)
    written: dict[str, s.Site] = {}
    for site in agent.sites:
        declare(written, site.name, site, "site")
    numbers = tuple(name for name, site in written.items() if _is_number(context, site))
    for name in numbers:
        context.needs_agents("an agent's own number", written.pop(name).span)
    sites = {name: _site(context, number, site) for number, (name, site) in enumerate(written.items())}
    bonds: dict[str, DeclaredSite] = {}
    for name in (name for name in sites if (agent.name.text, name) in partners(context)):
        states = (".", *(f"{site}.{other}" for other, site in partners(context)[agent.name.text, name]))
        hidden = Site(name, states, False, 0, len(states) - 1, 0, bond=True)
        bonds[name] = DeclaredSite(len(sites) + len(bonds), hidden, Members(states, agent.span))
    every = tuple(each.site for each in (*sites.values(), *bonds.values()))
    kind = AgentType(agent.name.text, every, agent.span, numbers)
    return Signature(context.kind_numbers[kind.name], kind, sites, bonds)


def _is_number(context: Context, site: s.Site) -> bool:
    named = isinstance(site.value, s.Domain) and not site.value.high and s.bare_name(site.value.low)
    return named == "number" and "number" not in context.declared.sets


def _site(context: Context, number: int, node: s.Site) -> DeclaredSite:
    default = None
    if isinstance(node.value, s.Counter):
        default, members = _counter(context, node.value)
    elif isinstance(node.value, s.Domain):
        members = sets.domain(context, node.value, {})
        if not members:
            raise error(Code.SITE, f"site {node.name.text} has no values", node.value.span, members.hint(""))
    else:
        members = _states(node.value) if node.value else Members((), node.span)
    values, name = members.values, node.name.text
    if isinstance(values, range):
        site = Site(name, (), True, values[0], values[-1], values[0] if default is None else default)
    else:
        site = Site(name, values, False, 0, max(len(values) - 1, 0), 0)
    return DeclaredSite(number, site, members)


def _states(node: s.States) -> Members:
    names = [name for name in node.listed if name is not None]
    if node.change or len(names) < len(node.listed):
        raise error(Code.SITE, "a declaration lists the site's states, as in x{s i r}", node.span)
    return sets.listed(names, node.span, "state")


def _counter(context: Context, node: s.Counter) -> tuple[int, Members]:
    top = node.change or s.CounterPart(node.span, "+=", node.test.operand)
    if node.test.operator != "=" or not isinstance(top, s.CounterPart) or top.operator != "+=":
        hint = "c{=0 / +=10} starts at 0 and goes up to 10"
        raise error(Code.SITE, "a counter is declared by its first value and its largest", node.span, hint)
    first, largest = whole(context, node.test.operand, {}), whole(context, top.operand, {})
    if first > largest:
        raise error(
            Code.SITE, f"this counter starts at {first}, above its largest value {largest}", node.span
        )
    return first, Members(range(min(0, first), largest + 1), node.span)
