"""What assignments, windows and ramps do to the variables of a batch."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.timeline import Assign
from epika.compiler.lower.variables import Cells


class Steering:
    def __init__(self, cells: Mapping[str, Cells], values: Floats) -> None:
        self._cells, self._values = cells, values
        self._begun = 0
        # For each variable and window in force: by run, when it began (0 if it has not) and its value.
        self._windows: dict[str, dict[Assign, Floats]] = defaultdict(dict)

    def assign(self, action: Assign, runs: Ints, value: Floats) -> None:
        cells = self._cells[action.variable]
        if action.operator == "=":
            self.ramp(action, runs, value, value, -2.0, -1.0)
            return
        for column in (cells.scale, cells.begin, cells.goal):
            old = self._values[runs, column]
            self._values[runs, column] = np.where((old == 0) | (value == 0), 0.0, old * value)

    def ramp(
        self,
        action: Assign,
        runs: Ints,
        begin: Floats,
        goal: Floats,
        start: Floats | float,
        end: Floats | float,
    ) -> None:
        cells, values = self._cells[action.variable], self._values
        values[runs, cells.scale], values[runs, cells.begin], values[runs, cells.goal] = 0.0, begin, goal
        values[runs, cells.ramp_start], values[runs, cells.ramp_end] = start, end

    def open(self, action: Assign, runs: Ints, value: Floats) -> None:
        window = self._windows[action.variable].setdefault(action, np.zeros((2, len(self._values))))
        self._begun += 1
        window[0, runs], window[1, runs] = self._begun, value
        self._combine(action.variable, runs)

    def close(self, action: Assign, runs: Ints) -> None:
        windows = self._windows[action.variable]
        windows[action][0, runs] = 0
        if not windows[action][0].any():
            del windows[action]
        self._combine(action.variable, runs)

    def _combine(self, variable: str, runs: Ints) -> None:
        """Afresh each time, in the order written, so that nothing drifts and no run depends on another."""
        latest, override, factor = np.zeros(len(runs)), np.zeros(len(runs)), np.ones(len(runs))
        windows = self._windows[variable]
        for action in sorted(windows, key=lambda each: (each.span.source.name, each.span.start)):
            begun, value = windows[action][:, runs]
            if action.operator == "*=":
                factor *= np.where(begun > 0, value, 1.0)
            else:
                override, latest = np.where(begun > latest, value, override), np.maximum(begun, latest)
        cells, values = self._cells[variable], self._values
        values[runs, cells.overridden], values[runs, cells.override] = latest, override
        values[runs, cells.factor] = factor
