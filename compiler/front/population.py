"""Who is there at the start, and who counts as infected."""

from collections.abc import Iterator

from epika.compiler.front import agents, binding
from epika.compiler.front.context import Context
from epika.compiler.front.dependence import INITIAL, Uses
from epika.compiler.front.expressions import token_name
from epika.compiler.front.rewrites import new_agents
from epika.compiler.model import Init
from epika.compiler.patterns import Pattern
from epika.dsl import syntax as s


def inits(context: Context, uses: Uses, node: s.Init) -> Iterator[Init]:
    tokens = tuple(token_name(context, name) for name in node.tokens)
    for scope in binding.instances(context, node.pattern.agents, node.span):
        created = new_agents(context, node.pattern, scope)
        amount = uses.add(context.translate(node.amount, scope), INITIAL, node.amount.span)
        yield Init(amount, created, tokens, node.span)


def infected(context: Context, node: s.Infected) -> Iterator[Pattern]:
    for agent in agents.present(node.pattern):
        for scope in binding.instances(context, [agent], agent.span):
            if pattern := agents.pattern(context, agent, scope):
                yield pattern
