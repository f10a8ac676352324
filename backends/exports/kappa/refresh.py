"""Alarms that make KaSim evaluate again what depends on time, which it otherwise does only after an event.

A jump at a known time gets an alarm of its own. A smooth change gets an alarm that repeats, and a warning.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epika.backends.exports.kappa.model import KappaModel, Mod
from epika.compiler.analysis.dependence import dependents
from epika.compiler.analysis.discontinuities import TimeJumps
from epika.compiler.ir.evaluate import Tape, at_times, compute
from epika.compiler.ir.event_program import Condition, Periodic, Schedule, Update
from epika.compiler.ir.expr import (
    TIME,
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
    leaves,
    postorder,
    rewrite,
)
from epika.compiler.ir.model import Series
from epika.compiler.ir.timeline import When, While
from epika.compiler.ir.times import Now, snap
from epika.dsl.diagnostics import Span

_STATE = Amount((0,))
"""Stands for any value that changes only at an event, and so needs no alarm."""
_MOST_JUMPS = 5_000
_JUST_AFTER = 1e-12
_EARLIEST_ALARM = 1e-4
"""As a fraction of the run. KaSim stalls on an earlier alarm, since each one ticks on to the end."""
_TICKS_IN_A_RUN, _MOST_TICKS, _TICKS_IN_A_CHANGE = 1_000, 250_000, 200


class _Formula(NamedTuple):
    """A rate, condition or observable that KaSim must keep up to date."""

    expression: Expr
    span: Span
    what: str


def series_mods(kappa: KappaModel) -> Iterator[Mod]:
    """Gives each series its formula, and yields the alarms that move it from one point to the next."""
    for series, variable in kappa.series.items():
        times, values = (each.tolist() for each in series.arrays)
        pieces: list[tuple[float, ...]]
        if series.linear:
            pieces = list(zip(values, [*values[1:], values[-1]], times, [*times[1:], times[-1]], strict=True))
            pieces.insert(0, (values[0], values[0], -1.0, -1.0))
            names = ("from", "to", "start", "end")
            parts = [kappa.add_variable(f"{series.name} {each}", ZERO) for each in names]
            begin, goal, start, end = parts
            line = begin + (goal - begin) * ((TIME - start) / (end - start))
            kappa.formulas[variable.name] = apply("if", apply("lt", TIME, end), line, goal)
        else:
            pieces, parts = [(value,) for value in (values[0], *values)], [variable]
        begun = sum(time <= 0 for time in times)
        kappa.formulas.update(
            {part.name: Const(value) for part, value in zip(parts, pieces[begun], strict=True)}
        )
        for time, (old, new) in zip(times[begun:], pairwise(pieces[begun:]), strict=True):
            if old != new:
                yield Mod(list(map(kappa.update, parts, map(Const, new))), time)


class Refresher:
    """Writes the alarms. Create it after every other `%mod`, so that it knows which variables are updated."""

    def __init__(self, kappa: KappaModel) -> None:
        self._kappa, self._time_jumps = kappa, TimeJumps()
        self._inlined: dict[Expr, Expr] = {}
        self._outlines: dict[Expr, Expr] = {}
        self._timed: dict[Expr, bool] = {}
        self._at_start: dict[Expr, Expr] = {}

    def mods(self) -> list[Mod]:
        kappa, conditions, delays = self._kappa, list(self._conditions()), self._delays()
        formulas = [_Formula(s.rate, s.rule.span, f"the rate of {s.rule.title}") for s in kappa.markov.rules]
        for step in kappa.markov.rules:
            what = f"a weight in {step.rule.title}"
            formulas += (_Formula(each, step.rule.span, what) for each in step.rewrite.weights)
        observed = [kappa.model.variables[name] for name in kappa.model.observables]
        formulas += (
            *conditions,
            *(_Formula(Var(each.name), each.span, f"'{each.name}'") for each in observed),
        )
        outlines = {each: self._outline(each.expression) for each in formulas}
        smooth = [
            each for each in formulas if self._has_time(self._time_jumps.between_breakpoints(outlines[each]))
        ]
        jumps = self._jumps()
        if jumps is None:
            smooth = [each for each in formulas if self._has_time(outlines[each])]
        sudden = [each for each in formulas if self._jumps_at_start(outlines[each])]
        if not (jumps or smooth or delays or sudden):
            return []
        self._warn_of_order([each for each in conditions if each.span.source.is_kappa])
        refresh = [kappa.refresh]
        # A strict comparison turns true only after its time, but a condition may hold at that very time.
        times = {time * (1 + _JUST_AFTER) for time in jumps or ()}
        times.update(time for time in jumps or () if conditions)
        for each in sudden:
            times.add(soon := (kappa.until or 1.0) * _EARLIEST_ALARM)
            kappa.approximate(
                f"{each.what} jumps just after time 0, and in KaSim by time {soon:.3g}", each.span
            )
        mods = [Mod(refresh, time) for time in sorted(times)]
        if jumps:
            mods[0] = replace(mods[0], note=f"Jumps in time, listed up to time {kappa.until:g}.")
        if smooth or delays:
            period = self._period([each.expression for each in smooth], list(delays.values()))
            self._warn(period, smooth, list(delays))
            mods.append(Mod(refresh, period, repeat="[true]", note="Makes KaSim look at the clock."))
        return mods

    def _warn_of_order(self, conditions: Sequence[_Formula]) -> None:
        """Warns of conditions on the same time, since the alarm at that time can reverse their order."""
        first: dict[Expr, Span] = {}
        for each in conditions:
            nodes = postorder([self._outline(each.expression)])
            tests = [node for node in nodes if TIME in arguments_of(node)]
            if any(first.setdefault(test, each.span) != each.span for test in tests):
                what = "KaSim may run this %mod before an earlier one that waits for the same time"
                self._kappa.approximate(what, each.span)

    def _conditions(self) -> Iterator[_Formula]:
        for event in self._kappa.program.events:
            written = self._kappa.native.get(event.entry)
            if written and isinstance(written.trigger, When | While):
                yield _Formula(written.trigger.condition, event.entry.span, "this condition")
            elif isinstance(event.trigger, Condition):
                yield _Formula(self._kappa.resolve(event.trigger.test), event.entry.span, "this condition")

    def _delays(self) -> dict[Span, float]:
        return {
            event.entry.span: delay
            for event in self._kappa.program.events
            for effect in event.effects
            if isinstance(effect, Schedule)
            and 0 < (delay := self._kappa.start.value(effect.delay)) < math.inf
        }

    def _warn(self, period: float, smooth: Sequence[_Formula], delayed: Sequence[Span]) -> None:
        hint = "for a closer result, shorten the repeating alarm that updates 'clock'"
        for _, span, what in smooth:
            message = f"{what} changes with time, and KaSim follows it with a lag of up to {period:.3g}"
            self._kappa.approximate(message, span, hint)
        for span in delayed:
            self._kappa.approximate(f"KaSim ends this entry's delay up to {period:.3g} late", span, hint)

    def _inline(self, expression: Expr) -> Expr:
        """Writes out the variables, to leave an expression over numbers, time, series and `_STATE` alone."""

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if isinstance(node, Apply):
                return apply(node.op, *args)
            if isinstance(node, Var):
                return _STATE if node in self._kappa.updated else args[0]
            if node == EndTime():
                return Const(self._kappa.until)
            return node if node == TIME or isinstance(node, Const | Series) else _STATE

        return fold(expression, visit, self._inlined, self._kappa.printer.operands)

    def _outline(self, expression: Expr) -> Expr:
        """Inlines an expression, and hides the points of its series, which have their own alarms."""

        def hidden(leaf: Expr) -> Expr:
            return leaf if not isinstance(leaf, Series) else _STATE + TIME if leaf.linear else _STATE

        return rewrite(self._inline(expression), hidden, self._outlines)

    def _has_time(self, node: Expr) -> bool:
        return fold(node, lambda each, args: each == TIME or any(args), self._timed)

    def _jumps_at_start(self, outline: Expr) -> bool:
        """Tells whether any part of an expression, such as `[T] > 0`, differs at time 0 and just after."""
        times: dict[Expr, Expr] = {TIME: ZERO, Now(): Const(_JUST_AFTER)}
        for node in postorder([outline] if self._has_time(outline) else []):
            both = (node, self._time_jumps.between_breakpoints(node))
            at, after = (rewrite(each, lambda leaf: times.get(leaf, leaf), self._at_start) for each in both)
            if isinstance(at, Const) and isinstance(after, Const) and abs(at.value - after.value) > 0.5:
                return True
        return False

    def _jumps(self) -> list[float] | None:
        """Returns the times in the run at which something may jump, or None if there are too many to list."""
        if not self._time_jumps.breakpoints:
            return []
        tape, times = Tape(list(self._time_jumps.breakpoints)), [_JUST_AFTER * self._kappa.until]
        while len(times) <= _MOST_JUMPS:
            breaks = snap(tape(np.zeros((1, 0)), np.array(times[-1:]), np.zeros(1, int)))
            following = float(breaks.min(where=breaks > times[-1], initial=math.inf))
            if following > self._kappa.until:
                return times[1:]
            times.append(following)
        return None

    def _period(self, smooth: Sequence[Expr], delays: Sequence[float]) -> float:
        """Returns an interval that is short beside the quickest change.

        It is a power of two, since KaSim adds it up tick by tick.
        """
        until = self._kappa.until or 1.0
        scales = (*delays, *self._deadlines(smooth), *self._time_scales(smooth))
        quickest = min((each for each in scales if each > 0), default=until)
        period = max(min(until / _TICKS_IN_A_RUN, quickest / _TICKS_IN_A_CHANGE), until / _MOST_TICKS)
        return 2.0 ** math.floor(math.log2(period))

    def _deadlines(self, smooth: Sequence[Expr]) -> Iterator[float]:
        """Yields how far ahead a timed event sets each variable `v` that a formula tests as `[T] < v`."""
        kappa = self._kappa
        nodes = set(postorder(smooth, kappa.printer.operands))
        tested = {each for each in kappa.updated if apply("lt", TIME, each) in nodes}
        for event in kappa.program.events if tested else ():
            if isinstance(event.trigger, Periodic):
                pairs = (
                    pair for each in event.effects if isinstance(each, Update) for pair in each.assignments
                )
                values = (value for state, value in pairs if kappa.known(state) in tested)
                yield from (kappa.start.value(each - event.trigger.first) for each in values)

    def _time_scales(self, smooth: Sequence[Expr]) -> Iterator[float]:
        """Yields, for each part that depends on time alone, the time in which it changes by its own size."""
        # The samples are uneven, so that no periodic function can hide between them.
        times = np.sort(np.arange(20_000) * (math.sqrt(5) - 1) / 2 % 1) * self._kappa.until
        roots = list(map(self._inline, smooth))
        stateful = dependents(roots, lambda node: node == _STATE, arguments_of)
        for node in postorder(roots, lambda node: arguments_of(node) if node in stateful else ()):
            if node not in stateful and not isinstance(node, Const):
                timed = {
                    each: at_times(each, times) for each in leaves([node]) if not isinstance(each, Const)
                }
                values = np.nan_to_num(compute(node, timed), posinf=0.0, neginf=0.0)
                with np.errstate(all="ignore"):
                    yield float(np.abs(values).mean() * self._kappa.until / np.abs(np.diff(values)).sum())
