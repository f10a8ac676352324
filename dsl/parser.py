"""Parses sources into statements, and recovers from a syntax error at the next statement."""

import contextlib
import re
from collections.abc import Sequence
from typing import NamedTuple

from epika.dsl import limits, words
from epika.dsl.builder import Builder
from epika.dsl.diagnostics import Code, EpikaError, Report, Source, Span, error
from epika.dsl.lalr import END, LalrDriver, literal_terminals
from epika.dsl.lexer import Lexeme, Lexer
from epika.dsl.syntax import Name, Node
from epika.dsl.syntax_errors import Refusal

_STATEMENT_START = re.compile(
    r"""^[ \t]*(?:%|'[^'\n]+'[ \t]+(?:on\b|[\w.:]+\()|(?P<unlabelled>on[ \t]|(?:\w+:)?(?P<agent>\w+)\())"""
    r"""|(?<=\s)%\w+:""",
    re.MULTILINE,
)
_NAME = re.compile(f"""'([^'\n]+)'|({words.WORD})|"[^"\n]*\"""")
# What may be appended to an unfinished statement to complete it, in order of preference.
_COMPLETIONS = ") } ] NUMBER : @ do $STOP stop to in [:] NAME STRING DATE _INDEX .. = | ( {"
_FILLERS = {"NUMBER": "0", "DATE": "2000-01-01"}


class Broken(NamedTuple):
    """Text that was skipped because of a syntax error.

    `repaired` is the statement as far as it could be read, completed with empty names and zeros. It only
    tells which names the statement declares and uses. `words` lists every name in the text.
    """

    error: EpikaError
    repaired: Sequence[Node]
    words: Sequence[Name]


def parse(sources: Sequence[Source], report: Report) -> tuple[list[Node], list[Broken]]:
    """Parse the files of one model into statements and skipped text. Syntax errors are added to `report`."""
    for source in sources:
        limits.check(len(source.text), limits.MODEL_BYTES, f"characters in {source.name}")
    texts = [words.plain_text(source) for source in sources]
    declared = words.Declared.find(texts)
    statements: list[Node] = []
    broken: list[Broken] = []
    for source, text in zip(sources, texts, strict=True):
        position = 0
        while position < len(text):
            parser = _Parser(source, text, declared, report)
            failure = parser.read(position)
            start, position = parser.skip(position) if failure else (0, 0)
            statements += parser.statements
            if failure is None:
                break
            report.add(failure)
            position = len(text) if report.is_full else position
            repaired = _Parser(source, text[:position], declared, Report()).repair(start)
            broken.append(Broken(failure, repaired, names_in(Span(source, start, position), text)))
        if len(text) < len(source.text):
            opening = Span(source, len(text), len(text) + 2)
            if source.is_kappa:
                report.warn(Code.DOUBTFUL, "this comment is never closed, so it ends with the file", opening)
                continue
            failure = error(Code.SYNTAX, "this comment is never closed", opening, "end it with */")
            report.add(failure)
            broken.append(Broken(failure, (), names_in(Span(source, len(text), len(source.text)))))
    return statements, broken


def names_in(span: Span, text: str = "") -> list[Name]:
    """Find the words and labels in a span that is not parsed. `text` may be the source without comments."""
    found = _NAME.finditer(text or span.source.text, span.start, span.end)
    return [Name(Span(span.source, *each.span(at)), each[at]) for each in found if (at := each.lastindex)]


class _Parser:
    """Parses one file from some position to its end, or to the first error."""

    def __init__(self, source: Source, text: str, declared: words.Declared, report: Report) -> None:
        self._source, self._text, self._literals = source, text, literal_terminals()
        self._driver = LalrDriver(Builder(source, report).build)
        self._declared, self._accepts = declared, self._driver.accepts
        self._lexer = Lexer(source, text, declared, self._literals, self._accepts)
        self.statements: list[Node] = self._driver.statements

    def read(self, position: int) -> EpikaError | None:
        """Fill `statements`, and return the error that stopped the parse, if any."""
        try:
            failure = self._feed(position)
            # An error at the start of a line does not spoil a complete statement above it.
            starts_line = not self._text[self._line_start(at := self._lexer.position) : at].strip()
            if failure is None or (starts_line and self._accepts(END)):
                self._driver.feed(END)
        except EpikaError as refused:  # by the builder, such as an impossible date
            return refused
        return failure

    def _feed(self, position: int) -> EpikaError | None:
        lexemes = self._lexer.scan(position)
        taken: list[Lexeme] = []
        while True:
            try:
                lexeme = next(lexemes, None)
            except EpikaError as failure:
                return failure
            if not self._accepts(lexeme[0] if lexeme else END):
                above = self.statements[-1] if self.statements else None
                state = (self._declared, self._accepts, above, taken, self._lexer.calls)
                return Refusal(self._source, self._text, *state, lexeme).explained()
            if lexeme is None:
                return None
            complete = len(self.statements)
            self._driver.feed(*lexeme)
            if len(self.statements) > complete:
                taken.clear()
            if self._driver.is_deeper_than(limits.NESTING):
                message = f"this is nested too deeply: the limit is {limits.NESTING} levels"
                hint = "give its parts names with %var"
                raise error(Code.LIMIT, message, Span(self._source, *lexeme[2:]), hint)
            taken.append(lexeme)

    def skip(self, position: int) -> tuple[int, int]:
        """After a failed `read`, find where the broken statement starts and where the next one does.

        A rule with no label looks like a continuation line. It counts as a new statement only if it is
        indented no deeper than the broken one, and the line above does not end in a comma or an arrow.
        """
        text = self._text
        rest = text[self.statements[-1].span.end if self.statements else position :].lstrip()
        start = len(text) - len(rest)
        earliest = max(start + 1, self._line_start(self._lexer.position))
        # What parsed earlier on the same line is probably the first half of the broken statement.
        if self.statements and self.statements[-1].span.end > self._line_start(start) and rest[:1] != "%":
            start = self.statements.pop().span.start
        indent = start - self._line_start(start)
        for found in _STATEMENT_START.finditer(text, earliest):
            if not found["unlabelled"] or not (
                found.start("unlabelled") - found.start() > indent
                or found["agent"] in words.FUNCTIONS
                or text[start : found.start()].rstrip().endswith((",", ">", "\\"))
            ):
                return start, found.start()
        return start, len(text)

    def repair(self, start: int) -> list[Node]:
        """Parse up to the error, and then insert tokens until the statement is complete."""
        end = len(self._text)
        terminals = [self._literals.get(each, each) for each in _COMPLETIONS.split()]
        with contextlib.suppress(EpikaError):
            self._feed(start)
            for _ in range(2 * limits.NESTING):
                terminal = next(filter(self._accepts, (END, *terminals)), None)
                if terminal is not None:
                    self._driver.feed(terminal, _FILLERS.get(terminal, ""), end, end)
                if terminal in (None, END):
                    break
        return self.statements

    def _line_start(self, position: int) -> int:
        return self._text.rfind("\n", 0, position) + 1
