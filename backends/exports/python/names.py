"""Python names for a model's. They stand only after `m.` or `f.`, so they can hide nothing in the file."""

import keyword
import unicodedata

_OWN = ("t", "until", "run", "y", "band", "declared", "less", "recent", "formula")
_LONGEST = 60


class Names:
    """Hands out different identifiers, each as near to the name asked for as Python allows."""

    def __init__(self) -> None:
        self._taken = {*_OWN, *keyword.kwlist}
        self._twins: dict[str, int] = {}

    def new(self, wanted: str) -> str:
        stem = name = _identifier(wanted)
        if name in _OWN or keyword.iskeyword(name):
            name += "_"
        while name in self._taken:
            self._twins[stem] = self._twins.get(stem, 1) + 1
            name = f"{stem}_{self._twins[stem]}"
        self._taken.add(name)
        return name


def _identifier(text: str) -> str:
    """In the normal form in which Python reads identifiers, and with no leading `_`."""
    letters = unicodedata.normalize("NFKC", text.removesuffix("]"))[:_LONGEST]
    name = "".join(each if f"_{each}".isidentifier() and each.isprintable() else "_" for each in letters)
    name = name.lstrip("_")
    return unicodedata.normalize("NFKC", name if name.isidentifier() else f"x{name}")
