"""Sources to statements, with syntax errors in the user's terms."""

import contextlib
import functools
import hashlib
import io
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import lark
from lark.parsers.lalr_analysis import Shift

from epika.dsl import limits, words
from epika.dsl.builder import Builder
from epika.dsl.cache import cache_folder
from epika.dsl.diagnostics import Code, EpikaError, Report, Source, Span, error, suggest
from epika.dsl.lexer import Lexeme, Lexer
from epika.dsl.syntax import Node

_NEXT_STATEMENT = re.compile(r"^[ \t]*(?=%|'[^'\n]+'[ \t]+[\w.]+\()", re.MULTILINE)
_OPERATORS = {"+", "-", "*", "/", "^", "&&", "||", "[mod]", "[?]"}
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
    texts = [words.plain_text(source) for source in sources]
    declared = words.Declared.find(texts)
    statements: list[Node] = []
    for source, text in zip(sources, texts, strict=True):
        position: int | None = 0
        while position is not None:
            reading = _Reading(source, text, declared)
            with report.attempt():
                statements += reading.statements(position, report)
                break
            # Read on from the next plain start of a statement, to report later errors too.
            resume = _NEXT_STATEMENT.search(text, max(reading.reached, position + 1))
            position = resume.end() if resume else None
    report.raise_errors()
    return tuple(statements)


@functools.cache
def _grammar() -> lark.Lark:
    """The LALR tables take longer to build than most models take to run, so they are cached."""
    text = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    key = hashlib.sha256(f"{lark.__version__}{text}".encode()).hexdigest()[:24]
    path = cache_folder() / f"grammar-{key}"
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return lark.Lark.load(io.BytesIO(content[32:]))
    grammar = lark.Lark(text, parser="lalr", lexer="basic", propagate_positions=True)
    saved = io.BytesIO()
    grammar.save(saved)
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, "grammar")
            draft.write_bytes(hashlib.sha256(saved.getvalue()).digest() + saved.getvalue())
            draft.replace(path)
    return grammar


class _Reading:
    """One attempt to read a file from some position to its end."""

    def __init__(self, source: Source, text: str, declared: words.Declared) -> None:
        grammar = _grammar()
        self._source = source
        self._literals = {terminal.pattern.value: terminal.name for terminal in grammar.terminals}
        self._parser = grammar.parse_interactive("")
        self._stack = self._parser.parser_state.state_stack
        self._table = self._parser.parser_state.parse_conf.states
        self._lexer = Lexer(source, text, declared, self._literals, self._takes)
        self.reached = 0

    def statements(self, position: int, report: Report) -> tuple[Node, ...]:
        previous: Lexeme | None = None
        for lexeme in self._lexer.scan(position):
            terminal, value, start, end = lexeme
            self.reached = start + 1
            if not self._takes(terminal):
                self.reached = start
                raise self._unexpected(lexeme, previous)
            self._parser.feed_token(lark.Token(terminal, value, start, 1, 1, 1, 1, end))
            if len(self._stack) > limits.NESTING:
                span = Span(self._source, start, end)
                raise error(Code.LIMIT, "this is nested too deeply", span, "give its parts names with %var")
            previous = lexeme
        self.reached = len(self._source.text)
        if not self._takes("$END"):
            raise self._unexpected(None, previous)
        builder, statements = Builder(self._source, report), []
        for tree in self._parser.feed_eof().children:
            with report.attempt():
                statements.append(builder.build(tree))
        return tuple(statements)

    def _takes(self, terminal: str) -> bool:
        """Whether the parser would shift this terminal. Its tables alone can promise too much."""
        stack = self._stack
        while step := self._table[stack[-1]].get(terminal):
            action, rule = step
            if action is Shift or (terminal == "$END" and rule.origin.name == "start"):
                return True
            stack = stack[: len(stack) - len(rule.expansion)]
            stack.append(self._table[stack[-1]][rule.origin.name][1])
        return False

    def _unexpected(self, lexeme: Lexeme | None, previous: Lexeme | None) -> EpikaError:
        source, expected = self._source, self._expected()
        if previous and not self._takes("$END"):
            last = Span(source, *previous[2:])
            if lexeme is None or "\n" in source.text[previous[3] : lexeme[2]]:
                return error(Code.SYNTAX, f"expected {expected} after '{last.text}'", last)
        assert lexeme is not None
        span = Span(source, *lexeme[2:])
        return error(
            Code.SYNTAX, f"expected {expected}, not '{span.text}'", span, self._hint(lexeme, previous)
        )

    def _expected(self) -> str:
        if self._takes("$END"):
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
        if value == ",":
            return "decimals are written with a point" if previous and previous[0] == "NUMBER" else ""
        return suggest(value, self._offered()) if lexeme[0] == "NAME" else ""
