"""The chance that the line of each node ends, by Newton's method from below on the generating functions."""

import numpy as np

from epika.backends.theory import linear
from epika.backends.theory.discrete.matrices import Matrices, at_start
from epika.backends.theory.generations import Generations
from epika.backends.theory.linear import Mask
from epika.compiler.analysis.derivatives import jacobian
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.model import Rule

_STEPS = 200
_CRITICAL = 1e-12


class Endings:
    """A case that stays infected for good but infects nobody does not keep an outbreak going."""

    def __init__(self, matrices: Matrices) -> None:
        self._matrices = matrices
        endings = [node.ending for node in matrices.graph.nodes]
        slopes = [
            (parent, -1 - slot, slope)
            for parent, row in enumerate(jacobian(endings))
            for slot, slope in row.items()
            if slot < 0
        ]
        self._places = np.array([each[:2] for each in slopes], np.int64).reshape(-1, 2).T
        self._endings, self._slopes = Tape(endings), Tape([slope for *_, slope in slopes])

    def __call__(self, values: Floats, means: Floats, generations: Generations) -> tuple[Floats, Rule | None]:
        """They are NaN if they depend on a rule whose generating function is not known, which comes too."""
        every, size = self._matrices.matrix(means), self._matrices.size
        infects = linear.reached(generations.moves.T, generations.births.sum(axis=0) > 0)
        roots = linear.class_roots(every)
        lasting = linear.reached(every.T, infects & (roots > 1 - _CRITICAL))
        blind = lasting & np.isnan(_at(self._endings, values, np.full(size, 0.5)))
        unknown = linear.reached(every.T, blind)
        mortal = self._mortal(values, ~lasting)
        lasting = linear.reached(every.T, ~mortal | (infects & (roots > 1 + _CRITICAL)))
        chances = self._solve(
            values, np.where(lasting, 0.0, 1.0), np.flatnonzero(lasting & mortal & ~unknown)
        )
        rule = self._matrices.graph.nodes[int(np.argmax(blind))].rule
        return np.where(unknown, np.nan, chances), rule

    def _mortal(self, values: Floats, known: Mask) -> Mask:
        while True:
            found = known | ~(_at(self._endings, values, known.astype(float)) < 1e-14)
            if (found == known).all():
                return known
            known = found

    def _solve(self, values: Floats, chances: Floats, free: Ints) -> Floats:
        for _ in range(_STEPS if len(free) else 0):
            residual = (_at(self._endings, values, chances) - chances)[free]
            slopes = np.nan_to_num(_at(self._slopes, values, chances))
            matrix = linear.plus_diagonal(
                -linear.matrix(self._places[0], self._places[1], slopes, len(chances)), 1.0
            )
            step = linear.solver(linear.block(matrix, free))(residual)
            if not np.isfinite(step).all() or step.sum() <= 0:
                break
            chances[free] = np.clip(chances[free] + step, 0.0, 1.0)
            if step.max() < 1e-14:
                break
        return chances


def _at(tape: Tape, values: Floats, chances: Floats) -> Floats:
    return at_start(tape, np.concatenate([values, chances[::-1]])[None])[:, 0]
