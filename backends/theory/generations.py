"""The next-generation matrix F V^-1 and what follows from it, wherever F and V came from.

See Diekmann, Heesterbeek and Roberts, Journal of the Royal Society Interface 7, 2010.
"""

import math
from functools import cached_property

import numpy as np

from epika.backends.theory import linear
from epika.backends.theory.linear import Mask, Matrix
from epika.compiler.ir.arrays import Floats

_ROUNDING = 1e-14


class Generations:
    """`births` is F, the new cases. `moves` is V: what leaves each type, less what arrives from others."""

    def __init__(self, births: Matrix, moves: Matrix) -> None:
        self.births, self.moves = births, moves
        self.size = births.shape[0]
        self.born = np.flatnonzero(births.sum(axis=1) > 0)
        self.lasting = _lasting(moves)
        ending = linear.plus_diagonal(moves * ~self.lasting, self.lasting.astype(float))
        self._ending, self._solve = ending, linear.solver(ending)

    @cached_property
    def endless(self) -> Mask:
        """The types that are never left, and whose offspring come to them in turn."""
        if not self.lasting.any():
            return self.lasting
        labels = linear.classes(abs(self.moves) + self.births)
        children, parents = self.births.nonzero()
        return self.lasting & np.isin(labels, labels[parents[labels[children] == labels[parents]]])

    @cached_property
    def _matrix(self) -> Floats:
        """Among the types in which cases are born."""
        starts = np.zeros((self.size, len(self.born)))
        starts[self.born, np.arange(len(self.born))] = 1.0
        return np.asarray(np.maximum(self.births[self.born] @ self._solve(starts), 0.0))

    @cached_property
    def number(self) -> float:
        if self.endless.any():
            return math.inf
        return float(linear.class_roots(self._matrix).max()) if len(self.born) else 0.0

    @cached_property
    def newborn(self) -> Floats:
        """The share of each type among the new cases of a late generation. Zeros if there are none."""
        shares = np.zeros(self.size)
        if 0 < self.number < math.inf:
            shares[self.born] = linear.leading_vector(self._matrix, self.number)
        elif len(self.born):
            made = self.births @ (1.0 * self.endless if self.number else np.ones(self.size))
            made = made if made.any() else self.births @ np.ones(self.size)
            shares = made / made.sum()
        return shares

    def life(self, start: Floats) -> Floats:
        """The time spent in each type by a case that starts with these chances."""
        visited = linear.reached(self.moves, start > 1e-20)
        for_ever = linear.reached(self.moves, visited & self.lasting)
        return np.where(for_ever, np.inf, np.maximum(self._solve(start), 0.0) * visited)

    def slopes(self) -> tuple[Floats, Floats]:
        """`worth` and `time`, such that a small change adds worth (dF / number - dV) time to the number."""
        weights = np.zeros(self.size)
        weights[self.born] = linear.leading_vector(self._matrix.T, self.number)
        worth = linear.solver(self._ending.T)(self.births.T @ weights)
        return worth / (weights @ self.newborn), self._solve(self.newborn)


def _lasting(moves: Matrix) -> Mask:
    """The types of each class that is never left, or that grows by itself."""
    labels, diagonal = linear.classes(moves), moves.diagonal()
    rows, columns = moves.nonzero()
    inside = labels[rows] == labels[columns]
    rows, columns = rows[inside], columns[inside]
    loss = np.bincount(columns, moves[rows, columns], len(labels)) if len(rows) else np.zeros(len(labels))
    slack = _ROUNDING * np.abs(diagonal)
    if (loss < -slack).any():
        return np.asarray(linear.class_roots(-moves) >= -slack)
    return ~np.isin(labels, labels[loss > slack])


def stacked_numbers(births: Floats, moves: Floats) -> Floats:
    """`Generations.number` for a stack of dense matrices at once."""
    size = births.shape[1]
    born = np.flatnonzero(births.any(axis=(0, 2)))
    if not len(born):
        return np.zeros(len(births))
    diagonal = np.einsum("kii->ki", moves)
    nudged = moves + (1e-15 * np.abs(diagonal) + 1e-100)[:, :, None] * np.eye(size)
    times = np.linalg.solve(nudged, np.column_stack([np.eye(size)[:, born], np.ones(size)])[None])
    spent = times[:, :, -1]
    plain = ((spent > 0) & (spent < 1e90) & (spent * diagonal < 1e7)).all(axis=1)
    numbers = np.empty(len(births))
    matrices = births[plain][:, born] @ times[plain][:, :, :-1]
    numbers[plain] = np.abs(matrices[:, 0] if len(born) == 1 else np.linalg.eigvals(matrices)).max(axis=1)
    for place in np.flatnonzero(~plain):
        numbers[place] = Generations(births[place], moves[place]).number
    return numbers
