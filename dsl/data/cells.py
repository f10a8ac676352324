"""Reads cells as people write them: as numbers in any locale, as dates, or as labels of a set's members."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import partial

from epika.dsl.data.grid import FAILED, Cell, Grid, NumberText
from epika.dsl.diagnostics import listing, suggest

_PLAIN_CHARACTERS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "’": "'"} | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
)
_SIMPLE = re.compile(r"-?(?![1-9]\d{0,2}\.\d{3}(?!\d))\d{1,20}(\.\d+)?([eE][-+]?\d\d?)?", re.ASCII)
"""Matches the common case: an unambiguous finite number that `float` can read."""
_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", ".", "..", "?"})


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{decimal}]?\d)(?P<whole>{grouped}|\d*)(?:[{decimal}](?P<fraction>\d*))?"
        r"(?:[eE](?P<exponent>[-+]?\d{1,4}))?(?P<percent> ?%)?",
        re.ASCII,
    )


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def _plain(text: str) -> str:
    return text if text.isascii() else text.translate(_PLAIN_CHARACTERS)


def is_number(text: str) -> bool:
    """A failed formula counts as a number, so that its row is taken for data, and is refused when read."""
    text = _plain(text)
    return bool(_SPELLINGS["."].fullmatch(text) or _SPELLINGS[","].fullmatch(text) or FAILED.fullmatch(text))


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING or bool(FAILED.fullmatch(text))


def _number_readings(text: str) -> dict[str, float]:
    """Map each decimal mark under which the text is a number to the value that it then has."""
    if isinstance(text, NumberText):
        return dict.fromkeys(_SPELLINGS, float(text))
    matches = ((mark, spelling.fullmatch(_plain(text))) for mark, spelling in _SPELLINGS.items())
    return {mark: _value(found) for mark, found in matches if found}


def _value(found: re.Match[str]) -> float:
    whole = found["whole"].replace(found["gap"], "") if found["gap"] else found["whole"]
    exponent = int(found["exponent"] or 0) - (2 if found["percent"] else 0)
    return float(f"{found['sign']}0{whole}.{found['fraction'] or 0}e{exponent}")


def read_numbers(grid: Grid, cells: Sequence[Cell]) -> list[float]:
    """Read cells as numbers. The decimal mark of 1,234 is inferred from these cells, or else the file."""
    values: list[float] = []
    marks = None
    for cell in cells:
        if _SIMPLE.fullmatch(cell.text):
            values.append(float(cell.text))
            continue
        readings = _number_readings(cell.text)
        if len(set(readings.values())) > 1:
            if marks is None:
                everything = (text for row in grid.rows for text in row.texts)
                marks = _decimal_marks(each.text for each in cells) or _decimal_marks(everything)
            readings = _settled(grid, cell, readings, marks)
        values.append(_checked(grid, cell, readings))
    _check_percent(grid, cells, values)
    return values


def _decimal_marks(texts: Iterable[str]) -> set[str]:
    return {mark for readings in map(_number_readings, texts) if len(readings) == 1 for mark in readings}


def _settled(grid: Grid, cell: Cell, readings: dict[str, float], marks: set[str]) -> dict[str, float]:
    usual = "," if grid.separator == ";" else "."
    if not marks and usual in _plain(cell.text):
        marks = {usual}
    if len(marks) != 1:
        low, high = sorted(readings.values(), key=abs)
        message = f"{cell.shown} could be {low:.15g} or {high:.15g}"
        raise grid.error(message, cell, "write it without a thousands separator, or with a fourth decimal")
    return {mark: readings[mark] for mark in marks}


def _checked(grid: Grid, cell: Cell, readings: dict[str, float]) -> float:
    if not readings and is_missing(cell.text):
        raise grid.error("the value is missing", cell, "fill it in; write 0 if it is zero")
    if not readings:
        raise grid.error(f"{cell.shown} is not a number", cell)
    value = next(iter(readings.values()))
    if not math.isfinite(value):
        raise grid.error(f"{cell.shown} is too large", cell)
    return value


def _check_percent(grid: Grid, cells: Sequence[Cell], values: Sequence[float]) -> None:
    examples = {cell.text[-1] in "%％": cell for cell, value in zip(cells, values, strict=True) if value}
    if len(examples) == 2:
        bare, percent = examples[False], examples[True]
        message = f"{bare.shown} has no percent sign, but {percent.shown} in {percent.place} has"
        raise grid.error(message, bare, "use it for all or for none")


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
    return bool(_date_readings(text, date(2000, 1, 1)))


def read_dates(grid: Grid, cells: Sequence[Cell], start: date) -> list[float]:
    """Read cells as days since `start`. The column must settle whether the day or the month is first."""
    readings = [_date_readings(cell.text, start) for cell in cells]
    orders = list(_ORDERS)
    for cell, reading in zip(cells, readings, strict=True):
        if not reading:
            raise grid.error(f"{cell.shown} is not a date", cell, _ISO_HINT)
        if not any(order in reading for order in orders):
            message = f"{cell.shown} has its day and month in another order than the dates above it"
            raise grid.error(message, cell, _ISO_HINT)
        orders = [order for order in orders if order in reading]
    columns = {order: [reading[order] for reading in readings] for order in orders}
    first, *others = _plausible(columns)
    for order in others:
        for cell, one, other in zip(cells, columns[first], columns[order], strict=True):
            if one != other:
                message = f"{cell.shown} could have its {first} or its {order}, and no other date settles it"
                raise grid.error(message, cell, _ISO_HINT)
    return columns[first]


def _plausible(columns: dict[str, list[float]]) -> list[str]:
    """List the orders to consider. A two-digit year first is rare, so it must give the shortest time span."""
    spreads = {order: max(days) - min(days) for order, days in columns.items()}
    return [order for order in columns if order != _YEAR_FIRST or spreads[order] == min(spreads.values())]


def _date_readings(text: str, start: date) -> dict[str, float]:
    """Map each order of day, month and year under which the text is a date to its days since `start`."""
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


_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}", re.ASCII)
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp850", "mac-roman")
_DASH = re.compile(" ?[-\u2010-\u2014\u2212] ?")


def strip_zero_decimals(text: str) -> str:
    """Turn a whole number that was saved as 1.0 back into 1."""
    found = _WHOLE.fullmatch(text)
    return found[1] if found else text


def normalise(text: str) -> str:
    """Normalise what typing and saving change in a label: case, spaces, dashes and leading zeros."""
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    text = strip_zero_decimals(_DASH.sub("-", text).replace("’", "'"))
    return text.lstrip("0") or "0" if text.isdecimal() else text


def _as_r_name(label: str) -> str:
    """Spell a label as R's read.csv does, which turns the header 0-4 into X0.4."""
    return normalise(("" if label[:1].isalpha() else "X") + re.sub(r"[^\w.]", ".", label))


def _as_misread(label: str, code_page: str) -> str:
    """Spell a label as it appears if it was saved in `code_page` and then decoded as Windows-1252."""
    try:
        return normalise(label.encode(code_page).decode("cp1252"))
    except UnicodeError:
        return ""


class Labels:
    """Matches cells to one dimension's members. An exact match wins; an approximate one must be unique."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._loose: dict[str, int] = {}
        pages = () if all(map(str.isascii, names)) else _CODE_PAGES
        spellings: list[Callable[[str], str]] = [partial(_as_misread, code_page=page) for page in pages]
        for spell in (*spellings, _as_r_name, normalise):
            keys = [spell(name) for name in names]
            counts = Counter(keys)
            self._loose |= {key: index for index, key in enumerate(keys) if key and counts[key] == 1}
        self._found: dict[str, int | None] = {name: index for index, name in enumerate(names)}

    def find(self, text: str) -> int | None:
        if text not in self._found:
            self._found[text] = self._loose.get(normalise(text)) if text else None
        return self._found[text]

    def index(self, grid: Grid, cell: Cell) -> int:
        found = self.find(cell.text)
        if found is not None:
            return found
        if not cell.text:
            raise grid.error("the label is missing", cell)
        if is_date(cell.text) or re.fullmatch(r"\d\d?-[A-Z][a-z]{2}|[A-Z][a-z]{2}-\d\d", cell.text):
            hint = "a spreadsheet may have taken the label for a date: format it as text"
        elif is_number(cell.text) and not any(map(is_number, self.names)):
            hint = f"each value needs its labels beside or above it: {listing(self.names)}"
        else:
            hint = suggest(cell.text, self.names[:1000], f"the labels are: {listing(self.names)}")
        raise grid.error(f"unknown label {cell.shown}", cell, hint)
