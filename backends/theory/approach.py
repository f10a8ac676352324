"""Runs a model's ODE far ahead, with its timeline, and tells how far such a run must go."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epika.backends.runtime import batch as b
from epika.backends.runtime.outputs import Outputs
from epika.backends.runtime.simulation import Monitor, Simulation, Simulator
from epika.compiler.analysis.discontinuities import TimeJumps
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.event_program import Condition, Event, Periodic, Recurrence, Schedule
from epika.compiler.ir.expr import Amount, Coefficient, Expr, apply, leaves, rewrite
from epika.compiler.ir.model import Fired, Series
from epika.dsl.diagnostics import EpikaError

FADED = 1e-100
"""An amount that passes below this is dying away. One that jumps from above it to zero was removed."""
_FLOOR, _UNDERFLOW = 1e-200, 1e-250
_PAUSES, _LOOKS = 8, 32  # in each doubling of the time, and between two pauses
_GROWTH, _NEVER = 1e12, 1e12


class Path(NamedTuple):
    times: Floats
    rows: Floats
    """The values in the layout's columns, by time and column."""
    peak: Floats
    """The greatest size of each slot since the start."""
    observables: Floats
    """Those that were asked for, by observable and time."""


class Unbounded(Exception):
    """Its arguments are a slot that grows without bound, and the time at which that became plain."""


class Stopped(Exception):
    """Its argument is the time at which the timeline stopped the run."""


class Approach:
    """The ODE at one point. `end` is the model's own end time, which `[Tmax]` keeps however long a run is."""

    def __init__(self, simulator: Simulator, parameters: Floats, end: float, monitor: Monitor) -> None:
        self.simulator, self.layout, self.end = simulator, simulator.layout, end
        self._parameters, self._monitor = parameters, monitor
        self._states = [self.layout.columns[each] for each in self.layout.program.states]
        self._kept = [
            *(Amount((slot,)) for slot in range(self.layout.slots)),
            *map(Coefficient, self._states),
        ]
        first = self._start(end)
        first.advance(0.0, np.empty(0), simulator.outputs.records, monitor)
        self.start = first.batch.values[0, : len(self.layout.defaults)].copy()
        """The values at time 0, once the timeline has acted."""

    def _start(self, until: float) -> Simulation:
        vectors = self.simulator.vectors(self._parameters[None], self.end)
        self.simulator.draw_initial(vectors, streams := b.streams_of(None, np.arange(1)))
        return Simulation.start(self.simulator, vectors, streams, until, pausing=True)

    def follow(
        self, times: Floats, bounded: Sequence[int], shown: Sequence[Expr] = (), nudge: Floats | None = None
    ) -> Path:
        """Runs from the start to the last of the times. Any `nudge` is added to the slots at the first.

        Between two epidemics the cases can become too few for floating point, although they never reach zero
        and will come back. So an amount that has faded that far is held just above zero.
        """
        slots, until = self.layout.slots, float(times[-1])
        outputs = Outputs([*self._kept, *shown], self.simulator.outputs.counter)
        wanted, simulation = outputs.row_times(times), self._start(until)
        doublings = 3 + max(0, int(np.log2(until / self.end)))
        pauses = until * 2.0 ** (np.arange(-doublings * _PAUSES, 1) / _PAUSES)
        pauses = pauses if nudge is None else np.union1d(pauses, times[:1])
        peak = latest = np.abs(self.start[:slots])
        limit, pieces, before = _GROWTH * max(peak.max(initial=0), 1e6), [], -1.0
        for pause in pauses.tolist():
            due = wanted[(wanted > before) & (wanted <= pause)]
            looks = np.union1d(due, np.linspace(max(before, 0), pause, _LOOKS + 1)[1:])
            try:
                rows = simulation.advance(pause, looks, outputs.records, self._monitor)
            except EpikaError:
                _check_bounded(simulation.batch, bounded, limit)
                raise
            batch, sizes, before = simulation.batch, np.abs(rows[0, :slots]), pause
            _check_bounded(batch, bounded, limit)
            if batch.progress[0, b.STOPPED]:
                raise Stopped(float(batch.time[0]))
            pieces.append(rows[:, :, np.searchsorted(looks, due)])
            peak, seen = np.maximum(peak, sizes.max(axis=1)), sizes > _UNDERFLOW
            last = sizes[np.arange(slots), -1 - seen[:, ::-1].argmax(axis=1)]
            latest = np.where(seen.any(axis=1), last, latest)
            state = batch.values[0, :slots]
            change = _FLOOR * ((np.abs(state) < _FLOOR) & (latest > 0) & (latest < FADED))
            change = change + nudge if nudge is not None and pause == times[0] else change
            if change.any() and batch.status[0] == b.PAUSED:
                state += change
                batch.status[0] = b.DUE
        found = outputs.finish(np.concatenate(pieces, axis=2), wanted, times)[0]
        values = np.tile(self.start, (len(times), 1))
        values[:, [*range(slots), *self._states]] = found[: len(self._kept)].T
        return Path(times, values, peak, found[len(self._kept) :])

    def live(self, expression: Expr, flows: Floats | None = None) -> Expr:
        """Writes an expression over the columns. `fired(..., last=)` needs the slots' steady `flows`."""

        def leaf(node: Expr) -> Expr:
            if not isinstance(node, Fired):
                return node
            slot = self.simulator.outputs.counter(node)
            if node.last is None or flows is None:
                return Amount((slot,))
            return apply("mul", node.last, float(flows[slot]))

        return rewrite(self.layout.live(expression), leaf)

    @cached_property
    def tests(self) -> list[Expr]:
        """For each event, whether the state lets it act."""
        return [
            self.live(
                apply("and", each.enabled, each.trigger.test)
                if isinstance(each.trigger, Condition)
                else each.guard
            )
            for each in self.layout.program.events
        ]

    def _at_start(self, *expressions: Expr) -> Floats:
        return evaluated([self.live(each) for each in expressions], self.start[None], np.zeros(1))[:, 0]

    def _times_of(self, event: Event) -> tuple[float, bool]:
        """Returns a time by which an event is over or has repeated, and whether it repeats for ever."""
        trigger = event.trigger
        if isinstance(trigger, Periodic):
            first, period, last = self._at_start(trigger.first, trigger.period, trigger.last)
            if first == np.inf or period == np.inf:
                return first, False
            return (max(first, 0) + period, True) if last == np.inf else (last, False)
        if isinstance(trigger, Recurrence):
            rows = np.tile(self.start, (40, 1))
            rows[:, self.layout.columns[trigger.number]] += 2.0 ** np.arange(40) - 1
            times = evaluated([self.live(trigger.time)], rows, np.zeros(40))[0]
            finite = times[np.isfinite(times)]
            return (times[1], True) if len(finite) > 25 else (2 * finite.max(initial=0), False)
        delays = [each.delay for each in event.effects if isinstance(each, Schedule)]
        return self._at_start(*delays).sum(), False

    @cached_property
    def endless(self) -> list[Event]:
        """The events that repeat at set times for ever."""
        return [each for each in self.layout.program.events if self._times_of(each)[1]]

    def last_set_time(self, rates: Sequence[Expr]) -> float:
        """Returns a time by which each event, series and jump in time is over, or has come round once."""
        times = [self._times_of(each)[0] for each in self.layout.program.events]
        times += self._last_changes([*rates, *self.tests])
        return float(max((each for each in times if each < _NEVER), default=0.0))

    def _last_changes(self, expressions: Sequence[Expr]) -> Iterator[float]:
        yield from (each.arrays[0][-1] for each in leaves(expressions) if isinstance(each, Series))
        jumps = TimeJumps()
        for each in expressions:
            jumps.between_breakpoints(each)
        yield from evaluated(list(jumps.breakpoints), self.start[None], np.zeros(1))[:, 0]


def evaluated(expressions: Sequence[Expr], rows: Floats, times: Floats) -> Floats:
    """Returns the values by expression and row."""
    return Tape(expressions)(rows, times, np.arange(len(rows)))


def _check_bounded(batch: b.Batch, slots: Sequence[int], limit: float) -> None:
    sizes = np.nan_to_num(np.abs(batch.values[0, slots]))
    if sizes.max(initial=0) > limit:
        raise Unbounded(slots[int(sizes.argmax())], float(batch.time[0])) from None
