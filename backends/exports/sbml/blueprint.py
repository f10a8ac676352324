"""What an SBML document will hold, as expression trees over ids. Nothing here needs libsbml."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from epika.compiler.ir.expr import Expr, arguments_of, postorder

_LEGAL = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")


@dataclass(frozen=True)
class Symbol(Expr):
    """A species or a parameter."""

    id: str


Writes = dict[Symbol, Expr]
"""Assignments that are made at once, from the values before any of them."""


@dataclass(frozen=True)
class Flow:
    name: str
    changes: Sequence[tuple[Symbol, float]]
    rate: Expr
    reversible: bool = False


@dataclass(frozen=True)
class Event:
    """Of those that are due, the lowest `rank` goes first.

    With no delay it lapses if its trigger does. With one it does not, and writes values from before the wait.
    """

    name: str
    rank: tuple[float, ...]
    trigger: Expr
    writes: Mapping[Symbol, Expr]
    delay: Expr | None = None


class Blueprint:
    """The legal names among `reserved` are kept for the symbols that `own` makes."""

    def __init__(self, reserved: Iterable[str]) -> None:
        self.names: dict[Symbol, str] = {}
        self.species: dict[Symbol, None] = {}
        self.initial: dict[Symbol, Expr] = {}
        self.rules: dict[Symbol, Expr] = {}
        self.flows: list[Flow] = []
        self.events: list[Event] = []
        self._taken = {name: 1 for name in reserved if _LEGAL.fullmatch(name)}

    def fresh_id(self, name: str) -> str:
        stem = chosen = _legal(name)
        while chosen in self._taken:
            self._taken[stem] += 1
            chosen = f"{stem}_{self._taken[stem]}"
        self._taken[chosen] = 1
        return chosen

    def own(self, name: str) -> Symbol:
        return self._named(name if _LEGAL.fullmatch(name) else self.fresh_id(name), name)

    def symbol(self, name: str, stem: str) -> Symbol:
        return self._named(self.fresh_id(stem), name)

    def helper(self, name: str) -> Symbol:
        """One that the model does not declare. Its name is its id, so that none is like a user's."""
        chosen = self.fresh_id(name)
        return self._named(chosen, chosen)

    def cell(self, name: str, initial: Expr) -> Symbol:
        """A new parameter that only events can change."""
        symbol = self.helper(name)
        self.initial[symbol] = initial
        return symbol

    def formula(self, name: str, rule: Expr) -> Symbol:
        """A new parameter that always equals `rule`."""
        symbol = self.helper(name)
        self.rules[symbol] = rule
        return symbol

    def below(self, node: Expr) -> Sequence[Expr]:
        return (self.rules[node],) if isinstance(node, Symbol) and node in self.rules else arguments_of(node)

    def reads(self, roots: Iterable[Expr]) -> set[Symbol]:
        """The symbols that the roots depend on, however indirectly."""
        return {node for node in postorder(roots, self.below) if isinstance(node, Symbol)}

    def _named(self, chosen: str, name: str) -> Symbol:
        self.names[Symbol(chosen)] = name
        return Symbol(chosen)


def _legal(name: str) -> str:
    """`beta_child` for `β[child]`."""
    spelled = "".join(map(_spelled, unicodedata.normalize("NFKD", name)))
    stem = "_".join(re.findall("[A-Za-z0-9]+", spelled))[:80] or "x"
    return f"_{stem}" if stem[0].isdigit() else stem


def _spelled(character: str) -> str:
    if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
        letter = greek[2].lower().replace("lamda", "lambda")
        return letter if greek[1] == "SMALL" else letter.title()
    return "" if unicodedata.combining(character) else character
