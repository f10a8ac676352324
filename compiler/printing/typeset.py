"""Expressions as LaTeX. A product has its constants first, and a part too wide for its line gets a name."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from enum import IntEnum, auto
from typing import NamedTuple

from epika.compiler.ir.expr import ONE, ZERO, Amount, Apply, Const, Expr, arguments_of, fold
from epika.compiler.ir.model import Series
from epika.compiler.printing.infix import as_fraction
from epika.compiler.printing.latex_names import Symbols
from epika.compiler.printing.system import System
from epika.dsl.diagnostics import Code, error

_WIDEST_PART = 26  # signs and letters
_UNSEEN = re.compile(r"\\(mathrm|mathbf|left|right|text|tilde|,)|(?<=\\)[A-Za-z]+|[{}_^ ]")
_SIGNS = {"lt": ("<", ">"), "le": (r"\le", r"\ge"), "eq": ("=", "=")}
_FENCES = {"abs": ("|", "|"), "floor": (r"\lfloor", r"\rfloor"), "ceil": (r"\lceil", r"\rceil")}


class _Binding(IntEnum):
    LOGIC = auto()
    COMPARISON = auto()
    SUM = auto()
    PRODUCT = auto()
    POWER = auto()
    ATOM = auto()


class _Rank(IntEnum):
    """The order of factors."""

    NUMBER = auto()
    CONSTANT = auto()
    MOVING = auto()
    STATE = auto()
    INDICATOR = auto()


class Piece(NamedTuple):
    text: str
    width: int
    binding: _Binding = _Binding.ATOM
    rank: _Rank = _Rank.CONSTANT
    slot: int = 0
    terms: tuple[Piece, ...] = ()
    """Of a sum, each with its sign."""
    above: tuple[Piece, ...] = ()
    below: tuple[Piece, ...] = ()
    """The factors of a product, on either side of its bar."""


def width_of(text: str) -> int:
    return len(_UNSEEN.sub("", text))


def _set(form: str, parts: Sequence[Piece], binding: _Binding = _Binding.ATOM) -> Piece:
    """`form` has a `%s` for each part."""
    width = width_of(form.replace("%s", "")) + sum(each.width for each in parts)
    moves = any(each.rank > _Rank.CONSTANT for each in parts)
    text = form % tuple(each.text for each in parts)
    return Piece(text, width, binding, _Rank.MOVING if moves else _Rank.CONSTANT)


class Typesetter:
    def __init__(self, system: System) -> None:
        self.asides: list[tuple[str, Piece]] = []
        """The parts that got a name."""
        self._symbols = Symbols()
        self._named: dict[str, Piece] = {}
        self._known: dict[Expr, Piece] = {}
        for leaf, name in system.names.items():
            text = self._symbols.new(name) + "(t)" * isinstance(leaf, Series)
            rank = _Rank.CONSTANT if leaf in system.parameters else _Rank.MOVING
            rank, slot = (_Rank.STATE, leaf.slots[0]) if isinstance(leaf, Amount) else (rank, 0)
            self._known[leaf] = Piece(text, width_of(text), rank=rank, slot=slot)

    def __call__(self, expression: Expr) -> Piece:
        return _quantity(fold(expression, self._visit, self._known))

    def term(self, piece: Piece, negative: bool) -> Piece:
        """With its sign in front."""
        bracketed = self._within(piece, _Binding.PRODUCT)
        return _set("- %s" if negative else "+ %s", [bracketed], _Binding.SUM)

    def _visit(self, node: Expr, args: list[Piece]) -> Piece:
        if not isinstance(node, Apply):
            assert isinstance(node, Const)
            return _number(node.value)
        if node.op in ("and", "or", "not"):
            truths = [self._truth(each) for each in args]
            forms = {"and": r"%s \wedge %s", "or": r"%s \vee %s", "not": r"\neg\left(%s\right)"}
            return _set(forms[node.op], truths, _Binding.LOGIC)
        if node.op == "if":
            return self._choice(node, *args)
        if node.op == "sub" and (complement := _complement(node)) is not None:
            return self._known[complement]
        args = [_quantity(each) for each in args]
        if node.op in _SIGNS:
            turned = isinstance(node.args[0], Const)
            sides = [self._narrow(each) for each in (args[::-1] if turned else args)]
            return _set(f"%s {_SIGNS[node.op][turned]} %s", sides, _Binding.COMPARISON)
        if node.op in ("add", "sub", "neg"):
            return self._sum(node, args)
        if node.op in ("mul", "div"):
            return self._product(args[0], args[1], divides=node.op == "div")
        return self._function(node.op, [self._narrow(each) for each in args])

    def _function(self, op: str, args: list[Piece]) -> Piece:
        if op == "pow":
            power = _set("%s^{%s}", [self._within(args[0], _Binding.ATOM), args[1]], _Binding.POWER)
            return power._replace(rank=max(power.rank, args[0].rank), slot=args[0].slot)
        if op in _FENCES:
            return _set(rf"\left{_FENCES[op][0]} %s \right{_FENCES[op][1]}", args)
        if op == "sqrt":
            return _set(r"\sqrt{%s}", args, _Binding.POWER)
        return _set(rf"\operatorname{{{op}}}\left({', '.join(['%s'] * len(args))}\right)", args)

    def _sum(self, node: Apply, args: list[Piece]) -> Piece:
        terms: list[Piece] = []
        for place, piece in enumerate(args):
            negative = node.op == "neg" or (node.op == "sub" and place == 1)
            terms += piece.terms if piece.terms and not negative else [self.term(piece, negative)]
        whole = _set(" ".join(["%s"] * len(terms)), terms, _Binding.SUM)
        return whole._replace(text=unsigned(whole.text), terms=tuple(terms))

    def _product(self, first: Piece, second: Piece, divides: bool = False) -> Piece:
        (above, below), (more, less) = self._factors(first), self._factors(second)
        above, below = (above + less, below + more) if divides else (above + more, below + less)
        top = _row(above)
        if below:
            bottom = _row(below)
            whole = _set(r"\frac{%s}{%s}", [_bare(above, top), _bare(below, bottom)], _Binding.PRODUCT)
            top = whole._replace(width=max(top.width, bottom.width) + 1)
        return top._replace(above=above or (_number(1.0),), below=below)

    def _factors(self, piece: Piece) -> tuple[tuple[Piece, ...], tuple[Piece, ...]]:
        if piece.above and piece.width <= 2 * _WIDEST_PART:
            return piece.above, piece.below
        return (self._within(self._narrow(piece), _Binding.PRODUCT),), ()

    def _choice(self, node: Apply, test: Piece, yes: Piece, no: Piece) -> Piece:
        _, then, otherwise = arguments_of(node)
        test = self._truth(test, alone=True)
        if otherwise == ZERO and (then == ONE or not yes.below):
            return _quantity(test) if then == ONE else self._product(_quantity(yes), _quantity(test))
        form = r"\begin{cases} %s & \text{if } %s \\ %s & \text{otherwise} \end{cases}"
        yes, no = self._narrow(_quantity(yes)), self._narrow(_quantity(no))
        return _set(form, [yes, test, no], _Binding.SUM)._replace(width=_WIDEST_PART + 1)

    def _truth(self, piece: Piece, alone: bool = False) -> Piece:
        if piece.binding > _Binding.COMPARISON or piece.width > 2 * _WIDEST_PART:
            return _set(r"%s \ne 0", [self._narrow(_quantity(piece))], _Binding.COMPARISON)
        return piece if alone else self._within(piece, _Binding.COMPARISON)

    def _within(self, piece: Piece, least: _Binding) -> Piece:
        if piece.binding < least and piece.binding > _Binding.COMPARISON:
            piece = self._narrow(piece)
        return piece if piece.binding >= least else _set(r"\left(%s\right)", [piece])

    def _narrow(self, piece: Piece) -> Piece:
        if piece.width <= _WIDEST_PART or (piece.binding == _Binding.ATOM and piece.rank == _Rank.STATE):
            return piece
        if piece.text not in self._named:
            name = self._symbols.new(f"Phi_{len(self.asides) + 1}")
            self.asides.append((name, piece))
            self._named[piece.text] = Piece(name, 2, rank=min(piece.rank, _Rank.MOVING))
        return self._named[piece.text]


def _complement(node: Apply) -> Expr | None:
    """The x of `a - (a - x)`."""
    whole, part = node.args
    return part.args[1] if isinstance(part, Apply) and part.op == "sub" and part.args[0] == whole else None


def unsigned(text: str) -> str:
    """A sum as it begins a formula."""
    return f"-{text[2:]}" if text.startswith("- ") else text.removeprefix("+ ")


def _row(factors: Sequence[Piece]) -> Piece:
    ordered = sorted((each for each in factors if each.text != "1"), key=lambda each: (each.rank, each.slot))
    gaps = (
        r" \cdot " if each.rank == _Rank.NUMBER or each.text[0].isdigit() else r"\," for each in ordered[1:]
    )
    return _set("%s" + "".join(f"{gap}%s" for gap in gaps), ordered or [_number(1.0)], _Binding.PRODUCT)


def _bare(factors: Sequence[Piece], row: Piece) -> Piece:
    """A sum alone on its side of a bar needs no brackets."""
    alone = sum(each.text != "1" for each in factors) == 1
    if alone and row.text.startswith(r"\left(") and row.text.count(r"\left(") == 1 and row.text.endswith(")"):
        return row._replace(text=row.text.removeprefix(r"\left(").removesuffix(r"\right)"))
    return row


def _quantity(piece: Piece) -> Piece:
    if piece.binding > _Binding.COMPARISON:
        return piece
    return _set(r"\mathbf{1}\!\left[%s\right]", [piece])._replace(rank=_Rank.INDICATOR)


def _number(value: float) -> Piece:
    if math.isnan(value):
        raise error(Code.UNSUPPORTED, "one of this model's formulas holds something undefined, such as 0/0")
    fraction, binding = as_fraction(abs(value)), _Binding.ATOM
    text = r"\infty" if math.isinf(value) else f"{abs(value):.15g}"
    turns = abs(value) / math.pi
    if turns.is_integer() and 0 < turns < 100:
        text, binding = (rf"{turns:g}\pi", _Binding.POWER) if turns > 1 else (r"\pi", binding)
    elif fraction is not None and fraction.denominator > 1:
        text, binding = rf"\tfrac{{{fraction.numerator}}}{{{fraction.denominator}}}", _Binding.POWER
    elif "e" in text:
        digits, power = text.split("e")
        text, binding = (
            (rf"{digits} \times " if digits != "1" else "") + f"10^{{{int(power)}}}",
            _Binding.POWER,
        )
    size = Piece(text, width_of(text), binding, _Rank.NUMBER)
    if value < 0:
        return Piece(f"-{text}", size.width + 1, _Binding.SUM, terms=(_set("- %s", [size], _Binding.SUM),))
    return size
