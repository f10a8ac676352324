"""Rules, each as the ground instances that it stands for."""

from collections.abc import Iterator
from typing import Literal, cast, get_args

from epika.compiler.expr import Expr
from epika.compiler.front import binding
from epika.compiler.front.context import Context
from epika.compiler.front.declarations import way_back
from epika.compiler.front.dependence import DELAY, DYNAMICS, Uses
from epika.compiler.front.expressions import glance
from epika.compiler.front.members import Scope
from epika.compiler.front.rewrites import Plan
from epika.compiler.model import Delay, Instance, Rule
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error

_Distribution = Literal["fixed", "erlang", "gamma", "lognormal", "weibull", "uniform"]
_PARAMETERS = dict.fromkeys(get_args(_Distribution), ("mean", "sd")) | {
    "erlang": ("mean", "stages"),
    "uniform": ("lo", "hi"),
}


def rules(context: Context, uses: Uses, node: s.Rule) -> Iterator[Rule]:
    """One for each direction."""
    name, rewrite, timing = node.name.text if node.name else None, node.rewrite, node.timing
    backward = timing.backward if isinstance(timing, s.Timing) else None
    if rewrite.reversible and backward is None:
        raise error(Code.RULE, "a rule with '<->' needs two rates", timing.span, "write @ forward, backward")
    if backward and not rewrite.reversible:
        raise error(Code.RULE, "only a rule with '<->' has a second rate", backward.span)
    if isinstance(timing, s.Delay):
        yield Rule(name, "after", _instances(context, uses, rewrite, _in_order(timing)), node.span)
        return
    yield Rule(name, timing.kind, _instances(context, uses, rewrite, timing.forward), node.span)
    if backward and rewrite.right:
        back = s.Rewrite(rewrite.span, rewrite.right, rewrite.left, reversible=True)
        yield Rule(name and way_back(name), timing.kind, _instances(context, uses, back, backward), node.span)


def _instances(
    context: Context, uses: Uses, node: s.Rewrite, timing: s.Rate | s.Delay
) -> tuple[Instance, ...]:
    plan = Plan(context, node)
    if isinstance(timing, s.Delay) and plan.matched != 1:
        message = f"a rule with 'after' matches one agent, and this one matches {plan.matched}"
        raise error(Code.DELAY, message, node.span)
    instances = []
    for scope in binding.instances(context, plan.agents, node.span):
        rewrite = None
        try:
            rewrite = plan.ground(scope)
        finally:
            if rewrite is None:
                for each in timing.arguments if isinstance(timing, s.Delay) else (timing.value,):
                    glance(context, each, scope)
        if rewrite is not None:
            for _, amount in rewrite.tokens:
                uses.add(amount, DYNAMICS, node.span)
            bindings = tuple([(name, str(bound.member)) for name, bound in scope.items()])
            instances.append(Instance(rewrite, _rate(context, uses, timing, scope), bindings))
    return tuple(instances)


def _rate(context: Context, uses: Uses, timing: s.Rate | s.Delay, scope: Scope) -> Expr | Delay:
    if isinstance(timing, s.Delay):
        arguments = (uses.add(context.translate(each, scope), DELAY, each.span) for each in timing.arguments)
        return Delay(cast(_Distribution, timing.distribution), tuple(arguments))
    if timing.unary:
        # Only checked: it is the rate within one complex, and with no bonds there is none.
        glance(context, timing.unary, scope)
    return uses.add(context.translate(timing.value, scope), DYNAMICS, timing.value.span)


def _in_order(node: s.Delay) -> s.Delay:
    """The delay with bare arguments. Only `uniform` may leave out their names: `gamma(2, 3)` is ambiguous."""
    if node.distribution == "fixed":
        return node
    wanted = _PARAMETERS[node.distribution]
    given = [s.keyword(each) for each in node.arguments]
    if node.distribution == "uniform" and len(given) == len(wanted):
        given = [(name or default, value) for (name, value), default in zip(given, wanted, strict=True)]
    if sorted(name for name, _ in given) != sorted(wanted):
        spelling = ", ".join(f"{name}=..." for name in wanted)
        raise error(Code.DELAY, f"this delay is written {node.distribution}({spelling})", node.span)
    return s.Delay(node.span, node.distribution, tuple(dict(given)[name] for name in wanted))
