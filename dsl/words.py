"""What the lexer needs before it starts: built-in names, the text without comments, and declared names."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from epika.dsl.diagnostics import Source, Span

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
"""The arguments of each. The first seven are continuous; `geometric` counts the tries up to a success."""
SHADOWABLE = frozenset({"tanh", "round", "log10", "logistic", "logit"})
"""Functions that give way to a declared name with the same spelling."""
FUNCTIONS = frozenset(
    {"exp", "log", "sqrt", "sin", "cos", "tan", "abs", "floor", "ceil", "min", "max", "if", "sum", "fired"}
    | {"since", "cdf", *DISTRIBUTIONS, *SHADOWABLE}
)
CALENDAR_PERIODS = {"year": 12, "month": 1}
"""The months in each period of a timeline that follows the calendar. A declared name wins over these."""
MEASURES = ("peak", "peak_time", "final", "integral", "first_time")
"""The functions of a whole run."""
FIRINGS = ("fired", "incidence")
FUNCTIONS_OF = {"%outcome:": MEASURES, "%data:": ("incidence",)}
"""The words that are functions only in one kind of statement."""
GENERATORS = frozenset({"random_graph", "small_world", "households"})
COMPARISONS = frozenset({"<", "<=", ">", ">=", "=", "==", "!="})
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

# Characters that word processors substitute. Each maps to one character, so offsets do not change.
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
_KAPPA_COMMENT_MARK = re.compile(r"/\*|\*/|//(?!.*\*/).*")
"""Within a block comment, KaSim passes over a line comment, such as `//*****`."""

_NAME = f"({WORD}|'[^'\n]*')"
_DECLARED = re.compile(
    rf"%(?:var|obs|token|table|series|set)\s*:\s*{_NAME}|\{{\s*=\s*{_NAME}|(?:\bfor|[\[,])\s*{_NAME}\s+in\b"
)
_MEMBERS = re.compile(rf"%set\s*:\s*{WORD}\s*\{{([^{{}}]*)")
_AGENTS = re.compile(rf"%agent\s*:\s*({WORD})")


def plain_text(source: Source) -> str:
    """Blank the comments and replace typographic characters outside quotes, keeping every offset.

    The result ends early, at the `/*`, if a block comment is never closed.
    """
    pieces, position = [], 0
    for start, end in _quotes_and_comments(source):
        pieces.append(source.text[position:start].translate(_TYPOGRAPHY))
        if end is None:
            return "".join(pieces)
        piece, position = source.text[start:end], end
        pieces.append(re.sub("[^\n]", " ", piece) if piece[0] == "/" else piece)
    return "".join(pieces) + source.text[position:].translate(_TYPOGRAPHY)


def comments(source: Source) -> list[Span]:
    """Find the comments, each with its `//` or `/* */`."""
    found = _quotes_and_comments(source)
    return [Span(source, start, end) for start, end in found if end and source.text[start] == "/"]


def _quotes_and_comments(source: Source) -> Iterator[tuple[int, int | None]]:
    text = source.text
    end: int | None = 0
    while end is not None and (found := _QUOTE_OR_COMMENT.search(text, end)):
        end = _comment_end(source, found.start()) if found[0] == "/*" else found.end()
        yield found.start(), end


def _comment_end(source: Source, start: int) -> int | None:
    """Find the end of a block comment, or None if it has none. Block comments nest, as in KaSim."""
    depth = 0
    for mark in (_KAPPA_COMMENT_MARK if source.is_kappa else _COMMENT_MARK).finditer(source.text, start):
        depth += {"/*": 1, "*/": -1}.get(mark[0], 0)
        if depth == 0:
            return mark.end()
    return None


@dataclass(frozen=True)
class Declared:
    """The declared names, from a pre-scan. The lexer reads `a-b` as one name only if it is among them."""

    values: frozenset[str]
    agents: frozenset[str]
    dates: bool
    """Whether the model has a `%start`. If not, `2020-10-10` in a `.ka` file is a subtraction."""

    @staticmethod
    def find(texts: Iterable[str]) -> "Declared":
        text = "\n".join(texts)
        values = {"".join(groups).strip("'") for groups in _DECLARED.findall(text)}
        for members in _MEMBERS.findall(text):
            values.update(re.findall(WORD, members))
        return Declared(frozenset(values), frozenset(_AGENTS.findall(text)), "%start" in text)
