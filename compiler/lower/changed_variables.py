"""What assignments, overrides, factors and ramps do to a variable, in terms of state variables."""

from collections.abc import Callable, Sequence

from epika.compiler.ir.event_program import Declared, State
from epika.compiler.ir.expr import INFINITY, ONE, TIME, ZERO, Const, Expr, apply, balanced
from epika.compiler.ir.timeline import Assign

Assignments = dict[State, Expr]
_NO_RAMP = (Const(-2.0), Const(-1.0))
"""The start and end of a ramp that was over before the run began."""


def _scaled(value: Expr, factor: Expr) -> Expr:
    """Returns the product, which is zero if either is, even if the other is infinite."""
    if isinstance(factor, Const) and factor != INFINITY:
        return value * factor if factor != ZERO else ZERO
    return apply("if", apply("and", value, factor), value * factor, ZERO)


class ChangedVariable:
    """A variable that the timeline changes, with only the state variables that its actions need.

    Its value is its base, or the latest override in force, times the factors in force. The base is `scale`
    times the declared formula until an assignment or a ramp sets `scale` to 0, and `number` from then on.
    """

    def __init__(
        self,
        state: Callable[[str, Expr], State],
        name: str,
        number: Const | None,
        instant: Sequence[Assign],
        windowed: Sequence[Assign],
    ) -> None:
        ramped = any(each.operator == "->" for each in windowed)
        self._base: Expr = Declared(name) if number is None else number
        self._number = self._scale = None
        self._ramp: tuple[State, ...] = ()
        if instant or ramped:
            own_name = name if number is not None and not windowed else f"{name} base"
            self._base = self._number = state(own_name, number or ZERO)
            if ramped:
                parts = zip(("from", "start", "end"), (ZERO, *_NO_RAMP), strict=True)
                self._ramp = begin, start, end = tuple(state(f"{name} ramp {what}", at) for what, at in parts)
                line = begin + (self._number - begin) * apply("min", (TIME - start) / (end - start), 1)
                self._base = apply("if", apply("lt", TIME, end), line, self._number)
            if number is None:
                self._scale = state(f"{name} scale", ONE)
                self._base = apply("if", self._scale, self._scale * Declared(name), self._base)
        self._factors = {each: state(f"{name} factor", ONE) for each in windowed if each.operator == "*="}
        self._overrides = {
            each: (state(f"{name} override", ZERO), state(f"{name} override order", ZERO))
            for each in windowed
            if each.operator == "="
        }
        self._latest = balanced("max", [order for _, order in self._overrides.values()] or [ZERO])
        self.definition = self._with_windows(finite=number not in (None, INFINITY))

    def _with_windows(self, finite: bool) -> Expr:
        value = self._base
        if self._overrides:
            (chosen, _), *others = self._overrides.values()
            override: Expr = chosen
            for other, order in others:
                override = apply("if", apply("eq", order, self._latest), other, override)
            value = apply("if", self._latest, override, value)
        factor = balanced("mul", list(self._factors.values()) or [ONE])
        if finite and self._number is None and not self._overrides:
            return value * factor
        return apply("if", factor, value * factor, ZERO)

    def assign(self, action: Assign) -> Assignments:
        if action.operator == "=":
            return self._ramp_to(action.value, ZERO, *_NO_RAMP)
        scaled = [each for each in (self._number, self._scale, *self._ramp[:1]) if each is not None]
        return {each: _scaled(each, action.value) for each in scaled}

    def open(self, action: Assign, start: Expr, end: Expr, lasts: Expr) -> Assignments:
        """Begins a window. If `lasts` is false the window has no length, and only a ramp has an effect."""
        if action.operator == "->":
            return self._ramp_to(action.value, self._base, start, end)
        if action.operator == "*=":
            return {self._factors[action]: apply("if", lasts, action.value, ONE)}
        override, order = self._overrides[action]
        following = self._latest + 1 if len(self._overrides) > 1 else ONE
        return {override: action.value, order: apply("if", lasts, following, ZERO)}

    def close(self, action: Assign) -> Assignments:
        if action in self._factors:
            return {self._factors[action]: ONE}
        return {self._overrides[action][1]: ZERO} if action in self._overrides else {}

    def _ramp_to(self, goal: Expr, *ramp: Expr) -> Assignments:
        assert self._number is not None
        unscaled: Assignments = {self._scale: ZERO} if self._scale else {}
        return {self._number: goal, **dict(zip(self._ramp, ramp, strict=False)), **unscaled}
