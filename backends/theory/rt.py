"""Adds the column Rt to a run.

Rt is the instantaneous reproduction number: R0 with the state and rates frozen at that time.
"""

from dataclasses import replace

import numpy as np

from epika.backends.runtime.outputs import Outputs
from epika.backends.runtime.simulation import Simulator
from epika.backends.theory.continuous.transitions import HUGE, Rates, Transitions
from epika.backends.theory.outbreak_model import OutbreakModel, slots_read
from epika.backends.theory.start import InitialState
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.expr import Coefficient, leaves
from epika.compiler.ir.network import Network


def with_rt(simulator: Simulator, network: Network, scenario: str | None) -> Simulator:
    """Returns a simulator that makes the same runs with the same kernels, and also reports Rt."""
    return replace(simulator, outputs=_Outputs(simulator, network, scenario))


class _Outputs(Outputs):
    """Records every column that the rates read, and replaces those columns by Rt at the end."""

    def __init__(self, simulator: Simulator, network: Network, scenario: str | None) -> None:
        outbreak, layout = OutbreakModel(network.model, scenario), simulator.layout
        empty = outbreak.empty(InitialState(outbreak, scenario, ()).disease_free(np.empty((1, 0))))
        transitions = Transitions(outbreak, layout, empty)
        self._process, self._rates, self._slots = transitions.process, Rates(transitions), transitions.slots
        read = leaves([*transitions.rates, *(rate for _, rate in transitions.pairs)])
        slots = slots_read(read)
        columns = {leaf.column for leaf in read if isinstance(leaf, Coefficient)}
        self._read = sorted({*slots, *columns, *transitions.slots.tolist()})
        self._defaults, self._shown = layout.defaults, len(simulator.columns)
        shown = map(layout.live, simulator.columns.values())
        super().__init__([*shown, *map(Coefficient, self._read)], simulator.outputs.counter)
        self.as_recorded = False

    def finish(self, rows: Floats, row_times: Floats, times: Floats) -> Floats:
        recorded = super().finish(rows, row_times, times)
        result = recorded[:, : self._shown + 1].copy()
        runs, places = np.divmod(np.arange(len(recorded) * len(times)), len(times))
        for first in range(0, len(runs), self._rates.chunk_size):
            run, row = (each[first : first + self._rates.chunk_size] for each in (runs, places))
            values = np.tile(self._defaults, (len(run), 1))
            values[:, self._read] = recorded[run, self._shown :, row]
            result[run, self._shown, row] = self._rt(values, times[row])
        return result

    def _rt(self, values: Floats, times: Floats) -> Floats:
        process = self._process
        rates = np.where(process.acts[:, None], self._rates.in_state(values, times), 0.0)
        new = np.concatenate([[True], (rates[:, 1:] != rates[:, :-1]).any(axis=0)])
        rates, present = rates[:, new], values[new][:, self._slots] > 0
        rates[(rates < 0) & (rates > -1e-9)] = 0.0  # a solver's counts may dip just below zero
        bad = ~((rates >= 0) & (rates < HUGE))
        undefined = [
            row
            for row in np.flatnonzero(bad.any(axis=0))
            if process.live(rates[:, row], present[row])[process.parent[bad[:, row]]].any()
        ]
        numbers = process.r0(np.where(bad, 0.0, rates))
        numbers[undefined] = np.nan
        return numbers[np.cumsum(new) - 1]
