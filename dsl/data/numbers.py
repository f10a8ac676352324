"""Numbers as people write them: with a decimal point or comma, grouped digits or a percent sign."""

import math
import re
from collections.abc import Iterable, Sequence

from epika.dsl.data.grid import Cell, Grid, Typed

_PLAIN_CHARACTERS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "’": "'"} | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
)
_SIMPLE = re.compile(r"-?(?![1-9]\d{0,2}\.\d{3}(?!\d))\d{1,20}(\.\d+)?([eE][-+]?\d\d?)?", re.ASCII)
"""Most cells: finite, and with one reading, which is Python's."""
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
    text = _plain(text)
    return bool(_SPELLINGS["."].fullmatch(text) or _SPELLINGS[","].fullmatch(text))


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that makes sense of the text."""
    if isinstance(text, Typed):
        return dict.fromkeys(_SPELLINGS, float(text))
    matches = ((mark, spelling.fullmatch(_plain(text))) for mark, spelling in _SPELLINGS.items())
    return {mark: _value(found) for mark, found in matches if found}


def _value(found: re.Match[str]) -> float:
    whole = found["whole"].replace(found["gap"], "") if found["gap"] else found["whole"]
    exponent = int(found["exponent"] or 0) - (2 if found["percent"] else 0)
    return float(f"{found['sign']}0{whole}.{found['fraction'] or 0}e{exponent}")


def read_numbers(grid: Grid, cells: Sequence[Cell]) -> list[float]:
    """The cells' values. One such as 1,234 is read as the others, or else the rest of the file, show."""
    values: list[float] = []
    marks = None
    for cell in cells:
        if _SIMPLE.fullmatch(cell.text):
            values.append(float(cell.text))
            continue
        readings = _readings(cell.text)
        if len(set(readings.values())) > 1:
            if marks is None:
                everything = (text for row in grid.rows for text in row.texts)
                marks = _decimal_marks(each.text for each in cells) or _decimal_marks(everything)
            readings = _settled(grid, cell, readings, marks)
        values.append(_checked(grid, cell, readings))
    _check_percent(grid, cells, values)
    return values


def _decimal_marks(texts: Iterable[str]) -> set[str]:
    return {mark for readings in map(_readings, texts) if len(readings) == 1 for mark in readings}


def _settled(grid: Grid, cell: Cell, readings: dict[str, float], marks: set[str]) -> dict[str, float]:
    usual = "," if grid.separator == ";" else "."
    if not marks and usual in _plain(cell.text):
        marks = {usual}
    if len(marks) != 1:
        low, high = sorted(readings.values(), key=abs)
        message = f"{cell.shown} could be {low:.15g} or {high:.15g}"
        raise grid.fault(message, cell, "write it without a thousands separator, or with a fourth decimal")
    return {mark: readings[mark] for mark in marks}


def _checked(grid: Grid, cell: Cell, readings: dict[str, float]) -> float:
    if not readings and is_missing(cell.text):
        raise grid.fault("the value is missing", cell, "fill it in; write 0 if it is zero")
    if not readings:
        raise grid.fault(f"{cell.shown} is not a number", cell)
    value = next(iter(readings.values()))
    if not math.isfinite(value):
        raise grid.fault(f"{cell.shown} is too large", cell)
    return value


def _check_percent(grid: Grid, cells: Sequence[Cell], values: Sequence[float]) -> None:
    examples = {cell.text[-1] in "%％": cell for cell, value in zip(cells, values, strict=True) if value}
    if len(examples) == 2:
        bare, percent = examples[False], examples[True]
        message = f"{bare.shown} has no percent sign, but {percent.shown} in {percent.place} has"
        raise grid.fault(message, bare, "use it for all or for none")
