"""Adds the column Rt to a run.

Rt is the instantaneous reproduction number: R0 with the state and rates frozen at that time.
"""

import copy
from dataclasses import replace

import numpy as np

from epika.backends.runtime.batch import Batch
from epika.backends.runtime.outputs import Outputs
from epika.backends.runtime.simulator import Simulator
from epika.backends.theory.continuous import ContinuousTheory
from epika.backends.theory.continuous.transitions import HUGE, Rates, Transitions
from epika.backends.theory.outbreak_model import FlowFormulas, OutbreakModel
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.expr import Amount, Coefficient, Var, leaves
from epika.compiler.ir.network import Network
from epika.compiler.lower.variables import Variables


def with_rt(simulator: Simulator, network: Network, scenario: str | None) -> Simulator:
    """Returns a simulator that makes the same runs with the same kernels, and also reports Rt."""
    outputs = _Outputs(simulator, network, scenario)
    return replace(simulator, columns=(*simulator.columns, "Rt"), outputs=outputs)


def _copied(variables: Variables) -> Variables:
    """Copies the variables, so that columns can be added without changing the layout that the kernels use."""
    twin = copy.copy(variables)
    vars(twin).update({key: each.copy() for key, each in vars(twin).items() if isinstance(each, dict | list)})
    return twin


class _Outputs(Outputs):
    """Records every column that the rates read, and replaces those columns by Rt at the end."""

    def __init__(self, simulator: Simulator, network: Network, scenario: str | None) -> None:
        outbreak, variables = OutbreakModel(network.model), _copied(simulator.plan.variables)
        width = len(variables.defaults)
        empty = ContinuousTheory(outbreak, scenario, ()).empty(np.empty((1, 0)))
        transitions = Transitions(outbreak, FlowFormulas(variables), empty)
        self._process, self._rates, self._slots = transitions.process, Rates(transitions), transitions.slots
        read = leaves([*transitions.rates, *(rate for _, rate in transitions.pairs)])
        slots = {slot for leaf in read if isinstance(leaf, Amount) for slot in leaf.slots}
        columns = {leaf.column for leaf in read if isinstance(leaf, Coefficient) and leaf.column < width}
        self._read = sorted({*slots, *columns, *transitions.slots.tolist()})
        self._defaults, self._shown = np.array(variables.defaults), len(simulator.columns)
        if network.model.observables:
            shown = [variables.live(Var(name)) for name in simulator.columns]
        else:
            shown = [Amount((network.labels.index(label),)) for label in simulator.columns]
        super().__init__([*shown, *map(Coefficient, self._read)], network.counters.__getitem__)

    def finish(self, batch: Batch, times: Floats) -> Floats:
        recorded = super().finish(batch, times)
        result = recorded[:, : self._shown + 1].copy()
        runs, rows = np.divmod(np.arange(len(recorded) * len(times)), len(times))
        for first in range(0, len(runs), self._rates.chunk_size):
            run, row = (each[first : first + self._rates.chunk_size] for each in (runs, rows))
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
