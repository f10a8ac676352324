"""A branching process in continuous time. Its shape is fixed, and each method takes a rate for each event."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epika.backends.theory import linear
from epika.backends.theory.generations import Generations, stacked_numbers
from epika.backends.theory.linear import Mask, Matrix
from epika.compiler.ir.arrays import Floats, Ints

_STACK = 2_000_000


class Offspring(NamedTuple):
    """Event `event[k]` makes `count[k]` of the type `child[k]`."""

    event: Ints
    child: Ints
    count: Floats  # type: ignore[assignment]

    def joined(self, other: "Offspring") -> "Offspring":
        return Offspring(
            np.r_[self.event, other.event], np.r_[self.child, other.child], np.r_[self.count, other.count]
        )


@dataclass(frozen=True, eq=False)
class Process:
    infected: Mask
    """By type. The others only carry infection from one case to the next."""
    instant: Mask
    """By type. These take no time, and the rates of their events are only weights."""
    parent: Ints
    leaves: Mask
    """By event: whether the parent leaves its type."""
    born: Offspring
    kept: Offspring
    """What is no new case: the parent in its next type, and carriers."""

    @property
    def size(self) -> int:
        return len(self.infected)

    @cached_property
    def moved(self) -> Offspring:
        """The entries of V: each parent that leaves, less what is kept."""
        return self.parents(self.leaves).joined(self.kept._replace(count=-self.kept.count))

    def parents(self, events: Mask) -> Offspring:
        chosen = np.flatnonzero(events)
        return Offspring(chosen, self.parent[chosen], np.ones(len(chosen)))

    @cached_property
    def acts(self) -> Mask:
        """By event: whether it changes the number of any type."""
        return np.isin(np.arange(len(self.parent)), np.concatenate([self.born.event, self.moved.event]))

    def _matrix(self, entries: Offspring, rates: Floats) -> Matrix:
        values = entries.count * rates[entries.event]
        return linear.matrix(entries.child, self.parent[entries.event], values, self.size)

    def generations(self, rates: Floats) -> Generations:
        return Generations(self._matrix(self.born, rates), self._matrix(self.moved, rates))

    def change(self, rates: Floats) -> Matrix:
        """F - V."""
        return self._matrix(self.born, rates) - self._matrix(self.moved, rates)

    def live(self, rates: Floats, present: Mask) -> Mask:
        """The types that can occur: those present, those born, and what they lead to."""
        happens = 1.0 * (rates != 0)
        moves = self._matrix(self.moved._replace(count=np.abs(self.moved.count)), happens)
        return linear.reached(moves, present | (self._matrix(self.born, happens).sum(axis=1) > 0))

    def numbers(self, rates: Floats) -> Floats:
        """The reproduction number for each column of rates."""
        if self.size > linear.DENSE:
            return np.array([self.generations(column).number for column in rates.T])
        step = max(1, _STACK // self.size**2)
        parts = (rates[:, first : first + step] for first in range(0, rates.shape[1], step))
        stacks = (
            [(each @ part).T.reshape(-1, self.size, self.size) for each in self._flat] for part in parts
        )
        return np.concatenate([np.empty(0), *(stacked_numbers(*stack) for stack in stacks)])

    @cached_property
    def _flat(self) -> list[Matrix]:
        """What turns rates into F and V, flattened."""
        shape = self.size**2, len(self.parent)
        return [
            sparse.csr_array((count, (child * self.size + self.parent[event], event)), shape=shape)
            for event, child, count in (self.born, self.moved)
        ]

    def timed_change(self, rates: Floats, live: Mask) -> tuple[Ints, Matrix]:
        """The live types that take time, and F - V among them once the instant ones have passed on."""
        change = self.change(rates)
        timed, instant = np.flatnonzero(live & ~self.instant), np.flatnonzero(live & self.instant)
        among = linear.block(change, timed)
        if len(instant) and len(timed):
            arriving = linear.dense(linear.block(change, instant, timed))
            passing = linear.solver(-linear.block(change, instant))(arriving)
            passed = linear.block(change, timed, instant) @ np.maximum(passing, 0.0)
            among = among + (sparse.csr_array(passed) if sparse.issparse(among) else passed)
        return timed, among

    def growth(self, rates: Floats, live: Mask) -> Floats:
        """By type, the rate at which its class grows. It is -inf for those that are instant or not live."""
        timed, change = self.timed_change(rates, live)
        roots = np.full(self.size, -np.inf)
        if len(timed):
            found = linear.class_roots(change)
            roots[timed] = np.where(np.abs(found) < 1e-14 * np.abs(change.diagonal()), 0.0, found)
        return roots

    def sensitivity(self, generations: Generations) -> Floats:
        """The derivative of the log of the reproduction number by the rate of each event."""
        (worth, time), number = generations.slopes(), generations.number
        born, moved = (
            np.bincount(event, count * worth[child], len(self.parent))
            for event, child, count in (self.born, self.moved)
        )
        return np.asarray((born / number - moved) * time[self.parent] / number)
