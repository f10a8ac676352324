"""Declarations for the agents and tokens that a `.ka` file uses without declaring them, as KaSim allows."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error

_States = dict[tuple[str, str], dict[str, s.Name]]
"""For each agent and site, its states in the order met."""


def implied_declarations(statements: Sequence[s.Node]) -> list[s.Node]:
    """KaSim infers them only in a model with no `%agent` line. In any other, an unknown name is a slip."""
    if any(isinstance(each, s.AgentDeclaration) for each in statements):
        return []
    kappa = [each for each in statements if each.span.source.is_kappa]
    nodes = list(s.walk(*kappa))
    declared = {each.name.text for each in statements if isinstance(each, s.TokenDeclaration)}
    tokens = {name.text: name for node in nodes for name in _tokens(node) if name.text not in declared}
    return [
        *_agents([node for node in nodes if isinstance(node, s.Agent)], kappa),
        *(s.TokenDeclaration(name.span, name) for name in tokens.values()),
    ]


def _tokens(node: s.Node) -> Sequence[s.Name]:
    if isinstance(node, s.TokenChange | s.Reset):
        return (node.token,)
    return node.tokens if isinstance(node, s.Init) else ()


def _agents(uses: Sequence[s.Agent], statements: Sequence[s.Node]) -> list[s.Node]:
    """A site's default is the last new state that KaSim meets, in `%init` and then on the left of rules."""
    patterns = [each.pattern for each in statements if isinstance(each, s.Init)]
    patterns += [each.rewrite.left.pattern for each in statements if isinstance(each, s.Rule)]
    deciding = _states(agent for pattern in patterns for agent in pattern.agents if agent)
    first = {agent.name.text: agent for agent in reversed(uses)}
    sites: dict[str, list[s.Site]] = {agent.name.text: [] for agent in uses}
    for (agent, site), states in _states(uses).items():
        span = first[agent].span
        ordered = dict(reversed(deciding[agent, site].items())) | states
        sites[agent].append(
            s.Site(span, s.Name(span, site), s.States(span, (*ordered.values(),), None), None)
        )
    agents = [s.Agent(first[name].span, first[name].name, tuple(sites[name]), None) for name in sites]
    return [s.AgentDeclaration(agent.span, agent) for agent in agents]


def _states(agents: Iterable[s.Agent]) -> _States:
    found: _States = defaultdict(dict)
    for agent in agents:
        for site in agent.sites:
            states = found[agent.name.text, site.name.text]
            if isinstance(site.value, s.Counter):
                hint = f"declare it, as in %agent: {agent.name.text}({site.name.text}{{=0 / +=10}})"
                raise error(Code.SITE, "nothing says how far this counter goes", site.span, hint)
            if isinstance(site.value, s.States):
                written = (*site.value.listed, site.value.change)
                states.update({each.text: each for each in written if isinstance(each, s.Name)})
    return found
