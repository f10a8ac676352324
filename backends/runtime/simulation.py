"""A simulation is a batch of runs that can be advanced, paused, copied and changed, under any method."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from epika.backends.runtime import batch as b
from epika.backends.runtime.batch import Batch
from epika.backends.runtime.measures import distinct_arguments
from epika.backends.runtime.outputs import Outputs, Records
from epika.compiler.ir.arrays import Floats, Ints, Words
from epika.compiler.ir.expr import ZERO, Expr
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.study import ARGUMENTS
from epika.compiler.ir.timeline import Entry
from epika.compiler.lower.layout import Layout
from epika.dsl.diagnostics import EpikaError

if TYPE_CHECKING:
    from epika.backends.runtime.initial_draws import InitialDraws
    from epika.backends.runtime.scheduler import Scheduler
    from epika.backends.runtime.scheduler_tables import SchedulerTables

Firings = NDArray[np.void]
"""Records of a time, a rule, and the numbers of its first and second agent or -1."""
Spread = Callable[[Callable[[Ints], None], Ints, "Monitor"], None]
"""Calls a function on some runs, all at once or in shares on several threads."""
_BATCH_RUNS = 4096
_BATCH_NUMBERS = 4_000_000


@dataclass(frozen=True)
class Request:
    """What a model is prepared for. Each distinct request gives one `Simulator`."""

    scenario: str | None = None
    parameters: tuple[str, ...] = ()
    """The variables to which each run gives a value."""
    observables: tuple[str, ...] | None = None
    """None means all."""
    tolerance: float | None = None
    record: tuple[str, ...] = ()
    """The rules whose firings are to be listed."""
    measuring: bool = False
    """Whether the model's `measures` are wanted.

    Unless the simulator takes them itself, each distinct argument is a further column, after the observables.
    """

    dt: float | None = None
    """The length of a step, for a method that takes fixed ones."""
    noise: Literal["", "rows", "data"] = ""
    """If simulated data are wanted, whether `incidence` follows the output's rows or the data's.

    The `ARGUMENTS` of each observation are then further columns, straight after the observables.
    """
    differentiated: bool = False
    """Whether it is prepared for `backends.inference.gradient`, and not to be run."""

    def columns(self, model: RuleModel, every: Mapping[str, Expr]) -> dict[str, Expr]:
        shown = {name: every[name] for name in (every if self.observables is None else self.observables)}
        for data in model.data.values() if self.noise else ():
            for member in data.members:
                written = data.arguments(member) if self.noise == "data" else member.arguments
                padded = zip(range(ARGUMENTS), (*written, *[ZERO] * ARGUMENTS), strict=False)
                shown |= {f"\0{member.name} {place}": each for place, each in padded}
        arguments = distinct_arguments(model.measures) if self.measuring else {}
        return shown | {f"\0{number}": argument for argument, number in arguments.items()}


class Cancelled(Exception):
    """The work was stopped on request."""


class Monitor:
    """Lets the main thread see the progress of others, and stop them."""

    def __init__(self) -> None:
        self.flag = np.zeros(1, np.int64)
        self._lock = threading.Lock()
        self._running: dict[int, tuple[Floats, float]] = {}
        self._finished = 0

    def cancel(self) -> None:
        self.flag[0] = 1

    def unwatched(self) -> Monitor:
        """Returns a monitor that is cancelled with this one, but whose runs are no part of its progress."""
        other = Monitor()
        other.flag = self.flag
        return other

    def progress(self) -> float:
        """Returns the simulated time so far, as a number of whole runs."""
        with self._lock:
            running = self._running.values()
            return self._finished + sum(float(times.sum()) / (end or 1) for times, end in running)

    def watch(self, times: Floats, end: float) -> None:
        with self._lock:
            self._running[id(times)] = times, end

    def count_as_finished(self, times: Floats) -> None:
        with self._lock:
            del self._running[id(times)]
            self._finished += len(times)


class Individuals(Protocol):
    """The agents of each run, for a method that cannot keep its state in the arrays of a batch."""

    def select(self, runs: Ints, fresh: NDArray[np.bool_]) -> Individuals:
        """Copies those of some runs. A `fresh` run forgets the random numbers that it drew in advance."""

    def move_to(self, new: Engine) -> None:
        """Follows `Simulation.fire` to another engine."""

    def firings(self, run: int) -> Firings: ...


class Engine(Protocol):
    """A method's way through time. It keeps no state, so many threads may use it at once."""

    def solver_width(self, pausing: bool) -> int:
        """Returns the number of columns that it needs in `Batch.solver`. The scheduler zeroes the first."""

    def begin(self, batch: Batch) -> Individuals | None:
        """Applies `%init`."""

    def advance(self, scheduler: Scheduler, batch: Batch, runs: Ints, individuals: Any) -> None:
        """Advances each run for as long as `is_running` says so, and leaves its status set.

        It takes a run to its breakpoint, or to the first moment at which a condition changes, and records the
        rows before that time. Instant rules fire first, even at the breakpoint. Where the next change would
        come after `batch.pause`, it leaves the run PAUSED, showing its state at the pause.
        """

    def fault(self, batch: Batch, run: int) -> EpikaError:
        """Explains why it gave up on a run."""


@dataclass(frozen=True, eq=False)
class Simulator:
    """A model prepared for one method and request."""

    columns: Mapping[str, Expr]
    layout: Layout
    width: int
    tables: SchedulerTables
    engine: Engine
    outputs: Outputs
    runs_at_once: Callable[[Floats], int] = len
    """Says how many runs fit in memory together, given their vectors."""
    measured: Callable[[Batch], tuple[Floats, Ints]] | None = None
    """If the engine takes the measures itself, this gives them for finished runs, by run and measure.

    It also lists the runs that needed more columns in `Batch.solver` for that.
    """
    spare_columns: int = 0
    """How many `Batch.solver` has beyond those that the engine asks for."""

    def batch_size(self, rows: int) -> int:
        """Returns the most runs worth giving to one call of `run`."""
        numbers = (
            self.outputs.cells(rows)
            + self.width
            + 6 * self.tables.queue_size
            + self.tables.keys
            + self.engine.solver_width(False)
            + self.spare_columns
        )
        return max(1, min(_BATCH_RUNS, _BATCH_NUMBERS // numbers))

    def vectors(self, parameters: Floats, until: float) -> Floats:
        """Returns the values at the start of a run for each row of parameters, before `%init`."""
        return self.layout.vectors(parameters, until, self.width)

    def draw_initial(self, vectors: Floats, streams: Words) -> None:
        """Adds to the vectors the random draws that `%init` reads."""
        self._initial_draws.fill(vectors, streams)

    @cached_property
    def _initial_draws(self) -> InitialDraws:
        from epika.backends.runtime.initial_draws import InitialDraws

        return InitialDraws(self.layout)

    def run(
        self,
        parameters: Floats,
        runs: Ints,
        seed: int | None,
        times: Floats,
        monitor: Monitor,
        log: list[Firings] | None = None,
        room: Floats | None = None,
        measures: Floats | None = None,
    ) -> Floats:
        """Simulates from start to end, with each row of parameters and the streams numbered `runs`.

        Returns the outputs by run, column and time. Each run's recorded firings are added to `log`. If the
        kernel records the outputs just as they are, it writes them straight into `room`, which is returned.
        The seed is None for a method that draws no random numbers. If the engine takes the measures itself,
        they are written into `measures`.
        """
        vectors, results = self.vectors(parameters, times[-1]), []
        self.draw_initial(vectors, streams := b.streams_of(seed, runs))
        size, row_times = self.runs_at_once(vectors), self.outputs.row_times(times)
        if size < len(runs) or not self.outputs.as_recorded:
            room = None
        if self.measured and len(self.outputs.records.starts) == 1:
            row_times, room = row_times[:0], None
        for first in range(0, len(runs), size):
            part = slice(first, first + size)
            simulation = Simulation.start(self, vectors[part], streams[part], times[-1])
            rows = simulation.advance(np.inf, row_times, self.outputs.records, monitor, room=room)
            results.append(self.outputs.finish(rows, row_times, times))
            if log is not None and simulation.individuals is not None:
                log += map(simulation.individuals.firings, range(len(rows)))
            if self.measured and measures is not None:
                measures[part], short = self.measured(simulation.batch)
                self._measure_again(short + first, parameters, runs, seed, times[-1:], monitor, measures)
            del simulation
        return results[0] if len(results) == 1 else np.concatenate(results)

    def _measure_again(
        self,
        places: Ints,
        parameters: Floats,
        runs: Ints,
        seed: int | None,
        end: Floats,
        monitor: Monitor,
        measures: Floats,
    ) -> None:
        """Repeats some runs with more memory for their measures. They take the same paths."""
        larger = replace(self, spare_columns=8 * (self.engine.solver_width(False) + self.spare_columns))
        size, unwatched = larger.batch_size(1), monitor.unwatched()
        for first in range(0, len(places), size):
            found = measures[part := places[first : first + size]]
            larger.run(parameters[part], runs[part], seed, end, unwatched, measures=found)
            measures[part] = found


@dataclass(eq=False)
class Simulation:
    """Some runs at one time. All their state is in `batch` and `individuals`."""

    simulator: Simulator
    batch: Batch
    individuals: Individuals | None
    selections: int = 0
    """How often `select` has led to this one. It keeps the streams of repeated runs apart."""
    tolerant: bool = False
    """Whether a run that fails only keeps its status, and raises no error."""

    @staticmethod
    def start(
        simulator: Simulator, vectors: Floats, streams: Words, until: float, pausing: bool = False
    ) -> Simulation:
        """Creates runs at time 0. Only those that are `pausing` can be advanced in pieces."""
        batch = new_batch(simulator, vectors, streams, until, pausing)
        with np.errstate(all="ignore"):
            return Simulation(simulator, batch, simulator.engine.begin(batch))

    def advance(
        self,
        pause: float,
        row_times: Floats,
        records: Records,
        monitor: Monitor,
        spread: Spread | None = None,
        room: Floats | None = None,
    ) -> Floats:
        """Runs up to and including the time `pause`. Returns the rows, by run, record and row.

        They are written into `room`, if it is given.
        """
        count, engine, tables = len(self.batch.time), self.simulator.engine, self.simulator.tables
        self.batch = batch = self.batch._replace(
            next_row=np.zeros(count, np.int64),
            rows=np.empty((count, len(records.starts) - 1, len(row_times))) if room is None else room,
            row_times=np.array(row_times, float),
            starts=records.starts,
            columns=records.columns,
            weights=records.weights,
            pause=float(pause) if pause < self.batch.until else np.inf,
            cancelled=monitor.flag,
        )
        if batch.checkpoints.size:
            b.restore_checkpoints(batch)

        def work(runs: Ints) -> None:
            with np.errstate(all="ignore"):
                engine.advance(tables.for_thread(), batch, runs, self.individuals)

        runs = np.arange(count)
        monitor.watch(batch.time, min(pause, batch.until))
        try:
            while len(runs):
                spread(work, runs, monitor) if spread else work(runs)
                if monitor.flag[0]:
                    raise Cancelled
                if not self.tolerant and batch.status.max() > b.FINISHED:
                    run = int(np.argmax(batch.status > b.FINISHED))
                    raise (tables if batch.status[run] >= b.BAD_ACTION else engine).fault(batch, run)
                if len(runs := (batch.status == b.QUEUE_FULL).nonzero()[0]):
                    self.batch = batch = batch._replace(queue=np.tile(batch.queue, (1, 2, 1)))
                    batch.status[runs] = b.DUE
        finally:
            monitor.count_as_finished(batch.time)
        return batch.rows

    def copy(self) -> Simulation:
        return self._selected(np.arange(len(self.batch.time)), np.zeros(len(self.batch.time), bool))

    def select(self, runs: Ints) -> Simulation:
        """Keeps some runs. Each repeat of a run goes on from the pause with a random stream of its own."""
        repeats = np.ones(len(runs), bool)
        repeats[np.unique(runs, return_index=True)[1]] = False
        chosen = self._selected(runs, repeats)
        chosen.selections += 1
        places, batch = np.flatnonzero(repeats), chosen.batch
        batch.streams[places] = b.split_streams(batch.streams[places], (chosen.selections << 32) + places)
        batch.status[repeats & (batch.status == b.PAUSED)] = b.DUE
        return chosen

    def fire(self, entry: Entry, inputs: Mapping[Expr, Floats], simulator: Simulator) -> None:
        """Makes an entry of a simulator's timeline fire now, with values for the state variables that it
        reads.

        The simulator may be a new one, whose timeline is the present one's with further entries at its end.
        """
        if simulator is not self.simulator:
            self._move_to(simulator)
        layout, batch = simulator.layout, self.batch
        going = batch.status != b.FINISHED
        for state, values in inputs.items():
            batch.values[:, layout.columns[state]] = values
        event = next(number for number, each in enumerate(layout.program.events) if each.entry is entry)
        batch.progress[going, b.INSTRUCTION] = simulator.tables.first_instruction(event)
        batch.status[going] = b.DUE

    def _selected(self, runs: Ints, fresh: NDArray[np.bool_]) -> Simulation:
        batch = self.batch._replace(**{name: getattr(self.batch, name)[runs] for name in b.STATE})
        individuals = self.individuals and self.individuals.select(runs, fresh)
        return Simulation(self.simulator, batch, individuals, self.selections)

    def _move_to(self, simulator: Simulator) -> None:
        """Carries the state over to another layout. The scheduler will compute the coefficients again."""
        old = self.batch
        values = simulator.layout.converted(old.values, self.simulator.layout, simulator.width)
        new = new_batch(simulator, values, old.streams, old.until, pausing=True)
        kept = ("time", "breakpoint", "status", "progress", "queue", "timers")
        self.simulator, self.batch = simulator, new._replace(**{name: getattr(old, name) for name in kept})
        if self.individuals:
            self.individuals.move_to(simulator.engine)


def new_batch(simulator: Simulator, values: Floats, streams: Words, until: float, pausing: bool) -> Batch:
    count, tables, slots = len(values), simulator.tables, simulator.layout.slots
    solver = simulator.engine.solver_width(pausing) + simulator.spare_columns
    progress = np.zeros((count, b.PROGRESS))
    progress[:, b.INSTRUCTION] = 1
    records = simulator.outputs.records
    return Batch(
        values=values,
        time=np.zeros(count),
        breakpoint=np.zeros(count),
        truth=np.zeros((count, tables.conditions)),
        status=np.zeros(count, np.int64),  # DUE
        streams=streams,
        progress=progress,
        queue=np.zeros((count, tables.queue_size, 2)),
        timers=np.zeros((count, tables.timers, b.TIMER)),
        keys=np.zeros((count, tables.keys)),
        solver=np.zeros((count, solver)),
        checkpoints=np.zeros((count, 5 + slots + solver if pausing else 0)),
        next_row=np.zeros(count, np.int64),
        rows=np.empty((count, 0, 0)),
        row_times=np.empty(0),
        starts=records.starts,
        columns=records.columns,
        weights=records.weights,
        slots=slots,
        pause=np.inf,
        until=float(until),
        cancelled=np.zeros(1, np.int64),
    )
