"""Explains a syntax error by its likely cause, which may lie before the token that the parser refused."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from epika.dsl import syntax as s
from epika.dsl import words
from epika.dsl.diagnostics import Code, EpikaError, Source, Span, error, suggest
from epika.dsl.lalr import END, literal_terminals
from epika.dsl.lexer import TRIGGERS, Lexeme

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
_VALUE_STARTS = {"NUMBER", "DATE", "PRIMITIVE", "PREFIX", "PREFIX2", "FUNCTION", "FIRINGS"}
_SUFFIXES = ("chance", "times", "where", "depth", "priority")
_BEFORE_AMOUNT = ("%init:", "add", "remove", "move", "$ADD", "$DEL")
_CLOSERS = {"(": ")", "{": "}", "[": "]"}
_NEXT_DECLARATION = re.compile(r"%\w+:|\Z")
_OTHER_FUNCTIONS = {
    "ln": "the natural logarithm is log(x)",
    "log2": "write log(x) / log(2)",
    "sinh": "write (exp(x) - exp(-x)) / 2",
    "cosh": "write (exp(x) + exp(-x)) / 2",
    **dict.fromkeys(("asin", "acos", "atan"), "there are no inverse trigonometric functions"),
    **dict.fromkeys(words.MEASURES, "only an %outcome can measure a whole run"),
    "incidence": "only a %data line has rows to count between; elsewhere, write fired('rule', last=7)",
    **dict.fromkeys(("first", "time_of"), "in an %outcome, write first_time(CONDITION)"),
    "pow": "for a power, write a^b",
    "mod": "for a remainder, write a [mod] b",
    "ifelse": "write if(condition, then, else)",
}


@dataclass(frozen=True)
class Refusal:
    """A parse that cannot take `lexeme`, which is None at the end of the text.

    `taken` holds the lexemes since the last complete statement, `above`. `calls` holds the names before
    a `(` that stood where a function could.
    """

    source: Source
    text: str
    declared: words.Declared
    accepts: Callable[[str], bool]
    above: s.Node | None
    taken: Sequence[Lexeme]
    calls: Sequence[Lexeme]
    lexeme: Lexeme | None

    def explained(self) -> EpikaError:
        cause = self._split_formula() or self._unknown_function() or self._unclosed() or self._adjacent()
        return cause or self._unexpected()

    def _span(self, lexeme: Lexeme) -> Span:
        return Span(self.source, *lexeme[2:])

    def _takes(self, literal: str) -> bool:
        return self.accepts(literal_terminals()[literal])

    def _on_one_line(self, start: int, end: int) -> bool:
        return "\n" not in self.text[start:end]

    def _missing_operator(self, value: Span) -> EpikaError:
        hint = _INSTEAD.get(value.text, "for a product, write * before it")
        if re.fullmatch(r"\d{3}", value.text):
            hint = "thousands are written with no space; for a product, write * before it"
        elif value.text not in self.declared.values:
            is_unit = value.text.removesuffix("s") in ("hour", "day", "week", "month", "year")
            hint = "a number takes no unit" if is_unit else suggest(value.text, _SUFFIXES, hint)
        return error(Code.SYNTAX, f"an operator is missing before '{value.text}'", value, hint)

    def _split_formula(self) -> EpikaError | None:
        """In `@ 2 beta`, the parser ends the statement at 2, and takes `beta` to start a rule."""
        above = self.above
        if not (above and self.taken and self._on_one_line(above.span.end, self.taken[0][2])):
            return None
        kind, word, _, end = self.taken[0]
        if isinstance(above, s.Init) and above.tokens and word in self.declared.agents:
            return self._missing_operator(above.tokens[0].span)  # as in %init: 2 N P()
        is_agent = word in self.declared.agents or (
            self.text.startswith("(", end) and word not in words.FUNCTIONS
        )
        is_value = word == "|" or (kind in ("NAME", "LABEL") and word in self.declared.values)
        ends = (node.span.end for node in s.walk(above) if isinstance(node, s.Expression))
        if (is_value or (kind == "NAME" and not is_agent)) and above.span.end in ends:
            return self._missing_operator(self._span(self.taken[0]))
        return None

    def _adjacent(self) -> EpikaError | None:
        """Explain a value that follows another within one statement, as in `2 (a + b)`."""
        if not (self.lexeme and self.taken and self._takes("^")):
            return None
        kind, word, start, _ = self.lexeme
        is_value = kind in _VALUE_STARTS or word in ("(", "|", *self.declared.values, *words.FUNCTIONS)
        if is_value and self._on_one_line(self.taken[-1][3], start):
            return self._missing_operator(self._span(self.lexeme))
        return None

    def _unknown_function(self) -> EpikaError | None:
        for call in self.calls:
            name, span = call[1], self._span(call)
            if call not in self.taken or name in self.declared.values:
                continue
            if name in words.FUNCTIONS:
                return error(Code.SYNTAX, f"no space may stand between '{name}' and its '('", span)
            hint = _OTHER_FUNCTIONS.get(name.lower()) or suggest(name, sorted(words.FUNCTIONS))
            if name in self.declared.agents:
                if self.taken[self.taken.index(call) - 1][1] in _BEFORE_AMOUNT:
                    return error(Code.SYNTAX, f"a number of agents is missing before '{name}'", span)
                message = f"'{name}' is an agent, and a value is needed here"
                return error(Code.SYNTAX, message, span, f"for the number of agents, write |{name}(...)|")
            return error(Code.SYNTAX, f"there is no function '{name}'", span, hint)
        return None

    def _unclosed(self) -> EpikaError | None:
        """Blame the innermost open bracket whose line the parse has left, if nothing later closes it."""
        opened: list[Lexeme] = []
        for each in (each for each in self.taken if each[0] not in ("LABEL", "STRING")):
            if each[1] in _CLOSERS:
                opened.append(each)
            elif each[1] in _CLOSERS.values():
                del opened[-1:]
        if self.lexeme and not self.lexeme[1].startswith("%"):
            opened = [each for each in opened if not self._on_one_line(each[2], self.lexeme[2])]
        if not opened:
            return None
        _, bracket, start, _ = opened[-1]
        closer = _CLOSERS[bracket]
        rest = _NEXT_DECLARATION.split(self.text[start:], maxsplit=1)[0]
        if rest.count(bracket) <= rest.count(closer):
            return None
        return error(
            Code.SYNTAX,
            f"this '{bracket}' is never closed",
            self._span(opened[-1]),
            f"end it with '{closer}'",
        )

    def _unexpected(self) -> EpikaError:
        lexeme, previous, expected = self.lexeme, self.taken[-1] if self.taken else None, self._expected()
        if previous and len(self.taken) == 1 and previous[0] == "NAME" and previous[1] in TRIGGERS:
            message = "a timeline entry stands inside %timeline: { ... } or %scenario: NAME { ... }"
            return error(Code.SYNTAX, message, self._span(previous))
        if previous and not self.accepts(END) and not (lexeme and self._on_one_line(previous[3], lexeme[2])):
            last = self._span(previous)
            return error(Code.SYNTAX, f"expected {expected} after '{last.text}'", last)
        assert lexeme is not None
        span = self._span(lexeme)
        return error(
            Code.SYNTAX, f"expected {expected}, not '{span.text}'", span, self._hint(lexeme, previous)
        )

    def _expected(self) -> str:
        if self.accepts(END):
            return "a rule or a declaration such as %var:"
        if self._takes("@") and not self.accepts("NAME"):
            return "a rate, such as @ 0.1"
        hidden = _OPERATORS | {"=", "(", "|"} if self._takes("^") else set()
        options = [text for terminal, text in _DESCRIBED.items() if self.accepts(terminal)]
        if self.accepts("PRIMITIVE"):
            options, hidden = options[:1], _OPERATORS | {"(", "|", "[not]"}
        elif self._takes("^"):
            options = [each for each in options if each != "'['"]
        options += [f"'{text}'" for text in self._offered() if text not in hidden]
        return " or ".join(filter(None, (", ".join(options[:-1]), *options[-1:]))) or "an operator"

    def _offered(self) -> list[str]:
        return [text for text, terminal in literal_terminals().items() if self.accepts(terminal)]

    def _hint(self, lexeme: Lexeme, previous: Lexeme | None) -> str:
        value = lexeme[1]
        if value == "#":
            return "comments start with //"
        if value in ("|", "||") and self._takes("#"):
            return "for any of several states, put spaces between them, as in x{e i}"
        if value == ":" and self._takes("to"):
            return "a window needs an end; for a change that lasts, write 'at' in place of 'from'"
        if value == "=" and self.accepts("PRIMITIVE"):
            return "a declaration takes no '='"
        if value == "*" and previous and previous[1] == "*":
            return "for a power, write a^b"
        if value in _OPERATORS and previous and not self._takes("^"):
            return "a formula here goes in parentheses" if previous[0] in ("NAME", "NUMBER") else ""
        if value in _INSTEAD:
            return _INSTEAD[value]
        if value == "," and previous and previous[0] == "NUMBER":
            return "decimals are written with a point, and thousands with nothing"
        return suggest(value, self._offered()) if lexeme[0] == "NAME" else ""
