"""Puts a small graph on a grid, by annealing, so that straight arrows are short and seldom cross.

Layered layouts suit graphs with few cycles. Compartments go to and fro, and read best as rows and columns.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.complex128]

_STARTS = 3
_MOVES = 700  # for each node and start
_MOST_MOVES = 15_000
_CROSSING, _THROUGH, _GRAZING, _SLANT, _BACKWARD = 3.0, 30.0, 3.0, 0.6, 0.5


def arrange(count: int, edges: Sequence[tuple[int, int]]) -> Points:
    """The column and row of each node, as x + iy. Lower numbers tend to stand first. It is repeatable."""
    once = {frozenset(edge): edge for edge in reversed(edges)}  # of two ways, the first is forward
    pairs = np.array(sorted(once.values()), int).reshape(-1, 2)
    cost = _Cost(count, pairs)
    best = min((_anneal(count, cost, np.random.default_rng(seed)) for seed in range(_STARTS)), key=cost)
    best = min((best, -best, best.conj(), -best.conj()), key=cost)
    return best - best.real.min() - 1j * best.imag.min()


class _Cost:
    def __init__(self, count: int, pairs: NDArray[np.int64]) -> None:
        self._tails, self._heads = pairs.T
        self._order = 0.02 * (np.arange(count) - (count - 1) / 2) / count

    def __call__(self, points: Points) -> float:
        tails, spans = points[self._tails], points[self._heads] - points[self._tails]
        lengths = np.abs(spans)
        # Each node as each edge sees it: the real part along the edge, and the imaginary part across.
        seen = (points - tails[:, None]) * (spans.conj() / lengths)[:, None]
        sides = seen.imag
        beside = np.abs(sides[(seen.real > 0.01) & (seen.real < lengths[:, None] - 0.01)])
        parts = sides[:, self._tails] * sides[:, self._heads] < -1e-9
        return float(
            (lengths**1.5).sum()
            + _CROSSING * np.count_nonzero(parts & parts.T) / 2
            + _THROUGH * np.count_nonzero(beside < 0.35)
            + _GRAZING * np.count_nonzero(beside < 0.5)
            + _SLANT * np.count_nonzero(spans.real * spans.imag)
            + _BACKWARD * (np.count_nonzero(spans.real < 0) + 0.3 * np.count_nonzero(spans.imag > 0))
            + 0.5 * np.ptp(points.imag)
            + 0.15 * np.ptp(points.real)
            - self._order @ (points.real - points.imag)
        )


def _anneal(count: int, cost: _Cost, random: np.random.Generator) -> Points:
    rows = math.ceil(math.sqrt(count)) + 1
    cells = np.array([complex(column, row) for row in range(rows) for column in range(rows + 2)])
    moves = min(_MOVES * count, _MOST_MOVES)
    now = cost(cells[:count])
    best, least = cells[:count].copy(), now
    allowed = np.geomspace(5, 0.05, moves) * random.exponential(size=moves)
    swaps = np.column_stack([random.integers(count, size=moves), random.integers(len(cells), size=moves)])
    for (one, other), allowance in zip(swaps.tolist(), allowed.tolist(), strict=True):
        cells[one], cells[other] = cells[other], cells[one]
        if (then := cost(cells[:count])) > now + allowance:
            cells[one], cells[other] = cells[other], cells[one]
        elif (now := then) < least:
            best, least = cells[:count].copy(), now
    return best
