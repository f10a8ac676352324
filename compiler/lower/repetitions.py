"""The times of an entry that repeats, by a fixed period or by the calendar, as formulas of their number."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from epika.compiler.ir.dates import Calendar, DateParts
from epika.compiler.ir.expr import ZERO, Expr, apply
from epika.compiler.ir.times import MOMENT


@dataclass(frozen=True)
class Repetitions:
    """Time number 0 is `origin`. With `months`, `period` is their mean length."""

    origin: Expr
    period: Expr
    months: int
    calendar: Calendar | None
    date: DateParts | None = None
    """The date of the origin, if state variables hold it."""

    def kept(self, keep: Callable[[str, Expr], Expr]) -> "Repetitions":
        """Returns the same times, over state variables from `keep` that hold the values at the start."""
        if self.months and self.calendar:
            parts = self.calendar.parts(self.origin)._asdict()
            return replace(self, date=DateParts(*(keep(*each) for each in parts.items())))
        return replace(self, origin=keep("origin", self.origin), period=keep("period", self.period))

    def time(self, number: Expr) -> Expr:
        if self.months and self.calendar:
            date = self.date or self.calendar.parts(self.origin)
            return self.calendar.months_later(date, number * self.months)
        return self.origin + number * self.period

    def count_before(self, time: Expr = ZERO, inclusive: bool = False) -> Expr:
        """Returns how many of the times come before a time, or up to it if `inclusive`."""
        nearest = apply("max", apply("floor", (time - self.origin) / self.period + 0.5), 0)
        margin = (apply("abs", self.origin) + time) * MOMENT
        if inclusive:
            return nearest + apply("le", self.time(nearest), time + margin)
        return nearest + apply("lt", self.time(nearest), time - margin)


def up_to(time: Expr) -> Expr:
    """Returns a bound that a time passes only if it is later by more than rounding error."""
    return apply("max", time * (1 + MOMENT), time * (1 - MOMENT))
