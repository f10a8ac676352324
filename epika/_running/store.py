"""Collects the output of finished tasks: every run, a summary of the runs, or the recorded firings.

A configuration (`config`) is one scenario at one point of the sweep. A task holds consecutive runs of one or
more configurations. Threads store their tasks concurrently, and in any order.
"""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epika._events import Column, Events
from epika._output.data import ResultData, days_of, leading_columns, provenance
from epika._output.summary import STATISTICS, most_exact, summarise
from epika._running.running_summary import RunningSummary
from epika.backends.runtime.simulation import Firings
from epika.compiler.ir.arrays import Floats, Ints


def _breaks(numbers: Ints) -> Ints:
    """Returns the places at which numbers cease to be consecutive."""
    return np.flatnonzero(np.diff(numbers) != 1) + 1


class RunStore:
    """Keeps every run in `values`, a (configuration, run, column, time) array."""

    approximate = False

    def __init__(self, configs: int, runs: int, columns: int, rows: int) -> None:
        self.values = np.empty((configs, runs, columns, rows))
        self._paths, self._runs = self.values.reshape(configs * runs, columns, rows), runs
        self._has_nan = False

    def room(self, configs: Ints, runs: Ints) -> Floats | None:
        """Returns the part of `values` that will hold some runs, if they lie together and in order."""
        first, last = (configs.item(end) * self._runs + runs.item(end) for end in (0, -1))
        if last - first + 1 != len(runs) or (len(runs) > 2 and len(_breaks(configs * self._runs + runs))):
            return None
        return self._paths[first : last + 1]

    def put(self, configs: Ints, runs: Ints, paths: Floats) -> None:
        if paths.size and math.isnan(paths.max()):
            self._has_nan = True
        if paths.base is self.values:
            return
        if paths.size == self.values.size and self.room(configs, runs) is not None:
            self.values = np.ascontiguousarray(paths).reshape(self.values.shape)
        else:
            self.values[configs, runs] = paths

    def missing(self, failed: int) -> NDArray[Any] | None:
        """Says for each column and time whether a run that did not fail is NaN. Returns None if none is."""
        if not self._has_nan:
            return None
        found = (
            np.isnan(self.values).sum(axis=(0, 1)) > failed
            if failed
            else np.isnan(self.values.max(axis=(0, 1)))
        )
        return found if found.any() else None


class SummaryStore:
    """Keeps statistics in `values`, a (configuration, statistic, column, time) array.

    A configuration's runs are kept only until the last of them arrives, and only up to a set number.
    """

    def __init__(self, configs: int, runs: int, columns: int, rows: int) -> None:
        self.values = np.empty((configs, len(STATISTICS), columns, rows))
        self.approximate = runs > most_exact(columns * rows)
        self._left_out = np.zeros((columns, rows), np.int64)
        self._runs = runs
        self._partial: dict[int, RunningSummary] = {}
        self._lock = threading.Lock()

    def put(self, configs: Ints, runs: Ints, paths: Floats) -> None:
        ends = [0, *_breaks(configs * self._runs + runs), len(runs)]
        for part in map(slice, ends, ends[1:]):
            self._put_consecutive(configs[part], int(runs[part.start]), paths[part])

    def _put_consecutive(self, configs: Ints, first: int, paths: Floats) -> None:
        begin = min(-first % self._runs, len(paths))
        end = len(paths) - (len(paths) - begin) % self._runs
        if begin:
            self._put_part(int(configs[0]), first, paths[:begin])
        if end > begin:
            whole = paths[begin:end].reshape((end - begin) // self._runs, self._runs, *paths.shape[1:])
            samples = np.moveaxis(whole, 1, -1).copy()
            self.values[configs[begin : end : self._runs]] = summarise(samples).swapaxes(0, 1)
            if np.isnan(samples[..., -1]).any():  # The runs are now sorted, with NaN last.
                self._note(np.isnan(samples).sum(axis=-1).max(axis=0))
        if end < len(paths):
            self._put_part(int(configs[-1]), 0, paths[end:])

    def room(self, configs: Ints, runs: Ints) -> None:
        return None

    def missing(self, failed: int) -> NDArray[Any] | None:
        """Returns the most runs of a configuration that are NaN, where that is more than failed, or None."""
        return (
            np.where(self._left_out > failed, self._left_out, 0) if (self._left_out > failed).any() else None
        )

    def _put_part(self, config: int, first: int, paths: Floats) -> None:
        with self._lock:
            if config not in self._partial:
                self._partial[config] = RunningSummary(self._runs, self._left_out.size)
            running = self._partial[config]
        if running.add(first, paths.reshape(len(paths), self._left_out.size)):
            statistics, left_out = self._partial.pop(config).finish()
            self.values[config] = statistics.reshape(self.values.shape[1:])
            self._note(left_out.reshape(self._left_out.shape))

    def _note(self, left_out: Ints) -> None:
        with self._lock:
            self._left_out = np.maximum(self._left_out, left_out)


class EventStore:
    """Keeps the recorded firings. The `rule` of each is an index into `rules`."""

    def __init__(self, rules: tuple[str, ...], runs: int) -> None:
        self._rules, self._runs = rules, runs
        self._logs: dict[int, Firings] = {}

    def put(self, configs: Ints, runs: Ints, logs: list[Firings]) -> None:
        self._logs.update(zip((configs * self._runs + runs).tolist(), logs, strict=True))

    def events(self, result: ResultData) -> Events:
        """Returns the firings in the order of the result's rows, and within a run in the order of firing."""
        paths = sorted(self._logs)
        logs = [self._logs.pop(path) for path in paths]
        counts, firings = [len(log) for log in logs], np.concatenate(logs)
        del logs
        leading = leading_columns(
            result,
            np.repeat(paths, counts),
            {"time", "rule", "first", "second", *["date"] * bool(result.start)},
        )
        days = days_of(result.start, firings["time"], result.time_unit) if result.start else None
        columns = {
            **leading,
            "time": Column(firings["time"]),
            **({} if days is None else {"date": Column(days)}),
            "rule": Column(firings["rule"], np.array(self._rules)),
            "first": Column(firings["first"]),
            "second": Column(firings["second"]),
        }
        for column in columns.values():
            column.codes.flags.writeable = False
        return Events(columns, provenance(result))
