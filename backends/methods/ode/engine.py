"""The ODE method: an explicit kernel, which pauses now and then so that a run in trouble can be helped."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epika.backends.methods.ode.course import PAUSED, Course, set_out
from epika.backends.methods.ode.explicit import ATTEMPTS
from epika.backends.methods.ode.sliding import Sliding
from epika.backends.methods.ode.stepper import Stepper
from epika.backends.methods.ode.system import System
from epika.backends.methods.ode.tolerance import DEFAULT_TOLERANCE, TIGHTEST_TOLERANCE
from epika.backends.runtime.batch import CANCELLED, OVERFLOW, Batch, Dynamics
from epika.backends.runtime.rows import Runs, unpack
from epika.compiler.ir.arrays import Floats, Ints

if TYPE_CHECKING:
    from epika.backends.methods.ode.stiff import StiffSolver

_STIFF = 0.8  # accuracy alone keeps a step's stiffness near 0.3, and stability near 3.3
_WORTH_SCIPY = {True: 200_000, False: 30_000}  # explicit steps still to go, if unrolled and if not
_HOPELESS = 200_000_000  # the same
_PATIENCE = 200  # pauses in a row at a hopeless pace


class _Trouble(NamedTuple):
    """Counts of pauses, for each run."""

    strikes: Ints
    wait: Ints
    """Before scipy is tried again."""
    backoff: Ints


class OdeEngine:
    def __init__(self, dynamics: Dynamics, tolerance: float | None) -> None:
        self._tolerance = (
            DEFAULT_TOLERANCE if tolerance is None else max(float(tolerance), TIGHTEST_TOLERANCE)
        )
        self._system = System(dynamics)
        self._stepper = Stepper(self._system)
        self._sliding = Sliding(self._system)

    @cached_property
    def _stiff(self) -> StiffSolver:
        from epika.backends.methods.ode.stiff import StiffSolver

        return StiffSolver(self._system)

    def advance(self, batch: Batch, runs: Ints) -> None:
        system, arrays = self._system, unpack(batch)
        shape = system.dynamics.slots, system.dynamics.species, len(system.hazards.switches)
        course = set_out(batch, runs, *shape, self._tolerance)
        guard = system.guard.fresh()
        trouble = _Trouble(*np.zeros((3, len(batch.time)), np.int64))
        going = np.ascontiguousarray(runs, np.int64)
        batch.status[going] = PAUSED
        while len(going):
            before = course.elapsed.copy()
            self._stepper.advance(arrays, going, course, guard)
            going = going[batch.status[going] < 0]
            if batch.cancelled[0]:
                batch.status[going] = CANCELLED
                return
            if len(going):
                self._help(arrays, going, course, before, trouble)
                going = going[batch.status[going] == PAUSED]

    def _help(self, batch: Runs, runs: Ints, course: Course, before: Floats, trouble: _Trouble) -> None:
        """Blends switches that chatter, hands stiff runs to scipy, and gives up on those that only crawl."""
        spans = course.elapsed[runs] - before[runs]
        blended = self._sliding.blend(batch, runs, course, spans)
        slow = ATTEMPTS * (batch.stop[runs] - batch.time[runs]) > spans * _WORTH_SCIPY[self._stepper.unrolled]
        trouble.wait[runs] -= 1
        held_back = (course.stiffness[runs] > _STIFF) | course.bands[runs].any(axis=1)
        stiff = slow & held_back & ~blended & (trouble.wait[runs] < 0)
        for run, span in zip(runs[stiff].tolist(), spans[stiff].tolist(), strict=True):
            paid = self._stiff.advance(batch, run, course, span / ATTEMPTS)
            trouble.wait[run] = trouble.backoff[run] = 0 if paid else 2 * trouble.backoff[run] + 1
        spans = course.elapsed[runs] - before[runs]
        effort = max(DEFAULT_TOLERANCE / self._tolerance, 1) ** 0.2  # as the number of steps grows
        hopeless = ATTEMPTS * (batch.stop[runs] - batch.time[runs]) > spans * _HOPELESS
        trouble.strikes[runs] = (trouble.strikes[runs] + 1) * (hopeless & (batch.status[runs] == PAUSED))
        batch.status[runs[trouble.strikes[runs] > _PATIENCE * effort]] = OVERFLOW
