"""The content of an SBML document, as expression trees over ids. Nothing here needs libsbml."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto

from epika.backends.exports.names import Namespace, transliterated
from epika.compiler.ir.expr import Expr, arguments_of, postorder

_LEGAL_ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


@dataclass(frozen=True)
class Symbol(Expr):
    """A species or a parameter."""

    id: str


Assignments = dict[Symbol, Expr]
"""Event assignments. All their values are computed before any of them is made."""


@dataclass(frozen=True)
class SbmlReaction:
    name: str
    changes: Sequence[tuple[Symbol, float]]
    rate: Expr
    reversible: bool = False


class Phase(IntEnum):
    """The order in which events execute when several are triggered at one time."""

    CONTINUATION = auto()
    """The remaining assignments of an event of the program that needs several SBML events."""
    QUEUE = auto()
    PROGRAM = auto()
    STOP = auto()
    BREAKPOINT = auto()


@dataclass(frozen=True)
class SbmlEvent:
    """An event. A lower `rank`, which starts with a `Phase`, becomes a higher priority.

    An event with a delay is persistent and uses the values from its trigger time. One without is neither.
    """

    name: str
    rank: tuple[float, ...]
    trigger: Expr
    assignments: Mapping[Symbol, Expr]
    delay: Expr | None = None


class SbmlModel:
    """Symbols with their initial values and assignment rules, and reactions and events.

    `declared` lists the user's names. Each that is a legal id is reserved for `declared_symbol`.
    """

    def __init__(self, declared: Iterable[str]) -> None:
        self.names: dict[Symbol, str] = {}
        self.species: dict[Symbol, None] = {}
        self.initial: dict[Symbol, Expr] = {}
        self.rules: dict[Symbol, Expr] = {}
        self.reactions: list[SbmlReaction] = []
        self.events: list[SbmlEvent] = []
        self.ids = Namespace(_legal_id, dict.fromkeys(declared))

    def declared_symbol(self, name: str) -> Symbol:
        """Returns the symbol of a variable or a series that the user declared."""
        return self._named(self.ids.given[name], name)

    def add_species(self, name: str, stem: str) -> Symbol:
        symbol = self._named(self.ids.fresh(stem), name)
        self.species[symbol] = None
        return symbol

    def auxiliary(self, name: str) -> Symbol:
        """Adds a parameter that the user did not declare. Its name is its id, so it equals no user's name."""
        chosen = self.ids.fresh(name)
        return self._named(chosen, chosen)

    def parameter(self, name: str, initial: Expr) -> Symbol:
        """Adds an auxiliary parameter that only events can change."""
        symbol = self.auxiliary(name)
        self.initial[symbol] = initial
        return symbol

    def formula(self, name: str, rule: Expr) -> Symbol:
        """Adds an auxiliary parameter with an assignment rule."""
        symbol = self.auxiliary(name)
        self.rules[symbol] = rule
        return symbol

    def operands(self, node: Expr) -> Sequence[Expr]:
        """Returns a node's arguments, or a symbol's assignment rule."""
        return (self.rules[node],) if isinstance(node, Symbol) and node in self.rules else arguments_of(node)

    def reads(self, roots: Iterable[Expr]) -> set[Symbol]:
        """Returns the symbols that the roots depend on, directly or through assignment rules."""
        return {node for node in postorder(roots, self.operands) if isinstance(node, Symbol)}

    def _named(self, chosen: str, name: str) -> Symbol:
        self.names[Symbol(chosen)] = name
        return Symbol(chosen)


def _legal_id(name: str) -> str:
    """Returns an SBML id for a name, such as `beta_child` for `β[child]`."""
    if _LEGAL_ID.fullmatch(name):
        return name
    stem = "_".join(re.findall("[A-Za-z0-9]+", transliterated(name)))[:80] or "x"
    return f"_{stem}" if stem[0].isdigit() else stem
