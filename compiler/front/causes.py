"""Which rules set a rule off, and which of their agents it starts from."""

from epika.compiler.front.context import Context
from epika.compiler.front.declarations import way_back
from epika.compiler.front.rewrites import Plan
from epika.compiler.front.wiring import agent_at
from epika.compiler.ir.links import Cause
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error, suggest


def directions(node: s.Rule) -> list[tuple[str | None, s.Rewrite]]:
    name, rewrite = node.name.text if node.name else None, node.rewrite
    if not (rewrite.reversible and rewrite.right):
        return [(name, rewrite)]
    return [
        (name, rewrite),
        (name and way_back(name), s.Rewrite(rewrite.span, rewrite.right, rewrite.left, True)),
    ]


def cause(context: Context, node: s.Cause, plan: Plan) -> Cause:
    every = [each for rule in context.declared.all(s.Rule) for each in directions(rule)]
    number = next((at for at, (name, _) in enumerate(every) if name == node.rule.text), None)
    if number is None:
        hint = suggest(node.rule.text, context.declared.rules)
        raise error(Code.UNKNOWN, f"there is no rule '{node.rule.text}'", node.rule.span, hint)
    earlier = Plan(context, every[number][1])
    places, pairs = earlier.survivors(), _pairs(node, plan, bool(earlier.places))
    if len(node.tags or ()) > len(places):
        raise error(
            Code.RULE,
            f"rule '{node.rule.text}' has only {len(places)} agent{'s' * (len(places) != 1)}",
            node.span,
        )
    anchors = []
    for written, here in pairs:
        there, agent = places[written], agent_at(plan.places[here])
        if there is None or agent_at(earlier.places[there]).name.text != agent.name.text:
            what = "is removed" if there is None else f"is no {agent.name.text}"
            hint = f"to start from no agent, write on '{node.rule.text}'():"
            raise error(Code.RULE, f"agent {written + 1} of rule '{node.rule.text}' {what}", node.span, hint)
        if agent.any:
            raise error(
                Code.RULE, f"this agent is given by rule '{node.rule.text}', so it is not 'any'", agent.span
            )
        anchors.append((there, here))
    return Cause(number, tuple(anchors))


def _pairs(node: s.Cause, plan: Plan, has_agents: bool) -> list[tuple[int, int]]:
    """Positions in the cause as written, and places here."""
    if node.tags is None:
        return [(0, 0)] if has_agents and plan.matched else []
    tags, pairs = plan.own.tags(), []
    for written, tag in enumerate(node.tags):
        if tag.text != "_":
            if tags.get(tag.text, plan.matched) >= plan.matched:
                message = f"no agent that this rule matches is left to have the tag '{tag.text}'"
                raise error(
                    Code.UNKNOWN, message, tag.span, f"write {tag.text}:P(...), or _ to skip an agent"
                )
            pairs.append((written, tags.pop(tag.text)))
    return pairs
