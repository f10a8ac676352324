"""Syntax colouring for Pygments, which finds this lexer by the name `epika` or a file's `.epi`."""

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from epika.dsl.words import BRACKETED, FIRINGS, FUNCTIONS, GENERATORS, MEASURES

_KEYWORDS = (
    "active add after aged alarm among any at chance column depth directed do every for from if in inf keep "
    "linear move on priority redrawn remove repeat start step stop times to total when whenever where while"
)


class EpikaLexer(RegexLexer):
    """Unlike the parser it has no context, so a variable called `total` is coloured as a keyword."""

    name = "Epika"
    aliases: ClassVar[list[str]] = ["epika", "epi"]
    filenames: ClassVar[list[str]] = ["*.epi"]
    tokens: ClassVar[dict[str, Any]] = {
        "root": [
            (r"\s+", Whitespace),
            (r"//.*", Comment.Single),
            (r"/\*", Comment.Multiline, "comment"),
            (r"%\w+:|\$[A-Z_]+", Keyword.Declaration),
            (r"'[^'\n]*'", String.Symbol),
            (r'"[^"\n]*"', String.Double),
            (words([*BRACKETED, "not", "mod"], r"\[", r"\]"), Name.Builtin),
            (words({*FUNCTIONS, *GENERATORS, *MEASURES, *FIRINGS}, suffix=r"(?=\()"), Name.Builtin),
            (r"[^\W\d]\w*(?=\()", Name.Class),
            (r"[^\W\d]\w*(?=\{)", Name.Attribute),
            (r"(?<=\s)([-+/])[^\W\d]\w*\1(?=\s)", Operator.Word),
            (words(_KEYWORDS.split(), suffix=r"\b"), Keyword),
            (r"[^\W\d]\w*", Name),
            (r"\d{4}-\d\d-\d\d|(\d+(\.\d+)?|\.\d+)([eE][+-]?\d+)?", Number),
            (r"[-+*/^<>=!&|@#~]", Operator),
            (r"[(){}\[\],;:.]", Punctuation),
            (r".", Text),
        ],
        "comment": [
            (r"/\*", Comment.Multiline, "#push"),
            (r"\*/", Comment.Multiline, "#pop"),
            (r"[^/*]+|[/*]", Comment.Multiline),
        ],
    }
