"""Variables that a timeline changes. `$UPDATE` only stores a number, so each is split into what it needs."""

from collections.abc import Sequence

from epika.backends.exports.kappa.draft import Draft
from epika.compiler.analysis.infinity import Infinities
from epika.compiler.ir.expr import ONE, TIME, ZERO, Const, Expr, Var, apply
from epika.compiler.ir.timeline import Assign, Window

_PAST = Const(-1.0)


def line(begin: Expr, goal: Expr, start: Expr, end: Expr) -> Expr:
    """From `begin` at `start` to `goal` at `end`, where it stays."""
    return apply(
        "if", apply("lt", TIME, end), begin + (goal - begin) * ((TIME - start) / (end - start)), goal
    )


class Steered:
    """One variable. Call `open` and `close` in the order of time."""

    def __init__(
        self, draft: Draft, name: str, instant: Sequence[Assign], windowed: Sequence[Assign]
    ) -> None:
        self._draft, self._name, self._infinite = draft, name, False
        self._open: dict[Assign, Expr] = {}
        formula, ways = draft.formulas[name], {each.operator for each in windowed}
        ramps = "->" in ways
        scales = any(each.operator == "*=" for each in instant) and (ramps or not isinstance(formula, Const))
        self._base = self._part("base", formula) if ways or scales else Var(name)
        self._scale = self._part("scale", ONE) if scales else ONE
        names = ("ramp from", "ramp start", "ramp end", "ramp to")
        self._ramp = [self._part(each, _PAST) for each in names] if ramps else []
        self._factor = self._part("factor", ONE) if "*=" in ways else ONE
        self._override = (
            [self._part(each, ZERO) for each in ("overridden", "override")] if "=" in ways else []
        )

    def _part(self, what: str, formula: Expr) -> Var:
        return self._draft.variable(f"{self._name} {what}", formula)

    def define(self, infinite: bool) -> None:
        self._infinite = infinite
        value = self._level()
        if self._override:
            value = apply("if", apply("lt", 0, self._override[0]), self._override[1], value)
        if value != Var(self._name):
            self._draft.formulas[self._name] = self._times(value, self._factor)

    def _level(self) -> Expr:
        """Its value without its windows."""
        ramp = self._ramp
        return self._times(line(ramp[0], self._base, ramp[1], ramp[2]) if ramp else self._base, self._scale)

    def _times(self, value: Expr, factor: Expr) -> Expr:
        """A factor of zero switches off even an infinite rate."""
        if not self._infinite or ONE in (value, factor):
            return value * factor
        return apply("if", apply("or", apply("eq", value, 0), apply("eq", factor, 0)), 0, value * factor)

    def assign(self, action: Assign) -> list[str]:
        update = self._draft.update
        if action.operator == "*=":
            target = self._base if self._scale == ONE else self._scale
            return [update(target, self._times(target, action.value))]
        return [*self._set(action.value), *([update(self._ramp[2], _PAST)] if self._ramp else [])]

    def _set(self, value: Expr) -> list[str]:
        update = self._draft.update
        return [update(self._base, value), *([] if self._scale == ONE else [update(self._scale, ONE)])]

    def open(self, action: Assign, start: float, end: float) -> list[str]:
        update = self._draft.update
        if action.operator == "->":
            begin, since, until, goal = self._ramp
            noted = [update(goal, action.value), update(begin, self._level())]
            return [*noted, *self._set(goal), update(since, start), update(until, end)]
        if isinstance(action.value, Const):
            self._open[action] = action.value
            return self._combine(action)
        self._open[action] = held = self._part(f"window on line {action.span.line}", ZERO)
        return [update(held, action.value), *self._combine(action)]

    def close(self, action: Assign) -> list[str]:
        return [] if self._open.pop(action, None) is None else self._combine(action)

    def _combine(self, action: Assign) -> list[str]:
        update = self._draft.update
        values = [value for each, value in self._open.items() if each.operator == action.operator]
        if action.operator == "*=":
            factor: Expr = ONE
            for value in values:
                factor = self._times(factor, value)
            return [update(self._factor, factor)]
        latest = [update(self._override[1], value) for value in values[-1:]]
        return [*latest, update(self._override[0], len(latest))]


def steered_variables(draft: Draft) -> dict[str, Steered]:
    actions: dict[str, tuple[list[Assign], list[Assign]]] = {}
    for entry in draft.entries:
        for action in (each for each in entry.actions if isinstance(each, Assign)):
            actions.setdefault(action.variable, ([], []))[isinstance(entry.trigger, Window)].append(action)
    steered = {name: Steered(draft, name, *both) for name, both in actions.items()}
    infinities = Infinities(draft.model, draft.entries)
    for name, variable in steered.items():
        variable.define(infinities.when(Var(name)) != ZERO)
    return steered
