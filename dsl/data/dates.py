"""Dates in their common spellings, as days since the model's start."""

import re
from collections.abc import Sequence
from datetime import date

from epika.dsl.data.grid import Cell, Grid

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = (
    r"(?:(?:t|,? )(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
)
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_NAMED = r"(?P<month>[a-z]{3,9})"
_GAP = r"[-/., ]{0,2}"


def _pattern(day: str) -> re.Pattern[str]:
    return re.compile(_WEEKDAY + day + _CLOCK, re.ASCII)


_CERTAIN = (
    _pattern(r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]{3,9})[-/.](?P<day>\d\d?)"),
    _pattern(r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)"),
    _pattern(rf"{_DAY}(?: of )?{_GAP}{_NAMED}{_GAP}{_YEAR}"),
    _pattern(rf"{_NAMED}{_GAP}{_DAY}[-/., ]{{1,2}}{_YEAR}"),
    _pattern(rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}"),
)
_YEAR_FIRST = "year first"
_ORDERS = {
    "day first": _pattern(rf"(?P<day>\d\d?)[-/](?P<month>\d\d?)[-/]{_YEAR}"),
    "month first": _pattern(rf"(?P<month>\d\d?)[-/](?P<day>\d\d?)[-/]{_YEAR}"),
    _YEAR_FIRST: _pattern(r"(?P<year>\d\d)[-/](?P<month>\d\d)[-/](?P<day>\d\d)"),
}
_ISO_HINT = "write dates as 2020-03-23"


def is_date(text: str) -> bool:
    return bool(_readings(text, date(2000, 1, 1)))


def read_dates(grid: Grid, cells: Sequence[Cell], start: date) -> list[float]:
    """Whether the day or the month comes first is settled by the whole column, or is an error."""
    readings = [_readings(cell.text, start) for cell in cells]
    orders = list(_ORDERS)
    for cell, reading in zip(cells, readings, strict=True):
        if not reading:
            raise grid.fault(f"{cell.shown} is not a date", cell, _ISO_HINT)
        if not any(order in reading for order in orders):
            message = f"{cell.shown} has its day and month in another order than the dates above it"
            raise grid.fault(message, cell, _ISO_HINT)
        orders = [order for order in orders if order in reading]
    columns = {order: [reading[order] for reading in readings] for order in orders}
    first, *others = _plausible(columns)
    for order in others:
        for cell, one, other in zip(cells, columns[first], columns[order], strict=True):
            if one != other:
                message = f"{cell.shown} could have its {first} or its {order}, and no other date settles it"
                raise grid.fault(message, cell, _ISO_HINT)
    return columns[first]


def _plausible(columns: dict[str, list[float]]) -> list[str]:
    """A two-digit year rarely comes first. That reading counts only if it keeps the dates closest."""
    spreads = {order: max(days) - min(days) for order, days in columns.items()}
    return [order for order in columns if order != _YEAR_FIRST or spreads[order] == min(spreads.values())]


def _readings(text: str, start: date) -> dict[str, float]:
    """The time under each order of day, month and year that makes a date of the text."""
    text = text.casefold()
    for pattern in _CERTAIN:
        if (days := _days(pattern.fullmatch(text), start)) is not None:
            return dict.fromkeys(_ORDERS, days)
    every = ((order, _days(pattern.fullmatch(text), start)) for order, pattern in _ORDERS.items())
    return {order: days for order, days in every if days is not None}


def _days(found: re.Match[str] | None, start: date) -> float | None:
    if found is None:
        return None
    year, hour = int(found["year"]), int(found["hour"] or 0)
    if len(found["year"]) == 2:
        year += 100 * round((start.year - year) / 100)
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"] == "pm" else 0)
    try:
        day = date(year, _MONTHS.get(found["month"]) or int(found["month"]), int(found["day"]))
    except ValueError:
        return None
    seconds = 3600 * hour + 60 * int(found["minute"] or 0) + float(found["second"] or 0)
    return (day - start).days + seconds / 86400 if hour < 24 else None
