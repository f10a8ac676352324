"""A multi-type branching process in continuous time: its R0, growth rate and survival probability."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from epika.backends.theory import linear
from epika.backends.theory.linear import Mask, Matrix
from epika.backends.theory.next_generation import NextGeneration, Offspring, stacked_radii
from epika.compiler.ir.arrays import Floats, Ints

_STACK = 2_000_000


@dataclass(frozen=True, eq=False)
class BranchingProcess:
    """The types and transitions of a branching process. Its methods take a rate for each transition."""

    infected: Mask
    """For each type, whether it is a case rather than a carrier."""
    instant: Mask
    """For each type, whether it is a vanishing state. The rates out of such a state are only weights."""
    parent: Ints
    leaves: Mask
    """For each transition, whether the parent leaves its type."""
    born: Offspring
    kept: Offspring
    """The products that are not new cases: the parent in its next type, and carriers."""

    @property
    def size(self) -> int:
        return len(self.infected)

    @cached_property
    def moved(self) -> Offspring:
        """The entries of V: +1 for a parent that leaves its type, and -1 for each product that is `kept`."""
        return self.parents(self.leaves).joined(self.kept._replace(count=-self.kept.count))

    def parents(self, transitions: Mask) -> Offspring:
        chosen = np.flatnonzero(transitions)
        return Offspring(chosen, self.parent[chosen], np.ones(len(chosen)))

    @cached_property
    def acts(self) -> Mask:
        """For each transition, whether it changes the count of any type."""
        return np.isin(np.arange(len(self.parent)), np.r_[self.born.transition, self.moved.transition])

    def _matrix(self, entries: Offspring, rates: Floats) -> Matrix:
        values = entries.count * rates[entries.transition]
        return linear.matrix(entries.child, self.parent[entries.transition], values, self.size)

    def next_generation(self, rates: Floats) -> NextGeneration:
        return NextGeneration(self._matrix(self.born, rates), self._matrix(self.moved, rates))

    def live(self, rates: Floats, present: Mask) -> Mask:
        """Finds the types that can occur: those present, those of new cases, and all that they lead to."""
        happens = 1.0 * (rates != 0)
        moves = self._matrix(self.moved._replace(count=np.abs(self.moved.count)), happens)
        return linear.reached(moves, present | (self._matrix(self.born, happens).sum(axis=1) > 0))

    def r0(self, rates: Floats) -> Floats:
        """Computes the reproduction number for each column of rates."""
        if self.size > linear.DENSE:
            return np.array([self.next_generation(column).radius for column in rates.T])
        chunk = max(1, _STACK // self.size**2)
        parts = (rates[:, first : first + chunk] for first in range(0, rates.shape[1], chunk))
        stacks = (
            [(each @ part).T.reshape(-1, self.size, self.size) for each in self._flat] for part in parts
        )
        return np.concatenate([np.empty(0), *(stacked_radii(*stack) for stack in stacks)])

    @cached_property
    def _flat(self) -> list[Matrix]:
        """The sparse matrices that map a vector of rates to F and V, each flattened."""
        shape = self.size**2, len(self.parent)
        return [
            sparse.csr_array((count, (child * self.size + self.parent[transition], transition)), shape=shape)
            for transition, child, count in (self.born, self.moved)
        ]

    def reduced_jacobian(self, rates: Floats, live: Mask) -> tuple[Ints, Matrix]:
        """Eliminates the vanishing states, and returns the other live types with F - V among them."""
        jacobian = self._matrix(self.born, rates) - self._matrix(self.moved, rates)
        timed, instant = np.flatnonzero(live & ~self.instant), np.flatnonzero(live & self.instant)
        among = linear.block(jacobian, timed)
        if len(instant) and len(timed):
            arriving = linear.dense(linear.block(jacobian, instant, timed))
            passing = linear.solver(-linear.block(jacobian, instant))(arriving)
            passed = linear.block(jacobian, timed, instant) @ np.maximum(passing, 0.0)
            among = among + (sparse.csr_array(passed) if sparse.issparse(among) else passed)
        return timed, among

    def growth(self, rates: Floats, live: Mask) -> Floats:
        """Returns the growth rate of each type's class, or -inf if the type is vanishing or not live."""
        timed, jacobian = self.reduced_jacobian(rates, live)
        roots = np.full(self.size, -np.inf)
        if len(timed):
            found = linear.class_roots(jacobian)
            roots[timed] = np.where(np.abs(found) < 1e-14 * np.abs(jacobian.diagonal()), 0.0, found)
        return roots

    def sensitivity(self, ngm: NextGeneration) -> Floats:
        """Returns the derivative of log R0 with respect to the rate of each transition."""
        (value, time), number = ngm.sensitivity_vectors(), ngm.radius
        born, moved = (
            np.bincount(transition, count * value[child], len(self.parent))
            for transition, child, count in (self.born, self.moved)
        )
        return np.asarray((born / number - moved) * time[self.parent] / number)


_LEAST_LOG = -200.0


def survival(process: BranchingProcess, rates: Floats, ngm: NextGeneration, growth: Floats) -> Floats:
    """Computes the probability that the lineage of one individual of each type never dies out.

    A case that stays infected for ever but infects nobody counts as dying out. Newton's method, started from
    certain survival, falls monotonically to the right root and gains at least a bit per iteration even at
    criticality (Esparza, Kiefer and Luttenberger, SIAM Journal on Computing 39, 2010). Solving for survival
    rather than extinction keeps the digits of a probability near 0.
    """
    rates = np.where(process.acts, rates, 0.0)
    sources = ngm.infectious & ((growth > 0) | ngm.persistent)
    may_survive = linear.reached((abs(ngm.moves) + ngm.births).T, sources)
    # The individuals present after each transition include the parent if it stays.
    after = process.born.joined(process.kept).joined(process.parents(~process.leaves))
    chances = may_survive.astype(float)
    unknown = np.flatnonzero(may_survive & _can_die_out(process, rates, after, ~may_survive))
    return linear.newton(chances, unknown, lambda: _equations(process, rates, after, chances), -1)


def _can_die_out(process: BranchingProcess, rates: Floats, after: Offspring, known: Mask) -> Mask:
    """Finds the types whose lineage can die out, starting from those `known` to."""

    def can_end(known: Mask) -> Mask:
        ending = (rates > 0) & (np.bincount(after.transition, ~known[after.child], len(rates)) == 0)
        return np.bincount(process.parent, ending, process.size) > 0

    return linear.grow_until_stable(known, can_end)


def _equations(
    process: BranchingProcess, rates: Floats, after: Offspring, chances: Floats
) -> tuple[Floats, Matrix]:
    """Returns the right-hand side of the backward equation for survival, and its Jacobian."""
    parent, (transition, child, count) = process.parent, after
    with np.errstate(divide="ignore"):
        logs = np.maximum(np.log1p(-chances), _LEAST_LOG)
    all_end = np.bincount(transition, count * logs[child], len(rates))
    residual = np.bincount(parent, rates * (-np.expm1(all_end) - chances[parent]), process.size)
    derivatives = rates[transition] * count * np.exp(all_end[transition] - logs[child])
    leaving = np.bincount(parent, rates, process.size).astype(float)
    gains = linear.matrix(parent[transition], child, derivatives, process.size)
    return residual.astype(float), linear.plus_diagonal(gains, -leaving)
