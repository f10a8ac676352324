"""Drives the explicit kernel, and reviews the runs that make slow progress: they may slide or be stiff."""

from __future__ import annotations

import functools
import operator
import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from epika.backends.jit.cache import load_kernel
from epika.backends.jit.codegen import NativeFunction, Value, expression_emitter
from epika.backends.jit.structs import aligned_zeros, per_thread
from epika.backends.methods.ode import DEFAULT_TOLERANCE, TIGHTEST_TOLERANCE, explicit
from epika.backends.methods.ode import state as s
from epika.backends.methods.ode.equations import System
from epika.backends.methods.ode.measure_tables import MeasureTables
from epika.backends.methods.ode.tables import Function, coefficients_of
from epika.backends.runtime.batch import OVERFLOW, REVIEW, RUNNING, Batch
from epika.backends.runtime.scheduler import Scheduler
from epika.compiler.analysis.derivatives import gradients
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.dynamics import Dynamics
from epika.compiler.ir.expr import ZERO, Amount, Apply, Coefficient, Expr, apply, postorder, total
from epika.compiler.ir.study import Measure

if TYPE_CHECKING:
    from epika.backends.methods.ode.stiff import StiffSolver

MOST_GENERATED = 1000  # operations; past this, generating code for a model costs more than it usually saves
_LANES = (1, explicit.VECTOR)
_FEWEST_IN_LANES = 3

_STIFF = 0.8  # accuracy alone keeps a step's stiffness near 0.3, and stability near 3.3
_WORTH_BDF = {True: 200_000, False: 30_000}  # explicit steps still to go, with generated code and with tables
_HOPELESS = 200_000_000  # explicit steps still to go
_PATIENCE = 200  # reviews in a row at a hopeless pace

_CROSSINGS = 40  # of a switch between two reviews; passing it once counts about five
_CHATTER = 50_000  # crossings in a whole run, at that rate
_BAND_ERRORS = 10
_BAND_TIME = 1e-8  # of the whole run


class OdeSolver:
    """A small model's right-hand side is generated as machine code, and a large one's is interpreted."""

    def __init__(self, dynamics: Dynamics, tolerance: float | None, measures: Sequence[Measure] = ()) -> None:
        self._system = system = System(dynamics)
        tolerance = DEFAULT_TOLERANCE if tolerance is None else max(float(tolerance), TIGHTEST_TOLERANCE)
        self._settings = s.Settings(dynamics.species, len(system.switches), tolerance)
        self._own_width = s.ATOL + dynamics.slots + 2 * len(system.switches)
        self._measures = MeasureTables(measures, dynamics, self._own_width, tolerance)
        self.width = self._own_width + self._measures.width
        self._generated = _size(system.rhs) <= MOST_GENERATED
        self._blanks: dict[int, tuple[explicit.Stepper, NativeFunction | None]] = {}
        self._generating = threading.Lock()
        self._finder = per_thread(system.finder.fresh)
        self._steppers = {lanes: per_thread(functools.partial(self._own_stepper, lanes)) for lanes in _LANES}

    def _make_stepper(self, lanes: int) -> tuple[explicit.Stepper, NativeFunction | None]:
        system, slots = self._system, self._system.dynamics.slots
        size = explicit.block_size(slots, lanes)
        native = _generate(system.rhs, size, lanes) if self._generated else None
        function = Function((), 0) if native else system.tabled
        rest = np.zeros(system.width * lanes) if native else function.registers
        work = explicit.blank_work(slots, self._settings.species, lanes, rest)
        program = function.program._replace(coefficients=coefficients_of(system.rhs))
        address = native.address if native else 0
        return explicit.Stepper(work, lanes, size, address, program, self._measures.meter), native

    def _own_stepper(self, lanes: int) -> explicit.Stepper:
        with self._generating:
            if lanes not in self._blanks:
                self._blanks[lanes] = self._make_stepper(lanes)
        blank = self._blanks[lanes][0]
        return blank._replace(work=aligned_zeros(len(blank.work)), meter=blank.meter.fresh())

    @functools.cached_property
    def _stiff(self) -> StiffSolver:
        from epika.backends.methods.ode.stiff import StiffSolver

        return StiffSolver(self._system, self._settings, self._measures.meter)

    def advance(self, scheduler: Scheduler, batch: Batch, runs: Ints) -> None:
        kernel, finder = load_kernel(explicit.integrate), self._finder()
        while len(runs) and not batch.cancelled[0]:
            lanes = explicit.VECTOR if self._generated and len(runs) >= _FEWEST_IN_LANES else 1
            stepper = self._steppers[lanes]()
            stepper.work[:] = self._blanks[lanes][0].work
            kernel(scheduler, batch, runs, self._settings, finder, stepper)
            runs = runs[batch.status[runs] == REVIEW]
            for run in runs.tolist():
                self._review(batch, run)

    def measured(self, batch: Batch) -> tuple[Floats, Ints]:
        return self._measures.results(batch)

    def _review(self, batch: Batch, run: int) -> None:
        """Blends switches that chatter, hands a stiff run to BDF, and gives up on one that only crawls."""
        solver, batch.status[run] = batch.solver[run], RUNNING
        bands, crossings = solver[s.ATOL + batch.slots : self._own_width].reshape(2, -1)

        def steps_to_go() -> float:
            covered = solver[s.ELAPSED] - solver[s.REVIEWED]
            return explicit.ATTEMPTS * (batch.breakpoint[run] - batch.time[run]) / covered

        span = solver[s.ELAPSED] - solver[s.REVIEWED]
        blended = self._blend(batch, run, bands, crossings, span)
        solver[s.WAIT] -= 1
        held_back = solver[s.STIFFNESS] > _STIFF or bands.any()
        if held_back and not blended and solver[s.WAIT] < 0 and steps_to_go() > _WORTH_BDF[self._generated]:
            paid = self._stiff.advance(batch, run, span / explicit.ATTEMPTS)
            solver[s.WAIT] = solver[s.BACKOFF] = 0 if paid else 2 * solver[s.BACKOFF] + 1
        hopeless = batch.status[run] == RUNNING and steps_to_go() > _HOPELESS
        solver[s.STRIKES], solver[s.REVIEWED] = (solver[s.STRIKES] + 1) * hopeless, solver[s.ELAPSED]
        effort = max(DEFAULT_TOLERANCE / self._settings.tolerance, 1) ** 0.2  # as the number of steps grows
        if solver[s.STRIKES] > _PATIENCE * effort:
            batch.status[run] = OVERFLOW

    def _blend(self, batch: Batch, run: int, bands: Floats, crossings: Floats, span: float) -> bool:
        """Gives a band to each switch along which the solution slides, and returns whether there was one.

        The band is a few times the error allowed in what is compared, plus its change in a very short time.
        """
        chatters = (
            (crossings >= _CROSSINGS) & (crossings * batch.until > _CHATTER * span) & self._system.on_state
        )
        crossings[:] = 0
        if not chatters.any():
            return False
        scales = self._scales.bind(batch.values[run], bands)(batch.time[run], batch.values[run])
        sizes, speeds = np.nan_to_num(scales, posinf=0).reshape(2, -1)
        widths = _BAND_ERRORS * self._settings.tolerance * sizes + _BAND_TIME * batch.until * speeds + s.TINY
        bands[chatters] = widths[chatters]
        return True

    @functools.cached_property
    def _scales(self) -> Function:
        """For each switch, the size of what it compares, and then how fast that changes."""
        sizes, speeds, rhs = [], [], self._system.rhs
        for gradient in gradients(map(_gap, self._system.switches)):
            sizes.append(total(apply("abs", each * leaf) for leaf, each in gradient.items()))
            changes = (each * total(rhs[slot] for slot in leaf.slots) for leaf, each in gradient.items())
            speeds.append(total(apply("abs", change) for change in changes))
        return Function(sizes + speeds, self._system.width)


def _gap(switch: Expr) -> Expr:
    return apply("sub", *switch.args) if isinstance(switch, Apply) and len(switch.args) == 2 else ZERO


def _size(roots: Sequence[Expr]) -> int:
    return len(roots) + sum(len(node.slots) if isinstance(node, Amount) else 1 for node in postorder(roots))


def _generate(rhs: Sequence[Expr], size: int, lanes: int) -> NativeFunction:
    """Compiles the right-hand side, for the layout of the explicit kernel's work array."""

    def body(work: Value, target: Value) -> None:
        clock, trial = work.load(explicit.CLOCK, lanes), work.at(explicit.ROWS + explicit.TRIAL * size)

        def leaf(node: Expr) -> Value:
            if isinstance(node, Amount):
                return functools.reduce(
                    operator.add, (trial.load(slot * lanes, lanes) for slot in node.slots)
                )
            if isinstance(node, Coefficient):
                return work.load(explicit.ROWS + explicit.BLOCKS * size + node.column * lanes, lanes)
            return clock

        for slot, value in enumerate(map(expression_emitter(leaf, clock), rhs)):
            target.store(slot * lanes, value)

    return NativeFunction(body)
