"""The next-generation matrix F V^-1, its spectral radius and its leading eigenvectors.

See Diekmann, Heesterbeek and Roberts, Journal of the Royal Society Interface 7, 2010.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epika.backends.theory import linear
from epika.backends.theory.linear import Mask, Matrix
from epika.compiler.ir.arrays import Floats, Ints

_ROUNDING = 1e-14


class NextGeneration:
    """`births` is F, the rates of new infections. `moves` is V, the outflow of each type less its inflow."""

    def __init__(self, births: Matrix, moves: Matrix) -> None:
        self.births, self.moves = births, moves
        self.size = births.shape[0]
        self.born = np.flatnonzero(births.sum(axis=1) > 0)
        self.persistent = _persistent(moves)
        transient = linear.plus_diagonal(moves * ~self.persistent, self.persistent.astype(float))
        self._transient, self._solve = transient, linear.solver(transient)

    @cached_property
    def unbounded(self) -> Mask:
        """The types that make R0 infinite: they are never left, and their offspring reach them in turn."""
        if not self.persistent.any():
            return self.persistent
        labels = linear.classes(abs(self.moves) + self.births)
        children, parents = self.births.nonzero()
        return self.persistent & np.isin(labels, labels[parents[labels[children] == labels[parents]]])

    @cached_property
    def _matrix(self) -> Floats:
        """F V^-1 restricted to the types in which new cases start (the states-at-infection)."""
        starts = np.zeros((self.size, len(self.born)))
        starts[self.born, np.arange(len(self.born))] = 1.0
        return np.asarray(np.maximum(self.births[self.born] @ self._solve(starts), 0.0))

    @cached_property
    def radius(self) -> float:
        """The spectral radius, which is the reproduction number."""
        if self.unbounded.any():
            return math.inf
        return float(linear.class_roots(self._matrix).max()) if len(self.born) else 0.0

    @cached_property
    def newborn(self) -> Floats:
        """The stable distribution of new cases over the types, or zeros if there are no new cases."""
        shares = np.zeros(self.size)
        if 0 < self.radius < math.inf:
            shares[self.born] = linear.leading_vector(self._matrix, self.radius)
        elif len(self.born):
            made = self.births @ (1.0 * self.unbounded if self.radius else np.ones(self.size))
            made = made if made.any() else self.births @ np.ones(self.size)
            shares = made / made.sum()
        return shares

    @property
    def infectious(self) -> Mask:
        """The types that cause new cases, at once or after moving to another type."""
        return linear.reached(self.moves.T, self.births.sum(axis=0) > 0)

    def newborn_by_group(self, groups: Sequence[str]) -> dict[str, Floats]:
        """Returns the distribution of new cases within each group of types, if there are several."""
        parts = {name: self.newborn * (np.array(groups) == name) for name in dict.fromkeys(groups)}
        found = {name: part / part.sum() for name, part in parts.items() if part.sum() > 1e-15}
        return found if len(found) > 1 else {}

    def typical(self, first: Floats) -> Floats:
        """Returns the distribution of new cases, or that of the `first` cases in a model with no new ones."""
        return self.newborn if len(self.born) or not first.any() else first / first.sum()

    def occupancy(self, start: Floats) -> Floats:
        """Returns the expected time in each type of a case whose first type has the distribution `start`."""
        visited = linear.reached(self.moves, start > 1e-20)
        for_ever = linear.reached(self.moves, visited & self.persistent)
        return np.where(for_ever, np.inf, np.maximum(self._solve(start), 0.0) * visited)

    def sensitivity_vectors(self) -> tuple[Floats, Floats]:
        """Returns vectors u and w such that small changes dF and dV add u (dF / R - dV) w to the radius R."""
        weights = np.zeros(self.size)
        weights[self.born] = linear.leading_vector(self._matrix.T, self.radius)
        value = linear.solver(self._transient.T)(self.births.T @ weights)
        return value / (weights @ self.newborn), self._solve(self.newborn)


def _persistent(moves: Matrix) -> Mask:
    """Finds the types whose communicating class is never left, or grows without new infections."""
    labels, diagonal = linear.classes(moves), moves.diagonal()
    rows, columns = moves.nonzero()
    inside = labels[rows] == labels[columns]
    rows, columns = rows[inside], columns[inside]
    loss = np.bincount(columns, moves[rows, columns], len(labels)) if len(rows) else np.zeros(len(labels))
    tolerance = _ROUNDING * np.abs(diagonal)
    if (loss < -tolerance).any():
        return np.asarray(linear.class_roots(-moves) >= -tolerance)
    return ~np.isin(labels, labels[loss > tolerance])


def stacked_radii(births: Floats, moves: Floats) -> Floats:
    """Computes the spectral radius of F V^-1 for a stack of dense matrices at once."""
    size = births.shape[1]
    born = np.flatnonzero(births.any(axis=(0, 2)))
    if not len(born):
        return np.zeros(len(births))
    diagonal = np.einsum("kii->ki", moves)
    perturbed = moves + (1e-15 * np.abs(diagonal) + 1e-100)[:, :, None] * np.eye(size)
    times = np.linalg.solve(perturbed, np.column_stack([np.eye(size)[:, born], np.ones(size)])[None])
    spent = times[:, :, -1]
    plain = ((spent > 0) & (spent < 1e90) & (spent * diagonal < 1e7)).all(axis=1)
    numbers = np.empty(len(births))
    matrices = births[plain][:, born] @ times[plain][:, :, :-1]
    numbers[plain] = np.abs(matrices[:, 0] if len(born) == 1 else np.linalg.eigvals(matrices)).max(axis=1)
    for place in np.flatnonzero(~plain):
        numbers[place] = NextGeneration(births[place], moves[place]).radius
    return numbers


class Offspring(NamedTuple):
    """A sparse table in which transition `transition[k]` makes `count[k]` individuals of type `child[k]`."""

    transition: Ints
    child: Ints
    count: Floats  # type: ignore[assignment]

    def joined(self, other: "Offspring") -> "Offspring":
        return Offspring(*(np.r_[mine, theirs] for mine, theirs in zip(self, other, strict=True)))
