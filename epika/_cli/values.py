"""Parses the option values that have a syntax of their own: --set, --sweep, --observe and --record."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction

from epika import _arguments as arguments
from epika.compiler.ir.dates import Calendar
from epika.dsl import limits

_QUOTE_OR_MARK = re.compile(r"(?<!\w)'[^']*'|[^\w\s]")


def split(text: str, separator: str) -> list[str]:
    """Splits text at each separator that is outside brackets and quotes."""
    pieces, start, depth = [], 0, 0
    for mark in _QUOTE_OR_MARK.finditer(text):
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
        if mark[0] == separator and depth <= 0:
            pieces.append(text[start : mark.start()])
            start = mark.end()
    return [piece.strip() for piece in (*pieces, text[start:])]


def _unquoted(name: str) -> str:
    return name[1:-1] if re.fullmatch("'[^']+'", name) else name


def assignments(
    texts: Iterable[str], option: str, form: str, cut: Callable[[str, str], Iterable[str]] = str.rpartition
) -> dict[str, str]:
    pairs = []
    for text in texts:
        name, _, value = (part.strip() for part in cut(text, "="))
        if not name or not value:
            raise arguments.wrong(option, form, text)
        pairs.append((_unquoted(name), value))
    arguments.distinct((name for name, _ in pairs), option)
    return dict(pairs)


def settings(texts: Iterable[str]) -> dict[str, str]:
    return assignments(texts, "--set", "NAME=VALUE")


def sweeps(texts: Iterable[str], calendar: Calendar | None) -> dict[str, list[str] | list[float]]:
    given = assignments(texts, "--sweep", "NAME=LO:HI:COUNT or NAME=A,B,C")
    return {
        name: list(_linear_range(name, text, calendar)) if len(split(text, ":")) > 1 else split(text, ",")
        for name, text in given.items()
    }


def _linear_range(name: str, text: str, calendar: Calendar | None) -> Iterator[float]:
    """Expands LO:HI:COUNT in exact arithmetic, so that 0:1:11 has 0.3 and not 0.30000000000000004."""
    what, parts = f"the sweep of {name}", split(text, ":")
    if len(parts) != 3:
        raise arguments.wrong(
            what, "LO:HI:COUNT or A,B,C", text, "COUNT is the number of values, as in 0:1:11"
        )
    ends = [arguments.number(part, f"each end of {what}", calendar) for part in parts[:2]]
    if not all(map(math.isfinite, ends)):
        raise arguments.wrong(f"the ends of {what}", "finite", text)
    low, high = (Fraction(repr(end)) for end in ends)
    count = arguments.whole(parts[2], f"the COUNT in {what}", 1 if low == high else 2)
    limits.check(min(count, 10**300), limits.SWEEP_VALUES, f"values in {what}")
    for index in range(count):
        yield float(low + (high - low) * index / max(count - 1, 1))


def name_list(texts: Iterable[str], known: Iterable[str]) -> list[str] | None:
    """Splits comma-separated names. A text that is itself a known name is kept whole, commas and all."""
    whole = set(known)
    names = [_unquoted(name) for text in texts for name in ([text] if text in whole else split(text, ","))]
    return names or None
