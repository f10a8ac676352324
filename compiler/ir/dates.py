"""The calendar: how a model's times correspond to dates."""

import datetime
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeVar

from epika.compiler.ir.expr import Const, Expr, apply

TIME_UNITS = {"hours": Fraction(1, 24), "days": Fraction(1), "weeks": Fraction(7), "years": Fraction(1461, 4)}
"""The length of each in days."""
MEAN_MONTH, SHORTEST_MONTH = 365.2425 / 12, 28.0
_MARCH_OF_YEAR_0 = -305  # its first day, as `date.toordinal` would number it
_MIDNIGHT = 1e-7  # A time is at midnight if it is within so many days of it.

_T = TypeVar("_T", float, Expr)


def unit_length(unit: str | None) -> Fraction:
    """Returns the days in a unit of time. A model with no `%time` counts in days."""
    return TIME_UNITS[unit or "days"]


class DateParts(NamedTuple):
    month: Expr
    """It is counted from March of the year 0, which puts each leap day at the end of a year."""
    day: Expr
    """The first of the month is 0."""
    time_of_day: Expr


@dataclass(frozen=True)
class Calendar:
    """The date of time 0, and the unit of time."""

    start: datetime.date
    unit: str = "days"

    def time_of(self, date: datetime.date) -> float:
        if isinstance(date, datetime.datetime):
            midnight = datetime.datetime.combine(self.start, datetime.time(), date.tzinfo)
            return self.from_days((date - midnight) / datetime.timedelta(days=1))
        return self.from_days(float((date - self.start).days))

    def from_days(self, days: _T) -> _T:
        length = unit_length(self.unit)
        return days * length.denominator / length.numerator

    def parts(self, time: Expr) -> DateParts:
        days = time * float(unit_length(self.unit))
        day = apply("floor", days + _MIDNIGHT)
        nearest = apply("floor", (day + self._start_day) / MEAN_MONTH + 0.5)
        month = nearest - apply("lt", day, self._first_day(nearest))
        rest = apply("if", apply("lt", days - day, _MIDNIGHT), 0, time - self.from_days(day))
        return DateParts(month, day - self._first_day(month), rest)

    def months_later(self, date: DateParts, months: Expr) -> Expr:
        """Returns the time of the same day in a later month, or of its last day if it is too short."""
        month = date.month + months
        day = apply("min", self._first_day(month) + date.day, self._first_day(month + 1) - 1)
        return self.from_days(day) + date.time_of_day

    @property
    def _start_day(self) -> Const:
        return Const(float(self.start.toordinal() - _MARCH_OF_YEAR_0))

    def _first_day(self, month: Expr) -> Expr:
        """Returns the days from the start to the first of a month, in the Gregorian calendar."""
        year = apply("floor", month / 12)
        fourth, hundredth, four_hundredth = (apply("floor", year / each) for each in (4, 100, 400))
        within = apply("floor", ((month - year * 12) * 153 + 2) / 5)
        return year * 365 + fourth - hundredth + four_hundredth + within - self._start_day
