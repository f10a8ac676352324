"""The rates of the branching process in sympy, over the variables that are plain numbers."""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from epika.backends.theory.events import Events
from epika.backends.theory.fractions import TooLarge
from epika.backends.theory.rates import Rates
from epika.backends.theory.start import Start
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.expr import (
    ZERO,
    Amount,
    Apply,
    Coefficient,
    Const,
    Expr,
    Var,
    apply,
    fold,
    leaves,
    rewrite,
    total,
)
from epika.compiler.printing.symbolic import SympyPrinter

_WRITTEN_OUT = 400
_CASE = Amount((-1,))


class Symbols:
    """What a timeline has set at time 0 goes in as a number, and so does a variable that sizes the model."""

    def __init__(self, events: Events, rates: Rates, start: Start, values: Floats) -> None:
        self._events = events
        self._few = rates.with_cases(values[:1])
        network = events.flows.network
        self._names = plain_names(start)
        self._initial: dict[int, list[Expr]] = defaultdict(list)
        for slot, amount, _ in network.initial:
            self._initial[slot].append(start.variables.declared(amount))
        self._types = set(events.slots.tolist())
        self._case = sympy.Dummy(positive=True)
        self._print = SympyPrinter(
            lambda leaf: sympy.Symbol(leaf.name) if isinstance(leaf, Var) else self._case
        )

    def rates(self) -> dict[int, Any]:
        """By event, for those that change a type."""
        events = self._events
        return {
            event: self._rate(events.rates[events.family[event]], events.slots[events.process.parent[event]])
            for event in np.flatnonzero(events.process.acts).tolist()
        }

    def _rate(self, rate: Expr, parent: int) -> Any:
        alone = rewrite(fold(rate, self._branch), lambda leaf: self._leaf(leaf, parent))
        if fold(alone, lambda _, sizes: 1 + sum(sizes)) > _WRITTEN_OUT:
            raise TooLarge
        written = exact(self._print(alone))
        limit = written.xreplace({self._case: sympy.S.Zero})
        if limit.has(sympy.nan, sympy.zoo):
            limit = sympy.factor_terms(written).xreplace({self._case: sympy.S.Zero})
        if limit.has(sympy.nan, sympy.zoo, sympy.oo):
            raise TooLarge
        return limit

    def _number(self, expression: Expr) -> float:
        return float(Tape([expression])(self._few, np.zeros(1), np.zeros(1, np.int64))[0, 0])

    def _branch(self, node: Expr, args: list[Expr]) -> Expr:
        """Takes the branch that holds with few cases, wherever the choice depends on a count."""
        if not isinstance(node, Apply):
            return node
        if node.op in ("min", "max") and _counts(node):
            return args[int(self._number(node) != self._number(node.args[0]))]
        if node.op == "if" and _counts(node.args[0]):
            return args[1] if self._number(node.args[0]) else args[2]
        if node.op in ("lt", "le", "eq") and _counts(node):
            return Const(self._number(node))
        return apply("mul" if node.op == "gate" else node.op, *args)

    def _leaf(self, leaf: Expr, parent: int) -> Expr:
        if isinstance(leaf, Amount):
            others = (self._count(slot) for slot in leaf.slots if slot not in self._types)
            return total([*others, _CASE if parent in leaf.slots else ZERO])
        if leaf in self._names:
            return Var(self._names[leaf])
        return leaf if isinstance(leaf, Const) else Const(self._number(leaf))

    def _count(self, slot: int) -> Expr:
        """As its `%init` writes it. There is no formula once a timeline or an instant rule has changed it."""
        written, actual = total(self._initial[slot]), self._few[0, slot]
        if math.isclose(self._number(written), actual, rel_tol=1e-12):
            return rewrite(written, lambda leaf: self._leaf(leaf, -1))
        raise TooLarge


def plain_names(start: Start) -> dict[Expr, str]:
    """Of the columns whose variables may stand in a formula."""
    structural = start.flows.network.model.structural
    return {column: name for column, name in start.variables.names().items() if name not in structural}


def named_values(start: Start, row: Floats) -> dict[Any, Any]:
    columns = {
        name: leaf.column for leaf, name in plain_names(start).items() if isinstance(leaf, Coefficient)
    }
    return {sympy.Symbol(name): sympy.Float(row[at]) for name, at in columns.items()}


def exact(written: Any) -> Any:
    return written.xreplace({each: _rational(float(each)) for each in written.atoms(sympy.Float)})


def _counts(expression: Expr) -> bool:
    return any(isinstance(leaf, Amount) for leaf in leaves([expression]))


def _rational(value: float) -> Any:
    return sympy.Rational(*Fraction(f"{value:.14g}").as_integer_ratio()) if math.isfinite(value) else sympy.oo
