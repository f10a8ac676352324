"""Where the recorded firings of finished batches go, in whatever order those arrive."""

import numpy as np

from epika._events import Column, Events
from epika._output.provenance import provenance
from epika._result import Result, days_of, headings
from epika.backends.runtime.simulator import Firings
from epika.compiler.ir.arrays import Ints

_OWN = ("run", "time", "rule", "first", "second")


class Record:
    """Each firing's `rule` is a place in `rules`."""

    def __init__(self, rules: tuple[str, ...], runs: int) -> None:
        self._rules, self._runs = rules, runs
        self._logs: dict[int, Firings] = {}

    def put(self, cells: Ints, runs: Ints, logs: list[Firings]) -> None:
        self._logs.update(zip((cells * self._runs + runs).tolist(), logs, strict=True))

    def events(self, result: Result) -> Events:
        """In the order of the result's rows, and within a run in the order of firing."""
        paths = sorted(self._logs)
        logs = [self._logs.pop(path) for path in paths]
        counts, firings = [len(log) for log in logs], np.concatenate(logs)
        del logs
        shape = (len(result.scenarios), *map(len, result.sweep.values()), self._runs)
        scenario, *points, run = (
            np.repeat(each.astype(np.int32), counts) for each in np.unravel_index(paths, shape)
        )
        lead = {"scenario": Column(scenario, np.array(result.scenarios))} if shape[0] > 1 else {}
        date = {"date": Column(days_of(result.start, firings["time"]))} if result.start else {}
        swept = headings(tuple(result.sweep), {*lead, *date, *_OWN})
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
