"""Which daily models the theory fits, and the counting model that gives their states and their start."""

from collections.abc import Iterator
from dataclasses import replace

from epika.backends.theory.flows import THEORY, Flows
from epika.compiler.analysis.dependence import reached
from epika.compiler.ir.expr import ONE, Expr, postorder
from epika.compiler.ir.links import Cdf, Number, Since, within
from epika.compiler.ir.model import Delay, Events, Instance, Rule, RuleModel, Token
from epika.dsl.diagnostics import Code, EpikaError, Span, error

_RUN = "run the model with --method agents"
_LEAVES = {Since: "since()", Number: "an agent's own number", Cdf: "cdf()", Token: "a token", Events: "[E]"}


def refusal(what: str, span: Span, hint: str = _RUN) -> EpikaError:
    return error(Code.UNSUPPORTED, f"{THEORY} cannot honour {what}", span, hint)


def inputs(model: RuleModel, instance: Instance) -> Iterator[Expr]:
    """Every leaf that decides whether it fires, also those inside draws and variables."""
    wait = instance.rate.arguments if isinstance(instance.rate, Delay) else (instance.rate,)
    return reached(model, postorder([*wait, instance.chance, instance.times or ONE], within))


def daily_flows(model: RuleModel) -> Flows:
    """With each rule at rate 1, which reaches the same states."""
    for link in model.links:
        raise refusal("a bond" if link.ends else "a link", link.span)
    for rule in model.rules:
        _check(model, rule)
    for what, span in model.individual:
        if what in ("'aged'", _LEAVES[Number]):
            raise refusal(what, span)
    rules = tuple(
        Rule(
            rule.name,
            "each",
            tuple(Instance(replace(each.rewrite, tokens=()), ONE) for each in rule.instances),
            rule.span,
        )
        for rule in model.rules
    )
    return Flows(replace(model, rules=rules, clock=None, individual=()))


def _check(model: RuleModel, rule: Rule) -> None:
    if rule.timing in ("each", "total"):
        hint = f"give it a chance for each step or 'after 0', or {_RUN}"
        raise refusal(f"{rule.title}, which has a rate in a model with a %clock", rule.span, hint)
    if rule.timing == "start":
        raise refusal("'on start'", rule.span, f"give the groups in %init, or {_RUN}")
    if rule.depth is not None:
        raise refusal(f"the depth of {rule.title}", rule.span)
    for leaf in (leaf for instance in rule.instances for leaf in inputs(model, instance)):
        if type(leaf) in _LEAVES:
            raise refusal(f"{_LEAVES[type(leaf)]} in {rule.title}", rule.span)
