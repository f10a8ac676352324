"""A contextual lexer. It asks the parser which terminals can come next, so hardly any word is reserved."""

import re
from collections.abc import Callable, Iterator, Mapping

from epika.dsl import words
from epika.dsl.diagnostics import Code, EpikaError, Source, Span, error, suggest

Lexeme = tuple[str, str, int, int]
"""Terminal, value, start and end."""

_SPACE = re.compile(r"\s*")
_LINE = re.compile(r".*")
_WORD = re.compile(words.WORD)
_DATE = re.compile(r"\d{4}-\d{1,2}-\d{1,2}(?![\d.eE])", re.ASCII)
_NUMBER = re.compile(r"(?:\d+(?:\.(?!\.)\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_BRACKETED = re.compile(r"\[[ \t]*([A-Za-z]+-?|[?:])[ \t]*\]")
_DIRECTIVE = re.compile(r"%(\w*)([ \t]*:)?")
_EFFECT = re.compile(r"\$\w*")
_EFFECT_PIECE = re.compile(r"""'[^'\n]*'|"[^"\n]*"|[();%]|\brepeat\b""")
_ASSIGNS = re.compile(r"[ \t]*(?:=(?!=)|\*=|->|→)")
_TAGS = re.compile(r"\s*:")
_RESETS = re.compile(r"\s*<-(?!>)")
_LINK = re.compile(r"([-+/])(?:[^\W\d]\w*|'[^'\n]+')\1(?![>=])")
_OPENS = re.compile(r"[ \t]*\(")
_SPACED_OPERATOR = re.compile(r"([-+<>])[ \t]+=")
_KAPPA_3 = re.compile(r"(?<=\w)(?:!\w|\?)|#")
_SYMBOLS = ("<->", "->", "..", "&&", "||", "*=", "+=", "-=", "<=", ">=", "==", "!=", "<>")
_SPELLED = {"→": "->", "↔": "<->", "≤": "<=", "≥": ">=", "≠": "!=", "<>": "!=", "\\": ","}
_COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")
TRIGGERS = ("at", "every", "from", "when", "whenever", "for")


def kappa_3_error(span: Span) -> EpikaError:
    hint = "write x{s} for x~s, x[1] for x!1, x[#] for x?, x[.] for a free site, and // for a comment"
    return error(Code.SYNTAX, "this is Kappa 3, and Epika reads Kappa 4", span, hint)


class Lexer:
    """`literals` maps the grammar's quoted words to terminals; `accepts` says if the parser can shift one."""

    def __init__(
        self,
        source: Source,
        text: str,
        declared: words.Declared,
        literals: Mapping[str, str],
        accepts: Callable[[str], bool],
    ) -> None:
        self._source, self._text, self._declared = source, text, declared
        self._literals, self._accepts = literals, accepts
        self._statement = ""
        """The latest declaration's keyword."""
        self.position = 0
        """Where the latest token starts, even if it could not be read."""
        self.calls: list[Lexeme] = []
        """The names before a `(` that stood where a function could, to explain a later error."""

    def scan(self, position: int) -> Iterator[Lexeme]:
        previous: Lexeme = ("", "", position, position)
        while True:
            start = self._end_of(_SPACE, position) or position
            if "\n" in self._text[position:start] and self._ends_entry(previous, start):
                previous = ("_NEWLINE", "\n", position, position)
                yield previous
            self.position = start
            if start == len(self._text):
                return
            touching = start == position and previous[0] in ("NAME", "LABEL")
            previous = self._next(start, touching)
            yield previous
            position = previous[3]

    def _end_of(self, pattern: re.Pattern[str], position: int) -> int | None:
        found = pattern.match(self._text, position)
        return found.end() if found else None

    def _fail(self, message: str, start: int, end: int, hint: str = "") -> EpikaError:
        return error(Code.SYNTAX, message, Span(self._source, start, end), hint)

    def _ends_entry(self, previous: Lexeme, start: int) -> bool:
        """Whether a line break ends a timeline entry. After `;` it does only if a trigger follows."""
        if not self._accepts("_NEWLINE"):
            return False
        if previous[1] != ";":
            return True
        word = _WORD.match(self._text, start)
        return word is not None and word[0] in TRIGGERS and not self._is_name(word[0], word.end())

    def _next(self, start: int, touching: bool) -> Lexeme:
        text = self._text
        if text[start] == "~" and self._accepts(self._literals["~"]):
            return (self._literals["~"], "~", start, start + 1)
        if found := _WORD.match(text, start):
            return self._word(found[0], start)
        if (found := _DATE.match(text, start)) and (self._declared.dates or not self._source.is_kappa):
            return ("DATE", found[0], start, found.end())
        if found := _NUMBER.match(text, start):
            return ("NUMBER", found[0], start, found.end())
        if found := words.QUOTED.match(text, start):
            if len(found[0]) == 2 and found.lastgroup == "LABEL":
                raise self._fail("a name cannot be empty", start, found.end())
            return (str(found.lastgroup), found[0][1:-1], start, found.end())
        if found := _DIRECTIVE.match(text, start):
            return self._directive(found)
        if found := _EFFECT.match(text, start):
            return self._effect(found)
        if text[start] in "-+/" and (found := _LINK.match(text, start)) and self._accepts("LINK"):
            return ("LINK", found[0], *found.span())
        is_wildcard = text[start] == "#" and self._accepts(self._literals["#"])
        if self._source.is_kappa and not is_wildcard and _KAPPA_3.match(text, start):
            raise kappa_3_error(Span(self._source, start, start + 1))
        if text[start] == "[":
            return self._bracket(start, touching)
        return self._symbol(start)

    def _word(self, word: str, start: int) -> Lexeme:
        if ("-" in word or "+" in word) and self._accepts("DATE"):
            word = self._before_sign(word)
        if self._statement in ("%prior:", "%data:") and word not in self._declared.values:
            word = word.partition("~")[0] or word
        end = start + len(word)
        if (arrow := self._end_of(_RESETS, end)) and self._accepts("RESET"):
            return ("RESET", word, start, arrow)
        if word in ("inf", "INF") and self._accepts("DATE"):
            return ("NUMBER", "inf", start, end)
        if self._text.startswith("(", end):
            shadowed = word in words.SHADOWABLE and word in self._declared.values
            own = word in words.FUNCTIONS_OF.get(self._statement, ())
            if (own or (word in words.FUNCTIONS and not shadowed)) and self._accepts("FUNCTION"):
                return ("FIRINGS" if word in words.FIRINGS else "FUNCTION", word, start, end)
            if word in words.GENERATORS and self._accepts("GENERATOR"):
                return ("GENERATOR", word, start, end)
        if word in self._literals and self._is_keyword(word, end):
            return (self._literals[word], word, start, end)
        if _OPENS.match(self._text, end) and self._accepts("FUNCTION"):
            self.calls.append(("NAME", word, start, end))
        return ("NAME", word, start, end)

    def _before_sign(self, word: str) -> str:
        """Cut `a-b` to its longest declared prefix, or else at its first sign. Names may contain signs."""
        cuts = [sign.start() for sign in re.finditer("[+-]", word[:200])]
        for cut in (len(word), *reversed(cuts)):
            if word[:cut] in self._declared.values:
                return word[:cut]
        return word[: cuts[0]] if cuts else word

    def _is_keyword(self, word: str, end: int) -> bool:
        if not self._accepts(self._literals[word]):
            return False
        if word in words.RESERVED or not self._accepts("NAME"):
            return True
        return not self._is_name(word, end)

    def _is_name(self, word: str, end: int) -> bool:
        """Whether what follows a word shows that it is a name here, and not a keyword."""
        is_agent = word in self._declared.agents and _OPENS.match(self._text, end)
        is_indexed = word in self._declared.values and self._text.startswith("[", end)
        return bool(is_agent or is_indexed or _ASSIGNS.match(self._text, end) or _TAGS.match(self._text, end))

    def _directive(self, found: re.Match[str]) -> Lexeme:
        name = f"%{found[1]}:"
        if name not in self._literals:
            known = [each for each in self._literals if each.startswith("%")]
            hint = suggest(name, known) if found[1] else "for a remainder, write a [mod] b"
            raise self._fail(f"unknown declaration '{found[0]}'", *found.span(), hint)
        if not found[2]:
            raise self._fail(f"a colon must follow '{found[0]}'", *found.span())
        self._statement = name
        return (self._literals[name], name, *found.span())

    def _effect(self, found: re.Match[str]) -> Lexeme:
        name = found[0]
        if name in words.OUTPUT_EFFECTS:
            return ("SKIPPED", name, found.start(), self._effect_end(found.end()))
        if name not in self._literals:
            known = [each for each in (*self._literals, *words.OUTPUT_EFFECTS) if each.startswith("$")]
            raise self._fail(f"unknown intervention '{name}'", *found.span(), suggest(name, known))
        end = self._effect_end(found.end()) if name == "$STOP" else found.end()
        return (self._literals[name], name, found.start(), end)

    def _effect_end(self, position: int) -> int:
        """Find the end of the arguments of an output effect: the next `;` or `)`, or else the line's end."""
        depth = 0
        for piece in _EFFECT_PIECE.finditer(self._text, position):
            depth += {"(": 1, ")": -1}.get(piece[0], 0)
            if piece[0] == "%":
                break
            if depth < 0 or piece[0] in (";", "repeat"):
                return piece.start()
        return self._end_of(_LINE, position) or position

    def _bracket(self, start: int, touching: bool) -> Lexeme:
        found = _BRACKETED.match(self._text, start)
        inside = found[1] if found else ""
        if found and f"[{inside}]" in self._literals:
            return (self._literals[f"[{inside}]"], f"[{inside}]", *found.span())
        is_kappas = inside in words.BRACKETED and self._source.is_kappa
        wants_value = self._accepts("PRIMITIVE")
        if self._accepts("_INDEX") and (not is_kappas if touching else not wants_value):
            return ("_INDEX", "[", start, start + 1)
        if found and inside in words.BRACKETED:
            return (words.BRACKETED[inside], inside, *found.span())
        if found and wants_value:
            hint = suggest(found[0], [f"[{each}]" for each in words.BRACKETED])
            raise self._fail(f"Kappa has no '{found[0]}'", *found.span(), hint)
        return (self._literals["["], "[", start, start + 1)

    def _symbol(self, start: int) -> Lexeme:
        """Read the longest symbol that the parser accepts, so that `|a||b|` and `|a|||b|` both parse."""
        if spaced := _SPACED_OPERATOR.match(self._text, start):
            symbol = f"{spaced[1]}="
            return (self._literals.get(symbol, "COMPARISON"), symbol, *spaced.span())
        first = self._text[start]
        if first in "(){},@/^:;":
            return (self._literals[first], first, start, start + 1)
        written = [each for each in _SYMBOLS if self._text.startswith(each, start)] + [first]
        options = []
        for each in written:
            symbol = _SPELLED.get(each, each)
            terminal = "COMPARISON" if symbol in _COMPARISONS else self._literals.get(symbol)
            if terminal is not None:
                options.append((terminal, symbol, start, start + len(each)))
        if not options or (options[0][1] == "!" and not self._accepts(options[0][0])):
            if first in "'\"‘’“”":
                raise self._fail("this quote is not closed on its line", start, start + 1)
            hint = {"!": "for 'not', write [not]", "&": "for 'and', write &&"}.get(first, "")
            raise self._fail(f"unexpected character {first!r}", start, start + 1, hint)
        if options[0][1] == "->":
            return options[0]
        return next((option for option in options if self._accepts(option[0])), options[0])
