"""Evaluates expressions in the state at the start of a run, and checks that a run could start.

The exports use this to refuse what a run would refuse, and to get numbers where a format takes no formula.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epika.compiler.analysis.dependence import below, is_steady
from epika.compiler.compiled import Compiled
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
from epika.compiler.ir.patterns import Count, Edge, Embeddings, Pattern, Species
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


class _Mixture(NamedTuple):
    """Copies of some agents. Each bond is a pair of an agent's position and one of its sites, twice."""

    copies: float
    agents: Sequence[Species]
    bonds: frozenset[frozenset[tuple[int, int]]] = frozenset()


class StartState:
    """The state after `%init` and before any event. Creating it checks the amounts and the requirements.

    With `mean_field`, counts are real numbers, and the instant rules have already acted on them.
    """

    def __init__(self, compiled: Compiled, program: EventProgram, until: float, mean_field: bool) -> None:
        self._model, self._program, self._until = compiled.model, program, until
        self._values: dict[Expr, float] = {}
        self._declared: dict[Expr, float] = {}
        self._constant: dict[Expr, bool] = {}
        self._mixtures: list[_Mixture] = []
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
            if 0 <= rate < math.inf or not all(self._count([p.pattern]) for p in instance.rewrite.parts):
                continue
            used = postorder([rate_of(instance)], self.operands)
            if not (changing and any(isinstance(each, State | Count | Token) for each in used)):
                faults.append((rule, instance, rate))
        if faults:
            first = min(faults, key=lambda fault: fault[2] == math.inf)
            raise rate_error(*first, 0.0, lambda used: [self.value(each) for each in used])

    def _check_weights(self, rule: Rule, instance: Instance) -> None:
        """Refuses weights that are bad at the start, if the rule has a match or they depend on no state."""
        for change in instance.rewrite.splits:
            written = [each.weight for each in change.outcomes]
            matched = all(self._count([part.pattern]) for part in instance.rewrite.parts)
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
            values = [list(agent.values) for agent in init.agents]
            for edge in init.edges:
                for place, site, value in self._ends(edge):
                    values[place][site] = value
            agents = [each._replace(values=tuple(own)) for each, own in zip(init.agents, values, strict=True)]
            bonds = frozenset(frozenset(end[:2] for end in self._ends(edge)) for edge in init.edges)
            self._mixtures.append(_Mixture(agent_count(amount, init.span, continuous), agents, bonds))
        initial_tokens(np.array([amount]), init.span)
        for name in init.tokens:
            self._tokens[name] += amount

    def _ends(self, edge: Edge) -> list[tuple[int, int, int]]:
        """Returns the agent's position, the site and the site's value at each end of a bond."""
        ends = zip((edge.first, edge.second), self._model.links[edge.links[0]].ends or (), strict=True)
        return [(place, end.site, end.value) for place, end in ends]

    def _apply_instant_rules(self, compiled: Compiled) -> None:
        network, outcomes = compiled.network, dict(compiled.mean_field.settle)
        self._mixtures, self._tokens = [], defaultdict(float)
        for slot, amount, _ in network.initial:
            for target, share in outcomes.get(slot, ((slot, ONE),)):
                gain = self.declared(amount) * self.value(share)
                if target < len(network.species):
                    self._mixtures.append(_Mixture(max(gain, 0.0), [network.species[target]]))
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
            case Count(pattern):
                return self._count([pattern])
            case Embeddings(patterns, edges):
                return self._count(patterns, edges)
        return 0.0  # A count of firings.

    def _count(self, patterns: Sequence[Pattern], edges: Sequence[Edge] = ()) -> float:
        """Counts the matches of a connected pattern. Each lies within one copy of a mixture."""
        count = 0.0
        for copies, agents, bonds in self._mixtures:
            choices = [[at for at, agent in enumerate(agents) if each.matches(agent)] for each in patterns]
            for places in itertools.product(*choices):
                wanted = {frozenset((places[at], site) for at, site, _ in self._ends(e)) for e in edges}
                if len(set(places)) == len(places) and wanted <= bonds:
                    count += copies
        return count
