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
from epika._output.data import ResultData, days_of, headings, provenance
from epika._output.summary import STATISTICS, config_shape, summarise
from epika.backends.runtime.simulation import Firings
from epika.compiler.ir.arrays import Floats, Ints


class RunStore:
    """Keeps every run in `values`, a (configuration, run, column, time) array."""

    def __init__(self, configs: int, runs: int, columns: int, rows: int) -> None:
        self.values = np.empty((configs, runs, columns, rows))
        self._paths, self._runs = self.values.reshape(configs * runs, columns, rows), runs
        self._has_nan = False

    def room(self, configs: Ints, runs: Ints) -> Floats | None:
        """Returns the part of `values` that will hold some runs, if they lie together and in order."""
        first, last = (configs.item(end) * self._runs + runs.item(end) for end in (0, -1))
        if last - first + 1 != len(runs) or (len(runs) > 2 and (configs[1:] < configs[:-1]).any()):
            return None
        return self._paths[first : last + 1]

    def put(self, configs: Ints, runs: Ints, paths: Floats) -> None:
        if paths.size and math.isnan(paths.max()):
            self._has_nan = True
        if paths.base is self.values:
            return
        if paths.size == self.values.size and self.room(configs, runs) is not None:
            self.values = paths.reshape(self.values.shape)
        else:
            self.values[configs, runs] = paths

    def missing(self) -> NDArray[Any] | None:
        """Says for each column and time whether a run is NaN. Returns None if none ever is."""
        return np.isnan(self.values.max(axis=(0, 1))) if self._has_nan else None


class SummaryStore:
    """Keeps statistics in `values`, a (configuration, statistic, column, time) array.

    A configuration's runs are kept only until the last of them arrives.
    """

    def __init__(self, configs: int, runs: int, columns: int, rows: int) -> None:
        self.values = np.empty((configs, len(STATISTICS), columns, rows))
        self._left_out = np.zeros((columns, rows), np.int64)
        self._runs = runs
        self._partial: dict[int, Floats] = {}
        self._arrived = np.zeros(configs, np.int64)
        self._lock = threading.Lock()

    def put(self, configs: Ints, runs: Ints, paths: Floats) -> None:
        begin = min(int(-runs[0] % self._runs), len(runs))
        end = len(runs) - (len(runs) - begin) % self._runs
        if begin:
            self._put_part(int(configs[0]), int(runs[0]), paths[:begin])
        if end > begin:
            whole = paths[begin:end].reshape(-1, self._runs, *paths.shape[1:])
            statistics = self._summarise(np.moveaxis(whole, 1, -1).copy())
            self.values[configs[begin : end : self._runs]] = statistics.swapaxes(0, 1)
        if end < len(runs):
            self._put_part(int(configs[-1]), 0, paths[end:])

    def room(self, configs: Ints, runs: Ints) -> None:
        return None

    def missing(self) -> NDArray[Any] | None:
        """Returns the most runs of a configuration that are NaN, by column and time, or None if none is."""
        return self._left_out if self._left_out.any() else None

    def _put_part(self, config: int, first: int, paths: Floats) -> None:
        with self._lock:
            if config not in self._partial:  # Its axes are column, time and run.
                self._partial[config] = np.empty((*paths.shape[1:], self._runs))
        self._partial[config][..., first : first + len(paths)] = np.moveaxis(paths, 0, -1)
        with self._lock:
            self._arrived[config] += len(paths)
            if self._arrived[config] < self._runs:
                return
        self.values[config] = self._summarise(self._partial.pop(config)[None])[:, 0]

    def _summarise(self, samples: Floats) -> Floats:
        statistics = summarise(samples)
        if np.isnan(samples[..., -1]).any():  # The runs are now sorted, with NaN last.
            with self._lock:
                self._left_out = np.maximum(self._left_out, np.isnan(samples).sum(axis=-1).max(axis=0))
        return statistics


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
        shape = (*config_shape(result), self._runs)
        scenario, *points, run = (
            np.repeat(each.astype(np.int32), counts) for each in np.unravel_index(paths, shape)
        )
        lead = {"scenario": Column(scenario, np.array(result.scenarios))} if shape[0] > 1 else {}
        date = (
            {"date": Column(days_of(result.start, firings["time"], result.time_unit))} if result.start else {}
        )
        swept = headings(tuple(result.sweep), {*lead, *date, "run", "time", "rule", "first", "second"})
        columns = {
            **lead,
            **dict(zip(swept, map(Column, points, result.sweep.values()), strict=True)),
            "run": Column(run),
            "time": Column(firings["time"]),
            **date,
            "rule": Column(firings["rule"], np.array(self._rules)),
            "first": Column(firings["first"]),
            "second": Column(firings["second"]),
        }
        for column in columns.values():
            column.codes.flags.writeable = False
        return Events(columns, provenance(result))
