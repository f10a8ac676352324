"""Matches the labels in a file to the names that a model gives."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

from epika.dsl.data.dates import is_date
from epika.dsl.data.grid import Cell, Grid
from epika.dsl.data.numbers import is_number
from epika.dsl.diagnostics import listing, suggest

_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}", re.ASCII)
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp850", "mac-roman")
_DASH = re.compile(" ?[-\u2010-\u2014\u2212] ?")


def whole(text: str) -> str:
    """A whole number that was saved as 1.0, as 1."""
    found = _WHOLE.fullmatch(text)
    return found[1] if found else text


def folded(text: str) -> str:
    """A label without what saving and typing change: letter case, spaces, dashes, leading zeros."""
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    text = whole(_DASH.sub("-", text).replace("’", "'"))
    return text.lstrip("0") or "0" if text.isdecimal() else text


def _as_r_name(label: str) -> str:
    """R's read.csv turns the header 0-4 into X0.4."""
    return folded(("" if label[:1].isalpha() else "X") + re.sub(r"[^\w.]", ".", label))


def _as_misread(label: str, code_page: str) -> str:
    """A file that is not Unicode is decoded as Windows-1252, whatever it was saved in."""
    try:
        return folded(label.encode(code_page).decode("cp1252"))
    except UnicodeError:
        return ""


class Labels:
    """The members of one dimension. An exact match wins; a loose one counts if only one member has it."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._loose: dict[str, int] = {}
        pages = () if all(map(str.isascii, names)) else _CODE_PAGES
        spellings: list[Callable[[str], str]] = [partial(_as_misread, code_page=page) for page in pages]
        for spell in (*spellings, _as_r_name, folded):
            keys = [spell(name) for name in names]
            counts = Counter(keys)
            self._loose |= {key: index for index, key in enumerate(keys) if key and counts[key] == 1}
        self._found: dict[str, int | None] = {name: index for index, name in enumerate(names)}

    def find(self, text: str) -> int | None:
        if text not in self._found:
            self._found[text] = self._loose.get(folded(text)) if text else None
        return self._found[text]

    def index(self, grid: Grid, cell: Cell) -> int:
        found = self.find(cell.text)
        if found is not None:
            return found
        if not cell.text:
            raise grid.fault("the label is missing", cell)
        if is_date(cell.text) or re.fullmatch(r"\d\d?-[A-Z][a-z]{2}|[A-Z][a-z]{2}-\d\d", cell.text):
            hint = "a spreadsheet may have taken the label for a date: format it as text"
        elif is_number(cell.text) and not any(map(is_number, self.names)):
            hint = f"each value needs its labels beside or above it: {listing(self.names)}"
        else:
            hint = suggest(cell.text, self.names[:1000], f"the labels are: {listing(self.names)}")
        raise grid.fault(f"unknown label {cell.shown}", cell, hint)
