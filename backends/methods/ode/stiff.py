"""Integrates stiff stretches by scipy's BDF. Jumps, faults and fast transients go back to the explicit
kernel.

Radau's rows between steps can be far off in a stiff slot. LSODA's step cannot be capped on the way, and
before scipy 1.17 only one thread may use it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import BDF

from epika.backends.jit.cache import load_kernel
from epika.backends.methods.ode import state as s
from epika.backends.methods.ode.crossings import NOWHERE, Finder, find_crossings
from epika.backends.methods.ode.equations import System
from epika.backends.methods.ode.measuring import Meter, call_measure_step
from epika.backends.methods.ode.state import TERMS, DenseOutput, Settings
from epika.backends.methods.ode.tables import Function
from epika.backends.runtime.batch import CROSSED, PAUSED, REACHED, RUNNING, Batch
from epika.compiler.analysis.derivatives import gradients
from epika.compiler.ir.arrays import Floats

_MOST_DENSE = 150  # slots
_MOST_ENTRIES = 2_000_000
_TIGHTER = 0.03  # BDF's errors add up to far more than its tolerance, and the explicit pair's do not
_TIGHTEST = 1e-13
_REVIEW = 100  # steps
_GAIN = 5  # times the explicit step, below which scipy is not worth its cost
_WORTHWHILE = 10_000  # explicit steps
_NODES = (1 - np.cos(np.linspace(0, np.pi, TERMS))) / 2
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))


class Jacobian:
    """Derivatives with respect to sums of slots, which a constant matrix spreads over the slots."""

    def __init__(self, system: System) -> None:
        self._slots = slots = system.dynamics.slots
        rows = gradients(system.plain_rhs)
        entries = [(row, leaf, each) for row, found in enumerate(rows) for leaf, each in found.items()]
        # Newton's method needs only an approximation, and a sum over a whole large model would fill it.
        entries.sort(key=lambda entry: len(entry[1].slots))
        del entries[np.searchsorted(np.cumsum([len(leaf.slots) for _, leaf, _ in entries]), _MOST_ENTRIES) :]
        self.derivatives = Function([each for _, _, each in entries], system.width)
        self._sources = np.repeat(np.arange(len(entries)), [len(leaf.slots) for _, leaf, _ in entries])
        self._rows = np.array([row for row, _, _ in entries], np.int64)[self._sources]
        self._columns = np.array([slot for _, leaf, _ in entries for slot in leaf.slots], np.int64)
        self._cells = self._rows * slots + self._columns

    def matrix(self, derivatives: Floats) -> Any:
        values, size = np.where(np.isfinite(derivatives), derivatives, 0.0)[self._sources], self._slots
        if size <= _MOST_DENSE:
            return np.bincount(self._cells, values, size * size).reshape(size, size)
        return sparse.csc_matrix((values, (self._rows, self._columns)), shape=(size, size))


class StiffSolver:
    def __init__(self, system: System, settings: Settings, meter: Meter) -> None:
        self._system, self._settings, self._meter = system, settings, meter
        self._jacobian = Jacobian(system)
        self._follow = load_kernel(_follow)
        self._lowest = np.where(np.arange(system.dynamics.slots) < system.dynamics.species, 0.0, -np.inf)

    def advance(self, batch: Batch, run: int, explicit_step: float) -> bool:
        """Advances a run for as long as BDF is the quicker method. Returns whether that was far."""
        start = batch.time[run]
        with np.errstate(all="ignore"):
            self._march(batch, run, explicit_step)
        batch.solver[run, s.ELAPSED] += batch.time[run] - start
        return bool(batch.time[run] - start > _WORTHWHILE * explicit_step)

    def _march(self, batch: Batch, run: int, explicit_step: float) -> None:
        finder, start, stop = self._system.finder.fresh(), batch.time[run], batch.breakpoint[run]
        atol, bands, _ = np.split(
            batch.solver[run, s.ATOL :], np.cumsum([batch.slots, self._settings.switches])
        )
        rhs = self._bound(self._system.tabled.bind(batch.values[run], bands), start)
        derivatives = self._bound(self._jacobian.derivatives.bind(batch.values[run], bands), start)
        solver = BDF(
            rhs,
            0.0,
            batch.values[run, : len(self._lowest)].copy(),
            stop - start,
            rtol=max(self._settings.tolerance * _TIGHTER, _TIGHTEST),
            atol=atol.copy(),
            jac=lambda time, state: self._jacobian.matrix(derivatives(time, state)),
            first_step=min(batch.solver[run, s.STEP], stop - start),
        )
        steps, reviewed, meter = 0, 0.0, self._meter.fresh()
        while batch.status[run] == RUNNING and not batch.cancelled[0]:
            if not _step(solver) or not np.isfinite(rhs(solver.t, solver.y)).all():
                return
            samples = solver.dense_output()(solver.t_old + _NODES * solver.step_size).T
            terms = _FIT @ (samples - samples[0])
            terms[0] = samples[0]
            end = stop if solver.status == "finished" else min(start + solver.t, stop)
            solver.max_step = self._follow(batch, run, self._settings, finder, meter, terms.ravel(), end)
            if solver.max_step > 0 or batch.status[run] == REACHED:  # to the last bit, as it was checked
                batch.values[run, : solver.n] = np.maximum(solver.y, self._lowest)
            steps += 1
            if solver.max_step == 0:
                return
            if steps % _REVIEW == 0:
                if solver.t - reviewed < _REVIEW * _GAIN * explicit_step:
                    return
                reviewed = solver.t

    def _bound(
        self, function: Callable[[float, Floats], Floats], start: float
    ) -> Callable[[float, Floats], Floats]:
        return lambda time, state: function(start + time, np.maximum(state, self._lowest))


def _step(solver: Any) -> bool:
    try:
        solver.step()
    except (ValueError, RuntimeError):  # a matrix that is singular or not finite
        return False
    return solver.status != "failed"


def _follow(
    batch: Batch, run: int, settings: Settings, finder: Finder, meter: Meter, terms: Floats, end: float
) -> float:
    """Moves a run along one step's dense output, up to a crossing, a pause, or just short of a switch.

    Returns the longest that the next step may be, which is 0 if this one was cut short.
    """
    state, bands = batch.values[run], batch.solver[run, s.ATOL + batch.slots :]
    dense = DenseOutput(terms, 1, batch.slots, batch.slots, settings.species, batch.time[run], end)
    switch, crossing, longest = NOWHERE, NOWHERE, batch.breakpoint[run] - end
    if finder.address:
        known = batch.truth[run], bands[: settings.switches], bands[settings.switches :]
        switch, crossing, longest = find_crossings(
            finder.address, (finder, dense, state, *known, longest, batch.until)
        )
    part = min(0.9999 * switch, crossing, 1.0)
    s.record_dense(batch, run, dense, s.interpolate(dense, part, state))
    batch.time[run] = time = s.interpolate(dense, part, state)
    if meter.address:
        call_measure_step(meter.address, (meter, batch, run, dense, part, time, int(crossing <= part)))
    if time > batch.pause:
        s.interpolate_at(dense, batch.pause, state)
        batch.time[run], batch.status[run] = batch.pause, PAUSED
        return 0.0
    batch.status[run] = CROSSED if crossing <= part else REACHED if time >= batch.breakpoint[run] else RUNNING
    return longest if part == 1.0 else 0.0
