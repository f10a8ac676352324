"""A model's species, variables and initial amounts, as SBML's species and parameters."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from epika.backends.exports.sbml.blueprint import Blueprint, Symbol, Writes
from epika.backends.exports.sbml.clock import Clock
from epika.backends.exports.sbml.holding import Holder
from epika.backends.exports.sbml.steering import Steered
from epika.compiler.analysis.dependence import (
    assignments,
    below,
    entry_expressions,
    reached,
    rule_expressions,
)
from epika.compiler.compiled import Compiled
from epika.compiler.ir.expr import (
    ZERO,
    Amount,
    Apply,
    Const,
    EndTime,
    Expr,
    Var,
    apply,
    arguments_of,
    fold,
    total,
)
from epika.compiler.ir.model import Events, Fired, RuleModel, Series
from epika.compiler.ir.timeline import Assign, Entry, Window

_LONGEST_UNNAMED_SUM = 4


class Quantities:
    """Makes the blueprint. `left_out` holds the variables that need the past, or a count of events."""

    def __init__(self, compiled: Compiled, entries: Sequence[Entry], until: float) -> None:
        self.model, self.network, self._until = compiled.model, compiled.network, until
        self._settle = dict(compiled.mean_field.settle)
        self.blueprint = Blueprint([*self.model.variables, *_series_names(self.model)])
        self.clock = Clock(self.blueprint)
        self.holder = Holder(self.blueprint, self.clock)
        self.left_out = _left_out(self.model)
        self._own = {
            name: self.blueprint.own(name) for name in self.model.variables if name not in self.left_out
        }
        self.slots = [self.blueprint.symbol(label, _stem(label)) for label in self.network.labels]
        self.blueprint.species.update(dict.fromkeys(self.slots))
        self.steered: dict[str, Steered] = {}
        self._actions: dict[tuple[str, bool], list[Assign]] = defaultdict(list)
        for entry in entries:
            for action in assignments([entry]):
                self._actions[action.variable, isinstance(entry.trigger, Window)].append(action)
        self._live: dict[Expr, Expr] = {}
        self._declared: dict[Expr, Expr] = {}
        self._sums: dict[Expr, Expr] = {}
        self._series: dict[str, Symbol] = {}
        for name in self._own:
            self.live(Var(name))
        self.holder.keep(self._own[name] for name in self.model.observables if name in self._own)
        amounts = self.settled((slot, self.declared(amount)) for slot, amount, _ in self.network.initial)
        self.blueprint.initial |= dict.fromkeys(self.slots, ZERO) | amounts

    def live(self, expression: Expr) -> Expr:
        """As a run sees it."""
        return fold(expression, self._visit, self._live, lambda node: below(self.model, node))

    def held(self, expression: Expr) -> Expr:
        """As the dynamics see it."""
        return self.holder.held(self.live(expression))

    def declared(self, expression: Expr) -> Expr:
        """As `%init` sees it: a variable that follows the state is written out as declared."""

        def children(node: Expr) -> Sequence[Expr]:
            return (self.model.variables[node.name].formula,) if isinstance(node, Var) else arguments_of(node)

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if isinstance(node, Var):
                variable = self.model.variables[node.name]
                if variable.follows is not None or args[0] != self.live(variable.formula):
                    return args[0]
            return apply(node.op, *args) if isinstance(node, Apply) else self.live(node)

        return fold(expression, visit, self._declared, children)

    def settled(self, gains: Iterable[tuple[int, Expr]]) -> Writes:
        """What each species gains, once instant rules have passed on what reaches them."""
        terms: dict[Symbol, list[Expr]] = defaultdict(list)
        for slot, gain in gains:
            for end, share in self._settle.get(slot, [(slot, Const(1.0))]):
                terms[self.slots[end]].append(gain * self.live(share))
        return {symbol: total(each) for symbol, each in terms.items()}

    @cached_property
    def _end_time(self) -> Symbol:
        return self.blueprint.cell("end time", Const(self._until))

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        if isinstance(node, Apply):
            return apply(node.op, *args)
        if isinstance(node, Var):
            return self._variable(node.name, args[0])
        if isinstance(node, Series):
            if node.name not in self._series:
                self._series[node.name] = self.holder.series(node)
            return self._series[node.name]
        if isinstance(node, Fired):
            return self.slots[self.network.counters[node.rule]]
        leaf = self.network.leaf(node)
        if isinstance(leaf, Amount):
            return self._sum(leaf)
        return self._end_time if isinstance(leaf, EndTime) else leaf

    def _sum(self, amount: Amount) -> Expr:
        if amount not in self._sums:
            whole = total(self.slots[slot] for slot in amount.slots)
            long = len(amount.slots) > _LONGEST_UNNAMED_SUM
            self._sums[amount] = self.blueprint.formula("count", whole) if long else whole
        return self._sums[amount]

    def _variable(self, name: str, formula: Expr) -> Symbol:
        own, instant, windowed = self._own[name], self._actions[name, False], self._actions[name, True]
        if instant or windowed:
            shown = name in self.model.observables
            self.steered[name] = Steered(self.blueprint, self.clock, own, formula, instant, windowed, shown)
            return self.steered[name].value
        (self.blueprint.initial if isinstance(formula, Const) else self.blueprint.rules)[own] = formula
        return own


def _stem(label: str) -> str:
    """`P(s, n)` for `P(x{s}, q{n})`."""
    return re.sub(r"\w+\{(?!=)", "{", label)


def _expressions(model: RuleModel) -> Iterator[Expr]:
    for variable in model.variables.values():
        yield from (variable.formula, Var(variable.name))
    yield from (init.amount for init in model.inits)
    yield from (each for rule in model.rules for each in rule_expressions(rule))
    yield from (each for entry in model.entries for each in entry_expressions(entry))


def _series_names(model: RuleModel) -> list[str]:
    return [leaf.name for leaf in reached(model, _expressions(model)) if isinstance(leaf, Series)]


def _left_out(model: RuleModel) -> frozenset[str]:
    def visit(node: Expr, args: list[bool]) -> bool:
        return any(args) or isinstance(node, Events) or (isinstance(node, Fired) and node.last is not None)

    known: dict[Expr, bool] = {}
    return frozenset(
        name for name in model.variables if fold(Var(name), visit, known, lambda node: below(model, node))
    )
