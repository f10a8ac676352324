"""Makes the solver stop at every time that is known beforehand: a breakpoint.

One event copies each breakpoint into the parameter `latest_breakpoint`. Timed events and jumps in time all
read that parameter in place of the time. They therefore agree on which times coincide, the equations are
smooth between breakpoints, and no solver can step over a short pulse.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from epika.backends.exports.sbml.model import Phase, SbmlEvent, SbmlModel, Symbol
from epika.compiler.analysis.discontinuities import TimeJumps
from epika.compiler.ir.evaluate import Knot, at_times
from epika.compiler.ir.expr import INFINITY, ONE, TIME, ZERO, Const, Expr, apply, balanced, fold, rewrite
from epika.compiler.ir.model import Series
from epika.compiler.ir.times import MOMENT, Now

_EARLY = 1e-11
"""The solver stops this much early, relatively, so that a row at a breakpoint shows the state after it."""
_SAME = 1e-9
"""A trigger that turns true within this relative distance of a breakpoint is taken to do so at it."""


class Breakpoints:
    """Collects the breakpoints, and then adds the events that stop at them."""

    def __init__(self, sbml: SbmlModel) -> None:
        self._sbml = sbml
        self._times: dict[Expr, None] = {}

    @cached_property
    def latest(self) -> Symbol:
        return self._sbml.parameter("latest breakpoint", ZERO)

    @cached_property
    def _reached(self) -> Symbol:
        return self._sbml.formula("time reached", self.latest * (1 + MOMENT))

    @property
    def present(self) -> Expr:
        """The time of an event that a condition triggers."""
        return apply("if", apply("lt", self.latest * (1 + _SAME), TIME), TIME, self.latest)

    def passed(self, time: Expr) -> Expr:
        """Returns the condition that the latest breakpoint is at or after a time, up to rounding error."""
        return apply("le", time, self._reached)

    def add(self, time: Expr) -> Expr:
        """Adds a breakpoint, and returns the condition that it has passed."""
        self._times[time] = None
        return self.passed(time)

    def add_events(self) -> None:
        """Adds the event that moves on to the next breakpoint, once all are known.

        A second event makes its trigger false and then true again, since the next one may be due already.
        """
        if not self._times:
            return
        ahead = [apply("if", apply("lt", self._reached, each), each, INFINITY) for each in self._times]
        following = self._sbml.formula("next breakpoint", balanced("min", ahead))
        armed, rank = self._sbml.parameter("breakpoint armed", ONE), (Phase.BREAKPOINT,)
        due = apply("and", armed, apply("le", following * (1 - _EARLY), TIME))
        self._sbml.events += [
            SbmlEvent("reach a breakpoint", rank, due, {self.latest: following, armed: ZERO}),
            SbmlEvent("arm the next breakpoint", rank, apply("not", armed), {armed: ONE}),
        ]


class Jumps(TimeJumps):
    """Applies the compiler's analysis of jumps in time to an SBML model, through its assignment rules.

    Each jump becomes a formula of the latest breakpoint. A rule that an observable reads stays as written,
    and the dynamics read a rewritten copy of it.
    """

    def __init__(self, sbml: SbmlModel, breakpoints: Breakpoints) -> None:
        super().__init__()
        self._sbml, self._breakpoints = sbml, breakpoints
        self._observed: set[Symbol] = set()
        self._translated: dict[Expr, Expr] = {}

    def keep_rules_of(self, observables: Iterable[Expr]) -> None:
        self._observed = self._sbml.reads(observables)

    def series(self, series: Series) -> Symbol:
        """Adds the parameter that holds a series' value."""
        symbol, held = self._sbml.declared_symbol(series.name), self._series(series)
        self._sbml.rules[symbol] = self._translate(held)
        self._held[symbol] = self._alias(symbol, held)
        return symbol

    def smoothed(self, expression: Expr) -> Expr:
        """Returns an equal expression that jumps in time only when the latest breakpoint changes."""
        return self._translate(fold(expression, self._visit, self._held, self._sbml.operands))

    def add_breakpoints(self) -> None:
        for time in self.breakpoints:
            self._breakpoints.add(self._translate(time))

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Symbol):
            return super()._visit(node, args)
        if not args:
            self._moving[node] = node in self._sbml.species
            return node
        rule = self._translate(args[0])
        if node in self._observed and rule != self._sbml.rules[node]:
            node = self._sbml.auxiliary(f"{self._sbml.names[node]} between breakpoints")
        self._sbml.rules[node] = rule
        return self._alias(node, args[0])

    def _alias(self, symbol: Symbol, held: Expr) -> Symbol:
        """Tells the analysis that a symbol depends on time in the same way as an expression."""
        self._moving[symbol] = self.varies(held)
        if self._moving[symbol]:
            self._lines[symbol] = self._line(held)
        return symbol

    def _translate(self, held: Expr) -> Expr:
        """Replaces the leaves that the analysis introduces by symbols."""
        return rewrite(held, self._leaf, self._translated)

    def _leaf(self, leaf: Expr) -> Expr:
        if not isinstance(leaf, Knot):
            return self._breakpoints.latest if isinstance(leaf, Now) else leaf
        later = leaf.series.arrays[0][leaf.series.arrays[0] > 0]
        times = np.concatenate(([0.0], later))
        table = self._lookup(times.tolist(), at_times(leaf, times).tolist())
        what = f"{'next' if leaf.following else 'latest'} {'time' if leaf.of_time else 'value'}"
        return self._sbml.formula(f"{leaf.series.name} {what}", table)

    def _lookup(self, times: Sequence[float], values: Sequence[float]) -> Expr:
        """Returns a binary search for the value at the last of the times that has passed."""
        half = len(times) // 2
        if not half:
            return Const(values[0])
        early, late = self._lookup(times[:half], values[:half]), self._lookup(times[half:], values[half:])
        passed = self._breakpoints.passed(Const(times[half]))
        return early if early == late else apply("if", passed, late, early)
