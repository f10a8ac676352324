"""An epidemic model as differential equations, written by Epika. It needs only numpy and scipy.

As a script it prints CSV; see --help. As a module, call `simulate`.

The model comes first, and is meant to be edited. In it, `m` is the model at one moment: `m.t` is
the time, and each state, parameter and formula is an attribute. The code that solves it follows.
"""

import argparse
import csv
import datetime
import math  # noqa: F401 (snap_time uses it)
import sys
from collections.abc import Callable, Iterable, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import LSODA, Radau

from epika.compiler.ir.times import snap_time

# ---- The model

# The export replaces this section, which declares what the rest of the file expects to find in it.
# ruff: noqa: F821
UNTIL: float = 0
START: datetime.date | None
UNIT: float
STATES: list[str]
SIGNED: list[str]
PARAMETERS: dict[str, "Formula"]
FORMULAS: dict[str, "Formula"]
INITIAL_FORMULAS: dict[str, "Formula"]
OBSERVABLES: dict[str, str]
LAGS: list[float]
SPELLINGS: dict[str, str]
FIXED: list[str]
TIMELINE_STATE: dict[str, "Formula"]
CHANGED: dict[str, "Formula"]
LONGEST_STEP: float
initial_state: Callable[["Moment"], dict[str, float]]
flows: Callable[["Moment"], SimpleNamespace]
right_hand_side: Callable[["Moment"], dict[str, float]]
instant_rules: Callable[["Moment"], dict[str, dict[str, float]]]
timeline: Callable[["Moment"], list["Event"]]
requirements: Callable[["Moment"], list[tuple[float, float, str]]]
breakpoints: Callable[["Moment"], list[float]]
phases: Callable[["Moment"], list[float]]
crossings: Callable[["Moment"], list[float]]

# ---- Formulas

Floats = NDArray[np.float64]
Formula = float | Callable[["Moment"], Any]
"""A number, or a function that computes one. Arithmetic is numpy's, so a division by zero does not raise."""


class ModelError(Exception):
    """The model cannot be run as it stands."""


class Share(np.float64):
    """The share of the time for which a condition holds, while the solution slides along its threshold."""


class Moment:
    """The model at one time and state. A parameter or a formula is evaluated when it is first used.

    `band` is the relative width within which `less` blends. `declared` selects `INITIAL_FORMULAS`.
    """

    def __init__(self, run: "Run", t: float, y: Floats, band: float = 0, declared: bool = False) -> None:
        self.run, self.t, self.until = run, np.float64(t), run.until
        self.band, self.declared, self._depth = band, declared, 0
        vars(self).update(zip(STATES, np.maximum(y, run.lowest), strict=True))

    def __getattr__(self, name: str) -> Any:
        if name not in self.run.formulas:
            raise AttributeError(f"the model has nothing called {name!r}")
        self._depth += 1
        if self._depth == 50:  # Evaluate a long chain from its start, to stay within the recursion limit.
            names = list(self.run.formulas)
            for earlier in names[: names.index(name)]:
                getattr(self, earlier)
        value = self.evaluate(CHANGED[name]) if name in CHANGED else self.formula(name)
        self._depth -= 1
        setattr(self, name, value)
        return value

    def evaluate(self, formula: Formula) -> np.float64:
        return as_number(formula(self) if callable(formula) else formula)

    def formula(self, name: str) -> np.float64:
        """Returns the value of a variable's own formula, without what the timeline has done to it."""
        initial = self.declared and name in INITIAL_FORMULAS and name not in self.run.given
        return self.evaluate(INITIAL_FORMULAS[name] if initial else self.run.formulas[name])

    def recent(self, counter: str, lag: float) -> Any:
        """Returns what a counter has gained in the last `lag` units of time."""
        then = snap_time(self.t - lag, self.t)
        if then < 0:
            return getattr(self, counter)
        earlier = self.run.history.get(then)
        return getattr(self, counter) - (np.nan if earlier is None else earlier[self.run.index[counter]])

    def less(self, a: float, b: float, or_equal: bool = False) -> np.float64:
        """Tests a < b. Within the band around a = b it gives a `Share`, so that a solution can slide."""
        width = self.band * (max(abs(a), abs(b)) if a and b else 1)
        if width and 0 < (share := (b - a) / width + or_equal) < 1:
            return Share(share)
        return np.float64(a <= b if or_equal else a < b)


def as_number(value: Any) -> np.float64:
    return value if isinstance(value, np.float64) else np.float64(value)


def truth(value: float) -> np.float64:
    return value if isinstance(value, Share) else np.float64(value != 0)


def choose(condition: float, yes: float, no: float) -> np.float64:
    """Returns `yes` if the condition holds, `no` if it does not, and a weighted mean for a `Share`."""
    if isinstance(condition, Share):
        blend = condition * yes + (1 - condition) * no
        return Share(blend) if 0 < blend < 1 else blend
    return as_number(yes if condition else no)


def gate(matches: float, rate: float) -> np.float64:
    """Returns their product, but 0 if there is no match, even if the rate is then infinite or NaN."""
    return np.float64(matches * rate if matches > 0 else 0)


def valid(rate: float) -> np.float64:
    """Turns a rate that is infinite, or negative by more than rounding, into NaN, which no sum can hide."""
    return np.float64(max(rate, 0) if -1e-9 < rate < np.inf else np.nan)


def coincide(a: float, b: float, t: float) -> np.float64:
    """Tests a == b for formulas of time, with a tolerance that lets an event see the moment."""
    return np.float64(a == b or abs(a - b) < 1e-12 * max(abs(a), abs(b), t, 1e-280))


class Point(NamedTuple):
    time: np.float64
    value: np.float64


def point(series: Floats, t: float, following: bool = False) -> Point:
    """Returns a series' last point up to `t`, or the one after it. The end values hold beyond the ends."""
    times, values = series
    place = np.searchsorted(times, t, side="right") - 1 + following
    time = 0 if place < 0 else times[place] if place < len(times) else np.inf
    return Point(np.float64(time), values.take(place, mode="clip"))


# ---- Events: the effects, and then the triggers


def checked(formula: Formula, m: Moment) -> np.float64:
    """Evaluates a formula for an effect, which cannot use NaN."""
    if np.isnan(value := m.evaluate(formula)):
        raise ModelError("a value in the timeline is not a number")
    return value


class Update(NamedTuple):
    """Evaluates every value, and then assigns them all, to tokens or to `TIMELINE_STATE`."""

    values: dict[str, Formula]
    check: Formula = 0
    """A further value that must not be NaN."""

    def apply(self, run: "Run", m: Moment) -> None:
        checked(self.check, m)
        for name, value in [(name, checked(formula, m)) for name, formula in self.values.items()]:
            if name in run.index:
                run.y[run.index[name]] = value
            else:
                run.formulas[name] = value


class Schedule(NamedTuple):
    """Puts the present time plus `delay` in a queue."""

    queue: "Queue"
    delay: Formula

    def apply(self, run: "Run", m: Moment) -> None:
        delay = checked(self.delay, m)
        self.queue.put(snap_time(run.t + delay) if delay else run.t)


class Transfer(NamedTuple):
    """Acts `amount` times, or until a pool is empty.

    Each time it takes one agent from each pool, spread in proportion over the pool's states, and puts it in
    the state that the pool gives; None removes it. It also adds to the states in `adds`.
    With `outcomes`, the agents that it removes are shared among those, each a chance and the new states.
    """

    amount: Formula
    pools: Sequence[dict[str, str | None]] = ()
    adds: Sequence[tuple[str, Formula]] = ()
    outcomes: Sequence[tuple[Formula, dict[str, str]]] = ()


class Transfers(NamedTuple):
    """Makes several transfers at once, from the state before any of them. No agent is taken twice."""

    transfers: Sequence[Transfer]

    def apply(self, run: "Run", m: Moment) -> None:
        left = {state: getattr(m, state) for state in STATES}
        for formula, pools, adds, outcomes in self.transfers:
            amount, sources = float(checked(formula, m)), [state for pool in pools for state in pool]
            if amount < -1e-9 or (amount == np.inf and not pools):
                raise ModelError(f"the timeline asks for {amount:g} agents")
            offered = {state: left[state] / sources.count(state) for state in sources}
            sizes = [sum(offered[state] for state in pool) for pool in pools]
            amount = max(min([amount, *sizes]), 0)
            for pool, size in zip(pools, sizes, strict=True):
                for old, new in pool.items() if amount else ():
                    moved = offered[old] * (amount / size)
                    left[old] -= moved
                    run.y[run.index[old]] -= moved
                    if new is not None:
                        run.y[run.index[new]] += moved
                    for chance, ends in outcomes:
                        run.y[run.index[ends[old]]] += moved * checked(chance, m)
            for state, each in adds:
                run.y[run.index[state]] += amount * checked(each, m)
        run.apply_instant_rules()


class Stop:
    """Ends the run once all that is due has fired. Later rows repeat the last state."""

    def apply(self, run: "Run", m: Moment) -> None:
        run.stopped = True


class Periodic:
    """Is due at `first`, and then every `period` up to and including `last`.

    Repeated times before the start are skipped, but a single time before the start is due at once.
    """

    def __init__(self, first: float, period: float = np.inf, last: float = np.inf) -> None:
        self.first, self.period, self.last = first, period, snap_time(last)
        self.count = max(np.ceil(snap_time(-first / period)), 0) if period < np.inf else 0
        self.pop()

    def pop(self) -> None:
        """Moves on to the next time. Only the sum is rounded, since an error in the period would add up."""
        offset = self.count * self.period if self.count else 0
        time = snap_time(self.first + offset, offset)
        self.due, self.count = time if time <= self.last else np.inf, self.count + 1


class Recurrence(NamedTuple):
    """Is due at `time`, a formula of the variable `number`, which then goes up by one."""

    number: str
    time: Formula


class Queue:
    """Is due at each time that a `Schedule` has put in it. Unless it holds `several`, only one can wait."""

    def __init__(self, several: bool) -> None:
        self.several, self.times = several, list[float]()

    @property
    def due(self) -> float:
        return min(self.times, default=np.inf)

    def put(self, time: float) -> None:
        self.times = [*self.times, time] if self.several else [time]

    def pop(self) -> None:
        self.times.remove(self.due)


class Condition(NamedTuple):
    """Is due while its test is true."""

    test: Formula


class Event(NamedTuple):
    """Applies its effects in order when its trigger is due, provided that `enabled` and `guard` are true."""

    name: str
    trigger: Periodic | Recurrence | Queue | Condition
    effects: Sequence[Update | Schedule | Transfers | Stop]
    enabled: Formula = 1
    guard: Formula = 1

    def holds(self, m: Moment) -> bool:
        return isinstance(self.trigger, Condition) and all(map(m.evaluate, (self.enabled, self.trigger.test)))

    def due(self, m: Moment) -> float:
        if isinstance(self.trigger, Condition):
            return m.run.t if self.holds(m) else np.inf
        if isinstance(self.trigger, Recurrence):
            return snap_time(m.evaluate(self.trigger.time))
        return self.trigger.due

    def fire(self, run: "Run") -> None:
        if not isinstance(self.trigger, Condition):
            if isinstance(self.trigger, Recurrence):
                run.formulas[self.trigger.number] = getattr(run.now(), self.trigger.number) + 1
            else:
                self.trigger.pop()
            if not run.now().evaluate(self.enabled) and isinstance(self.trigger, Periodic):
                self.trigger.due = np.inf
            if not all(map(run.now().evaluate, (self.enabled, self.guard))):
                return
        try:
            for effect in self.effects:
                effect.apply(run, run.now())
        except ModelError as fault:
            raise ModelError(f"{fault} at time {run.t:g} ({self.name})") from None


# ---- The solver


def just_after(t: float) -> float:
    """Returns a time that is later than `t` by more than any rounding of times."""
    return t + abs(t) * 2e-13 + 1e-300


def first_change(look: Callable[[float], list[Any]], start: float, times: Iterable[float]) -> float | None:
    """Samples `look` at rising times, and bisects for the first time at which it differs from `start`."""
    before = look(start)

    def differs(t: float) -> bool:
        return (now := look(t)) != before and not np.array_equal(now, before, equal_nan=True)

    for end in times if before else ():
        if differs(end):
            while start < (middle := (start + end) / 2) < end and end - start > 1e-30:
                start, end = (start, middle) if differs(middle) else (middle, end)
            return end
        start = end
    return None


class Run:
    """Solves the model from one breakpoint to the next. A row shows the state after that time's events."""

    def __init__(self, times: list[float], given: dict[str, Formula], tolerance: float) -> None:
        self.until, self.given, self.tolerance = np.float64(times[-1]), given, tolerance
        self.formulas = {**TIMELINE_STATE, **PARAMETERS, **FORMULAS, **given}
        self.index = {name: place for place, name in enumerate(STATES)}
        self.lowest = np.array([-np.inf if name in SIGNED else 0 for name in STATES])
        self.t = self.last_breakpoint = 0.0
        self.y: Floats = np.zeros(len(STATES))
        self.failures: list[float] = []  # the times at which a solver gave up
        self.rows: dict[float, list[float]] = {}
        self.history: dict[float, Floats] = {}
        earlier = {then for t in times for lag in LAGS if (then := snap_time(t - lag, t)) >= 0}
        self.pending = sorted({*times, *earlier}, reverse=True)
        for name, amount in initial_state(Moment(self, 0, self.y, declared=True)).items():
            if not self.lowest[self.index[name]] - 1e-9 < amount < np.inf:
                raise ModelError(f"the initial amount of {name} is {amount:g}")
            self.y[self.index[name]] = amount
        self.apply_instant_rules()
        for name, formula in TIMELINE_STATE.items():
            if callable(formula):
                self.formulas[name] = snap_time(getattr(self.now(), name))
        for holds, value, message in requirements(self.now()):
            if not holds:
                raise ModelError(message.format(value))
        self.events, self.stopped = timeline(self.now()), False
        self.firings, self.counted_since = 0, 0.0

    def now(self) -> Moment:
        return Moment(self, self.t, self.y)

    def solve(self) -> None:
        self.fire_events()
        while self.t < self.until and not self.stopped:
            self.advance(self.next_breakpoint())
            self.fire_events()
        self.record(np.inf, lambda t: self.y)

    def apply_instant_rules(self) -> None:
        for name, shares in instant_rules(self.now()).items():
            amount, self.y[self.index[name]] = self.y[self.index[name]], 0
            for target, share in shares.items() if amount else ():
                self.y[self.index[target]] += amount * share

    def fire_events(self) -> None:
        """Fires the events that are due, one at a time: the earliest first, and then in the order listed."""
        self.last_breakpoint = self.t
        if self.t - self.counted_since > 1e-7 * self.until:
            self.firings, self.counted_since = 0, self.t
        while self.events:
            m = Moment(self, just_after(self.t), self.y)
            due, place = min((event.due(m), place) for place, event in enumerate(self.events))
            if due > self.t:
                return
            self.events[place].fire(self)
            self.firings += 1
            if self.firings > 1000 * len(self.events):
                raise ModelError(f"the timeline fires without end at time {self.t:g}")

    def next_breakpoint(self) -> float:
        """Returns the next time at which an event is due or a rate may jump."""
        start = just_after(self.t)
        m = Moment(self, start, self.y)
        known = [*(event.due(m) for event in self.events), *map(snap_time, breakpoints(m))]
        stop = min([float(self.until), *(time for time in known if time > self.t)])
        samples = np.linspace(start, stop, int(1000 * (stop - start) / self.until) + 2)[1:]
        change = first_change(lambda t: phases(Moment(self, t, self.y)), start, samples)
        return stop if change is None else min(max(snap_time(change), start), stop)

    def record(self, before: float, state_at: Callable[[float], Floats]) -> None:
        while self.pending and self.pending[-1] < before:
            t = self.pending.pop()
            y = self.history[t] = np.array(state_at(t))
            m = Moment(self, t, y)
            self.rows[t] = [getattr(m, name) for name in OBSERVABLES.values()]

    def advance(self, stop: float) -> None:
        """Integrates up to `stop`, or until the condition of an event changes, or until the solver fails.

        The solver's own time starts at 0, so that its first steps can be as short as they need to be.
        """
        start = self.t
        first = just_after(start)
        last = max(stop - stop * 2e-13, first)

        def inside(elapsed: float, y: Floats, band: float = 0) -> Moment:
            return Moment(self, min(max(start + elapsed, first), last), y[: len(STATES)], band)

        def derivatives(elapsed: float, y: Floats) -> Floats:
            changes = right_hand_side(inside(elapsed, y, 1e-6 if self.failures else 0))
            return np.nan_to_num([changes[name] for name in STATES] or [0.0])

        def state_after(elapsed: float) -> Floats:
            return dense_output(elapsed)[: len(STATES)] if elapsed > solver.t_old else self.y

        def conditions(elapsed: float) -> list[Any]:
            m = inside(elapsed, state_after(elapsed))
            return [event.holds(m) for event in watched] + crossings(m)

        watched = [event for event in self.events if isinstance(event.trigger, Condition)]
        self.check(inside(0, self.y))
        smallest = np.abs(self.y[self.y != 0]).min(initial=1)
        solver = (Radau if len(self.failures) % 2 else LSODA)(
            derivatives,
            0,
            self.y.tolist() or [0.0],
            stop - start,
            rtol=self.tolerance,
            atol=self.tolerance * 1e-3 * max(smallest, 1e-9 if start else 1e-100),
            max_step=LONGEST_STEP * self.until,
        )
        steps, progress, change = 0, 0.0, None
        while solver.status == "running" and change is None:
            solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                return self.switch_solver()
            dense_output, elapsed = solver.dense_output(), solver.t
            reached = stop if solver.status == "finished" else min(start + elapsed, stop)
            change = first_change(conditions, solver.t_old, np.linspace(solver.t_old, elapsed, 5)[1:])
            if change is not None:
                elapsed, reached = change, min(max(start + change, np.nextafter(start, np.inf)), stop)
            self.record(snap_time(reached), lambda t: state_after(t - start))
            self.t, self.y = reached, state_after(elapsed)
            if change is None:
                self.check(inside(elapsed, self.y))
            steps += 1
            if steps % 2000 == 0:
                if elapsed - progress < 1e-4 * self.until:
                    return self.switch_solver()
                progress = elapsed
        return None

    def switch_solver(self) -> None:
        """Notes that one solver has failed or stalled, so that the other takes over."""
        self.failures.append(self.t)
        if len(self.failures) > 6 and self.t - self.failures[-6] < 1e-3 * self.until:
            raise ModelError(
                f"the run cannot go on at time {self.t:g}: something explodes or jumps to and fro"
            )

    def check(self, m: Moment) -> None:
        for name, flow in vars(flows(m)).items():
            if not 0 <= flow < np.inf:
                raise ModelError(f"the rate of {name} is negative, infinite or not a number at time {m.t:g}")
        for name, change in right_hand_side(m).items():
            if not np.isfinite(change):
                raise ModelError(f"{name} changes by {change:g} at time {m.t:g}")


def simulate(
    until: float = UNTIL, step: float = 1, params: dict[str, Formula] | None = None, tolerance: float = 1e-9
) -> dict[str, NDArray[Any]]:
    """Returns the columns of results. `params` replaces parameters by numbers or by functions of `m`."""
    given = {SPELLINGS.get(name, name): value for name, value in (params or {}).items()}
    for name in given:
        if name not in PARAMETERS and name not in FORMULAS:
            raise ModelError(f"the model has no parameter {name!r}")
        if name in FIXED:
            raise ModelError(f"{name} shaped the equations; export the model again with the new value")
    if not (0 <= until < np.inf and 0 < step < np.inf and until / step <= 1e7):
        raise ModelError("the end must be 0 or later, and the step above 0 and at least 1e-7 times the end")
    end = snap_time(float(until))
    times = sorted({min(snap_time(float(row * step)), end) for row in range(int(until / step) + 1)} | {end})
    with np.errstate(all="ignore"):
        run = Run(times, given, tolerance)
        run.solve()
    columns = {"time": np.array(times)}
    if START:
        columns["date"] = np.datetime64(START) + np.array([snap_time(t * UNIT) for t in times]).astype(
            "timedelta64[D]"
        )
    for place, name in enumerate(OBSERVABLES):
        heading = name
        while heading in columns or (heading != name and heading in OBSERVABLES):
            heading += "_"
        columns[heading] = np.array([run.rows[t][place] for t in times])
    return columns


def cell(value: object) -> str:
    if isinstance(value, str):  # An apostrophe keeps a spreadsheet from running a name as a formula.
        return "'" * value.lstrip(" ").startswith(tuple("=+-@\t\r")) + value
    text = str(value + 0.0 if isinstance(value, float) else value).removesuffix(".0")
    return text.replace("nan", "NaN").replace("inf", "Inf")


def main() -> None:
    def setting(text: str) -> tuple[str, float]:
        name, _, value = text.rpartition("=")
        return name, float(value)

    parser = argparse.ArgumentParser(description="Solves the model, and prints the results as CSV.")
    parser.add_argument("--until", type=float, default=UNTIL, help="the end time")
    parser.add_argument("--step", type=float, default=1, help="the time between rows")
    parser.add_argument("--set", type=setting, action="append", default=[], metavar="NAME=VALUE")
    options = parser.parse_args()
    try:
        columns = simulate(options.until, options.step, dict(options.set))
    except ModelError as fault:
        sys.exit(f"error: {fault}")
    sys.stdout.reconfigure(encoding="utf-8", errors="replace")  # type: ignore[union-attr]
    rows = [columns, *zip(*columns.values(), strict=True)]
    csv.writer(sys.stdout, lineterminator="\n").writerows(map(cell, row) for row in rows)


if __name__ == "__main__":
    main()
