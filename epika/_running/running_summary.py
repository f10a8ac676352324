"""Summarises the runs of one configuration as they arrive, in memory that does not grow with their number.

The first runs are kept, and if they are all, the summary is exact. Otherwise their order statistics near each
quantile become the edges of a histogram, which counts every run. Counts do not depend on the order of
arrival, and nor do the sums, whose terms are rounded to a common grid. So the threads have no effect on the
numbers.
"""

import threading

import numpy as np

from epika._output.summary import PERCENTS, STATISTICS, most_exact, summarise
from epika.compiler.ir.arrays import Floats, Ints

_OFFSETS = np.linspace(-5, 5, 41)
"""The places of the edges around a quantile, in standard errors of the first runs."""
_GRID = 2.0**22
_CHUNK = 2048


class RunningSummary:
    """A cell is one column at one time. Many threads may add runs at once."""

    def __init__(self, runs: int, cells: int) -> None:
        self._runs, self._lock = runs, threading.Lock()
        self._first = np.empty((cells, min(runs, most_exact(cells))))
        self._size, self._filled, self._added = self._first.shape[1], 0, 0
        self._waiting: list[Floats] = []
        self._histogram: _Histogram | None = None

    def add(self, first: int, runs: Floats) -> bool:
        """Adds a (run, cell) array whose runs are numbered from `first`. Returns whether all are now in."""
        early = min(max(self._size - first, 0), len(runs))
        if early:
            self._first[:, first : first + early] = runs[:early].T
        with self._lock:
            self._filled += early
            self._waiting += [runs[early:]] * (early < len(runs))
            if early and self._filled == self._size < self._runs:
                self._histogram, self._first = _Histogram(self._first), np.empty((0, 0))
            histogram, ready = self._histogram, []
            if histogram:
                ready, self._waiting = self._waiting, []
        for each in ready:
            assert histogram is not None
            histogram.add(np.sort(np.ascontiguousarray(each.T), axis=1))
        with self._lock:
            self._added += early + sum(map(len, ready))
            return self._added == self._runs and bool(early or ready)

    def finish(self) -> tuple[Floats, Ints]:
        """Returns a (statistic, cell) array, and how many runs are NaN in each cell."""
        if self._histogram:
            return self._histogram.statistics(), self._runs - self._histogram.count
        return summarise(self._first), np.isnan(self._first).sum(axis=1)


class _Histogram:
    def __init__(self, first: Floats) -> None:
        mean, sd = summarise(first)[:2]  # It sorts them too.
        self._centre = np.nan_to_num(mean, posinf=0, neginf=0)
        self._scale = np.where(sd > 0, np.minimum(sd, 1e300), 2.0**-200)
        known = np.array([max(np.searchsorted(each, np.nan), 1) for each in first])[:, None]
        shares = np.array(PERCENTS)[:, None] / 100
        errors = (np.sqrt(shares * (1 - shares)) * _OFFSETS).ravel() / np.sqrt(known)
        places = np.sort(np.clip(np.repeat(shares, len(_OFFSETS)) + errors, 0, 1) * (known - 1), axis=1)
        self._edges = np.nan_to_num(
            np.take_along_axis(first, places.astype(int), 1), posinf=np.inf, neginf=-np.inf
        )
        self._ranks = np.zeros((2, *self._edges.shape), np.int64)
        """How many runs are below each edge, and how many are not above it."""
        self._sums, self.count = np.zeros((2, len(first))), np.zeros(len(first), np.int64)
        self._least, self._most = np.full((2, len(first)), np.nan)
        self._lock = threading.Lock()
        for start in range(0, first.shape[1], _CHUNK):
            self.add(first[:, start : start + _CHUNK])

    def add(self, runs: Floats) -> None:
        """Adds a (cell, run) array, each row of which is sorted."""
        ranks, count = np.empty_like(self._ranks), np.full(len(runs), runs.shape[1])
        for cell, (row, edges) in enumerate(zip(runs, self._edges, strict=True)):
            ranks[0, cell], ranks[1, cell] = row.searchsorted(edges), row.searchsorted(edges, "right")
        with np.errstate(all="ignore"):
            scores = (runs - self._centre[:, None]) * (1 / self._scale)[:, None]
            if np.isnan(runs[:, -1]).any():
                count -= np.isnan(runs).sum(axis=1)
                scores[np.isnan(runs)] = 0
            sums = [np.rint(each * _GRID).sum(axis=1) for each in (scores, scores * scores)]
            with self._lock:
                self._ranks += ranks
                self._sums += sums
                self.count += count
                self._least = np.fmin(self._least, runs[:, 0])
                self._most = np.fmax(self._most, runs[np.arange(len(runs)), count - 1])

    def statistics(self) -> Floats:
        statistics, count = np.full((len(STATISTICS), len(self.count)), np.nan), self.count
        with np.errstate(all="ignore"):
            mean, square = self._sums / _GRID / count
            statistics[0] = self._centre + self._scale * mean
            statistics[1] = self._scale * np.sqrt(np.maximum(square - mean**2, 0) * count / (count - 1))
            for cell in np.flatnonzero(count):
                # An edge that some runs equal is the value of all the ranks that those runs have.
                below, within = self._ranks[:, cell]
                present = (within > below) & np.append(True, np.diff(below) > 0)
                ranks = [0, *np.column_stack([below, within - 1])[present].ravel(), count[cell] - 1]
                values = [self._least[cell], *np.repeat(self._edges[cell][present], 2), self._most[cell]]
                statistics[2:, cell] = np.interp(np.array(PERCENTS) / 100 * (count[cell] - 1), ranks, values)
        return statistics
