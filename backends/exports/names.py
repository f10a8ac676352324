"""Turns users' names into unique identifiers that an export format accepts."""

import re
import unicodedata
from collections.abc import Callable, Iterable

_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")


def transliterated(name: str) -> str:
    """Spells out Greek letters and drops accents, so `β` becomes `beta` and `é` becomes `e`."""

    def spelled(character: str) -> str:
        if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
            letter = greek[2].lower().replace("lamda", "lambda")
            return letter if greek[1] == "SMALL" else letter.title()
        return "" if unicodedata.combining(character) else character

    return "".join(map(spelled, unicodedata.normalize("NFKD", name)))


class Namespace:
    """A set of unique identifiers. `spell` makes a name legal, and a suffix such as `_2` makes it unique.

    `given` maps each of the initial names to its identifier. Names that are legal as they are choose first.
    """

    def __init__(self, spell: Callable[[str], str], given: Iterable[str] = ()) -> None:
        self._spell = spell
        self._counts: dict[str, int] = {}
        self.given = {name: self.fresh(name) for name in sorted(given, key=lambda name: spell(name) != name)}

    def fresh(self, name: str) -> str:
        """Returns a new identifier that resembles the name."""
        chosen = stem = self._spell(name)
        while chosen in self._counts:
            self._counts[stem] += 1
            chosen = f"{stem}_{self._counts[stem]}"
        self._counts[chosen] = 1
        return chosen

    def changes(self, what: str) -> list[str]:
        """Describes each initial name that had to change."""
        return [f"{what} {name} is called {new}" for name, new in self.given.items() if new != name]
