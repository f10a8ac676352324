"""The `Simulation` that `Model.simulation` returns: runs that can be paused, copied and changed."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from epika import _arguments as arguments
from epika._arguments import Value
from epika._builds import RunRequest
from epika._options import read_step, read_until, timeline_of
from epika._result import Result
from epika._running.annotate import deferred_annotations
from epika._running.plan import RunPlan, row_times
from epika._running.simulate import make_result
from epika._running.thread_pool import run_on_threads
from epika._sweep import Grid, setters_of
from epika.backends.runtime import simulation as runtime
from epika.backends.runtime.batch import streams_of
from epika.backends.runtime.outputs import Outputs
from epika.compiler.compiled import input_of
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.expr import leaves
from epika.compiler.ir.model import Fired
from epika.compiler.ir.times import snap, snap_time
from epika.dsl.diagnostics import Code, error

_NO_TIMES = np.empty(0)


class Simulation:
    """A set of paused runs, which can be advanced, copied and changed. Get one from `Model.simulation`.

    `simulation[name]` is the present value of an observable in each run. Advancing in pieces gives exactly
    the rows of one `Model.run` with the same arguments. A simulation cannot be pickled.
    """

    def __init__(self, plan: RunPlan, runs: int) -> None:
        if not isinstance(plan, RunPlan):
            raise error(Code.CALL, "a Simulation comes from Model.simulation")
        (group,), (scenario,) = plan.groups, plan.options.scenarios
        self._plan, self._build, self._first_runs = plan, group.build, runs
        self._request = RunRequest(
            timeline_of(scenario), tuple(group.parameters), None, plan.options.tolerance, dt=plan.options.dt
        )
        simulator = group.build.simulator(plan.method, self._request)
        values = plan.grid.values(list(group.parameters.values()), np.zeros(runs, np.int64))
        streams = streams_of(plan.seed or 0, np.arange(runs))
        vectors = simulator.vectors(values, self.until)
        simulator.draw_initial(vectors, streams)
        self._state = runtime.Simulation.start(simulator, vectors, streams, self.until, pausing=True)
        self._time, self._shown, self._usable = 0.0, -1.0, True
        # `fired(..., last=)` looks back past a pause. The firing counts that the same output step will need
        # are kept, and any others are found by making the same calls again from the start.
        every = leaves(map(simulator.layout.live, simulator.columns.values()))
        self._windows = [leaf for leaf in every if isinstance(leaf, Fired) and leaf.last]
        self._counts: dict[float, Floats] = {}
        self._calls: list[tuple[float, Callable[[Simulation], None]]] = []
        self._outputs: dict[tuple[str, ...], Outputs] = {}
        self._run(0.0)

    @property
    def time(self) -> float:
        """The time that the runs have reached."""
        return self._time

    @property
    def until(self) -> float:
        """The time at which the runs end, which is what `[Tmax]` gives in the model."""
        return float(self._plan.times[-1])

    @property
    def runs(self) -> int:
        """The number of runs."""
        return len(self._state.batch.time)

    @property
    def seed(self) -> int | None:
        """The seed of the random numbers, or None if nothing is random."""
        return self._plan.seed

    @property
    def observables(self) -> tuple[str, ...]:
        """The names of what the simulation reports."""
        return self._plan.observed

    def __getitem__(self, name: str) -> Floats:
        """Returns the present value of an observable in each run."""
        if not isinstance(name, str) or name not in self.observables:
            raise arguments.unknown_key("observable", name, self.observables)
        return self._run(self._time, np.array([self._time]), (name,))[:, 0, 0]

    def advance(
        self, until: Value | None = None, *, step: float = 1, observe: str | Sequence[str] | None = None
    ) -> Result:
        """Advances every run to a later time, and carries out whatever is due at that time.

        Args:
            until: The time or date at which to pause. The default is the end of the simulation.
            step: The time between rows. Rows lie at the multiples of `step` and at the end of the simulation,
                so a pause between two rows does not add one.
            observe: The observables to report. The default is all of them.

        Returns:
            The rows up to that time, without those that an earlier call has returned.
        """
        pause = self.until if until is None else snap_time(read_until(until, self._build.model))
        if not self._time <= pause <= self.until:
            hint = (
                "use copy() to come back to a time"
                if pause < self._time
                else "give a later until= at the start"
            )
            raise arguments.wrong("the time", f"from {self._time:g} to {self.until:g}", until, hint)
        names = arguments.columns(observe, self.observables)
        grid = row_times(self.until, read_step(step))
        times = grid[(grid > self._shown) & (grid >= self._time) & (grid <= pause)]
        later = np.append(grid[grid >= pause], pause)
        starts = np.concatenate(
            [_NO_TIMES, *(snap(later - (each.last or 0), later) for each in self._windows)]
        )
        values = self._run(pause, times, names, starts)
        self._shown, needed = pause, set(starts.tolist())
        self._counts = {time: counts for time, counts in self._counts.items() if time in needed}
        options = dataclasses.replace(self._plan.options, runs=self.runs)
        plan = dataclasses.replace(self._plan, options=options, times=times, observed=names)
        assigned = [name for group in self._request.inputs for name in group]
        return make_result(plan, values[None], annotations=deferred_annotations(self._plan, times, assigned))

    def copy(self) -> Simulation:
        """Returns an independent simulation with the same state and the same random streams."""
        self._check_usable()
        other = object.__new__(Simulation)
        vars(other).update(
            vars(self), _state=self._state.copy(), _counts=dict(self._counts), _calls=[*self._calls]
        )
        return other

    def set(self, values: Mapping[str, Value | Iterable[Value]]) -> None:
        """Changes variables at the present time, as an `at` entry of the timeline would.

        Args:
            values: The new value of each variable named, or an array with a value for each run. A variable
                that changes the model's structure, such as the end of a range, cannot be set.
        """
        self._check_usable()
        given = {
            name: self._each_run(name, each) for name, each in arguments.by_name(values, "values").items()
        }
        inputs = {key: given[name] for key, name in sorted(setters_of(self._build, Grid(given)).items())}
        if not inputs:
            return
        groups = tuple(dict.fromkeys((*self._request.inputs, tuple(inputs))))
        request = dataclasses.replace(self._request, inputs=groups)
        simulator = self._build.simulator(self._plan.method, request)
        entry = simulator.layout.model.entries[groups.index(tuple(inputs)) - len(groups)]
        self._state.fire(entry, {input_of(key): each for key, each in inputs.items()}, simulator)
        if request != self._request:
            self._request, self._outputs = request, {}
        self._remember(lambda twin: twin.set(given))
        self._run(self._time)

    def select(self, runs: Iterable[int]) -> None:
        """Keeps some of the runs and discards the rest, as in the resampling step of a particle filter.

        Args:
            runs: The numbers of the runs to keep, counted from 0, in their new order. If a number is
                repeated, each further copy of that run continues with a random stream of its own.
        """
        self._check_usable()
        items = arguments.sequence(runs, "runs", "a list of the numbers of runs")
        chosen = np.array([min(arguments.whole(each, "each run", 0), self.runs) for each in items], np.int64)
        if chosen.max() == self.runs:
            raise arguments.wrong("each run", f"below {self.runs}", items[chosen.argmax()])
        self._state = self._state.select(chosen)
        self._counts = {time: counts[chosen] for time, counts in self._counts.items()}
        self._remember(lambda twin: twin.select(chosen))
        self._run(self._time)

    def _each_run(self, name: str, given: object) -> Floats:
        what, calendar = f"the value of {name}", self._build.model.calendar
        if isinstance(given, str) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
            given = [arguments.number(given, what, calendar)] * self.runs
        items = arguments.sequence(given, what, "a number, or a list with one for each run")
        if len(items) != self.runs:
            raise error(Code.CALL, f"{name} has {len(items):,} values, but there are {self.runs:,} runs")
        values = np.array([arguments.number(each, what, calendar) for each in items])
        if np.isinf(values).any():
            raise arguments.wrong(what, "finite", np.inf, "only a timeline entry can make a value infinite")
        return values

    def _remember(self, call: Callable[[Simulation], None]) -> None:
        if self._windows:
            self._calls.append((self._time, call))

    def _run(
        self, pause: float, times: Floats = _NO_TIMES, names: tuple[str, ...] = (), keep: Floats = _NO_TIMES
    ) -> Floats:
        """Advances, and returns some observables at some times.

        Keeps the firing counts at the times in `keep`.
        """
        self._check_usable()
        simulator = self._state.simulator
        if names not in self._outputs:
            shown = [simulator.layout.live(simulator.columns[name]) for name in names]
            self._outputs[names] = Outputs(shown, simulator.outputs.counter, self._windows)
        outputs = self._outputs[names]
        needed = np.union1d(outputs.row_times(times), keep[(keep >= self._time) & (keep <= pause)])
        past = needed[needed < self._time]
        earlier = np.zeros((self.runs, len(outputs.records.starts) - 1, len(past)))
        for place, counts in enumerate(self._past_counts(past.tolist())):
            earlier[:, : outputs.leading, place] = counts
        self._usable = False
        rows = self._state.advance(
            pause, needed[len(past) :], outputs.records, runtime.Monitor(), self._spread
        )
        self._time, self._usable = pause, True
        rows = np.concatenate((earlier, rows), axis=2) if len(past) else rows
        for place in np.flatnonzero(np.isin(needed, keep)).tolist():
            self._counts[float(needed[place])] = rows[:, : outputs.leading, place].copy()
        return outputs.finish(rows, needed, times)

    def _past_counts(self, times: list[float]) -> list[Floats]:
        if missing := [time for time in times if time not in self._counts]:
            twin = Simulation(self._plan, self._first_runs)
            for time, call in self._calls:
                twin._run(time, keep=np.array(missing))
                call(twin)
            twin._run(max(twin.time, *missing), keep=np.array(missing))
            self._counts |= twin._counts
        return [self._counts[time] for time in times]

    def _spread(self, work: Callable[[Ints], None], runs: Ints, monitor: runtime.Monitor) -> None:
        shares = np.array_split(runs, min(self._plan.options.threads, len(runs)))
        run_on_threads(iter(shares), lambda share, _: work(share), len(shares), self.runs, monitor)

    def _check_usable(self) -> None:
        if not self._usable:
            hint = "start a new one, or keep a copy() to go back to"
            raise error(Code.CALL, "this simulation failed or was interrupted, and cannot go on", hint=hint)

    __copy__ = copy

    def __deepcopy__(self, memo: Any) -> Simulation:
        return self.copy()

    def __reduce__(self) -> NoReturn:
        raise error(Code.CALL, "a Simulation cannot be pickled", hint="pickle its Model or its Results")

    def __repr__(self) -> str:
        place = f"at time {self._time:g} of {self.until:g}"
        return f"<Simulation of {self._build.model.name} by {self._plan.method}: {self.runs:,} runs {place}>"
