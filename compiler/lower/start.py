"""Evaluates expressions in the state at the start of a run, and checks that a run could start.

The exports use this to refuse what a run would refuse, and to get numbers where a format takes no formula.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from epika.compiler.analysis.dependence import below, is_steady
from epika.compiler.compiled import Compiled
from epika.compiler.ir.complexes import Component, Mixture, as_complex, components_of
from epika.compiler.ir.evaluate import at_times
from epika.compiler.ir.event_program import Condition, Declared, EventProgram, Periodic, Recurrence, State
from epika.compiler.ir.expr import (
    ONE,
    Apply,
    Const,
    EndTime,
    Expr,
    Time,
    Var,
    apply,
    fold,
    postorder,
)
from epika.compiler.ir.model import Init, Instance, Rule, Series, Token
from epika.compiler.ir.patterns import Count, Embeddings, Rewrite
from epika.compiler.ir.times import snap_time
from epika.compiler.lower.checks import (
    are_weights,
    initial_agents,
    initial_tokens,
    rate_error,
    rate_of,
    weights_error,
)
from epika.dsl.diagnostics import Span


def agent_count(amount: float, span: Span, continuous: bool = False, creating: bool = True) -> float:
    """Does for one number what `initial_agents` does for an array."""
    return float(initial_agents(np.array([amount]), span, continuous, creating)[0])


class StartState:
    """The state after `%init` and before any event. Creating it checks the amounts and the requirements.

    With `mean_field`, counts are real numbers, and the instant rules have already acted on them.
    """

    def __init__(self, compiled: Compiled, program: EventProgram, until: float, mean_field: bool) -> None:
        self._model, self._program, self._until = compiled.model, program, until
        self._values: dict[Expr, float] = {}
        self._declared: dict[Expr, float] = {}
        self._constant: dict[Expr, bool] = {}
        self._mixtures: list[tuple[float, Mixture]] = []
        """Some agents, with the number of copies of them."""
        self._tokens: dict[str, float] = defaultdict(float)
        for init in self._model.inits:
            self._add(init, mean_field)
        if mean_field:
            self._apply_instant_rules(compiled)
        for requirement in program.requirements:
            if not self.value(requirement.holds):
                raise requirement.failure(self.value(requirement.value))

    def operands(self, node: Expr) -> Sequence[Expr]:
        """Returns a node's arguments, or the formula that a variable stands for during a run."""
        if isinstance(node, Var) and node.name in self._program.definitions:
            return (self._program.definitions[node.name],)
        return below(self._model, Var(node.name) if isinstance(node, Declared) else node)

    def value(self, expression: Expr) -> float:
        return fold(expression, self._visit, self._values, self.operands)

    def constant(self, expression: Expr) -> float | None:
        """Returns the value of an expression that nothing changes during a run, and None for any other."""

        def visit(node: Expr, args: list[bool]) -> bool:
            return all(args) and isinstance(node, Apply | Const | Var | Declared)

        return self.value(expression) if fold(expression, visit, self._constant, self.operands) else None

    def time(self, expression: Expr) -> float:
        """Returns the value of an expression that is a time, without its rounding error."""
        return snap_time(self.value(expression))

    def declared(self, expression: Expr) -> float:
        """Returns the value that `%init` sees, in which each variable has its declared formula."""

        return fold(expression, self._visit, self._declared, self._model.declared_operands)

    def check_rates(self) -> None:
        """Refuses the first rule that has a match and whose rate is negative, infinite or NaN.

        If an event is due at the start, this passes over each rate that the event might put right.
        """
        events = self._program.events
        changing = any(self._is_due(each.trigger) and self.value(each.enabled) for each in events)
        faults = []
        for rule, instance in ((own, each) for own in self._model.rules for each in own.instances):
            rate = self.value(rate_of(instance))
            if rate > 0 and not changing:
                self._check_weights(rule, instance)
            if 0 <= rate < math.inf or not self._has_match(instance):
                continue
            used = postorder([rate_of(instance)], self.operands)
            if not (changing and any(isinstance(each, State | Count | Embeddings | Token) for each in used)):
                faults.append((rule, instance, rate))
        if faults:
            first = min(faults, key=lambda fault: fault[2] == math.inf)
            raise rate_error(*first, 0.0, lambda used: [self.value(each) for each in used])

    def _check_weights(self, rule: Rule, instance: Instance) -> None:
        """Refuses weights that are bad at the start, if the rule has a match or they depend on no state."""
        for change in instance.rewrite.splits:
            written = [each.weight for each in change.outcomes]
            matched = self._has_match(instance)
            weights = [round(self.value(each), 15) for each in written]
            lasting = min(weights) < 0 and is_steady(self._model, written)
            if (matched or lasting) and not are_weights(weights):
                raise weights_error(rule.title, rule.span, 0.0, weights)

    def _is_due(self, trigger: object) -> bool:
        if isinstance(trigger, Periodic):
            return self.time(trigger.first) <= 0
        if isinstance(trigger, Recurrence):
            return self.time(trigger.time) <= 0
        return isinstance(trigger, Condition) and self.value(trigger.test) != 0

    def _add(self, init: Init, continuous: bool) -> None:
        amount = self.declared(init.amount)
        if init.agents:
            mixture = Mixture(self._model.links)
            mixture.apply(Rewrite(created=init.agents, edges=init.edges), ())
            self._mixtures.append((agent_count(amount, init.span, continuous), mixture))
        initial_tokens(np.array([amount]), init.span)
        for name in init.tokens:
            self._tokens[name] += amount

    def _apply_instant_rules(self, compiled: Compiled) -> None:
        network, outcomes = compiled.network, dict(compiled.mean_field.settle)
        self._mixtures, self._tokens = [], defaultdict(float)
        for slot, amount, _ in network.initial:
            for target, share in outcomes.get(slot, ((slot, ONE),)):
                gain = self.declared(amount) * self.value(share)
                if target < len(network.species):
                    mixture = Mixture(self._model.links, [as_complex(network.species[target])])
                    self._mixtures.append((max(gain, 0.0), mixture))
                elif (token := target - len(network.species)) < len(self._model.tokens):
                    self._tokens[self._model.tokens[token]] += gain

    def _visit(self, node: Expr, args: list[float]) -> float:
        match apply(node.op, *args) if isinstance(node, Apply) else node:
            case Const(value):
                return value
            case Var() | Declared():
                return args[0]
            case State(_, initial):
                return initial.value if isinstance(initial, Const) else self.time(initial)
            case EndTime():
                return self._until
            case Time() | Series():
                return float(at_times(node, np.zeros(1))[0])
            case Token(name):
                return self._tokens[name]
            case Count() | Embeddings() as count:
                return self._count(count)
        return 0.0  # A count of firings.

    def _count(self, count: Count | Embeddings) -> float:
        component = Component(self._model.links, count)
        return sum((copies * len(mixture.matches(component)) for copies, mixture in self._mixtures), 0.0)

    def _has_match(self, instance: Instance) -> bool:
        return all(self._count(count) for _, count in components_of(instance.rewrite))
