"""The vocabulary that the lexer needs before it starts: built-in names, and those that a model declares."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from epika.dsl.diagnostics import Code, Source, Span, error

DISTRIBUTIONS = {
    "uniform": ("lo", "hi"),
    "exponential": ("mean",),
    "gamma": ("mean", "sd"),
    "erlang": ("mean", "stages"),
    "lognormal": ("mean", "sd"),
    "weibull": ("mean", "sd"),
    "normal": ("mean", "sd"),
    "uniform_count": ("lo", "hi"),
    "poisson": ("mean",),
    "binomial": ("trials", "p"),
    "negative_binomial": ("mean", "sd"),
    "geometric": ("p",),
}
"""Their arguments. The first seven are continuous; a geometric draw counts the tries up to a success."""
FUNCTIONS = frozenset(
    {"exp", "log", "sqrt", "sin", "cos", "tan", "abs", "floor", "ceil", "min", "max", "if", "sum", "fired"}
    | {"since", "cdf", *DISTRIBUTIONS}
)
GENERATORS = frozenset({"random_graph", "small_world", "households"})
RESERVED = frozenset({"do", "repeat", "alarm"})
BRACKETED = {
    **dict.fromkeys(("T", "E", "E-", "Tsim", "Tmax", "Emax", "pi", "true", "false"), "PRIMITIVE"),
    **dict.fromkeys(("exp", "log", "sin", "cos", "tan", "sqrt", "int"), "PREFIX"),
    **dict.fromkeys(("max", "min"), "PREFIX2"),
}
OUTPUT_EFFECTS = frozenset(
    {"$SNAPSHOT", "$PRINT", "$PRINTF", "$TRACK", "$DIN", "$FLUX", "$PLOTENTRY", "$SPECIES_OF"}
)

_YEAR, _PART = r"(1[5-9]|2[01])\d\d", r"[0-3]?\d"
OTHER_DATE = re.compile(
    rf"{_PART}[/-]{_PART}[/-]{_YEAR}|{_YEAR}/{_PART}/{_PART}|(?=.*\b0\d){_PART}[/-]{_PART}[/-]\d\d"
)
"""Dates that are also arithmetic, such as 23/03/2020."""

WORD = r"(?:[^\W\d]|~)(?:[\w~]|\+(?!=)|-(?![>=]))*"

# What papers and word processors put in place of plain characters. One for one, so spans stay true.
_TYPOGRAPHY = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"),
        **dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u2060\u00ad", " "),
        **dict.fromkeys("×·⋅∗", "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("⟶➔⇒", "→"),
        **dict.fromkeys("⟷⇌⇄⇆", "↔"),
    }
)
_LABEL = r"'[^'\n]*'|[‘’‚][^‘’'\n]*[‘’']"
_STRING = r'"[^"\n]*"|[“”„][^“”"\n]*[“”"]'
QUOTED = re.compile(f"(?P<LABEL>{_LABEL})|(?P<STRING>{_STRING})")
_QUOTE_OR_COMMENT = re.compile(f"{_LABEL}|{_STRING}|//[^\n]*|/\\*")
_COMMENT_MARK = re.compile(r"/\*|\*/")

_NAME = f"({WORD}|'[^'\n]*')"
_DECLARED = re.compile(
    rf"%(?:var|obs|token|table|series|set)\s*:\s*{_NAME}|\{{\s*=\s*{_NAME}|(?:\bfor|[\[,])\s*{_NAME}\s+in\b"
)
_MEMBERS = re.compile(rf"%set\s*:\s*{WORD}\s*\{{([^{{}}]*)")
_AGENTS = re.compile(rf"%agent\s*:\s*({WORD})")


def plain_text(source: Source) -> str:
    """The source at its own length, with comments blanked and typography outside quotes made plain."""
    return "".join(_pieces(source))


def _pieces(source: Source) -> Iterator[str]:
    text, position = source.text, 0
    while found := _QUOTE_OR_COMMENT.search(text, position):
        yield text[position : found.start()].translate(_TYPOGRAPHY)
        position = _comment_end(source, found.start()) if found[0] == "/*" else found.end()
        piece = text[found.start() : position]
        yield re.sub("[^\n]", " ", piece) if piece[0] == "/" else piece
    yield text[position:].translate(_TYPOGRAPHY)


def _comment_end(source: Source, start: int) -> int:
    """Block comments nest, as in KaSim."""
    depth = 0
    for mark in _COMMENT_MARK.finditer(source.text, start):
        depth += 1 if mark[0] == "/*" else -1
        if depth == 0:
            return mark.end()
    raise error(Code.SYNTAX, "this comment is never closed", Span(source, start, start + 2), "end it with */")


@dataclass(frozen=True)
class Declared:
    """Names found by a first look at every file, since `a-b` is one name only if it is declared."""

    values: frozenset[str]
    agents: frozenset[str]

    @staticmethod
    def find(texts: Iterable[str]) -> "Declared":
        text = "\n".join(texts)
        values = {"".join(groups).strip("'") for groups in _DECLARED.findall(text)}
        for members in _MEMBERS.findall(text):
            values.update(re.findall(WORD, members))
        return Declared(frozenset(values), frozenset(_AGENTS.findall(text)))
