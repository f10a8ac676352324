"""Builds each agent type's signature from its `%agent` line, and from the bonds that patterns use."""

from collections.abc import Mapping
from dataclasses import dataclass

from epika.compiler.front.context import Context, Members
from epika.compiler.front.declarations import declare
from epika.compiler.front.values import listed_members, resolve_domain, whole_number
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
    agent_type: AgentType
    sites: Mapping[str, DeclaredSite]
    bonds: Mapping[str, DeclaredSite]
    """For each site that can bind, a hidden site whose state names its partner."""

    def site(self, name: s.Name) -> DeclaredSite:
        if name.text not in self.sites:
            names = listing([*self.sites, *self.agent_type.numbers])
            known = f"declared on line {self.agent_type.span.line}: {names}"
            message = f"agent {self.agent_type.name} has no site '{name.text}'"
            raise error(Code.SITE, message, name.span, suggest(name.text, self.sites, known))
        return self.sites[name.text]


def signature(context: Context, name: s.Name) -> Signature:
    agent = context.declared.agents.get(name.text)
    if agent is None:
        hint = suggest(name.text, context.declared.agents, f"declare it with %agent: {name.text}(...)")
        raise context.declared.unknown("agent", name, hint)
    return context.once("agent", agent.name, lambda: _declared_signature(context, agent))


def _declared_signature(context: Context, agent: s.Agent) -> Signature:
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
    pairs = [each for pair in context.declared.bond_types for each in dict.fromkeys((pair, pair[::-1]))]
    partners = {name: [other for end, other in pairs if end == (agent.name.text, name)] for name in sites}
    for name in filter(partners.get, sites):
        states = (".", *(f"{site}.{other}" for other, site in partners[name]))
        hidden = Site(name, states, False, 0, len(states) - 1, 0, bond=True)
        bonds[name] = DeclaredSite(len(sites) + len(bonds), hidden, Members(states, agent.span))
    every = tuple(each.site for each in (*sites.values(), *bonds.values()))
    agent_type = AgentType(agent.name.text, every, agent.span, numbers)
    return Signature(list(context.declared.agents).index(agent_type.name), agent_type, sites, bonds)


def _is_number(context: Context, site: s.Site) -> bool:
    """Whether the site is an agent attribute, which is declared as `name: number`."""
    named = isinstance(site.value, s.Domain) and not site.value.high and s.bare_name(site.value.low)
    return named == "number" and "number" not in context.declared.sets


def _site(context: Context, number: int, node: s.Site) -> DeclaredSite:
    default = None
    if isinstance(node.value, s.Counter):
        default, members = _counter(context, node.value)
    elif isinstance(node.value, s.Domain):
        members = resolve_domain(context, node.value, {})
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
    if node.change or node.negated or len(names) < len(node.listed):
        raise error(Code.SITE, "a declaration lists the site's states, as in x{s i r}", node.span)
    return listed_members(names, node.span, "state")


def _counter(context: Context, node: s.Counter) -> tuple[int, Members]:
    top = node.change or s.CounterPart(node.span, "+=", node.test.operand)
    if node.test.operator != "=" or not isinstance(top, s.CounterPart) or top.operator != "+=":
        hint = "c{=0 / +=10} starts at 0 and goes up to 10"
        raise error(Code.SITE, "a counter is declared by its first value and its largest", node.span, hint)
    first, largest = whole_number(context, node.test.operand, {}), whole_number(context, top.operand, {})
    if first > largest:
        message = f"this counter starts at {first}, above its largest value {largest}"
        raise error(Code.SITE, message, node.span)
    return first, Members(range(min(0, first), largest + 1), node.span)
