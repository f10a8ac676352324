"""The species that can come to exist, whatever the rates and amounts."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from epika.compiler.expand.clocks import Clocks
from epika.compiler.ir.patterns import Part, Pattern, Rewrite, Species
from epika.dsl import limits
from epika.dsl.diagnostics import Code, EpikaError, Span, error


class Cause(NamedTuple):
    """A statement that makes species."""

    title: str
    span: Span


def explosion(title: str, span: Span, limit: int, what: str) -> EpikaError:
    message = f"{title} takes the network past {limit:,} {what}"
    return error(
        Code.EXPLOSION, message, span, "use fewer states, or --method agents, which needs no network"
    )


@dataclass(eq=False)
class _Waiting:
    rewrite: Rewrite
    cause: Cause
    unmatched: int


@dataclass(eq=False)
class _Watch:
    """One pattern: its matches so far, the rewrites that lack one, and the changes that apply to each."""

    pattern: Pattern
    members: list[Species] = field(default_factory=list)
    waiting: list[_Waiting] = field(default_factory=list)
    changing: dict[Part, Cause] = field(default_factory=dict)


class Reach:
    """The closure of some rewrites. An `%init` is a rewrite with no parts.

    Each species is shown once to the patterns that ask for its values, so the work grows with the matches.
    """

    def __init__(self, rewrites: Iterable[tuple[Rewrite, Cause]], clocks: Clocks) -> None:
        self._clocks = clocks
        self._causes: dict[Species, Cause] = {}
        self._unseen: list[Species] = []
        self._moves = 0
        self._watches: dict[Pattern, _Watch] = {}
        self._by_values: dict[int, dict[tuple[int, ...], dict[tuple[int, ...], list[_Watch]]]] = defaultdict(
            dict
        )
        for rewrite, cause in rewrites:
            self._register(rewrite, cause)
        while self._unseen:
            self._see(self._unseen.pop())

    @property
    def species(self) -> tuple[Species, ...]:
        return tuple(sorted(self._causes))

    def members(self, pattern: Pattern) -> list[Species]:
        """The matches of a pattern of one of the rewrites."""
        return self._watches[pattern].members

    def applies(self, rewrite: Rewrite) -> bool:
        return all(self.members(part.pattern) for part in rewrite.parts)

    def _register(self, rewrite: Rewrite, cause: Cause) -> None:
        waiting = _Waiting(rewrite, cause, len(rewrite.parts))
        for part in rewrite.parts:
            self._watch(part.pattern).waiting.append(waiting)
        if not rewrite.parts:
            self._start(waiting)

    def _watch(self, pattern: Pattern) -> _Watch:
        if pattern not in self._watches:
            exact = {site: low for site, low, high in pattern.tests if low == high}
            watch = self._watches[pattern] = _Watch(pattern)
            table = self._by_values[pattern.agent_type].setdefault(tuple(exact), {})
            table.setdefault(tuple(exact.values()), []).append(watch)
        return self._watches[pattern]

    def _watching(self, species: Species) -> Iterator[_Watch]:
        values = species.values
        for sites, table in self._by_values[species.agent_type].items():
            for watch in table.get(tuple([values[site] for site in sites]), ()):
                if len(watch.pattern.tests) == len(sites) or watch.pattern.matches(species):
                    yield watch

    def _see(self, species: Species) -> None:
        for watch in self._watching(species):
            watch.members.append(species)
            for part, cause in watch.changing.items():
                self._move(part, species, cause)
            while watch.waiting:
                waiting = watch.waiting.pop()
                waiting.unmatched -= 1
                if not waiting.unmatched:
                    self._start(waiting)

    def _start(self, ready: _Waiting) -> None:
        for species in ready.rewrite.created:
            self._add(self._clocks.fresh(species), ready.cause)
        for part in ready.rewrite.parts:
            watch = self._watches[part.pattern]
            if part.changes and part not in watch.changing:
                watch.changing[part] = ready.cause
                for species in watch.members:
                    self._move(part, species, ready.cause)

    def _move(self, part: Part, species: Species, cause: Cause) -> None:
        """Each change of a species is at least one reaction, so their number gives an early sign."""
        after = self._clocks.outcome(part, species)
        if after is not None and after != species:
            self._moves += 1
            if self._moves > limits.REACTIONS:
                raise explosion(cause.title, cause.span, limits.REACTIONS, "reactions")
            self._add(after, cause)

    def _add(self, species: Species, cause: Cause) -> None:
        if species in self._causes:
            return
        self._causes[species] = cause
        self._unseen.append(species)
        if len(self._causes) > limits.SPECIES:
            [(worst, _)] = Counter(self._causes.values()).most_common(1)
            raise explosion(worst.title, worst.span, limits.SPECIES, "species")
