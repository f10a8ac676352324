"""Rules, each as the ground instances that it stands for."""

from collections.abc import Iterator
from typing import Any, get_args, get_type_hints

from epika.compiler.front import binding
from epika.compiler.front.bonds import bond_types
from epika.compiler.front.causes import cause, directions
from epika.compiler.front.context import Context
from epika.compiler.front.declarations import options_of
from epika.compiler.front.dependence import DELAY, DYNAMICS, Role, Uses
from epika.compiler.front.expressions import glance
from epika.compiler.front.link_names import need_clock
from epika.compiler.front.members import Scope
from epika.compiler.front.own import distribution_arguments
from epika.compiler.front.rewrites import Plan
from epika.compiler.ir.expr import ONE, Expr, apply
from epika.compiler.ir.model import Delay, Instance, Rule
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error

_STAGED = get_args(get_type_hints(Delay)["distribution"])
"""The delays that the counting methods can turn into stages."""


def rules(context: Context, uses: Uses, node: s.Rule) -> Iterator[Rule]:
    """One for each direction."""
    timing = node.timing
    forward, backward = (timing.forward, timing.backward) if isinstance(timing, s.Timing) else (None, None)
    if node.rewrite.reversible and backward is None:
        span = timing.span if timing else node.span
        raise error(Code.RULE, "a rule with '<->' needs two rates", span, "write @ forward, backward")
    if backward and not node.rewrite.reversible:
        raise error(Code.RULE, "only a rule with '<->' has a second rate", backward.span)
    for (name, rewrite), rate in zip(directions(node), (forward, backward), strict=False):
        yield _Written(context, uses, node, Plan(context, rewrite), rate).rule(name)


class _Written:
    def __init__(self, context: Context, uses: Uses, node: s.Rule, plan: Plan, rate: s.Rate | None) -> None:
        self._context, self._uses, self._node, self._plan, self._rate = context, uses, node, plan, rate
        self._options = options_of(node.options)
        self._certain = next((at for at, (old, _) in enumerate(plan.places) if old and old.any), None)
        """The agents before the first `any` are known when the number of tries is."""

    def rule(self, name: str | None) -> Rule:
        context, node, timing = self._context, self._node, self._timing()
        causes = tuple(cause(context, each, self._plan) for each in getattr(node.timing, "listed", ()))
        if "depth" in self._options and not causes:
            raise error(Code.RULE, "only a rule that others set off has a depth", self._options["depth"].span)
        depth = self._value(self._options["depth"], {}, places=0) if "depth" in self._options else None
        scopes = binding.instances(context, self._plan.agents, node.span)
        return Rule(name, timing, tuple(filter(None, map(self._instance, scopes))), node.span, causes, depth)

    def _timing(self) -> Any:
        context, node, timing, plan = self._context, self._node, self._node.timing, self._plan
        if isinstance(timing, s.Timing):
            self._check_rate(timing)
            return timing.kind
        if isinstance(timing, s.Causes):
            context.needs_agents("a rule with 'on'", timing.span)
            return "on" if timing.listed else "start"
        if timing is None:
            need_clock(
                context, "a rule with a chance alone", node.span, "add %clock: 1, or give it a rate with @"
            )
            return "step"
        word = "after" if isinstance(timing, s.Delay) else "every"
        if not plan.matched or self._certain == 0:
            raise error(
                Code.DELAY,
                f"a rule with '{word}' runs on the clock of the first agent that it matches",
                node.span,
            )
        if word == "every" or plan.matched > 1 or node.options:
            what = f"'after' with '{node.options[0].word}'" if node.options else "'after' on several agents"
            context.needs_agents("'every'" if word == "every" else what, timing.span)
        return word

    def _check_rate(self, timing: s.Timing) -> None:
        if "times" in self._options or self._certain is not None:
            message = "a rule with a rate fires on one match at a time, so it takes no 'times' or 'any'"
            raise error(Code.RULE, message, self._node.span)
        assert self._rate is not None
        if self._rate.unary and bond_types(self._context):
            raise error(
                Code.UNSUPPORTED, "Epika has no separate rate for agents in one complex", self._rate.span
            )
        instant = isinstance(self._rate.value, s.Number) and self._rate.value.value == float("inf")
        if instant and self._options:
            raise error(
                Code.RULE, "an infinite rate takes no chance", timing.span, "write 'after 0 chance ...'"
            )
        if any(edge.steps > 1 for edge in self._plan.wiring.edges) or timing.kind == "total" or instant:
            self._plan.wiring.check_fixed("counted for this rate")

    def _value(self, node: s.Expression, scope: Scope, role: Role = DYNAMICS, **limits: Any) -> Expr:
        return self._uses.add(self._plan.own.translate(node, scope, **limits), role, node.span)

    def _instance(self, scope: Scope) -> Instance | None:
        rewrite = None
        try:
            rewrite = self._plan.ground(scope)
        finally:
            if rewrite is None:
                self._glance(scope)
        if rewrite is None:
            return None
        for amount in rewrite.values:
            self._uses.add(amount, DYNAMICS, self._node.span)
        bindings = tuple([(name, str(bound.member)) for name, bound in scope.items()])
        options, chance, draws = self._options, ONE, self._rate is None
        factor = self._value(options["chance"], scope, draws=draws) if "chance" in options else chance
        if "where" in options:
            factor = apply("if", self._value(options["where"], scope, draws=draws), factor, 0)
        if self._rate:
            if self._rate.unary:
                # Only checked: it is the rate within one complex, and with no bonds there is none.
                glance(self._context, self._rate.unary, scope)
            return Instance(rewrite, self._value(self._rate.value, scope, draws=False) * factor, bindings)
        times = self._value(options["times"], scope, places=self._certain) if "times" in options else None
        return Instance(rewrite, self._wait(scope), bindings, factor, times)

    def _wait(self, scope: Scope) -> Expr | Delay:
        timing = self._node.timing
        if isinstance(timing, s.Period):
            return self._value(timing.value, scope, places=1)
        if not isinstance(timing, s.Delay):
            return ONE
        name, written = _distribution(timing.value)
        return Delay(name, tuple(self._value(each, scope, DELAY, places=1) for each in written))

    def _glance(self, scope: Scope) -> None:
        timing = self._node.timing
        written = (
            [self._rate.value]
            if self._rate
            else _distribution(timing.value)[1]
            if isinstance(timing, s.Delay)
            else []
        )
        self._context.match = self._plan.own
        for each in (*written, *self._options.values()):
            glance(self._context, each, scope)
        self._context.match = None


def _distribution(node: s.Expression) -> tuple[Any, list[s.Expression]]:
    if isinstance(node, s.Group):
        return _distribution(node.inner)
    if isinstance(node, s.Call) and node.function in _STAGED:
        return node.function, distribution_arguments(node)
    return "fixed", [node]
