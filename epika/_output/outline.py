"""A model in its own terms, for when it has no network of reactions."""

import math
from collections.abc import Iterator

from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.links import Link
from epika.compiler.ir.model import Rule, RuleModel

_TIMINGS = {
    "each": "at a rate for each match",
    "total": "at a total rate",
    "after": "after a delay",
    "every": "on a repeating clock",
    "step": "at each step",
    "on": "set off by",
    "start": "at the start",
}


def counted(count: int, noun: str, rest: str = "") -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}{rest}"


def sizes(model: RuleModel) -> Iterator[str]:
    yield counted(len(model.agent_types), "kind", " of agent")
    if model.links:
        yield counted(len(model.links), "kind", " of link")
    agents = sum(evaluate(model, init.amount) * len(init.agents) for init in model.inits if init.agents)
    if math.isfinite(agents):
        yield counted(round(agents), "agent", " at the start")


def outline(model: RuleModel) -> Iterator[str]:
    """Its links, and each rule with when it fires and how many cases its bound names make."""
    yield f"// {model.name} runs on individuals, and has no reactions: {', '.join(sizes(model))}"
    if model.clock is not None:
        yield f"// time moves in steps of {model.clock:g}"
    for link in model.links:
        yield f"// link {link.name}: {', '.join(_traits(link))}"
    written = {rule.span: rule for rule in reversed(model.rules)}
    for rule in reversed(written.values()):
        cases = f"; {len(rule.instances):,} cases" if len(rule.instances) != 1 else ""
        yield from ("", f"// {_timing(model, rule)}{cases}", *rule.span.text.splitlines())


def _timing(model: RuleModel, rule: Rule) -> str:
    causes = dict.fromkeys(model.rules[cause.rule].title for cause in rule.causes)
    return f"{_TIMINGS[rule.timing]} {' and '.join(causes)}".strip()


def _traits(link: Link) -> Iterator[str]:
    generator = link.generator
    if link.ends:
        yield "a bond"
    elif generator is None:
        yield "made by rules or %init"
    else:
        yield generator.shape if generator.edges is None else counted(len(generator.edges), "listed edge")
    if link.directed and not link.ends:
        yield "directed"
    if link.lifetime is not None:
        yield f"kept for {link.lifetime:g}"
    if link.varies:
        yield "varies by step"
