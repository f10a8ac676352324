"""Places in users' files, and the errors and warnings that point at them."""

from __future__ import annotations

import bisect
import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from pathlib import Path

_MOST_ERRORS = 50
_SHOWN_WIDTH = 120


class Code(Enum):
    """Every kind of error and warning. docs/reference/errors.md explains each one."""

    FILE = "E101"
    SYNTAX = "E102"
    DATE = "E103"
    LIMIT = "E104"
    DATA = "E105"
    UNKNOWN = "E201"
    DUPLICATE = "E202"
    SITE = "E203"
    CIRCULAR = "E204"
    RULE = "E205"
    NOT_CONSTANT = "E206"
    OUTPUT_ONLY = "E207"
    TIMELINE = "E208"
    INDEX = "E209"
    DELAY = "E210"
    EXPLOSION = "E301"
    UNSUPPORTED = "E302"
    RATE = "E401"
    ENDLESS = "E402"
    AMOUNT = "E403"
    SOLVER = "E404"
    OUTPUT = "E405"
    CLUSTER = "E406"
    IMPOSSIBLE = "E407"
    CALL = "E501"
    SKIPPED = "W101"
    UNLIKE_KASIM = "W102"
    DOUBTFUL = "W103"
    UNUSED = "W201"
    NEVER = "W202"
    SHADOWED = "W203"
    READS_WINDOW = "W204"
    NO_REPEAT = "W205"
    RESTARTS = "W206"
    UNDIVIDED = "W207"
    WEIGHTED_INF = "W208"
    STRAY_LABEL = "W209"
    APPROXIMATED = "W301"
    NOT_A_NUMBER = "W302"
    THEORY = "W303"
    FAILED_DRAWS = "W304"
    STUDY = "W305"
    FIT = "W306"
    IDLE = "W501"


@dataclass(frozen=True, eq=False)
class Source:
    """The decoded text of one file. Paths in it are relative to `folder`."""

    name: str
    text: str = field(repr=False)
    folder: Path = Path()

    @property
    def is_kappa(self) -> bool:
        return self.name.lower().endswith(".ka")

    @cached_property
    def line_starts(self) -> list[int]:
        return [0, *(found.end() for found in re.finditer("\n", self.text))]


@dataclass(frozen=True)
class Span:
    """A range of characters in a source."""

    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return bisect.bisect_right(self.source.line_starts, self.start)

    @property
    def column(self) -> int:
        return self.start - self.source.line_starts[self.line - 1] + 1

    @property
    def text(self) -> str:
        """The source text of the span, with each run of white space replaced by one space."""
        return " ".join(self.source.text[self.start : self.end].split())

    def to(self, last: Span) -> Span:
        return Span(self.source, self.start, last.end)

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"


@dataclass(frozen=True)
class Diagnostic:
    """One error or warning. `str()` gives it as the command line prints it, and it can be pickled.

    Attributes:
        code: The code under which the manual explains it, such as "E201" or "W301".
        message: What is wrong.
        file: The name of the file at fault, or None if no file is.
        line: The line in that file, counted from 1, or None.
        column: The column in that line, counted from 1, or None.
        hint: A suggestion of what to do, which may be empty.
    """

    code: str
    message: str
    file: str | None = None
    line: int | None = None
    column: int | None = None
    hint: str = ""
    _excerpt: str = field(default="", repr=False)
    _length: int = field(default=0, repr=False, compare=False)
    """How many characters it marks, for editors."""

    def __str__(self) -> str:
        kind = "warning" if self.code.startswith("W") else "error"
        head = f"{kind}[{self.code}]: {self.message}"
        if self.file is None:
            return printable(f"{head}\n  {self.hint}" if self.hint else head)
        place = f"  --> {self.file}:{self.line}:{self.column}"
        return printable(f"{head}\n{place}\n{self._excerpt} {self.hint}".rstrip())


class EpikaError(Exception):
    """An error in a model, its data, a run or an argument.

    Attributes:
        diagnostics (tuple[Diagnostic, ...]): Each error that was found.
    """

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    @property
    def code(self) -> str:
        """The code of the first error, such as "E201"."""
        return self.diagnostics[0].code

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


class EpikaWarning(UserWarning):
    """A warning that something is probably a mistake, or that Epika skipped or approximated it."""


def diagnostic(code: Code, message: str, span: Span | None = None, hint: str = "") -> Diagnostic:
    if span is None:
        return Diagnostic(code.value, message, hint=hint)
    place = span.source.name, span.line, span.column
    return Diagnostic(code.value, message, *place, hint, _excerpt(span), span.end - span.start)


def error(code: Code, message: str, span: Span | None = None, hint: str = "") -> EpikaError:
    """Make an error with one diagnostic, to be used as `raise error(...)`."""
    return EpikaError(diagnostic(code, message, span, hint))


def _excerpt(span: Span) -> str:
    text, begin = span.source.text, span.start - span.column + 1
    begin = max(begin, span.start - _SHOWN_WIDTH // 2) if span.column > _SHOWN_WIDTH else begin
    line = text[begin : begin + 2 * _SHOWN_WIDTH].split("\n")[0].replace("\t", " ")
    offset = span.start - begin
    carets = "^" * max(1, min(span.end - span.start, len(line) - offset))
    return f"{span.line} | {line}\n{' ' * len(str(span.line))} | {' ' * offset}{carets}"


def printable(text: str) -> str:
    """Replace control characters, so that users' text cannot send escape sequences to a terminal."""
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)


def suggest(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """Make a "did you mean" hint from the known name nearest to `name`, or return `otherwise`."""
    folded = {each.casefold(): each for each in known}
    near = difflib.get_close_matches(name.casefold()[:80], folded, n=1)
    return f"did you mean '{folded[near[0]]}'?" if near else otherwise


def listing(names: Iterable[object], most: int = 12) -> str:
    every = [str(name) for name in names]
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return " ".join(every[:most]) + more if every else "none"


class Report:
    """Collects diagnostics without repeats, so that one pass can report every error."""

    def __init__(self) -> None:
        self._errors: dict[Diagnostic, None] = {}
        self._warnings: dict[Diagnostic, None] = {}

    @property
    def errors(self) -> tuple[Diagnostic, ...]:
        return tuple(sorted(self._errors, key=lambda each: (each.file or "", each.line or 0)))

    @property
    def is_full(self) -> bool:
        return len(self._errors) >= _MOST_ERRORS

    def add(self, failure: EpikaError) -> None:
        self._errors.update(dict.fromkeys(failure.diagnostics))

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return tuple(self._warnings)

    def warn(self, code: Code, message: str, span: Span | None = None, hint: str = "") -> None:
        self._warnings[diagnostic(code, message, span, hint)] = None

    def add_warnings(self, found: Iterable[Diagnostic]) -> None:
        self._warnings.update(dict.fromkeys(found))

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Record an error of the block and continue, unless it is a size limit or one error too many."""
        try:
            yield
        except EpikaError as failure:
            self.add(failure)
            if self.is_full or failure.code == Code.LIMIT.value:
                self.raise_errors()

    def raise_errors(self) -> None:
        if self._errors:
            raise EpikaError(*self.errors) from None
