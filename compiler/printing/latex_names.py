"""Users' names as LaTeX that shows them and does nothing else."""

import re
import unicodedata

from epika.compiler.printing.text import split_index

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|upsilon|phi"
    "|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
_ESCAPES = str.maketrans(
    {
        **{each: f"\\{each}" for each in "#$%&_{}"},
        **{each: f"{{{each}}}" for each in "+=<>|"},
        "-": r"\text{-}",
        "\\": r"{\backslash}",
        "^": r"{\wedge}",
        "~": r"{\sim}",
        " ": r"\ ",
    }
)


def latex_name(name: str) -> str:
    """`beta_1`, `R0` and `I[child]` get subscripts. A `_` at the end, which tells twins apart, is a tilde."""
    stem = name.rstrip("_") or name
    family, members = split_index(stem)
    base, *below = family.split("_") if all(family.split("_")) else [family]
    if numbered := re.fullmatch(r"([^\W\d]+)([0-9]+)", base):
        base, below = numbered[1], [numbered[2], *below]
    subscript = ",".join(map(_word, below + members))
    tildes = len(name) - len(stem)
    return "\\tilde{" * tildes + _word(base) + "}" * tildes + (f"_{{{subscript}}}" if subscript else "")


def _word(word: str) -> str:
    if _GREEK.fullmatch(word):
        return f"\\{word}"
    text = "".join(map(_letter, word))
    return text if len(word) == 1 or word.isdecimal() else rf"\mathrm{{{text}}}"


def _letter(letter: str) -> str:
    if letter.isascii():
        return letter.translate(_ESCAPES) if letter.isprintable() else "?"
    described = unicodedata.name(unicodedata.normalize("NFKC", letter)[0], "").replace("LAMDA", "LAMBDA")
    if found := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", described):
        name = found[2].lower() if found[1] == "SMALL" else found[2].capitalize()
        if _GREEK.fullmatch(name):
            return f"{{\\{name}}}"
    return rf"\text{{{letter}}}" if letter.isprintable() else "?"


def latex_text(text: str) -> str:
    """Upright, with its spaces."""
    return rf"\mathrm{{{''.join(map(_letter, text))}}}"


class Symbols:
    """Hands out names that look different, although `beta` and `β`, or `R0` and `R_0`, are set alike."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, name: str) -> str:
        while (look := re.sub("[{}]", "", latex_name(name))) in self._taken:
            name += "_" if name.strip("_") else "x"
        self._taken.add(look)
        return latex_name(name)
