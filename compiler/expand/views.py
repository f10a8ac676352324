"""What the builder of reactions needs to know about a rule's matches among a network's species."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from epika.compiler.expand.markov import MarkovRule
from epika.compiler.expand.matches import Matches, Slots
from epika.compiler.ir.expr import ZERO, Expr, rewrite
from epika.compiler.ir.model import Init
from epika.compiler.ir.network import Effect, Network
from epika.compiler.ir.patterns import Pattern, Rewrite
from epika.compiler.ir.timeline import Transfer


class Application(NamedTuple):
    """One way in which a rule changes species. Catalysts are summed in its numbers of matches."""

    consumed: tuple[int, ...]
    produced: tuple[int, ...]
    counters: tuple[int, ...]
    """The slots that count this firing."""
    chance: Expr
    """The chance of its outcome."""
    matches: Expr
    """The matches that go with each ordered choice of distinct members of the consumed species."""
    plain: Expr
    """What `matches` is in the mean field."""
    chosen: Sequence[Slots]
    """For each of the rule's `groups`, the part that this application takes its match from."""
    rivals: int = 1
    """How many matches the rule has in the consumed complexes. They split an evenly picked rule's weight."""


class SlotView(ABC):
    """Translates rules, actions and expressions into a network's slots. It needs no reactions."""

    def __init__(self, network: Network) -> None:
        self.network, self.counting = network, Matches()
        self._placed: dict[Expr, Expr] = {}

    def place(self, expression: Expr) -> Expr:
        return rewrite(expression, self.network.leaf, self._placed)

    def tokens(self, change: Rewrite) -> tuple[tuple[int, Expr], ...]:
        return summed((self.network.token(name), self.place(amount)) for name, amount in change.tokens)

    def counters(self, markov: MarkovRule) -> list[tuple[int, int, Pattern | None]]:
        """Lists the slots that count a rule's firings, each with a place and any pattern for it."""
        found: list[tuple[int, int, Pattern | None]] = []
        for fired, slot in self.network.counters.items():
            if fired.rule == markov.rule.name and (test := fired.tests_on(markov.rewrite)):
                found.append((slot, fired.place, None if test is True else test))
        found += [] if self.network.events is None else [(self.network.events, 0, None)]
        return found if markov.fires else []

    @abstractmethod
    def groups(self, markov: MarkovRule) -> list[Slots]:
        """Lists, for each species that a firing picks apart from the others, the slots that it can be."""

    @abstractmethod
    def matches(self, markov: MarkovRule) -> Expr:
        """Returns a rule's exact number of matches."""

    @abstractmethod
    def size(self, markov: MarkovRule) -> int:
        """Returns the number of a rule's applications."""

    @abstractmethod
    def drained(self, markov: MarkovRule) -> set[int]:
        """Returns the slots that a rule consumes."""

    @abstractmethod
    def applications(self, markov: MarkovRule) -> Iterator[Application]: ...

    @abstractmethod
    def initial(self, init: Init) -> tuple[int, ...]:
        """Returns the species that one unit of an `%init` makes."""

    @abstractmethod
    def effects(self, actions: Iterable[Sequence[Transfer]]) -> Mapping[Transfer, Effect]:
        """Places the instances of each timeline action on the slots."""


def summed(changes: Iterable[tuple[int, Expr]]) -> tuple[tuple[int, Expr], ...]:
    """Adds up the changes to each slot, and returns those that are not zero in the order of the slots."""
    net: dict[int, Expr] = {}
    for slot, change in changes:
        net[slot] = net[slot] + change if slot in net else change
    return tuple((slot, net[slot]) for slot in sorted(net) if net[slot] != ZERO)
