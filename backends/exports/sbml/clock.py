"""One event that stops the solver at every moment known beforehand.

Entries and jumps in time all read the time of the latest stop. So they agree on what is the same moment, the
equations are smooth between stops, and no solver can step over a short pulse.
"""

from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property

from epika.backends.exports.sbml.blueprint import Blueprint, Event, Symbol
from epika.compiler.ir.expr import INFINITY, ONE, TIME, ZERO, Const, Expr, apply
from epika.compiler.ir.times import MOMENT

_EARLY = 1e-11
"""The share of its time by which a stop is early, so that a row at that time shows the state after it."""
_SAME = 1e-9


class Turn(IntEnum):
    """The order of the events of one moment."""

    REST_OF_ENTRY = 0
    NOTE = 1
    ENTRY = 2
    STOP = 3
    CLOCK = 4


class Clock:
    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint = blueprint
        self._stops: dict[Expr, None] = {}

    @cached_property
    def now(self) -> Symbol:
        return self._blueprint.cell("latest stop", ZERO)

    @cached_property
    def _horizon(self) -> Symbol:
        return self._blueprint.formula("time reached", self.now * (1 + MOMENT))

    @property
    def present(self) -> Expr:
        """The time of an event that a condition sets off."""
        return apply("if", apply("lt", self.now * (1 + _SAME), TIME), TIME, self.now)

    def passed(self, time: Expr) -> Expr:
        return apply("le", time, self._horizon)

    def stop_at(self, time: Expr) -> Expr:
        """Gives the condition that the stop has come."""
        self._stops[time] = None
        return self.passed(time)

    def _is_ahead(self, time: Expr) -> Expr:
        """False for NaN, both where its comparisons are all false and, as in libRoadRunner, all true."""
        later = apply("lt", self._horizon, time)
        return later if isinstance(time, Const) else apply("and", later, apply("not", self.passed(time)))

    def finish(self) -> None:
        """The trigger is made false after each stop, since the next may be due already."""
        if not self._stops:
            return
        blueprint = self._blueprint
        ahead = [apply("if", self._is_ahead(each), each, INFINITY) for each in self._stops]
        following, wound = blueprint.formula("next stop", joined("min", ahead)), blueprint.cell("wound", ONE)
        due = apply("and", wound, apply("le", following * (1 - _EARLY), TIME))
        blueprint.events += [
            Event("the clock stops", (Turn.CLOCK,), due, {self.now: following, wound: ZERO}),
            Event("the clock goes on", (Turn.CLOCK,), apply("not", wound), {wound: ONE}),
        ]


def joined(op: str, items: Sequence[Expr]) -> Expr:
    """A balanced tree of an operation with two arguments."""
    half = len(items) // 2
    return apply(op, joined(op, items[:half]), joined(op, items[half:])) if half else items[0]
