"""Expands rules, `%init` and `%infected` into their ground instances, and resolves the causes after `on`."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, get_args, get_type_hints

from epika.compiler.front.attributes import distribution_arguments
from epika.compiler.front.context import Context, Scope
from epika.compiler.front.declarations import options_of, rule_directions
from epika.compiler.front.dependence import DELAY, DYNAMICS, INITIAL, Role
from epika.compiler.front.draws import sampled, translate_with_draws
from epika.compiler.front.edges import agent_at, is_directed, require_clock, stored_link
from epika.compiler.front.expressions import check_unused_branch
from epika.compiler.front.patterns import instance_scopes
from epika.compiler.front.rewrites import RewritePlan
from epika.compiler.front.tokens import token_inits
from epika.compiler.front.values import constant_value
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.expr import ONE, Expr, apply
from epika.compiler.ir.links import Cause
from epika.compiler.ir.model import OUTCOMES_HINT, Delay, Init, Instance, Rule, RuleModel, UnaryRate
from epika.compiler.ir.patterns import Edge, connected
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error

_STAGED = get_args(get_type_hints(Delay)["distribution"])
"""The delay distributions that the count-based methods can approximate by exponential stages."""


def compile_rule(context: Context, node: s.Rule) -> Iterator[Rule]:
    """Yield the compiled rule, and then its reverse if it has `<->`."""
    timing = node.timing
    forward, backward = (timing.forward, timing.backward) if isinstance(timing, s.Timing) else (None, None)
    if node.rewrite.reversible and backward is None:
        span = timing.span if timing else node.span
        raise error(Code.RULE, "a rule with '<->' needs two rates", span, "write @ forward, backward")
    if backward and not node.rewrite.reversible:
        raise error(Code.RULE, "only a rule with '<->' has a second rate", backward.span)
    for (name, rewrite), rate in zip(rule_directions(node), (forward, backward), strict=False):
        yield _RuleCompiler(context, node, RewritePlan(context, rewrite), rate).rule(name)


class _RuleCompiler:
    def __init__(self, context: Context, node: s.Rule, plan: RewritePlan, rate: s.Rate | None) -> None:
        self._context, self._node, self._plan, self._rate = context, node, plan, rate
        self._options = options_of(node.options)
        self._has_unary = False
        """Whether the rate in braces is in use."""
        self._first_any = next((at for at, (old, _) in enumerate(plan.places) if old and old.any), None)
        """The place of the first `any` agent. `times` may read only the agents before it."""

    def rule(self, name: str | None) -> Rule:
        context, node, timing = self._context, self._node, self._timing()
        causes = tuple(_cause(context, each, self._plan) for each in getattr(node.timing, "listed", ()))
        if "depth" in self._options and not causes:
            raise error(Code.RULE, "only a rule that others set off has a depth", self._options["depth"].span)
        depth = self._value(self._options["depth"], {}, places=0) if "depth" in self._options else None
        scopes = instance_scopes(context, self._plan.agents, node.span)
        instances = tuple(filter(None, map(self._instance, scopes)))
        if "priority" in self._options and (timing != "total" or len({each.rate for each in instances}) > 1):
            message = "a priority shares out one total rate, which must be the same for all members"
            hint = "write, for example, P(v{n/y}, a{=u}) total doses priority rank[u]"
            raise error(Code.RULE, message, self._options["priority"].span, hint)
        return Rule(name, timing, instances, node.span, causes, depth)

    def _timing(self) -> Any:
        context, node, timing, plan = self._context, self._node, self._node.timing, self._plan
        if isinstance(timing, s.Timing):
            self._check_rate(timing)
            return timing.kind
        if isinstance(timing, s.Causes):
            context.needs_agents("a rule with 'on'", timing.span)
            return "on" if timing.listed else "start"
        if timing is None:
            hint = "add %clock: 1, or give it a rate with @"
            require_clock(context, "a rule with a chance alone", node.span, hint)
            return "step"
        word = "after" if isinstance(timing, s.Delay) else "every"
        if not plan.matched or self._first_any == 0:
            message = f"a rule with '{word}' runs on the clock of the first agent that it matches"
            raise error(Code.DELAY, message, node.span)
        if word == "every" or plan.matched > 1 or node.options:
            what = f"'after' with '{node.options[0].word}'" if node.options else "'after' on several agents"
            context.needs_agents("'every'" if word == "every" else what, timing.span)
        return word

    def _check_rate(self, timing: s.Timing) -> None:
        if "times" in self._options or self._first_any is not None:
            message = "a rule with a rate fires on one match at a time, so it takes no 'times' or 'any'"
            raise error(Code.RULE, message, self._node.span)
        assert self._rate is not None
        if self._rate.unary:
            self._check_unary(timing, self._rate)
        rates = (self._rate.value, self._rate.unary)
        instant = any(isinstance(each, s.Number) and each.value == math.inf for each in rates)
        if instant and self._options:
            message = f"an infinite rate takes no {'priority' if 'priority' in self._options else 'chance'}"
            raise error(Code.RULE, message, timing.span, OUTCOMES_HINT + " @ inf")
        if any(edge.steps > 1 for edge in self._plan.graph.edges) or timing.kind == "total" or instant:
            self._plan.graph.check_fixed("counted for this rate")

    def _check_unary(self, timing: s.Timing, rate: s.Rate) -> None:
        """Refuse a unary rate that has no meaning. With no bonds it is unused, unless KaSim would use it."""
        assert rate.unary is not None
        tested = [edge for edge in self._plan.graph.edges if edge.action != "make"]
        components, span = len(connected(self._plan.matched, tested)), rate.unary.span
        if not self._context.declared.bond_types and (components > 1 or not span.source.is_kappa):
            return
        if timing.kind == "total" or any(use.sign != "+" for use in self._plan.graph.links):
            what = "a total rate" if timing.kind == "total" else "a rule that tests a link"
            raise error(Code.UNSUPPORTED, f"{what} cannot have a unary rate", span)
        if components > 2:
            message = f"a unary rate needs a pattern of two connected components, and this has {components}"
            raise error(Code.RULE, message, span)
        self._has_unary = components == 2
        if not self._has_unary:
            message = "this pattern always lies in one complex, so only the rate in braces is used"
            self._context.report.warn(Code.DOUBTFUL, message, rate.span)
            self._rate = s.Rate(rate.span, rate.unary, rate.value, rate.radius)

    def _value(self, node: s.Expression, scope: Scope, role: Role = DYNAMICS, **limits: Any) -> Expr:
        return self._context.use(self._plan.attributes.translate(node, scope, **limits), role, node.span)

    def _instance(self, scope: Scope) -> Instance | None:
        rewrite = None
        try:
            rewrite = self._plan.ground(scope)
        finally:
            if rewrite is None:
                self._check_unused_parts(scope)
        if rewrite is None:
            return None
        for amount in rewrite.values:
            self._context.use(amount, DYNAMICS, self._node.span)
        bindings = tuple([(name, str(bound.member)) for name, bound in scope.items()])
        options, chance, draws = self._options, ONE, self._rate is None
        factor = self._value(options["chance"], scope, draws=draws) if "chance" in options else chance
        if "where" in options:
            factor = apply("if", self._value(options["where"], scope, draws=draws), factor, 0)
        if self._rate:
            rate = self._value(self._rate.value, scope, draws=False) * factor
            unary = self._unary(self._rate, scope, factor)
            return Instance(rewrite, rate, bindings, priority=self._priority(scope), unary=unary)
        times = self._value(options["times"], scope, places=self._first_any) if "times" in options else None
        return Instance(rewrite, self._wait(scope), bindings, factor, times)

    def _unary(self, rate: s.Rate, scope: Scope, factor: Expr) -> UnaryRate | None:
        if not (rate.unary and self._has_unary):
            for each in filter(None, (rate.unary, rate.radius)):
                check_unused_branch(self._context, each, scope)
            return None
        value = self._value(rate.unary, scope, draws=False) * factor
        return UnaryRate(value, self._radius(rate.radius, scope)) if rate.radius else UnaryRate(value)

    def _radius(self, node: s.Expression, scope: Scope) -> float:
        radius = constant_value(self._context, node, scope)
        if radius == math.inf:
            if node.span.source.is_kappa:
                message = "an infinite radius sets no limit here, but KaSim takes it for 1"
                self._context.report.warn(Code.DOUBTFUL, message, node.span, "leave out the radius")
            return radius
        if not radius >= 1:
            message = f"a radius of {radius:g} counts as 1, as in KaSim"
            self._context.report.warn(Code.DOUBTFUL, message, node.span)
        return math.floor(radius) if radius >= 1 else 1

    def _priority(self, scope: Scope) -> float | None:
        if "priority" not in self._options:
            return None
        priority = constant_value(self._context, self._options["priority"], scope)
        if math.isnan(priority):
            raise error(Code.RULE, "this priority is not a number", self._options["priority"].span)
        return priority

    def _wait(self, scope: Scope) -> Expr | Delay:
        timing = self._node.timing
        if isinstance(timing, s.Period):
            return self._value(timing.value, scope, places=1)
        if not isinstance(timing, s.Delay):
            return ONE
        name, written = _distribution(timing.value)
        return Delay(name, tuple(self._value(each, scope, DELAY, places=1) for each in written))

    def _check_unused_parts(self, scope: Scope) -> None:
        timing = self._node.timing
        written = _distribution(timing.value)[1] if isinstance(timing, s.Delay) else []
        written += filter(None, (self._rate.value, self._rate.unary)) if self._rate else []
        written += (each.weight for *_, outcomes in self._plan.outcomes for each in outcomes.listed)
        self._context.match = self._plan.attributes
        for each in (*written, *self._options.values()):
            check_unused_branch(self._context, each, scope)
        self._context.match = None


def _distribution(node: s.Expression) -> tuple[Any, list[s.Expression]]:
    if isinstance(node, s.Group):
        return _distribution(node.inner)
    if isinstance(node, s.Call) and node.function in _STAGED:
        return node.function, distribution_arguments(node)
    return "fixed", [node]


def _cause(context: Context, node: s.Cause, plan: RewritePlan) -> Cause:
    """Resolve the rule that triggers this one, and which of that rule's agents this one starts from."""
    every = [each for rule in context.declared.all(s.Rule) for each in rule_directions(rule)]
    number = next((at for at, (name, _) in enumerate(every) if name == node.rule.text), None)
    if number is None:
        raise context.declared.unknown("rule", node.rule)
    earlier = RewritePlan(context, every[number][1])
    places, pairs = earlier.survivors(), _anchor_pairs(node, plan, bool(earlier.places))
    if len(node.tags or ()) > len(places):
        message = f"rule '{node.rule.text}' has only {len(places)} agent{'s' * (len(places) != 1)}"
        raise error(Code.RULE, message, node.span)
    anchors = []
    for written, here in pairs:
        there, agent = places[written], agent_at(plan.places[here])
        if there is None or agent_at(earlier.places[there]).name.text != agent.name.text:
            what = "is removed" if there is None else f"is no {agent.name.text}"
            hint = f"to start from no agent, write on '{node.rule.text}'():"
            raise error(Code.RULE, f"agent {written + 1} of rule '{node.rule.text}' {what}", node.span, hint)
        if agent.any:
            message = f"this agent is given by rule '{node.rule.text}', so it is not 'any'"
            raise error(Code.RULE, message, agent.span)
        anchors.append((there, here))
    return Cause(number, tuple(anchors))


def _anchor_pairs(node: s.Cause, plan: RewritePlan, has_agents: bool) -> list[tuple[int, int]]:
    """Pair the position of each agent handed on by the cause with its place in the triggered rule."""
    if node.tags is None:
        return [(0, 0)] if has_agents and plan.matched else []
    tags, pairs = plan.attributes.tags(), []
    for written, tag in enumerate(node.tags):
        if tag.text != "_":
            if tags.get(tag.text, plan.matched) >= plan.matched:
                message = f"no agent that this rule matches is left to have the tag '{tag.text}'"
                hint = f"write {tag.text}:P(...), or _ to skip an agent"
                raise error(Code.UNKNOWN, message, tag.span, hint)
            pairs.append((written, tags.pop(tag.text)))
    return pairs


def compile_init(context: Context, node: s.Init) -> Iterator[Init]:
    if node.tokens:
        yield from token_inits(context, node)
        return
    written = s.Rewrite(node.pattern.span, s.Side(node.pattern.span, node.pattern))
    options, plan = options_of(node.options), RewritePlan(context, written, "+")
    grouped: list[Edge] = []
    if "in" in options:
        link = stored_link(context, options["in"])
        if context.declared.links[options["in"].text].source:
            message = "these links come from their generator"
            raise error(Code.RULE, message, options["in"].span, "declare another")
        directed = is_directed(context.declared.links[options["in"].text])
        pairs = (itertools.permutations if directed else itertools.combinations)(range(len(plan.places)), 2)
        grouped = [Edge(first, second, (link,), "make") for first, second in pairs]
    if "aged" in options:
        context.needs_agents("'aged'", options["aged"].span)
    for scope in instance_scopes(context, node.pattern.agents, node.span):
        made = plan.ground(scope)
        assert made is not None
        amount = context.use(translate_with_draws(context, node.amount, scope), INITIAL, node.amount.span)
        samples, amount = sampled(amount, node.span)
        aged = plan.attributes.translate(options["aged"], scope, places=0) if "aged" in options else None
        for value in filter(None, (aged, *(store.value for store in made.stores))):
            context.use(value, INITIAL, node.span)
        yield Init(amount, made.created, (), node.span, (*made.edges, *grouped), made.stores, aged, samples)


def without_negative_amount(model: RuleModel, init: Init) -> Init:
    """Bound a Kappa file's negative amount at 0, as KaSim does. The exports read this formula."""
    if init.agents and init.span.source.is_kappa and evaluate(model, init.amount) < 0:
        return replace(init, amount=apply("max", init.amount, 0))
    return init
