"""Typesets equations, reactions and names as LaTeX that needs only the package amsmath.

Typesetting reorders factors, builds fractions and names the parts that are too wide for a line, so it shares
only the precedences with the infix printer.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum, auto
from typing import NamedTuple

from epika.compiler.ir.expr import ONE, ZERO, Amount, Apply, Const, Expr, fold
from epika.compiler.ir.model import Series
from epika.compiler.ir.network import Network
from epika.compiler.printing.infix import Precedence, as_fraction
from epika.compiler.printing.system import Equations, System
from epika.compiler.printing.text import rule_names, split_index
from epika.dsl.diagnostics import Code, error

# Widths count visible characters. A line of 60 is about as wide as a page.
_LINE = 60
_RATE_COLUMN = 24
_WIDEST_PART = 26
_INVISIBLE = re.compile(r"\\(mathrm|mathbf|left|right|text|tilde|,)|(?<=\\)[A-Za-z]+|[{}_^ ]")
_SIGNS = {"lt": ("<", ">"), "le": (r"\le", r"\ge"), "eq": ("=", "=")}
_FENCES = {"abs": ("|", "|"), "floor": (r"\lfloor", r"\rfloor"), "ceil": (r"\lceil", r"\rceil")}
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


def equations_latex(system: System, equations: Equations) -> str:
    """Typesets each differential equation, with its inflows before its outflows."""
    setter = Typesetter(system)
    rows: list[str] = []
    for state, terms in equations.items():
        signed = [
            setter.term(setter(flow), outward) for outward, flow in sorted(terms, key=lambda t: t.outward)
        ]
        rows += _rows(rf"\frac{{\mathrm{{d}}{setter(state).text}}}{{\mathrm{{d}}t}} &= ", signed)
    return _block([*rows, *_definitions(system, setter)])


def reactions_latex(network: Network) -> str:
    """Typesets each reaction with its rules, its change of state and its firings per unit of time."""
    reactions = [each for each in network.reactions if each.rate != ZERO]
    slots = range(len(network.species), len(network.species) + len(network.model.tokens))
    tokens = [[(slot, by) for slot, by in each.changes if slot in slots] for each in reactions]
    written = [*(each.rate for each in reactions), *(by for changes in tokens for _, by in changes)]
    system = System(network, set())
    system.name_leaves(map(system.read, written))
    setter = Typesetter(system)

    def side(slots: Iterable[int]) -> str:
        return " + ".join(setter(Amount((slot,))).text for slot in slots) or r"\emptyset"

    rows: list[str] = []
    for reaction, changes in zip(reactions, tokens, strict=True):
        change = rf"{side(reaction.consumed)} &\to {side(reaction.produced)}"
        change += "".join(
            rf",\ \Delta {side([slot])} = {setter(system.read(by)).text}" for slot, by in changes
        )
        start = rf"&{latex_text(rule_names(reaction, '', 1))} & {change} && "
        start += r"\text{at once, with weight } " * reaction.instant
        rows += _rows(start, _terms(setter(system.read(reaction.rate))), r"&&&&&\quad", _RATE_COLUMN)
    blocks = [_block(each) for each in (rows, list(_definitions(system, setter))) if each]
    if len(blocks) < 2:
        return _block(rows)
    return "\\begin{gathered}\n" + " \\\\[2ex]\n".join(blocks) + "\n\\end{gathered}"


def _definitions(system: System, setter: Typesetter) -> Iterator[str]:
    named = [(setter(leaf).text, setter(formula)) for leaf, formula in system.definitions.items()]
    for name, piece in (*named, *setter.abbreviations):
        yield from _rows(f"{name} &= ", _terms(piece))


def _terms(piece: Piece) -> Sequence[Piece]:
    return piece.terms or (piece,)


def _rows(start: str, terms: Sequence[Piece], onward: str = r"&\quad", room: int = _LINE) -> Iterator[str]:
    row, used = start + (unsigned(terms[0].text) if terms else "0"), sum(each.width for each in terms[:1])
    for term in terms[1:]:
        if used + term.width > room:
            yield row
            row, used = onward + " {}", 0
        row, used = f"{row} {term.text}", used + term.width + 1
    yield row


def _block(rows: Iterable[str]) -> str:
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


class _Rank(IntEnum):
    """The order in which the factors of a product are written."""

    NUMBER = auto()
    CONSTANT = auto()
    VARYING = auto()
    STATE = auto()
    INDICATOR = auto()


class Piece(NamedTuple):
    """A typeset expression. `rank`, and for a state its `slot`, decide its place in a product."""

    text: str
    width: int
    precedence: Precedence = Precedence.ATOM
    rank: _Rank = _Rank.CONSTANT
    slot: int = 0
    terms: tuple[Piece, ...] = ()
    """The terms of a sum, each with its sign."""
    above: tuple[Piece, ...] = ()
    below: tuple[Piece, ...] = ()
    """The factors of a product that stand above and below the fraction bar."""


def width_of(text: str) -> int:
    return len(_INVISIBLE.sub("", text))


def _compose(form: str, parts: Sequence[Piece], precedence: Precedence = Precedence.ATOM) -> Piece:
    """Fills each `%s` in a form with one of the parts."""
    width = width_of(form.replace("%s", "")) + sum(each.width for each in parts)
    varies = any(each.rank > _Rank.CONSTANT for each in parts)
    text = form % tuple(each.text for each in parts)
    return Piece(text, width, precedence, _Rank.VARYING if varies else _Rank.CONSTANT)


class Typesetter:
    """Typesets expressions over the names of a system."""

    def __init__(self, system: System) -> None:
        self.abbreviations: list[tuple[str, Piece]] = []
        """The subexpressions that were too wide for a line, each with the symbol that replaces it."""
        self._taken: set[str] = set()
        self._named: dict[str, Piece] = {}
        self._known: dict[Expr, Piece] = {}
        for leaf, name in system.names.items():
            text = self._symbol(name) + "(t)" * isinstance(leaf, Series)
            rank = _Rank.CONSTANT if leaf in system.parameters else _Rank.VARYING
            rank, slot = (_Rank.STATE, leaf.slots[0]) if isinstance(leaf, Amount) else (rank, 0)
            self._known[leaf] = Piece(text, width_of(text), rank=rank, slot=slot)

    def __call__(self, expression: Expr) -> Piece:
        return _as_number(fold(expression, self._visit, self._known))

    def _symbol(self, name: str) -> str:
        """Returns a symbol that looks new, even for names such as `beta` and `β`, or `R0` and `R_0`."""
        while (look := re.sub("[{}]", "", latex_name(name))) in self._taken:
            name += "_" if name.strip("_") else "x"
        self._taken.add(look)
        return latex_name(name)

    def term(self, piece: Piece, negative: bool) -> Piece:
        """Returns a piece as a term of a sum, with its sign in front."""
        bracketed = self._within(piece, Precedence.PRODUCT)
        return _compose("- %s" if negative else "+ %s", [bracketed], Precedence.SUM)

    def _visit(self, node: Expr, args: list[Piece]) -> Piece:
        if not isinstance(node, Apply):
            assert isinstance(node, Const)
            return _number(node.value)
        if node.op in ("and", "or", "not"):
            truths = [self._as_condition(each) for each in args]
            forms = {"and": r"%s \wedge %s", "or": r"%s \vee %s", "not": r"\neg\left(%s\right)"}
            return _compose(forms[node.op], truths, Precedence.OR)
        if node.op == "if":
            return self._choice(node, *args)
        if node.op == "sub" and (complement := _complement(node)) is not None:
            return self._known[complement]
        args = [_as_number(each) for each in args]
        if node.op in _SIGNS:
            turned = isinstance(node.args[0], Const)
            sides = [self._abbreviate(each) for each in (args[::-1] if turned else args)]
            return _compose(f"%s {_SIGNS[node.op][turned]} %s", sides, Precedence.COMPARISON)
        if node.op in ("add", "sub", "neg"):
            return self._sum(node, args)
        if node.op in ("mul", "div"):
            return self._product(args[0], args[1], divides=node.op == "div")
        return self._function(node.op, [self._abbreviate(each) for each in args])

    def _function(self, op: str, args: list[Piece]) -> Piece:
        if op == "pow":
            power = _compose("%s^{%s}", [self._within(args[0], Precedence.ATOM), args[1]], Precedence.POWER)
            return power._replace(rank=max(power.rank, args[0].rank), slot=args[0].slot)
        if op in _FENCES:
            return _compose(rf"\left{_FENCES[op][0]} %s \right{_FENCES[op][1]}", args)
        if op == "sqrt":
            return _compose(r"\sqrt{%s}", args, Precedence.POWER)
        return _compose(rf"\operatorname{{{op}}}\left({', '.join(['%s'] * len(args))}\right)", args)

    def _sum(self, node: Apply, args: list[Piece]) -> Piece:
        terms: list[Piece] = []
        for place, piece in enumerate(args):
            negative = node.op == "neg" or (node.op == "sub" and place == 1)
            terms += piece.terms if piece.terms and not negative else [self.term(piece, negative)]
        whole = _compose(" ".join(["%s"] * len(terms)), terms, Precedence.SUM)
        return whole._replace(text=unsigned(whole.text), terms=tuple(terms))

    def _product(self, first: Piece, second: Piece, divides: bool = False) -> Piece:
        (above, below), (more, less) = self._factors(first), self._factors(second)
        above, below = (above + less, below + more) if divides else (above + more, below + less)
        top = _row(above)
        if below:
            bottom = _row(below)
            whole = _compose(r"\frac{%s}{%s}", [_bare(above, top), _bare(below, bottom)], Precedence.PRODUCT)
            top = whole._replace(width=max(top.width, bottom.width) + 1)
        return top._replace(above=above or (_number(1.0),), below=below)

    def _factors(self, piece: Piece) -> tuple[tuple[Piece, ...], tuple[Piece, ...]]:
        if piece.above and piece.width <= 2 * _WIDEST_PART:
            return piece.above, piece.below
        return (self._within(self._abbreviate(piece), Precedence.PRODUCT),), ()

    def _choice(self, node: Apply, test: Piece, yes: Piece, no: Piece) -> Piece:
        _, then, otherwise = node.args
        test = self._as_condition(test, alone=True)
        if otherwise == ZERO and (then == ONE or not yes.below):
            return _as_number(test) if then == ONE else self._product(_as_number(yes), _as_number(test))
        form = r"\begin{cases} %s & \text{if } %s \\ %s & \text{otherwise} \end{cases}"
        yes, no = self._abbreviate(_as_number(yes)), self._abbreviate(_as_number(no))
        return _compose(form, [yes, test, no], Precedence.SUM)._replace(width=_WIDEST_PART + 1)

    def _as_condition(self, piece: Piece, alone: bool = False) -> Piece:
        if piece.precedence > Precedence.COMPARISON or piece.width > 2 * _WIDEST_PART:
            return _compose(r"%s \ne 0", [self._abbreviate(_as_number(piece))], Precedence.COMPARISON)
        return piece if alone else self._within(piece, Precedence.COMPARISON)

    def _within(self, piece: Piece, least: Precedence) -> Piece:
        if piece.precedence < least and piece.precedence > Precedence.COMPARISON:
            piece = self._abbreviate(piece)
        return piece if piece.precedence >= least else _compose(r"\left(%s\right)", [piece])

    def _abbreviate(self, piece: Piece) -> Piece:
        if piece.width <= _WIDEST_PART or (piece.precedence == Precedence.ATOM and piece.rank == _Rank.STATE):
            return piece
        if piece.text not in self._named:
            name = self._symbol(f"Phi_{len(self.abbreviations) + 1}")
            self.abbreviations.append((name, piece))
            self._named[piece.text] = Piece(name, 2, rank=min(piece.rank, _Rank.VARYING))
        return self._named[piece.text]


def _complement(node: Apply) -> Expr | None:
    """Returns x if the node is `a - (a - x)`."""
    whole, part = node.args
    return part.args[1] if isinstance(part, Apply) and part.op == "sub" and part.args[0] == whole else None


def unsigned(text: str) -> str:
    """Drops the leading plus sign of a sum, or closes up its leading minus sign."""
    return f"-{text[2:]}" if text.startswith("- ") else text.removeprefix("+ ")


def _row(factors: Sequence[Piece]) -> Piece:
    ordered = sorted((each for each in factors if each.text != "1"), key=lambda each: (each.rank, each.slot))
    gaps = (
        r" \cdot " if each.rank == _Rank.NUMBER or each.text[0].isdigit() else r"\," for each in ordered[1:]
    )
    return _compose("%s" + "".join(f"{gap}%s" for gap in gaps), ordered or [_number(1.0)], Precedence.PRODUCT)


def _bare(factors: Sequence[Piece], row: Piece) -> Piece:
    """Removes the parentheses from a sum that is a whole numerator or denominator."""
    alone = sum(each.text != "1" for each in factors) == 1
    if alone and row.text.startswith(r"\left(") and row.text.count(r"\left(") == 1 and row.text.endswith(")"):
        return row._replace(text=row.text.removeprefix(r"\left(").removesuffix(r"\right)"))
    return row


def _as_number(piece: Piece) -> Piece:
    if piece.precedence > Precedence.COMPARISON:
        return piece
    return _compose(r"\mathbf{1}\!\left[%s\right]", [piece])._replace(rank=_Rank.INDICATOR)


def _number(value: float) -> Piece:
    if math.isnan(value):
        raise error(Code.UNSUPPORTED, "one of this model's formulas holds something undefined, such as 0/0")
    fraction, precedence = as_fraction(abs(value)), Precedence.ATOM
    text = r"\infty" if math.isinf(value) else f"{abs(value):.15g}"
    turns = abs(value) / math.pi
    if turns.is_integer() and 0 < turns < 100:
        text, precedence = (rf"{turns:g}\pi", Precedence.POWER) if turns > 1 else (r"\pi", precedence)
    elif fraction is not None and fraction.denominator > 1:
        text, precedence = rf"\tfrac{{{fraction.numerator}}}{{{fraction.denominator}}}", Precedence.POWER
    elif "e" in text:
        digits, power = text.split("e")
        text, precedence = (
            (rf"{digits} \times " if digits != "1" else "") + f"10^{{{int(power)}}}",
            Precedence.POWER,
        )
    size = Piece(text, width_of(text), precedence, _Rank.NUMBER)
    if value < 0:
        return Piece(
            f"-{text}", size.width + 1, Precedence.SUM, terms=(_compose("- %s", [size], Precedence.SUM),)
        )
    return size


def latex_name(name: str) -> str:
    """Typesets a name, escaped so that it cannot run a LaTeX command.

    `beta_1`, `R0` and `I[child]` get subscripts. A trailing `_`, which tells equal names apart, is a tilde.
    """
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
    """Typesets any text in upright letters, and keeps its spaces."""
    return rf"\mathrm{{{''.join(map(_letter, text))}}}"
