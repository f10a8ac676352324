"""Who is there at the start, and who counts as infected."""

import itertools
from collections.abc import Iterator

from epika.compiler.front import agents, binding
from epika.compiler.front.context import Context
from epika.compiler.front.declarations import options_of
from epika.compiler.front.dependence import INITIAL, Uses
from epika.compiler.front.expressions import token_name
from epika.compiler.front.link_names import is_directed, stored_link
from epika.compiler.front.rewrites import whole_pattern
from epika.compiler.ir.links import Edge
from epika.compiler.ir.model import Init
from epika.compiler.ir.patterns import Pattern
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error


def inits(context: Context, uses: Uses, node: s.Init) -> Iterator[Init]:
    tokens = tuple(token_name(context, name) for name in node.tokens)
    options, plan = options_of(node.options), whole_pattern(context, node.pattern, "+")
    grouped: list[Edge] = []
    if "in" in options:
        link = stored_link(context, options["in"])
        if context.declared.links[options["in"].text].source:
            raise error(
                Code.RULE, "these links come from their generator", options["in"].span, "declare another"
            )
        pairs = (
            itertools.permutations
            if is_directed(context.declared.links[options["in"].text])
            else itertools.combinations
        )
        grouped = [
            Edge(first, second, (link,), "make") for first, second in pairs(range(len(plan.places)), 2)
        ]
    if "aged" in options:
        context.needs_agents("'aged'", options["aged"].span)
    for scope in binding.instances(context, node.pattern.agents, node.span):
        made = plan.ground(scope)
        assert made is not None
        amount = uses.add(context.translate(node.amount, scope), INITIAL, node.amount.span)
        aged = plan.own.translate(options["aged"], scope, places=0) if "aged" in options else None
        for value in filter(None, (aged, *(store.value for store in made.stores))):
            uses.add(value, INITIAL, node.span)
        yield Init(amount, made.created, tokens, node.span, (*made.edges, *grouped), made.stores, aged)


def infected(context: Context, node: s.Infected) -> Iterator[Pattern]:
    for agent in agents.separate(node.pattern):
        for scope in binding.instances(context, [agent], agent.span):
            if pattern := agents.pattern(context, agent, scope):
                yield pattern
