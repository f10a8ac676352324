"""Users' names as Kappa can spell them, all different."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from epika.dsl.diagnostics import printable
from epika.dsl.words import RESERVED

_KEYWORDS = RESERVED | {"inf", "INF", "total", "after"}


def label(name: str) -> str:
    """What may stand between single quotes."""
    return printable(re.sub("[\n\r]", " ", name)).replace("'", "’") or "_"


def comment(text: str) -> str:
    """One line. A backslash could join it to the next."""
    return printable(" ".join(text.split())).replace("\\", "/")


def word(name: str, signs: str = "") -> str:
    """The name of an agent, a site or a token. These cannot be quoted."""
    text = "".join(_ascii(each, signs) for each in unicodedata.normalize("NFKD", name))
    text = text if text[:1].isalpha() else f"n{text}"
    return f"{text}_" if text in _KEYWORDS else text


def state(name: str) -> str:
    return word(name, "+-")


def _ascii(character: str, signs: str) -> str:
    if character.isascii():
        return character if character.isalnum() or character in signs else "_"
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        letter = greek[2].lower().replace("lamda", "lambda")
        return letter if greek[1] == "SMALL" else letter.title()
    return "" if unicodedata.combining(character) else f"u{ord(character):x}"


class Names:
    """One of Kappa's name spaces. Names that need no change have the first pick."""

    def __init__(self, spell: Callable[[str], str], given: Iterable[str] = ()) -> None:
        self._spell = spell
        self._counts: dict[str, int] = {}
        self.given = {name: self.fresh(name) for name in sorted(given, key=lambda name: spell(name) != name)}

    def fresh(self, wish: str) -> str:
        name = stem = self._spell(wish)
        while name in self._counts:
            self._counts[stem] += 1
            name = f"{stem}_{self._counts[stem]}"
        self._counts[name] = 1
        return name

    def changes(self, what: str) -> list[str]:
        return [f"{what} {name} is called {new}" for name, new in self.given.items() if new != name]
