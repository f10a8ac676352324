"""One model file, and the conversion between the editor's positions and the compiler's offsets."""

import bisect
import itertools
import re
from functools import cached_property
from pathlib import Path

from lsprotocol import types
from pygls.workspace import PositionCodec

from epika.dsl import words
from epika.dsl.declared_names import declared_names
from epika.dsl.diagnostics import Source, Span
from epika.dsl.files import tidy
from epika.dsl.parser import names_in

_LINE_END = re.compile("\r\n|\r|\n")  # The protocol has only these, and `str.splitlines` has more.


class Document:
    """One version of a file's text. `path` is None for a buffer that has never been saved.

    The compiler reads the text after `tidy`, which drops byte-order marks and joins accents to their letters.
    An offset counts the characters of that text, and a position counts the code units of the editor's own.
    """

    def __init__(self, uri: str, path: Path | None, text: str, codec: PositionCodec, name: str) -> None:
        self.uri, self.path, self.text, self._units = uri, path, text, codec.client_num_units
        self._lines = _LINE_END.split(text)
        tidied = [tidy(line) for line in self._lines]
        self._starts = [0, *itertools.accumulate(len(line) + 1 for line in tidied[:-1])]
        self.source = Source(name, "\n".join(tidied), path.parent if path else Path.cwd())

    def offset(self, position: types.Position) -> int:
        if position.line >= len(self._lines):
            return len(self.source.text)
        line = self._lines[position.line]
        before = bisect.bisect_left(range(len(line)), position.character, key=lambda n: self._units(line[:n]))
        return self._starts[position.line] + len(tidy(line[:before]))

    def position(self, offset: int, *, is_end: bool = False) -> types.Position:
        """Converts an offset. A start lies after any dropped characters there, and an end before them."""
        number = bisect.bisect_right(self._starts, offset) - 1
        line, column = self._lines[number], offset - self._starts[number]
        if line.isascii():
            return types.Position(number, min(column, len(line)))
        kept = bisect.bisect_right(range(len(line) + 1), column, key=lambda n: len(tidy(line[:n]))) - 1
        before = line[:kept].rstrip("\ufeff") if is_end and column else line[:kept]
        return types.Position(number, self._units(before))

    def range(self, start: int, end: int) -> types.Range:
        return types.Range(self.position(start), self.position(end, is_end=end > start))

    @cached_property
    def plain(self) -> str:
        """The compiler's text with the comments blanked."""
        return words.plain_text(self.source).ljust(len(self.source.text))

    @cached_property
    def declared(self) -> frozenset[tuple[str, str]]:
        """The namespace and name of each declaration."""
        return frozenset(
            ("var" if keyword in ("obs", "table", "series") else keyword, name)
            for keyword, name in declared_names(self.source)
        )

    @cached_property
    def mentioned(self) -> frozenset[str]:
        """Every name in the text. A name such as `a-b` may be a subtraction, so its parts count too."""
        names = {name.text for name in names_in(Span(self.source, 0, len(self.plain)), self.plain)}
        return frozenset(names.union(*(re.split("[-+]", name) for name in names)))

    @cached_property
    def has_agents(self) -> bool:
        """Whether it declares agents, or is a Kappa file whose rules and `%init` imply them."""
        implied = self.source.is_kappa and "%init:" in self.plain and "@" in self.plain
        return implied or any(keyword == "agent" for keyword, _ in self.declared)
