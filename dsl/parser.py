"""Sources to statements, with syntax errors in the user's terms."""

import re
from collections.abc import Sequence

from epika.dsl import limits, words
from epika.dsl.automaton import END, Automaton, literals
from epika.dsl.builder import Builder
from epika.dsl.diagnostics import Code, EpikaError, Report, Source, Span, error, suggest
from epika.dsl.lexer import Lexeme, Lexer
from epika.dsl.syntax import Node

_NEXT_STATEMENT = re.compile(r"^[ \t]*(?=%|'[^'\n]+'[ \t]+[\w.]+\()", re.MULTILINE)
_OPERATORS = {"+", "-", "*", "/", "^", "&&", "||", "[mod]", "[?]"}
_INSTEAD = {"and": "write &&", "or": "write ||", "+=": "write v = v + ...", "-=": "write v = v - ..."}
_DESCRIBED = {
    "PRIMITIVE": "a value",
    "NAME": "a name",
    "NUMBER": "a number",
    "STRING": "a file name in double quotes",
    "DATE": "a date such as 2020-03-01",
    "_NEWLINE": "the end of the line",
    "_INDEX": "'['",
}


def parse(sources: Sequence[Source], report: Report) -> tuple[Node, ...]:
    """The statements of several files that make one model."""
    for source in sources:
        limits.check(len(source.text), limits.MODEL_BYTES, f"characters in {source.name}")
    texts = [words.plain_text(source) for source in sources]
    declared = words.Declared.find(texts)
    statements: list[Node] = []
    for source, text in zip(sources, texts, strict=True):
        position: int | None = 0
        while position is not None:
            reading = _Reading(source, text, declared, report)
            with report.attempt():
                statements += reading.statements(position)
                break
            # Read on from the next plain start of a statement, to report later errors too.
            resume = _NEXT_STATEMENT.search(text, max(reading.reached, position + 1))
            position = resume.end() if resume else None
    report.raise_errors()
    return tuple(statements)


class _Reading:
    """One attempt to read a file from some position to its end."""

    def __init__(self, source: Source, text: str, declared: words.Declared, report: Report) -> None:
        self._source, self._literals = source, literals()
        self._automaton = Automaton(Builder(source, report).build)
        self._takes = self._automaton.takes
        self._lexer = Lexer(source, text, declared, self._literals, self._takes)
        self.reached = 0

    def statements(self, position: int) -> tuple[Node, ...]:
        previous: Lexeme | None = None
        for lexeme in self._lexer.scan(position):
            terminal, _, start, end = lexeme
            self.reached = start
            if not self._takes(terminal):
                raise self._unexpected(lexeme, previous)
            self._automaton.feed(*lexeme)
            self.reached = start + 1
            if self._automaton.is_deeper_than(limits.NESTING):
                message = f"this is nested too deeply: the limit is {limits.NESTING} levels"
                hint = "give its parts names with %var"
                raise error(Code.LIMIT, message, Span(self._source, start, end), hint)
            previous = lexeme
        self.reached = len(self._source.text)
        if not self._takes(END):
            raise self._unexpected(None, previous)
        return self._automaton.finish()

    def _unexpected(self, lexeme: Lexeme | None, previous: Lexeme | None) -> EpikaError:
        source, expected = self._source, self._expected()
        if previous and not self._takes(END):
            last = Span(source, *previous[2:])
            if lexeme is None or "\n" in source.text[previous[3] : lexeme[2]]:
                return error(Code.SYNTAX, f"expected {expected} after '{last.text}'", last)
        assert lexeme is not None
        span = Span(source, *lexeme[2:])
        return error(
            Code.SYNTAX, f"expected {expected}, not '{span.text}'", span, self._hint(lexeme, previous)
        )

    def _expected(self) -> str:
        if self._takes(END):
            return "a rule or a declaration such as %var:"
        if self._takes(self._literals["@"]) and not self._takes("NAME"):
            return "a rate, such as @ 0.1"
        hidden = _OPERATORS | {"=", "(", "|"} if self._takes(self._literals["^"]) else set()
        options = [text for terminal, text in _DESCRIBED.items() if self._takes(terminal)]
        if self._takes("PRIMITIVE"):
            options, hidden = options[:1], _OPERATORS | {"(", "|", "[not]"}
        elif self._takes(self._literals["^"]):
            options = [each for each in options if each != "'['"]
        options += [f"'{text}'" for text in self._offered() if text not in hidden]
        return " or ".join(filter(None, (", ".join(options[:-1]), *options[-1:]))) or "an operator"

    def _offered(self) -> list[str]:
        return [text for text, terminal in self._literals.items() if self._takes(terminal)]

    def _hint(self, lexeme: Lexeme, previous: Lexeme | None) -> str:
        value = lexeme[1]
        if value == "#":
            return "comments start with //"
        if value == "=" and self._takes("PRIMITIVE"):
            return "a declaration takes no '='"
        if value == "*" and previous and previous[1] == "*":
            return "for a power, write a^b"
        if value == "(" and previous and previous[0] == "NAME" and self._takes(self._literals["^"]):
            return suggest(previous[1], words.FUNCTIONS, f"'{previous[1]}' is not a function")
        if value in _OPERATORS and previous and not self._takes(self._literals["^"]):
            return "a formula here goes in parentheses" if previous[0] in ("NAME", "NUMBER") else ""
        if value in _INSTEAD:
            return _INSTEAD[value]
        if value == ",":
            return (
                "decimals are written with a point, and thousands with nothing"
                if previous and previous[0] == "NUMBER"
                else ""
            )
        return suggest(value, self._offered()) if lexeme[0] == "NAME" else ""
