"""Takes a batch of runs through a timeline. Every method goes through here, so they cannot disagree on it.

The driver does what is due, works out the coefficients and the next stop, and lets the method's engine
run to that stop or until a condition turns.
"""

from typing import Protocol

import numpy as np

from epika.backends.runtime.agenda import Agenda
from epika.backends.runtime.batch import FLIPPED, REACHED, Batch, Engine
from epika.backends.runtime.monitor import Monitor
from epika.backends.runtime.plan import Plan, Step
from epika.backends.runtime.steering import Steering
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.timeline import Action, Assign, SetToken, Stop, Transfer, Window
from epika.compiler.ir.times import snap
from epika.dsl import limits
from epika.dsl.diagnostics import Code, EpikaError, error

_TURNS_AT_ONE_MOMENT = 1_000
_CHATTER = 1e-7
"""If counts are smooth, flips closer together than this share of the run are at one moment."""


class Population(Protocol):
    """How a method holds its agents."""

    smooth: bool
    """Whether counts change continuously."""
    instant: bool
    """Whether the engine may have something to do although no time passes."""

    def begin(self, batch: Batch, runs: Ints) -> None: ...

    def transfer(self, action: Transfer, batch: Batch, runs: Ints, values: Floats) -> None:
        """`values` has a row for the number of times, then one for each token of the rewrite."""

    def token(self, name: str) -> int: ...

    def fault(self, batch: Batch, run: int) -> EpikaError:
        """Why the engine gave up on a run."""


class Driver:
    def __init__(
        self, plan: Plan, population: Population, engine: Engine, batch: Batch, monitor: Monitor
    ) -> None:
        self._plan, self._population, self._engine = plan, population, engine
        self._batch, self._monitor = batch, monitor
        self._runs = np.arange(len(batch.time))
        self._refresh(self._runs)
        population.begin(batch, self._runs)
        self._agenda = Agenda(plan, batch, self._runs) if plan.steps else None
        self._steering = Steering(plan.variables.cells, batch.values)
        self._stopped = np.zeros(len(self._runs), bool)
        self._turns = np.zeros((len(self._runs), len(plan.steps)), int)

    def run(self) -> None:
        batch, runs, breaks = self._batch, self._runs, 0
        while len(runs):
            self._monitor.check()
            self._refresh(runs)
            if self._agenda is not None:
                self._do_what_is_due(self._agenda, runs)
                batch.stop[runs] = np.minimum(batch.stop[runs], self._agenda.next_time(runs))
            began = batch.time[runs]
            batch.stop[runs] = np.where(self._stopped[runs], began, batch.stop[runs])
            last = batch.stop[runs] <= began
            batch.status[runs] = REACHED
            moving = runs if self._population.instant else runs[~last]
            if len(moving):
                self._engine.advance(batch, moving)
            self._monitor.check()
            status = batch.status[runs]
            if status.max() > FLIPPED:
                raise self._population.fault(batch, int(runs[np.argmax(status > FLIPPED)]))
            if self._agenda is not None:
                self._note_progress(runs, began, status)
            else:
                breaks += 1
                limits.check(breaks, limits.TIMELINE_FIRINGS, "jumps in time of this model's rates")
            runs = runs[~last | (status == FLIPPED)]

    def _refresh(self, runs: Ints) -> None:
        """Sets the coefficients, and stops each run where the first of them ceases to hold."""
        batch, columns = self._batch, self._plan.refreshed
        results = self._plan.refresh(batch.values, batch.time, runs)
        batch.values[runs, columns[:, None]] = results[: len(columns)]
        batch.stop[runs] = batch.until
        if len(results) > len(columns):
            breaks = snap(results[len(columns) :])
            batch.stop[runs] = breaks.min(axis=0, where=breaks > batch.time[runs], initial=batch.until)

    def _note_progress(self, runs: Ints, began: Floats, status: Ints) -> None:
        """Forgets the turns of the runs that have left their moment behind."""
        passed = self._batch.time[runs] - began
        if self._population.smooth:
            self._turns[runs[(status == REACHED) | (passed > _CHATTER * self._batch.until)]] = 0
        else:
            self._turns[runs[passed > 0]] = 0
        if self._plan.watches:
            self._count_turn(int(self._plan.watchers[0]), runs[(status == FLIPPED) & (passed == 0)], 100)

    def _count_turn(self, number: int, runs: Ints, patience: int = 1) -> None:
        self._turns[runs, number] += 100 // patience
        stuck = runs[self._turns[runs, number] > 100 * _TURNS_AT_ONE_MOMENT]
        if len(stuck):
            message = f"this entry fires without end at time {self._batch.time[stuck[0]]:g}"
            hint = "leave a gap between thresholds that undo each other, or add a delay with 'after'"
            raise error(Code.ENDLESS, message, self._plan.steps[number].entry.span, hint)

    def _do_what_is_due(self, agenda: Agenda, runs: Ints) -> None:
        steps = self._plan.steps
        agenda.arrive(runs)
        while True:
            runs, turns = agenda.turns(runs)
            if not len(runs):
                return
            self._monitor.check()
            for turn in np.unique(turns).tolist():
                firing = agenda.take(turn, runs[turns == turn])
                if turn < len(steps):
                    self._close(steps[turn], firing)
                    agenda.rearm(firing)
                elif len(firing):
                    self._fire(agenda, turn - len(steps), firing)
            self._refresh(runs)

    def _close(self, step: Step, runs: Ints) -> None:
        for action, _ in step.actions:
            if isinstance(action, Assign) and action.operator != "->":
                self._steering.close(action, runs)

    def _fire(self, agenda: Agenda, number: int, runs: Ints) -> None:
        step = self._plan.steps[number]
        if step.watch is not None and step.last_event is None and not self._plan.levels[step.watch]:
            self._count_turn(number, runs)
        window = agenda.times[step.times][:, runs] if isinstance(step.entry.trigger, Window) else None
        for action, tape in step.actions:
            self._act(action, tape, runs, window)
        agenda.fired(number, runs)

    def _act(self, action: Action, tape: Tape, runs: Ints, window: Floats | None) -> None:
        batch = self._batch
        values = tape(batch.values, batch.time, runs)
        if np.isnan(values).any():
            time = batch.time[runs[np.isnan(values).any(axis=0)][0]]
            raise error(Code.AMOUNT, f"this value is not a number at time {time:g}", action.span)
        if isinstance(action, Stop):
            self._stopped[runs] = True
        elif isinstance(action, Transfer):
            self._population.transfer(action, batch, runs, values)
        elif isinstance(action, SetToken):
            batch.values[runs, self._population.token(action.token)] = values[0]
        elif window is None:
            self._steering.assign(action, runs, values[0])
        elif action.operator == "->":
            self._steering.ramp(action, runs, values[1], values[0], window[0], window[1])
        else:
            self._steering.open(action, runs, values[0])
