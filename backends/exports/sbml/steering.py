"""A variable that a timeline changes: its parameters, and what each action writes to them."""

from collections.abc import Sequence

from epika.backends.exports.sbml.blueprint import Blueprint, Symbol, Writes
from epika.backends.exports.sbml.clock import Clock, joined
from epika.compiler.ir.expr import ONE, TIME, ZERO, Const, Expr, apply, product
from epika.compiler.ir.timeline import Assign


class Steered:
    """`value` is what the model reads. It has only the parameters that its actions need.

    A plain number stays under its own id, where a user can set it, unless it is `shown` as an observable.
    """

    def __init__(
        self,
        blueprint: Blueprint,
        clock: Clock,
        own: Symbol,
        formula: Expr,
        instant: Sequence[Assign],
        windowed: Sequence[Assign],
        shown: bool,
    ) -> None:
        self._blueprint, self._name = blueprint, blueprint.names[own]
        self._scale: Symbol | None = None
        self._ramp: tuple[Symbol, ...] = ()
        self._factors = {each: self._cell("factor", 1) for each in windowed if each.operator == "*="}
        self._overrides = {
            each: (self._cell("override", 0), self._cell("override order", 0))
            for each in windowed
            if each.operator == "="
        }
        ramped, plain = any(each.operator == "->" for each in windowed), isinstance(formula, Const)
        settable = plain and not (shown and windowed)
        self._base = formula
        if plain or instant or ramped:
            self._base = self._number = own if settable else self._cell("base", 0)
            blueprint.initial[self._number] = formula if plain else ZERO
        if ramped:
            self._base = self._ramping(clock)
        if not plain and (instant or ramped):
            self._scale = self._cell("scale", 1)
            self._base = apply("if", self._scale, self._scale * formula, self._base)
        self.value = blueprint.helper(f"{self._name} in force") if settable and windowed else own
        if windowed or not plain:
            finite = isinstance(formula, Const) and formula.value < float("inf")
            blueprint.rules[self.value] = self._windowed(finite)

    def assign(self, action: Assign, value: Expr) -> Writes:
        if action.operator == "=":
            return self._ramp_to(value, ZERO, Const(-2.0), Const(-1.0))
        scaled = (self._number, *self._ramp[:1], *filter(None, [self._scale]))
        return {
            each: each * value if isinstance(value, Const) and value != ZERO else _times(each, value)
            for each in scaled
        }

    def open(self, action: Assign, value: Expr, start: Expr, end: Expr) -> Writes:
        if action.operator == "->":
            return self._ramp_to(value, self._base, start, end)
        if action.operator == "*=":
            return {self._factors[action]: value}
        override, order = self._overrides[action]
        return {override: value, order: self._latest() + 1}

    def close(self, action: Assign) -> Writes:
        if action in self._factors:
            return {self._factors[action]: ONE}
        return {self._overrides[action][1]: ZERO} if action in self._overrides else {}

    def _cell(self, what: str, initial: float) -> Symbol:
        return self._blueprint.cell(f"{self._name} {what}", Const(float(initial)))

    def _ramping(self, clock: Clock) -> Expr:
        self._ramp = self._cell("ramp from", 0), self._cell("ramp start", -2), self._cell("ramp end", -1)
        begin, start, end = self._ramp
        line = begin + (self._number - begin) * ((TIME - start) / (end - start))
        return apply("if", clock.stop_at(end), self._number, line)

    def _ramp_to(self, goal: Expr, *ramp: Expr) -> Writes:
        unscaled: Writes = {self._scale: ZERO} if self._scale else {}
        return {self._number: goal, **dict(zip(self._ramp, ramp, strict=False)), **unscaled}

    def _latest(self) -> Expr:
        return joined("max", [order for _, order in self._overrides.values()])

    def _windowed(self, finite: bool) -> Expr:
        value, overrides = self._base, list(self._overrides.values())
        if overrides:
            latest = self._latest()
            chosen: Expr = overrides[0][0]
            if len(overrides) > 1:
                latest = self._blueprint.formula(f"{self._name} latest override", latest)
            for override, order in overrides[1:]:
                chosen = apply("if", apply("eq", order, latest), override, chosen)
            value = apply("if", latest, chosen, value)
        factor = product(self._factors.values())
        return value * factor if finite else apply("if", factor, value * factor, ZERO)


def _times(first: Expr, second: Expr) -> Expr:
    """Zero if either is, though the other be infinite."""
    return ZERO if second == ZERO else apply("if", apply("and", first, second), first * second, ZERO)
