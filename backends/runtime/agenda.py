"""When each entry of a timeline is next due, in each run of a batch."""

from collections import defaultdict, deque

import numpy as np
from numpy.typing import NDArray

from epika.backends.runtime.batch import Batch
from epika.backends.runtime.plan import Plan, Step
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.timeline import Alarm, Assign, At, Every, When, Window
from epika.compiler.ir.times import snap
from epika.dsl import limits
from epika.dsl.diagnostics import Code, error

Mask = NDArray[np.bool_]


class Agenda:
    """A turn is the end of the window of step `turn`, or else step `turn - len(steps)`. Ends come first."""

    def __init__(self, plan: Plan, batch: Batch, runs: Ints) -> None:
        self._plan, self._batch, self._steps = plan, batch, len(plan.steps)
        self.times = snap(plan.times(batch.values, batch.time, runs))
        self._due = np.full((len(runs), 2 * self._steps), np.inf)
        self._ticks = np.zeros((len(runs), self._steps))
        self._waiting = np.ones(batch.truth.shape, bool)
        self._seen = np.zeros(batch.truth.shape, bool)
        self._repeating = {
            number: step.last_event for number, step in enumerate(plan.steps) if step.last_event
        }
        self._arrived, self._lapsed = np.zeros(len(runs)), np.zeros(self._ticks.shape, bool)
        self._queued: dict[tuple[int, int], deque[float]] = defaultdict(deque)
        for number, step in enumerate(plan.steps):
            self._due[:, self._steps + number] = self._first(number, step)

    def next_time(self, runs: Ints) -> Floats:
        return self._due[runs].min(axis=1)

    def arrive(self, runs: Ints) -> None:
        """At a later time, a `While` whose condition has been false need not wait for an event."""
        batch = self._batch
        moved = runs[batch.time[runs] > self._arrived[runs]]
        self._arrived[moved] = batch.time[moved]
        for number, (column, tape) in self._repeating.items():
            lapsed = self._lapsed[moved, number] | (tape(batch.values, batch.time, moved)[1] == 0)
            batch.values[moved[lapsed], column] = -1.0
        self.rearm(runs)

    def rearm(self, runs: Ints) -> None:
        """Something has happened, so the entries that keep a variable at a level have their say again."""
        self._seen[runs] &= ~self._plan.levels

    def turns(self, runs: Ints) -> tuple[Ints, Ints]:
        """The runs in which something is due, and what comes first in each. Brings `truth` up to date."""
        batch, due = self._batch, self._due[runs]
        now = batch.time[runs]
        if self._plan.watches:
            truth = self._plan.truth(batch.values, batch.time, runs).T
            batch.truth[runs] = np.where(self._waiting[runs], truth, -1.0)
            self._seen[runs] &= truth == 1
            columns = self._steps + self._plan.watchers
            due[:, columns] = np.where(self._rising(runs), now[:, None], due[:, columns])
        ready = due.min(axis=1) <= now
        return runs[ready], due[ready].argmin(axis=1)

    def take(self, turn: int, runs: Ints) -> Ints:
        """Strikes off a turn, and gives the runs in which its entry fires."""
        if turn < self._steps:
            self._due[runs, turn] = np.inf
            return runs
        number = turn - self._steps
        step = self._plan.steps[number]
        if step.watch is not None:
            return self._take_watch(turn, step, step.watch, runs)
        self._ticks[runs, number] += 1
        self._due[runs, turn] = self._tick(step, self._ticks[runs, number], runs)
        if isinstance(step.entry.trigger, Window):
            self._due[runs, number] = self.times[step.times][1, runs]
        if step.condition is not None:
            return runs[step.condition(self._batch.values, self._batch.time, runs)[0] != 0]
        return runs

    def fired(self, number: int, runs: Ints) -> None:
        step, batch = self._plan.steps[number], self._batch
        if step.last_event is not None:
            events, holds = step.last_event[1](batch.values, batch.time, runs)
            batch.values[runs, step.last_event[0]], self._lapsed[runs, number] = events, holds == 0
        if step.repeat is not None:
            ended = runs[step.repeat(batch.values, batch.time, runs)[0] == 0]
            self._due[ended, self._steps + number] = np.inf
            if step.watch is not None:
                self._waiting[ended, step.watch] = False
        if step.watch is None or not self._plan.levels[step.watch]:
            self.rearm(runs)

    def _rising(self, runs: Ints) -> Mask:
        return (self._batch.truth[runs] == 1) & ~self._seen[runs]

    def _take_watch(self, turn: int, step: Step, watch: int, runs: Ints) -> Ints:
        crossing = runs[self._rising(runs)[:, watch]]
        self._seen[crossing, watch] = True
        if not isinstance(step.entry.trigger, When):
            return crossing
        self._waiting[crossing, watch] = step.entry.trigger.repeats
        due, now = self._due[:, turn], self._batch.time
        delay = self.times[step.times][0, crossing]
        later = np.where(delay > 0, snap(now[crossing] + delay), now[crossing])
        busy = np.isfinite(due[crossing])
        due[crossing[~busy]] = later[~busy]
        for run, time in zip(crossing[busy].tolist(), later[busy].tolist(), strict=True):
            self._queued[turn, run].append(time)
        firing = runs[due[runs] <= now[runs]]
        due[firing] = np.inf
        for run in firing.tolist() if self._queued else ():
            if self._queued.get((turn, run)):
                due[run] = self._queued[turn, run].popleft()
        return firing

    def _tick(self, step: Step, ticks: Floats, runs: Ints | slice) -> Floats | float:
        times = self.times[step.times][:, runs]
        if isinstance(step.entry.trigger, Alarm):
            return snap(ticks * times[0])
        if isinstance(step.entry.trigger, Every):
            time = snap(times[0] + ticks * times[1])
            return np.where(time <= times[2], time, np.inf)
        return np.inf

    def _first(self, number: int, step: Step) -> Floats | float:
        times, trigger, span = self.times[step.times], step.entry.trigger, step.entry.span
        if np.isnan(times).any():
            raise error(Code.TIMELINE, "a time of this entry is not a number", span)
        if isinstance(trigger, At):
            return times[0]
        if isinstance(trigger, Window):
            if not any(isinstance(each, Assign) and each.operator == "->" for each in step.entry.actions):
                return np.where(times[0] < times[1], times[0], np.inf)
            if not np.all((times[0] <= times[1]) & np.isfinite(times).all(axis=0)):
                raise error(Code.TIMELINE, "a ramp must end at a finite time, and not before it starts", span)
            return times[0]
        if isinstance(trigger, Every | Alarm):
            first, period, last = times if isinstance(trigger, Every) else (0.0 * times[0], times[0], np.inf)
            if not np.all((period > 0) & np.isfinite(period)):
                raise error(
                    Code.TIMELINE, f"the period of this entry is {period.min():g}", span, "it must be above 0"
                )
            self._ticks[:, number] = np.maximum(np.ceil(snap(-first / period)), 0)
            count = (np.minimum(last, self._batch.until) - np.maximum(first, 0)) / period
            limits.check(count.max(), limits.TIMELINE_FIRINGS, "firings of this entry", span)
            return self._tick(step, self._ticks[:, number], slice(None))
        if np.any(times < 0):
            raise error(
                Code.TIMELINE, f"the delay of this entry is {times.min():g}", span, "it cannot be negative"
            )
        return np.inf
