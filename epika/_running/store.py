"""Where finished batches go: into one array, whole or summarised.

A scenario at one sweep point is a cell. Each batch holds a stretch of the runs of a list of cells, and
threads hand theirs in at the same time and in any order.
"""

import threading
from dataclasses import dataclass

import numpy as np

from epika._running.summary import STATISTICS, summarise
from epika.compiler.ir.arrays import Floats, Ints


class EveryRun:
    """`values` is by cell, run, column and time."""

    def __init__(self, cells: int, runs: int, columns: int, rows: int) -> None:
        self.values = np.empty((cells, runs, columns, rows))

    def put(self, cells: Ints, runs: Ints, paths: Floats) -> None:
        if paths.size == self.values.size and (np.diff(cells) >= 0).all():
            self.values = paths.reshape(self.values.shape)
        else:
            self.values[cells, runs] = paths


@dataclass
class _Open:
    """The runs so far of one cell, by column, time and run."""

    samples: Floats
    missing: int


class Summaries:
    """`values` is by cell, statistic, column and time. A cell's runs are kept only until all are in."""

    def __init__(self, cells: int, runs: int, columns: int, rows: int) -> None:
        self.values = np.empty((cells, len(STATISTICS), columns, rows))
        self._runs = runs
        self._open: dict[int, _Open] = {}
        self._lock = threading.Lock()

    def put(self, cells: Ints, runs: Ints, paths: Floats) -> None:
        begin = min(int(-runs[0] % self._runs), len(runs))
        end = len(runs) - (len(runs) - begin) % self._runs
        if begin:
            self._put_part(int(cells[0]), int(runs[0]), paths[:begin])
        if end > begin:
            whole = paths[begin:end].reshape(-1, self._runs, *paths.shape[1:])
            statistics = summarise(np.moveaxis(whole, 1, -1).copy())
            self.values[cells[begin : end : self._runs]] = statistics.swapaxes(0, 1)
        if end < len(runs):
            self._put_part(int(cells[-1]), 0, paths[end:])

    def _put_part(self, cell: int, first: int, paths: Floats) -> None:
        with self._lock:
            if cell not in self._open:
                self._open[cell] = _Open(np.empty((*paths.shape[1:], self._runs)), self._runs)
            part = self._open[cell]
        part.samples[..., first : first + len(paths)] = np.moveaxis(paths, 0, -1)
        with self._lock:
            part.missing -= len(paths)
            if part.missing:
                return
            del self._open[cell]
        self.values[cell] = summarise(part.samples)
