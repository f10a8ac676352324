"""Puts series, and every jump in time that the dynamics feel, on the clock."""

from collections.abc import Iterable, Sequence

import numpy as np

from epika.backends.exports.sbml.blueprint import Blueprint, Symbol
from epika.backends.exports.sbml.clock import Clock
from epika.compiler.analysis.discontinuities import Switches
from epika.compiler.ir.evaluate import Knot, at_times
from epika.compiler.ir.expr import Const, Expr, apply, fold, rewrite
from epika.compiler.ir.model import Series
from epika.compiler.ir.times import Now


class Holder(Switches):
    """Looks through assignment rules. What an observable shows stays as written, beside a held twin."""

    def __init__(self, blueprint: Blueprint, clock: Clock) -> None:
        super().__init__()
        self._blueprint, self._clock = blueprint, clock
        self._shown: set[Symbol] = set()
        self._placed: dict[Expr, Expr] = {}

    def keep(self, observables: Iterable[Expr]) -> None:
        self._shown = self._blueprint.reads(observables)

    def series(self, series: Series) -> Symbol:
        symbol, held = self._blueprint.own(series.name), self._series(series)
        self._blueprint.rules[symbol] = self._place(held)
        self._held[symbol] = self._alias(symbol, held)
        return symbol

    def held(self, expression: Expr) -> Expr:
        return self._place(fold(expression, self._visit, self._held, self._blueprint.below))

    def finish(self) -> None:
        for time in self.breaks:
            self._clock.stop_at(self._place(time))

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Symbol):
            return super()._visit(node, args)
        blueprint = self._blueprint
        if not args:
            self._moving[node] = node in blueprint.species
            return node
        rule = self._place(args[0])
        if node in self._shown and rule != blueprint.rules[node]:
            node = blueprint.helper(f"{blueprint.names[node]} between stops")
        blueprint.rules[node] = rule
        return self._alias(node, args[0])

    def _alias(self, symbol: Symbol, held: Expr) -> Symbol:
        self._moving[symbol] = self.moves(held)
        if self._moving[symbol]:
            self._lines[symbol] = self._line(held)
        return symbol

    def _place(self, held: Expr) -> Expr:
        return rewrite(held, self._leaf, self._placed)

    def _leaf(self, leaf: Expr) -> Expr:
        if not isinstance(leaf, Knot):
            return self._clock.now if isinstance(leaf, Now) else leaf
        later = leaf.series.arrays[0][leaf.series.arrays[0] > 0]
        times = np.concatenate(([0.0], later))
        table = self._lookup(times.tolist(), at_times(leaf, times).tolist())
        what = f"{'next' if leaf.following else 'latest'} {'time' if leaf.of_time else 'value'}"
        return self._blueprint.formula(f"{leaf.series.name} {what}", table)

    def _lookup(self, times: Sequence[float], values: Sequence[float]) -> Expr:
        """The value of the last time passed, by bisection."""
        half = len(times) // 2
        if not half:
            return Const(values[0])
        early, late = self._lookup(times[:half], values[:half]), self._lookup(times[half:], values[half:])
        return early if early == late else apply("if", self._clock.passed(Const(times[half])), late, early)
