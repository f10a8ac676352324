"""A rewrite's edges as Kappa's numbered bonds, and a model as it is without them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from epika.compiler.compiled import Compiled
from epika.compiler.ir.links import BondEnd, Edge, Link
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.network import Network
from epika.compiler.ir.patterns import AgentType, Pattern, Rewrite, Species, Test
from epika.compiler.ir.timeline import Action, Transfer


def ends(links: Sequence[Link], edge: Edge) -> Iterator[tuple[int, BondEnd]]:
    """Its two places, each with the site that it holds there."""
    return zip((edge.first, edge.second), links[edge.links[0]].ends or (), strict=True)


def tested(edges: Iterable[Edge]) -> tuple[Edge, ...]:
    """Those that a match must have."""
    return tuple(edge._replace(action="test") for edge in edges if edge.action != "make")


def bond_tests(kinds: Sequence[AgentType], pattern: Pattern) -> list[Test]:
    bonds = {number for number, site in enumerate(kinds[pattern.agent_type].sites) if site.bond}
    return [test for test in pattern.tests if test.site in bonds]


def unmade(model: RuleModel) -> Iterator[Rewrite]:
    """For each kind of bond that no rule or `%init` makes, a pair of new agents with one."""
    makers = [*(each.rewrite.edges for rule in model.rules for each in rule.instances)]
    makers += (init.edges for init in model.inits)
    made = {edge.links[0] for edges in makers for edge in edges if edge.action == "make"}
    for number in (number for number in range(len(model.links)) if number not in made):
        kinds = [end.agent_type for end in model.links[number].ends or ()]
        pair = tuple(
            Species(kind, tuple(site.default for site in model.agent_types[kind].sites)) for kind in kinds
        )
        yield Rewrite(created=pair, edges=(Edge(0, 1, (number,), "make"),))


def network_of(compiled: Compiled) -> Network:
    """As if every test of a bond held. So it reaches all the states that the model can, and maybe more."""
    model = compiled.model
    if not model.links:
        return compiled.network

    def action(each: Action) -> Action:
        return replace(each, rewrite=_unbonded(model, each.rewrite)) if isinstance(each, Transfer) else each

    rules = tuple(
        replace(
            rule, instances=tuple(replace(i, rewrite=_unbonded(model, i.rewrite)) for i in rule.instances)
        )
        for rule in model.rules
    )
    entries = tuple(replace(each, actions=tuple(map(action, each.actions))) for each in model.entries)
    return Compiled(replace(model, rules=rules, entries=entries, individual=())).network


def _unbonded(model: RuleModel, rewrite: Rewrite) -> Rewrite:
    def pattern(each: Pattern) -> Pattern:
        bonds = bond_tests(model.agent_types, each)
        return each._replace(tests=tuple(test for test in each.tests if test not in bonds))

    parts = tuple(part._replace(pattern=pattern(part.pattern)) for part in rewrite.parts)
    return Rewrite(parts, rewrite.created, rewrite.tokens)
