"""Expressions that are evaluated for one match, as the kernel's formulas."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.slots import Gauge, Slots
from epika.backends.methods.agents.structs import Vector
from epika.compiler.ir.expr import TIME, ZERO, Expr, rewrite
from epika.compiler.ir.links import Cdf, Draw, LinkAge, Number, Personal, Since, own_inputs, within
from epika.compiler.lower.coefficients import Coefficients
from epika.dsl.diagnostics import Span
from epika.dsl.words import DISTRIBUTIONS

if TYPE_CHECKING:
    from epika.backends.jit.bytecode import Code  # it loads numba

NOW = Gauge("time")


@dataclass(frozen=True)
class Wanted:
    """A formula, with what an error about it says. `places` is where the ages of links start in its rows."""

    expression: Expr
    what: str
    span: Span
    places: int = 0


class Formulas:
    def __init__(self, slots: Slots) -> None:
        self.wanted: list[Wanted] = []
        self._slots, self._numbers = slots, dict[Wanted, int]()
        self._lowered: dict[Expr, Expr] = {}
        slots.of(NOW)

    def add(self, expression: Expr | None, what: str, span: Span, places: int = 0) -> int:
        if expression is None:
            return -1
        wanted = Wanted(expression, what, span, places)
        if wanted not in self._numbers:
            self._numbers[wanted] = len(self.wanted)
            self.wanted.append(wanted)
            for each in own_inputs(expression):
                self._slots.of(each)
        return self._numbers[wanted]

    def lower(self, coefficients: Coefficients) -> None:
        """At an event `[T] > 5` means just that, where a rate would see the moment after."""
        now, known = self._slots.amount(NOW), dict[Expr, Expr]()
        for wanted in self.wanted:
            for each in (
                wanted.expression,
                *(a for node in own_inputs(wanted.expression) for a in within(node)),
            ):
                live = coefficients.variables.live(each)
                exact = rewrite(live, lambda leaf: now if leaf == TIME else leaf, known)
                self._lowered[each] = coefficients.for_kernel(exact)

    def encode(self, code: Code) -> Vector[p.Formula]:
        formulas: Vector[p.Formula] = Vector()
        for wanted in self.wanted:
            inputs = Vector(self._input(code, each, wanted.places) for each in own_inputs(wanted.expression))
            start, result = len(code), code.add(self._lowered[wanted.expression], alone=True)
            formulas.append(p.Formula(inputs, start, len(code), result))
        return formulas

    def _input(self, code: Code, node: Personal, places: int) -> p.Input:
        register = self._slots.of(node)
        if isinstance(node, Number | Since):
            return p.Input(
                p.NUMBER if isinstance(node, Number) else p.SINCE, register, node.place, node.number
            )
        if isinstance(node, LinkAge):
            return p.Input(p.LINK_AGE, register, places + node.edge)
        assert isinstance(node, Draw | Cdf)
        start, source = len(code), list(DISTRIBUTIONS).index(node.distribution)
        arguments = Vector(code.add(self._lowered[each], alone=True) for each in within(node))
        if len(node.arguments) == 1:
            arguments.insert(1, code.register(ZERO))
        return p.Input(source + p.CDF * isinstance(node, Cdf), register, 0, 0, start, len(code), arguments)
