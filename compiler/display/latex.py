"""Equations set for a paper."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator

import sympy

from epika.compiler.display.symbolic import SympyPrinter
from epika.compiler.display.system import System, Term
from epika.compiler.display.text import split_index
from epika.compiler.expr import Amount, Apply, Expr
from epika.compiler.model import Series

_LINE = 55  # signs and letters, which come to about the width of a page
_UNSEEN = re.compile(r"\\(mathrm|frac|left|right|text|begin|end|,)|cases|otherwise|(?<=\\)[A-Za-z]+|[{}_^ ]")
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


class _Setter:
    def __init__(self, system: System) -> None:
        # Sympy orders factors by name. These stand-ins put parameters first, and keep users' text from it.
        leaves = [*system.parameters, *system.names, *system.equations]
        order = sorted(dict.fromkeys(leaves), key=lambda leaf: leaf.slots if isinstance(leaf, Amount) else ())
        symbols = {leaf: sympy.Symbol(f"x{number:08}") for number, leaf in enumerate(order)}
        self._names = {
            symbols[leaf]: latex_name(name) + ("(t)" if isinstance(leaf, Series) else "")
            for leaf, name in system.names.items()
        }
        self._printer = SympyPrinter(symbols.__getitem__)

    def __call__(self, expression: Expr, grouped: bool = False) -> str:
        value = self._printer(expression)
        text = sympy.latex(value, symbol_names=self._names, mul_symbol=r"\,")
        bare = not grouped or not (value.is_Add or text.startswith("-") or value.is_Piecewise)
        return text if bare else rf"\left({text}\right)"

    def rows(self, left: str, terms: Iterable[Term]) -> Iterator[str]:
        row = ""
        start = f"{left} &= "
        for outward, flow in terms:
            text = self(flow, grouped=outward or bool(row))
            if row and len(_UNSEEN.sub("", row + text)) > _LINE:
                yield start + row
                start, row = r"&\quad", " {}"
            row += f" {'-' if outward else '+'} {text}" if row else f"-{text}" if outward else text
        yield start + (row or "0")


def equations_latex(system: System) -> str:
    setter = _Setter(system)
    rows: list[str] = []
    for state, terms in system.equations.items():
        rows += setter.rows(rf"\frac{{\mathrm{{d}}{setter(state)}}}{{\mathrm{{d}}t}}", terms)
    for leaf, formula in system.definitions.items():
        parts = formula.args if isinstance(formula, Apply) and formula.op == "add" else (formula,)
        rows += setter.rows(setter(leaf), (Term(False, part) for part in parts))
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"
