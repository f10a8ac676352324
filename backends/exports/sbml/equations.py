"""Translates a model's species, variables, initial amounts and reactions to SBML."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property, partial

from epika.backends.exports.sbml.breakpoints import Breakpoints, Jumps
from epika.backends.exports.sbml.model import Assignments, SbmlModel, SbmlReaction, Symbol
from epika.compiler.analysis.dependence import (
    below,
    dependents,
    entry_expressions,
    reached,
    rule_expressions,
)
from epika.compiler.compiled import Compiled
from epika.compiler.expand.outcomes import simpler
from epika.compiler.expand.totals import exact_share
from epika.compiler.ir.event_program import Declared, EventProgram, State
from epika.compiler.ir.expr import (
    INFINITY,
    ONE,
    ZERO,
    Amount,
    Apply,
    Const,
    EndTime,
    Expr,
    Var,
    apply,
    fold,
    rewrite,
    total,
)
from epika.compiler.ir.model import Events, Fired, RuleModel, Series
from epika.compiler.ir.network import Reaction
from epika.compiler.ir.times import MOMENT
from epika.compiler.lower.start import StartState
from epika.compiler.printing.system import without_guards

_LONGEST_UNNAMED_SUM = 4
_PARTIAL = {"div": 1, "mod": 1, "log": 0, "log10": 0, "sqrt": 0, "pow": 0}
"""The operations that can give an infinity or NaN, each with the position of the argument that decides it."""


class Equations:
    """Creates an `SbmlModel` with its species and parameters, and translates expressions to its symbols.

    `left_out` holds the variables that SBML cannot compute, since they need past values or a count of events.
    """

    def __init__(self, compiled: Compiled, program: EventProgram, start: StartState, until: float) -> None:
        self.model, self.network, self.definitions = compiled.model, compiled.network, program.definitions
        self._start, self._until, self._outcomes = start, until, dict(compiled.mean_field.settle)
        self.sbml = SbmlModel([*self.model.variables, *_series_names(self.model)])
        self.breakpoints = Breakpoints(self.sbml)
        self.jumps = Jumps(self.sbml, self.breakpoints)
        self.left_out = dependents(map(Var, self.model.variables), _needs_past, partial(below, self.model))
        kept = [name for name in self.model.variables if Var(name) not in self.left_out]
        self._variables = {name: self.sbml.declared_symbol(name) for name in kept}
        self.slots = [self.sbml.add_species(label, _stem(label)) for label in self.network.labels]
        self._translated: dict[Expr, Expr] = {}
        self._declared: dict[Expr, Expr] = {}
        self._sums: dict[Expr, Expr] = {}
        self._series: dict[str, Symbol] = {}
        self._finite: dict[Expr, bool] = {}
        for name, definition in self.definitions.items():
            if isinstance(definition, State):
                self._translated[definition] = self._variables[name]
                self.sbml.initial[self._variables[name]] = definition.initial
        for name in kept:
            self.translate(Var(name))
        self.jumps.keep_rules_of(self._variables[name] for name in self.model.observables if name in kept)
        amounts = self.gains((slot, self._as_declared(amount)) for slot, amount, _ in self.network.initial)
        self.sbml.initial |= dict.fromkeys(self.slots, ZERO) | amounts

    def translate(self, expression: Expr) -> Expr:
        """Returns an expression over symbols, with its jumps in time as written."""
        return fold(expression, self._visit, self._translated, self._start.operands)

    def smoothed(self, expression: Expr) -> Expr:
        """Returns an expression over symbols that jumps in time only at breakpoints."""
        return self.jumps.smoothed(self.translate(expression))

    def symbol(self, state: State) -> Symbol:
        symbol = self.translate(state)
        assert isinstance(symbol, Symbol)
        return symbol

    def gains(self, arrivals: Iterable[tuple[int, Expr]]) -> Assignments:
        """Returns what each species gains from amounts added to slots, after instant rules have acted."""
        terms: dict[Symbol, list[Expr]] = defaultdict(list)
        for slot, amount in arrivals:
            for target, share in self._outcomes.get(slot, [(slot, ONE)]):
                terms[self.slots[target]].append(amount * self.translate(without_guards(share)))
        return {symbol: total(each) for symbol, each in terms.items()}

    def add_reactions(self, reactions: Sequence[Reaction], running: Expr) -> None:
        """Adds the reactions of the mean field, with `running` as a factor of each rate.

        A change that is a formula gets a reaction of its own, since few tools let a stoichiometry vary.
        """
        sbml, unguarded = self.sbml, dict[Expr, Expr]()
        for reaction in reactions:
            name = ", ".join(rule.name or f"line {rule.span.line}" for rule in reaction.rules)
            rate = running * self.smoothed(fold(reaction.flow, self._unguard, unguarded))
            changes = [(self.slots[slot], change) for slot, change in reaction.changes]
            if fixed := [(symbol, change.value) for symbol, change in changes if isinstance(change, Const)]:
                sbml.reactions.append(SbmlReaction(name, fixed, rate))
            for symbol, change in (each for each in changes if not isinstance(each[1], Const)):
                law = rate * self.smoothed(without_guards(change))
                law = law if self._is_finite(change) else apply("if", rate, law, ZERO)
                sbml.reactions.append(
                    SbmlReaction(f"{name}: {sbml.names[symbol]}", [(symbol, 1.0)], law, True)
                )

    def _unguard(self, node: Expr, args: list[Expr]) -> Expr:
        """Removes a guard against bad rates from a rate law, wherever the plain product is safe."""
        if not isinstance(node, Apply):
            return node
        if node.op == "valid":
            return args[0]
        first = node.args[0]
        if node.op == "if" and first == apply("lt", apply("valid", node.args[1]), INFINITY):
            return apply("max", args[1], ZERO)
        if node.op != "gate":
            return simpler(node, args) or apply(node.op, *args)
        matches, rate = args
        plain = self._is_finite(rate) and exact_share(first) is None
        return rate * matches if plain else apply("if", apply("lt", ZERO, matches), rate * matches, ZERO)

    def _is_finite(self, expression: Expr) -> bool:
        """Tells whether an expression stays a finite number when counts reach zero."""

        def visit(node: Expr, args: list[bool]) -> bool:
            if (number := self._start.constant(node)) is not None:
                return math.isfinite(number)
            if not isinstance(node, Apply) or node.op not in _PARTIAL:
                return all(args)
            power = self._start.constant(node.args[1]) if node.op == "pow" else None
            whole = power is not None and power >= 0 and power.is_integer()
            return all(args) and (whole or bool(self._start.constant(node.args[_PARTIAL[node.op]])))

        return fold(expression, visit, self._finite, partial(below, self.model))

    def _as_declared(self, expression: Expr) -> Expr:
        """Translates an `%init` amount, in which each variable has its declared formula."""

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if isinstance(node, Var):
                variable = self.model.variables[node.name]
                if variable.follows is not None or args[0] != self.translate(variable.formula):
                    return args[0]
            return apply(node.op, *args) if isinstance(node, Apply) else self.translate(node)

        return fold(expression, visit, self._declared, self.model.declared_operands)

    @cached_property
    def _end_time(self) -> Symbol:
        return self.sbml.parameter("end time", Const(self._until))

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        match node:
            case Apply():
                return apply(node.op, *args)
            case Var(name):
                return self._variable(name, args[0])
            case Declared(name):
                return self._define(self._variables[name], args[0]) if self._stays_number(name) else args[0]
            case State(name, initial):
                return self.sbml.parameter(name, self._initial(initial))
            case Series():
                if node.name not in self._series:
                    self._series[node.name] = self.jumps.series(node)
                return self._series[node.name]
            case Fired():
                return self.slots[self.network.counters[node.so_far]]
            case EndTime():
                return self._end_time
        return rewrite(
            self.network.leaf(node), lambda leaf: self._sum(leaf) if isinstance(leaf, Amount) else leaf
        )

    def _initial(self, value: Expr) -> Expr:
        """Translates a state variable's initial value. A time loses its rounding error, if it has one."""
        formula, snapped = self.translate(value), self._start.time(value)
        if isinstance(value, Const) or snapped == self._start.value(value):
            return formula
        close = apply("le", apply("abs", formula - snapped), abs(snapped) * MOMENT)
        return apply("if", close, snapped, formula)

    def _stays_number(self, name: str) -> bool:
        """Tells whether a changed variable's id holds its declared number, for a user to set."""
        [formula] = below(self.model, Var(name))
        return isinstance(formula, Const) and name not in self.model.observables

    def _variable(self, name: str, formula: Expr) -> Symbol:
        symbol = self._variables[name]
        if formula == symbol:
            return symbol
        if name in self.definitions and self._stays_number(name):
            symbol = self.sbml.auxiliary(f"{name} in force")
        return self._define(symbol, formula)

    def _define(self, symbol: Symbol, formula: Expr) -> Symbol:
        (self.sbml.initial if isinstance(formula, Const) else self.sbml.rules)[symbol] = formula
        return symbol

    def _sum(self, amount: Amount) -> Expr:
        if amount not in self._sums:
            whole = total(self.slots[slot] for slot in amount.slots)
            long = len(amount.slots) > _LONGEST_UNNAMED_SUM
            self._sums[amount] = self.sbml.formula("count", whole) if long else whole
        return self._sums[amount]


def _stem(label: str) -> str:
    """Drops the site names from a species' label, so `P(x{s}, q{n})` gets the id `P_s_n`."""
    return re.sub(r"\w+\{(?!=)", "{", label)


def _series_names(model: RuleModel) -> list[str]:
    roots = [each for variable in model.variables.values() for each in (variable.formula, Var(variable.name))]
    roots += (init.amount for init in model.inits)
    roots += (each for rule in model.rules for each in rule_expressions(rule))
    roots += (each for entry in model.entries for each in entry_expressions(entry))
    return [leaf.name for leaf in reached(model, roots) if isinstance(leaf, Series)]


def _needs_past(node: Expr) -> bool:
    return isinstance(node, Events) or (isinstance(node, Fired) and node.last is not None)
