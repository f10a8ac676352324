"""Finds the species that a model can reach, whatever its rates and initial amounts."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from epika.compiler.expand.delays import StageCounters
from epika.compiler.expand.markov import MarkovRule, too_large
from epika.compiler.ir.patterns import Part, Pattern, Rewrite, Species
from epika.dsl import limits
from epika.dsl.diagnostics import Span

_Ints = tuple[int, ...]


class Cause(NamedTuple):
    """A statement that makes species, to be named if there are too many."""

    title: str
    span: Span


@dataclass(eq=False)
class _Waiting:
    rewrite: Rewrite
    cause: Cause
    unmatched: int


@dataclass(eq=False)
class _PatternMatches:
    """A pattern with its matches so far, the rewrites that await one, and the changes to apply to each."""

    pattern: Pattern
    members: list[Species] = field(default_factory=list)
    waiting: list[_Waiting] = field(default_factory=list)
    changing: dict[Part, Cause] = field(default_factory=dict)


class ReachableSpecies:
    """Computes the closure of some rewrites with a worklist. An `%init` is a rewrite with no parts.

    Patterns are indexed by the site values that they test, so the work grows with the number of matches.
    """

    def __init__(self, rewrites: Iterable[tuple[Rewrite, Cause]], stage_counters: StageCounters) -> None:
        self._stage_counters = stage_counters
        self._causes: dict[Species, Cause] = {}
        self._unseen: list[Species] = []
        self._moves = 0
        self._entries: dict[Pattern, _PatternMatches] = {}
        self._by_values: dict[int, dict[_Ints, dict[_Ints, list[_PatternMatches]]]] = defaultdict(dict)
        for rewrite, cause in rewrites:
            self._register(rewrite, cause)
        while self._unseen:
            self._see(self._unseen.pop())

    @property
    def species(self) -> tuple[Species, ...]:
        return tuple(sorted(self._causes))

    def members(self, pattern: Pattern) -> list[Species]:
        """Returns the species that match a pattern, which must belong to one of the rewrites."""
        return self._entries[pattern].members

    def applies(self, markov: MarkovRule) -> bool:
        return all(self.members(part.pattern) for part in markov.rewrite.parts)

    def _register(self, rewrite: Rewrite, cause: Cause) -> None:
        waiting = _Waiting(rewrite, cause, len(rewrite.parts))
        for part in rewrite.parts:
            self._entry(part.pattern).waiting.append(waiting)
        if not rewrite.parts:
            self._start(waiting)

    def _entry(self, pattern: Pattern) -> _PatternMatches:
        if pattern not in self._entries:
            exact = pattern.exact
            entry = self._entries[pattern] = _PatternMatches(pattern)
            table = self._by_values[pattern.agent_type].setdefault(tuple(exact), {})
            table.setdefault(tuple(exact.values()), []).append(entry)
        return self._entries[pattern]

    def _matching(self, species: Species) -> Iterator[_PatternMatches]:
        values = species.values
        for sites, table in self._by_values[species.agent_type].items():
            for entry in table.get(tuple([values[site] for site in sites]), ()):
                if len(entry.pattern.tests) == len(sites) or entry.pattern.matches(species):
                    yield entry

    def _see(self, species: Species) -> None:
        for entry in self._matching(species):
            entry.members.append(species)
            for part, cause in entry.changing.items():
                self._move(part, species, cause)
            while entry.waiting:
                waiting = entry.waiting.pop()
                waiting.unmatched -= 1
                if not waiting.unmatched:
                    self._start(waiting)

    def _start(self, ready: _Waiting) -> None:
        for species in ready.rewrite.created:
            self._add(self._stage_counters.fresh(species), ready.cause)
        for part in (branch for each in ready.rewrite.parts for _, branch in each.branches):
            entry = self._entries[part.pattern]
            if part.changes and part not in entry.changing:
                entry.changing[part] = ready.cause
                for species in entry.members:
                    self._move(part, species, ready.cause)

    def _move(self, part: Part, species: Species, cause: Cause) -> None:
        """Adds the species that a change makes, and counts the change against the limit on reactions."""
        after = self._stage_counters.outcome(part, species)
        if after is not None and after != species:
            self._moves += 1
            if self._moves > limits.REACTIONS:
                raise too_large(cause.title, cause.span, limits.REACTIONS, "reactions")
            self._add(after, cause)

    def _add(self, species: Species, cause: Cause) -> None:
        if species in self._causes:
            return
        self._causes[species] = cause
        self._unseen.append(species)
        if len(self._causes) > limits.SPECIES:
            [(worst, _)] = Counter(self._causes.values()).most_common(1)
            raise too_large(worst.title, worst.span, limits.SPECIES, "species")
