"""Rules with rates, as channels of the rejection method. A channel's rate may be more than the true one,
by as much as the picking of a match is likely to fail."""

from collections import Counter
from collections.abc import Sequence

from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.catalogue import Catalogue
from epika.backends.methods.agents.linking import widest
from epika.backends.methods.agents.plans import Planner, Shape
from epika.compiler.analysis.dependence import reached, transfers
from epika.compiler.ir.expr import ONE, Apply, Expr, apply, product, total
from epika.compiler.ir.links import Edge, Embeddings, Link, own_inputs, within
from epika.compiler.ir.model import Events, Rule, RuleModel, Token
from epika.compiler.ir.patterns import Count, connected, counted
from epika.dsl.diagnostics import Code, Span, error


def even_links(model: RuleModel) -> frozenset[int]:
    """The links of which every agent has about as many, so that trying one at random seldom fails."""
    rewrites = [each.rewrite for rule in model.rules for each in rule.instances]
    rewrites += [each.rewrite for each in transfers(model.entries)]
    made = {
        link for rewrite in rewrites for edge in rewrite.edges if edge.action == "make" for link in edge.links
    }
    return frozenset(
        number
        for number, link in enumerate(model.links)
        if number not in made
        and link.generator
        and link.generator.edges is None
        and not any(own_inputs(degree) for _, degree in link.generator.cases)
    )


def pick(catalogue: Catalogue, shape: Shape, even: frozenset[int], span: Span) -> tuple[Planner, Expr]:
    """How to pick a match at random, and the number of equally likely picks."""
    planner, links, factors = Planner(shape, catalogue.pattern), catalogue.model.links, []
    for places in connected(len(shape.parts), shape.edges.values()):
        edges = [edge for edge in shape.edges.values() if edge.first in places]
        used = {link for edge in edges for link in edge.links}
        # The link that closes a cycle is only checked, so it must not be there twice.
        doubtful = len(edges) >= len(places) and any(_may_repeat(edge, links) for edge in edges)
        varying = any(links[link].varies for link in used)
        if doubtful and varying:
            message = "a rule with a rate cannot have a cycle of redrawn or joined links that vary"
            raise error(Code.UNSUPPORTED, message, span, "use a rule with a chance")
        if varying or (used <= even and not doubtful):
            start = len(planner.steps)
            planner.at_random(places, None)
            factors.append(catalogue.slots.amount(Count(shape.parts[places[0]].pattern)))
            for step in (step for step in planner.steps[start:] if step.how == p.TRY):
                if step.origin == places[0] and not varying:
                    planner.steps[start].sides += step.sides
                factors.append(total(catalogue.slots.amount(widest(side >> 1)) for side in step.sides))
        else:
            group = counted([part.pattern for part in shape.parts], edges, places)
            assert isinstance(group, Embeddings)
            planner.at_random(places, catalogue.component(group))
            factors.append(catalogue.slots.amount(group))
    for pattern, times in Counter(part.pattern for part in shape.parts).items():
        if times > 1:
            factors.append(apply("le", times, catalogue.slots.amount(Count(pattern))))
    return planner, product(factors)


def _may_repeat(edge: Edge, links: Sequence[Link]) -> bool:
    generator = links[edge.links[0]].generator
    return len(edge.links) > 1 or bool(generator and generator.redrawn)


def split(model: RuleModel, rule: Rule, rate: Expr) -> tuple[Expr, Expr]:
    """The rate as the factor that all matches share, and the one that differs between them."""
    if not own_inputs(rate):
        return rate, ONE
    if rule.timing == "total":
        raise error(Code.UNSUPPORTED, "a total rate cannot depend on the agent that it falls to", rule.span)
    shared: Expr = ONE
    own, waiting = shared, [(rate, "mul")]
    while waiting:
        node, op = waiting.pop()
        if not own_inputs(node):
            shared = apply(op, shared, node)
        elif isinstance(node, Apply) and node.op in ("mul", "div"):
            waiting += [(node.args[0], op), (node.args[1], "mul" if node.op == op else "div")]
        elif _reads_counts(model, [node, *(each for leaf in own_inputs(node) for each in within(leaf))]):
            message = f"in the rate of {rule.title}, an agent's own values and the counts are mixed"
            raise error(Code.UNSUPPORTED, message, rule.span, "write it as one factor for each")
        else:
            own = apply(op, own, node)
    return shared, own


def _reads_counts(model: RuleModel, roots: Sequence[Expr]) -> bool:
    return any(isinstance(leaf, Count | Embeddings | Token | Events) for leaf in reached(model, roots))
