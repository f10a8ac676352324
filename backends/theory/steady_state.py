"""Finds the steady state that the mean field approaches from a given state, with its rates as at one time.

The equations are integrated until nothing moves. Unlike a root finder, this keeps every conserved total, and
cannot end at an equilibrium that the model would never reach.
"""

import copy
import warnings
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from epika.backends.theory.linear import Mask
from epika.backends.theory.outbreak_model import slots_read
from epika.compiler.analysis.derivatives import jacobian
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.expr import Coefficient, EndTime, Expr, leaves
from epika.compiler.ir.network import Reaction
from epika.compiler.lower.layout import Layout

MOST_SLOTS = 1000
"""The size up to which the dense matrices used here are affordable."""
_BALANCED, _NOTHING, _DRAINED = 1e-10, 1e-18, 1e-11
_NEWTON_STEPS = 40
_STEPS, _LONGEST, _GROWTH = 10_000, 1e13, 1e12


class Dynamics:
    """The differential equations of the `wanted` slots, and of all that those depend on.

    Every other slot keeps its value. So a firing counter or a token that grows for ever prevents a steady
    state only if it is wanted or is read by a rate. The methods take one row of values, as `layout` arranges
    them.
    """

    def __init__(self, reactions: Iterable[Reaction], layout: Layout, wanted: Iterable[int]) -> None:
        terms: dict[int, list[Expr]] = defaultdict(list)
        for reaction in reactions:
            for slot, change in reaction.changes:
                terms[slot].append(layout.live(reaction.flow * change))
        found, new = set[int](), set(wanted)
        while new:
            found |= new
            new = slots_read(term for slot in new for term in terms[slot]) - found
        self.slots = sorted(found)
        self.terms = [term for slot in self.slots for term in terms[slot]]
        rows = np.array([row for row, slot in enumerate(self.slots) for _ in terms[slot]], int)
        self._sum = sparse.csr_array(
            (np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(found), len(rows))
        )
        self._tape, self._end = Tape(self.terms), layout.columns[EndTime()]
        self.inputs = [*self.slots, *(x.column for x in leaves(self.terms) if isinstance(x, Coefficient))]
        """The columns on which the equations depend."""
        self._time = np.zeros(1)

    def at(self, time: float) -> "Dynamics":
        """Returns the same equations with the rates of a time other than 0."""
        if len(self.slots) <= MOST_SLOTS:
            _ = self._derivatives  # The copies share them.
        other = copy.copy(self)
        other._time = np.array([time])
        return other

    def _evaluate(self, tape: Tape, values: Floats) -> Floats:
        values = values.copy()
        if np.isinf(values[self._end]):  # The smoothing of `total` rates needs a length of run.
            values[self._end] = 100.0
        return tape(values[None], self._time, np.zeros(1, int))[:, 0]

    def rates(self, values: Floats) -> Floats:
        """Returns how fast each of `slots` changes, which is exactly 0 where its flows balance."""
        return np.where(self.moving(values), self._sum @ self._evaluate(self._tape, values), 0.0)

    def moving(self, values: Floats) -> Mask:
        """Tells, for each of `slots`, whether its inflow and outflow differ."""
        flows = self._evaluate(self._tape, values)
        return np.asarray(~(np.abs(self._sum @ flows) <= _BALANCED * (self._sum @ np.abs(flows)) + _NOTHING))

    @cached_property
    def _derivatives(self) -> tuple[Tape, tuple[list[int], list[int]]]:
        column = {slot: number for number, slot in enumerate(self.slots)}
        entries = [
            (at, column[x], slope) for at, row in enumerate(jacobian(self.terms)) for x, slope in row.items()
        ]
        return Tape([each[2] for each in entries]), (
            [each[0] for each in entries],
            [each[1] for each in entries],
        )

    def jacobian(self, values: Floats) -> Floats:
        """Returns the Jacobian among `slots`."""
        tape, places = self._derivatives
        slopes = np.nan_to_num(self._evaluate(tape, values), posinf=0.0, neginf=0.0)
        return np.asarray((self._sum @ sparse.csr_array((slopes, places), self._sum.shape[::-1])).toarray())

    def conserved(self, values: Floats) -> Floats:
        """Returns a row of weights over `slots` for each total that does not change near a steady state.

        If there is one, the steady state is one of a family, with a member for each value of the total.
        """
        slopes = self.jacobian(values)
        scale = np.abs(slopes).max(axis=1, initial=0.0)
        scale[scale == 0] = 1.0
        if not slopes.any():
            return np.eye(len(slopes))
        weights = linalg.null_space((slopes / scale[:, None]).T, 1e-10) / scale[:, None]
        return np.asarray(np.linalg.qr(weights)[0].T)

    def modes(self, values: Floats) -> NDArray[np.complex128]:
        """Returns the eigenvalues of the Jacobian, without the zero that each conserved total gives."""
        every = np.linalg.eigvals(self.jacobian(values)).astype(complex)
        return every[np.argsort(np.abs(every))[len(self.conserved(values)) :]]

    def root(self, values: Floats, species: int) -> Floats | None:
        """Finds a steady state nearby, stable or not, by Newton's method, or returns None.

        It keeps the conserved totals, and leaves empty whatever is empty and has no inflow. The first
        `species` slots stay positive.
        """
        values, counts = values.copy(), np.array(self.slots) < species
        for _ in range(_NEWTON_STEPS):
            if not (moving := self.moving(values)).any():
                return values
            state, rates = values[self.slots], self._sum @ self._evaluate(self._tape, values)
            if not np.isfinite(rates).all():
                break
            scale, totals = np.where(state != 0, np.abs(state), moving), self.conserved(values)
            matrix = np.vstack([self.jacobian(values), totals]) * scale
            sizes = np.abs(matrix).max(axis=1)
            sizes[sizes <= 1e-13 * scale.max() * (np.arange(len(sizes)) >= len(rates))] = np.inf
            wanted = np.r_[-rates, np.zeros(len(totals))] / sizes
            step = scale * np.linalg.lstsq(matrix / sizes[:, None], wanted, rcond=None)[0]
            falling = counts & (state > 0) & (step < -0.9 * state)
            values[self.slots] += step * (-0.9 * state[falling] / step[falling]).min(initial=1.0)
        return None

    def _drifts(self, values: Floats) -> bool:
        """Tells if a total grows at a fixed rate, which the flows within it have come to dwarf."""
        terms, totals = self._evaluate(self._tape, values), self.conserved(values)
        gross = np.abs(totals) @ (self._sum @ np.abs(terms))
        return bool((np.abs(totals @ (self._sum @ terms)) > 1e-13 * gross + _NOTHING).any())

    def steady_state(self, values: Floats) -> Floats | None:
        """Returns the values at the steady state, or None if they grow for ever or do not settle."""
        if not self.moving(values).any():
            return values
        from scipy.integrate import LSODA

        start = values[self.slots]
        peak, limit = np.abs(start), _GROWTH * max(np.abs(start).max(), 1e6)

        def at(state: Floats) -> Floats:
            row = values.copy()
            row[self.slots] = np.where((state < 0) & (state > -1e-6 * (1 + peak)), 0.0, state)
            return row

        solver = LSODA(
            lambda _, state: self._sum @ self._evaluate(self._tape, at(state)),
            0.0,
            start,
            _LONGEST,
            jac=lambda _, state: self.jacobian(at(state)),
            rtol=1e-9,
            atol=1e-13 * np.maximum(peak, 1.0),
        )
        for _ in range(_STEPS):
            with warnings.catch_warnings(action="ignore"):
                solver.step()
            peak, row = np.maximum(peak, np.abs(solver.y)), at(solver.y)
            drained = self.moving(row) & (np.abs(solver.y) <= _DRAINED * np.maximum(peak, 1.0))
            row[self.slots] *= ~drained
            if not self.moving(row).any():
                return None if self._drifts(row) else row
            if solver.status != "running" or not peak.max() < limit:
                break
        return None
