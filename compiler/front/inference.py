"""Declarations for the agents and tokens that a `.ka` file uses without declaring them, as KaSim allows."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from epika.dsl import syntax as s


def implied_declarations(statements: Sequence[s.Node]) -> list[s.Node]:
    """KaSim infers them only in a model with no `%agent` line. In any other, an unknown name is a slip."""
    if any(isinstance(each, s.AgentDeclaration) for each in statements):
        return []
    declared = {each.name.text for each in statements if isinstance(each, s.TokenDeclaration)}
    agents: dict[str, list[s.Agent]] = defaultdict(list)
    tokens: dict[str, s.Name] = {}
    for node in s.walk(*(each for each in statements if each.span.source.is_kappa)):
        if isinstance(node, s.Agent):
            agents[node.name.text].append(node)
        for name in _tokens(node):
            tokens.setdefault(name.text, name)
    return [
        *(s.AgentDeclaration(uses[0].span, _signature(uses)) for uses in agents.values()),
        *(s.TokenDeclaration(name.span, name) for text, name in tokens.items() if text not in declared),
    ]


def _tokens(node: s.Node) -> Sequence[s.Name]:
    if isinstance(node, s.TokenChange | s.Reset):
        return (node.token,)
    return node.tokens if isinstance(node, s.Init) else ()


def _signature(uses: Sequence[s.Agent]) -> s.Agent:
    mentions: dict[str, list[s.Site]] = defaultdict(list)
    for agent in uses:
        for site in agent.sites:
            mentions[site.name.text].append(site)
    sites = []
    for first, *rest in mentions.values():
        states = {state.text: state for site in (first, *rest) for state in _states(site)}
        sites.append(s.Site(first.span, first.name, s.States(first.span, tuple(states.values()), None), None))
    return s.Agent(uses[0].span, uses[0].name, tuple(sites), None)


def _states(site: s.Site) -> Iterator[s.Name]:
    if isinstance(site.value, s.States):
        yield from (each for each in (*site.value.listed, site.value.change) if isinstance(each, s.Name))
