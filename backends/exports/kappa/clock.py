"""Alarms that make KaSim look at the clock, which it otherwise does only when something happens."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epika.backends.exports.kappa.draft import Draft, Mod
from epika.backends.exports.kappa.expressions import literal
from epika.backends.exports.kappa.steering import line
from epika.compiler.analysis.dependence import assignments, below, reached
from epika.compiler.analysis.discontinuities import Switches
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import Tape, at_times, compute
from epika.compiler.ir.expr import (
    OPERATIONS,
    TIME,
    ZERO,
    Amount,
    Apply,
    Const,
    EndTime,
    Expr,
    Var,
    apply,
    fold,
    leaves,
    postorder,
)
from epika.compiler.ir.model import Series
from epika.compiler.ir.timeline import When, While, Window
from epika.compiler.ir.times import snap
from epika.dsl.diagnostics import Span

_STATE = Amount((0,))
"""Stands for anything that changes only when KaSim knows of it."""
_JUMPS = 5_000
_JUST_AFTER = 1e-12
_FIRST_TICK = 10_000
_TICKS_IN_A_RUN, _MOST_TICKS, _TICKS_IN_A_CHANGE = 1_000, 250_000, 200


class _User(NamedTuple):
    formula: Expr
    span: Span
    what: str


def series_mods(draft: Draft) -> Iterator[Mod]:
    """Gives each series its formula, and takes it from point to point."""
    for series, variable in draft.series.items():
        times, values = (each.tolist() for each in series.arrays)
        pieces: list[tuple[float, ...]]
        if series.linear:
            pieces = list(zip(values, [*values[1:], values[-1]], times, [*times[1:], times[-1]], strict=True))
            pieces.insert(0, (values[0], values[0], -1.0, -1.0))
            names = ("from", "to", "start", "end")
            parts = [draft.variable(f"{series.name} {each}", ZERO) for each in names]
            draft.formulas[variable.name] = line(*parts)
        else:
            pieces, parts = [(value,) for value in (values[0], *values)], [variable]
        begun = sum(time <= 0 for time in times)
        draft.formulas.update(
            {part.name: Const(value) for part, value in zip(parts, pieces[begun], strict=True)}
        )
        for time, (old, new) in zip(times[begun:], pairwise(pieces[begun:]), strict=True):
            if old != new:
                yield Mod(tuple(map(draft.update, parts, new)), literal(time))


class Clock:
    def __init__(self, draft: Draft) -> None:
        self._draft, self._switches = draft, Switches()
        self._assigned = {each.variable for each in assignments(draft.entries)}
        self._ramps: dict[str, list[tuple[float, float]]] = {}
        for entry in draft.entries:
            for action in (each for each in assignments([entry]) if each.operator == "->"):
                assert isinstance(entry.trigger, Window)
                times = draft.start.value(entry.trigger.start), draft.start.value(entry.trigger.end)
                self._ramps.setdefault(action.variable, []).append(times)
        self._known: dict[Expr, Expr] = {}
        self._timed: dict[Expr, bool] = {}
        self._early: dict[Expr, tuple[Floats, bool]] = {}

    def mods(self) -> list[Mod]:
        draft = self._draft
        watched = [
            (each.trigger, each.span) for each in draft.entries if isinstance(each.trigger, When | While)
        ]
        users = [
            _User(each.rate, each.rule.span, f"the rate of {each.rule.title}") for each in draft.steps.steps
        ]
        users += (_User(trigger.condition, span, "this condition") for trigger, span in watched)
        observed = [draft.model.variables[name] for name in draft.model.observables]
        users += (_User(Var(each.name), each.span, f"'{each.name}'") for each in observed)
        moving = [each for each in users if self._has_time(self._switches.hold(self._outline(each.formula)))]
        jumps = self._jumps()
        if jumps is None:
            moving = [each for each in users if self._has_time(self._outline(each.formula))]
        delays = {span: draft.start.value(each.delay) for each, span in watched if isinstance(each, When)}
        delays = {span: delay for span, delay in delays.items() if 0 < delay < math.inf}
        sudden = [each for each in users if self._jumps_at_start(each.formula)]
        if not (jumps or moving or delays or sudden):
            return []
        look = (draft.update(draft.variable("clock", ZERO), TIME),)
        times = {time * (1 + _JUST_AFTER) for time in jumps or ()}
        times.update(time for time in jumps or () if watched)
        if sudden:
            # A very early alarm stalls KaSim.
            soon = (draft.until or 1.0) / _FIRST_TICK
            times.add(soon)
            for user in sudden:
                message = f"{user.what} jumps just after time 0, and in KaSim by time {soon:.3g}"
                draft.approximate(message, user.span)
        mods = [Mod(look, literal(time)) for time in sorted(times)]
        if moving or delays:
            period = self._period([each.formula for each in moving], list(delays.values()))
            self._warn(period, moving, list(delays))
            mods.append(Mod(look, literal(period), repeat="[true]", note="Makes KaSim look at the clock."))
        if jumps:
            mods[0] = Mod(look, mods[0].alarm, note=f"Jumps in time, listed up to time {draft.until:g}.")
        return mods

    def _warn(self, period: float, users: Sequence[_User], delayed: Sequence[Span]) -> None:
        hint = "for a closer result, shorten the repeating alarm that updates 'clock'"
        for span, what in dict.fromkeys((each.span, each.what) for each in users):
            message = f"{what} changes with time, and KaSim follows it with a lag of up to {period:.3g}"
            self._draft.approximate(message, span, hint)
        for span in delayed:
            self._draft.approximate(f"KaSim ends this entry's delay up to {period:.3g} late", span, hint)

    def _has_time(self, node: Expr) -> bool:
        return fold(node, lambda each, args: each == TIME or any(args), self._timed)

    def _jumps_at_start(self, formula: Expr) -> bool:
        def visit(node: Expr, args: list[tuple[Floats, bool]]) -> tuple[Floats, bool]:
            """The values at 0 and just after, and whether anything below differs between the two."""
            if not isinstance(node, Apply):
                value = node.value if isinstance(node, Const) else math.nan
                return np.array([0.0, _JUST_AFTER] if node == TIME else [value, value]), False
            inputs, jumped = zip(*args, strict=True)
            values = OPERATIONS[node.op](*inputs)
            steps = node.op in ("lt", "le", "eq", "floor", "ceil", "trunc") and values[0] != values[1]
            return values, any(jumped) or bool(steps and not np.isnan(values).any())

        with np.errstate(all="ignore"):
            return fold(self._outline(formula), visit, self._early)[1]

    def _outline(self, root: Expr) -> Expr:
        """Over numbers, `TIME` and `_STATE` alone."""
        return fold(root, self._visit, self._known, lambda node: below(self._draft.model, node))

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        if isinstance(node, Apply):
            return apply(node.op, *args)
        if isinstance(node, Var) and node.name in self._ramps:
            return _STATE * args[0] + TIME
        if isinstance(node, Var):
            return _STATE * args[0] if node.name in self._assigned else args[0]
        if isinstance(node, Series):
            return _STATE + TIME if node.linear else _STATE
        if node == EndTime():
            return Const(self._draft.until)
        return node if node == TIME or isinstance(node, Const) else _STATE

    def _jumps(self) -> list[float] | None:
        """The times up to the end at which something may jump, unless there are too many to list."""
        if not self._switches.breaks:
            return []
        tape, times = Tape(list(self._switches.breaks)), [_JUST_AFTER * self._draft.until]
        while len(times) <= _JUMPS:
            breaks = snap(tape(np.zeros((1, 0)), np.array(times[-1:]), np.zeros(1, int)))
            following = float(breaks.min(where=breaks > times[-1], initial=math.inf))
            if following > self._draft.until:
                return times[1:]
            times.append(following)
        return None

    def _period(self, moving: Sequence[Expr], delays: Sequence[float]) -> float:
        """Short beside the quickest change. A power of two, since KaSim adds it up tick by tick."""
        until, used = self._draft.until or 1.0, set(reached(self._draft.model, moving))
        ramps = [end - start for name in self._ramps if Var(name) in used for start, end in self._ramps[name]]
        quickest = min((each for each in (*delays, *ramps, *self._scales(moving)) if each > 0), default=until)
        period = max(min(until / _TICKS_IN_A_RUN, quickest / _TICKS_IN_A_CHANGE), until / _MOST_TICKS)
        return 2.0 ** math.floor(math.log2(period))

    def _scales(self, moving: Sequence[Expr]) -> Iterator[float]:
        """For each function of time alone in them, the time in which it changes by its own size."""
        model, start = self._draft.model, self._draft.start
        # Uneven, so that no periodic function can hide between the samples.
        times = np.sort(np.arange(20_000) * (math.sqrt(5) - 1) / 2 % 1) * self._draft.until

        def inlined(node: Expr, args: list[Expr]) -> Expr:
            if isinstance(node, Apply):
                return apply(node.op, *args)
            if args or node == TIME or isinstance(node, Series):
                return args[0] if args else node
            return Const(start.value(node)) if isinstance(node, Const) or node == EndTime() else _STATE

        known: dict[Expr, Expr] = {}
        roots = [fold(each, inlined, known, lambda node: below(model, node)) for each in moving]
        stateful: dict[Expr, bool] = {}

        def mixed(node: Expr) -> Sequence[Expr]:
            has_state = fold(node, lambda each, args: each == _STATE or any(args), stateful)
            return node.args if has_state and isinstance(node, Apply) else ()

        for node in postorder(roots, mixed):
            if not stateful[node] and not isinstance(node, Const):
                timed = {
                    each: at_times(each, times) for each in leaves([node]) if not isinstance(each, Const)
                }
                values = np.nan_to_num(compute(node, timed), posinf=0.0, neginf=0.0)
                with np.errstate(all="ignore"):
                    yield float(np.abs(values).mean() * self._draft.until / np.abs(np.diff(values)).sum())
