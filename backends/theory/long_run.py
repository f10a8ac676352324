"""Finds the equilibrium that a model's ODE approaches from its start, or says why there is none.

The ODE is run for longer and longer, until it is at rest in the second half of a run. Newton's method then
gives the last digits, and the Jacobian gives the stability. Only the *core*, the slots that some rate reads,
must come to rest. The others, such as a count of deaths, may grow for ever.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from epika.backends.theory.approach import FADED, Approach, Path, Stopped, Unbounded, evaluated
from epika.backends.theory.linear import Mask
from epika.backends.theory.outbreak_model import slots_read
from epika.backends.theory.steady_state import MOST_SLOTS, Dynamics
from epika.compiler.compiled import Compiled
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.event_program import Condition, Event, Transfers, Update
from epika.compiler.ir.expr import Amount, Coefficient, Const, leaves
from epika.compiler.ir.timeline import SetToken

TOLERANCE = 1e-9
"""The relative tolerance with which the ODE is to be run."""
_AT_REST, _NEAR, _GONE = 1e-6, 1e-4, 1e-9
_HORIZON = 1e5  # times the model's own length of run
_ROWS, _SAMPLES, _CYCLES = 1024, 32, 20
_GOLDEN = (math.sqrt(5) - 1) / 2
_FAMILY = (
    "It is one of a continuum of equilibria, so it depends on the start and on what happened on the way."
)
_NO_JACOBIAN = (
    "The model is too large, or its rates jump or keep changing here, so a run with a small disturbance "
    "decided the stability. There is no period or decay time."
)


@dataclass(frozen=True)
class Finding:
    """`values` has each observable, and is empty if there is no equilibrium."""

    duration: float
    """A length of run that shows what happens."""
    notes: tuple[str, ...] = ()
    values: Mapping[str, float] = field(default_factory=dict)
    stable: bool = False
    period: float = math.nan
    decay_time: float = math.nan


class LongRun:
    def __init__(self, compiled: Compiled, approach: Approach) -> None:
        self._approach, self._layout, self._network = approach, approach.layout, compiled.network
        self._reactions = compiled.mean_field.reactions
        self._every = Dynamics(self._reactions, self._layout, range(self._layout.slots))
        self._dynamics = Dynamics(self._reactions, self._layout, slots_read(self._every.terms))
        self._core = self._dynamics.slots
        self._dense = len(self._core) <= MOST_SLOTS
        self._set_time = approach.last_set_time(self._every.terms)
        self._rows = int(np.clip(2e7 // len(self._layout.defaults), 4 * _SAMPLES, _ROWS))

    def find(self) -> Finding:
        end = self._approach.end
        try:
            return self._search(max(end, 4 * self._set_time))
        except Unbounded as growth:
            return self._growth(growth.args[0], min(end, growth.args[1] / 2))
        except Stopped as stop:
            return _none(f"the timeline stops the run at time {stop.args[0]:g}", stop.args[0] * 0.999)

    def curves(self, names: Sequence[str], duration: float) -> tuple[Floats, Floats]:
        """Returns times up to a duration, and some observables by name and time."""
        shown = [self._layout.live(self._approach.simulator.columns[name]) for name in names]
        if duration <= 0:
            return np.empty(0), np.empty((len(names), 0))
        path = self._approach.follow(np.linspace(0, duration, 2 * self._rows + 1), (), shown)
        return path.times, path.observables

    def _search(self, until: float) -> Finding:
        horizon, rested = max(_HORIZON * self._approach.end, 16 * until), False
        while True:
            whole = self._approach.follow(self._times(until), self._core)
            earlier, path = (
                whole._replace(times=whole.times[part], rows=whole.rows[part])
                for part in (slice(self._rows, 2 * self._rows), slice(2 * self._rows, None))
            )
            found, change = self._at_rest(path), 0.0
            if found:
                # What was foreseen at the previous rest has now happened, and has moved nothing.
                change = 0.0 if rested else self._next_change(path)
                if not change:
                    return replace(found, duration=self._settling_time(whole))
            elif found := self._cycle(earlier, path, until >= horizon):
                return found
            elif until >= horizon:
                return self._beyond(path)
            rested, until = bool(change), 4 * max(until, change)
            horizon = max(horizon, 16 * until) if change and until < 1e13 else horizon

    def _times(self, until: float) -> Floats:
        """Returns as many rows in the first quarter as in the second, and in the second half.

        They are uneven, so that they cannot keep in step with a cycle.
        """
        steps = np.arange(self._rows)
        uneven = (steps + (steps**2 * _GOLDEN) % 1) / self._rows
        return np.r_[uneven**3 / 4, (1 + uneven) / 4, (1 + uneven[:-1]) / 2, 1] * until

    def _settling_time(self, path: Path) -> float:
        gaps = np.abs(path.rows[:, self._core] - path.rows[-1, self._core])
        away = (gaps > 0.01 * gaps.max(axis=0) + _NEAR * path.peak[self._core]).any(axis=1)
        return float(min(1.5 * path.times[away].max(initial=0), path.times[-1])) or self._approach.end

    def _at_rest(self, path: Path) -> Finding | None:
        core, values = self._core, path.rows[-1].copy()
        sizes = np.abs(path.rows[:, core]).max(axis=0)
        constant = np.ptp(path.rows[:, core], axis=0) <= _AT_REST * sizes
        faded = (sizes > 0) & np.where(constant, sizes < FADED, sizes < _GONE * path.peak[core] + FADED)
        if not (constant | faded).all():
            return None
        values[core] *= ~faded
        dynamics = self._dynamics.at(path.times[-1])
        root = dynamics.root(values, len(self._network.species)) if self._dense else None
        if (
            root is not None
            and (np.abs(root - values)[core] <= _NEAR * sizes + _GONE * path.peak[core]).all()
        ):
            values = root
        elif root is not None and not self._is_held(dynamics, values, path):
            return None  # It is still drifting, very slowly.
        if root is not None and values is root and not self._is_forced(values, path):
            if (
                faded.any()
                and np.linalg.eigvals(dynamics.jacobian(values)[np.ix_(faded, faded)]).real.max() > 0
            ):
                return None  # What has faded will come back.
            found = self._linearised(dynamics, values)
        else:
            found = Finding(0.0, (_NO_JACOBIAN,), stable=self._withstands_nudge(path))
            if faded.any() and not found.stable and path.times[-1] < _HORIZON * self._approach.end:
                return None
        return self._observed(found, values, path, self._flows(values, path))

    def _is_held(self, dynamics: Dynamics, values: Floats, path: Path) -> bool:
        """Tells if the state rests although its flows do not balance, as at a jump in a rate."""
        expected = np.abs(dynamics.rates(values)) * (path.times[-1] - path.times[0])
        return bool((expected > 0.01 * path.peak[self._core]).any())

    def _samples(self, values: Floats, path: Path) -> tuple[Floats, Floats]:
        """Returns some times of a path, and rows with the timeline's state then and the slots of `values`."""
        chosen = np.linspace(0, len(path.times) - 1, _SAMPLES).astype(int)
        rows = path.rows[chosen]
        rows[:, : self._layout.slots] = values[: self._layout.slots]
        return path.times[chosen], rows

    def _is_forced(self, values: Floats, path: Path) -> bool:
        """Tells if time or the timeline keeps changing how the model responds near some values."""
        effects = (each for event in self._approach.endless for each in event.effects)
        touched = {slot for each in effects for slot in self._changed_by(each)}
        if not touched.isdisjoint(self._core):
            return True
        times, rows = self._samples(values, path)
        slopes = (self._dynamics.at(time).jacobian(row) for time, row in zip(times, rows, strict=True))
        first = next(slopes)
        return not all(np.allclose(each, first, _AT_REST, 0) for each in slopes)

    def _changed_by(self, effect: object) -> list[int | None]:
        if isinstance(effect, SetToken):
            return [self._network.token(effect.token)]
        changed: list[int | None] = []
        for instance in effect.instances if isinstance(effect, Transfers) else ():
            own = self._network.effects[instance]
            changed += [*own.created, *dict(own.tokens), *(slot for move in own.moves for slot in move)]
        return changed

    def _withstands_nudge(self, path: Path) -> bool:
        nudge, core = np.zeros(self._layout.slots), self._core
        nudge[core] = 1e-7 * np.where(path.peak[core] > 0, path.peak[core], 1.0)
        try:
            after = self._approach.follow(path.times[-1] * np.linspace(1, 3, self._rows), core, nudge=nudge)
        except (Unbounded, Stopped):
            return False
        return bool(np.abs(after.rows - path.rows[-1])[self._rows // 2 :, core].max() < 1e3 * nudge.sum())

    def _linearised(self, dynamics: Dynamics, values: Floats) -> Finding:
        """Reads the stability, the period and the decay time from the eigenvalues of the Jacobian."""
        modes, elsewhere = dynamics.modes(values), values.copy()
        elsewhere[self._core] += 1 + 0.01 * np.abs(values[self._core])
        family = len(modes) < len(dynamics.modes(elsewhere))
        rounding = 1e-12 * np.abs(modes).max(initial=0)
        stable = bool((modes.real <= rounding).all())
        found = Finding(0.0, (_FAMILY,) * (family and stable), stable=stable)
        if not len(modes):
            return found
        # A pair that is damped within a fraction of its period shows only if no other mode outlasts it.
        slowest = modes.real >= modes.real.max() - rounding
        pairs = modes[modes.imag > np.abs(modes.real) * np.where(slowest, 1e-3, 1.0)]
        mode = max(pairs if len(pairs) else modes[slowest], key=lambda each: each.real)
        period = 2 * math.pi / mode.imag if len(pairs) else math.nan
        decay = math.nan if not stable else -1 / mode.real if mode.real < -rounding else math.inf
        return replace(found, period=float(period), decay_time=float(decay))

    def _flows(self, values: Floats, path: Path) -> Floats:
        """Returns how fast each slot grows at rest, and whether it does so evenly, as two rows.

        The first is NaN for a slot that goes up and down.
        """
        rows, elapsed = path.rows[:, : self._layout.slots], path.times - path.times[0]
        exact, slope = self._every.at(path.times[-1]).rates(values), (rows[-1] - rows[0]) / elapsed[-1]
        exact[self._core] = 0.0
        allowed = 10 * _AT_REST * np.abs(rows).max(axis=0) + FADED

        def fits(rate: Floats) -> Mask:
            return np.asarray(np.abs(rows - rows[0] - np.outer(elapsed, rate)).max(axis=0) <= allowed)

        steady = fits(exact)
        steady[self._core] = True
        one_way = (np.diff(rows, axis=0) * np.sign(slope) >= -allowed).all(axis=0)
        flows = np.where(steady, exact, np.where(fits(0 * slope), 0.0, np.where(one_way, slope, np.nan)))
        return np.array([flows, steady | fits(slope)])

    def _observed(self, found: Finding, values: Floats, path: Path, growth: Floats) -> Finding:
        """Adds the limit of each observable, as time and the slots outside the core go on."""
        columns, (flows, even) = self._approach.simulator.columns, growth
        shown = [self._approach.live(each, np.where(even, flows, np.nan)) for each in columns.values()]
        times, rows = self._samples(values, path)
        times, rows = np.outer([1, 1e3, 1e20, 1e40], times).ravel(), np.tile(rows, (4, 1))
        rows[:, : len(flows)] += np.outer(times - path.times[-1], flows)
        every = evaluated(shown, rows, times).reshape(len(shown), 4, _SAMPLES)
        limits = dict(zip(columns, map(_limit, every), strict=True))
        growing = [name for name, value in limits.items() if math.isinf(value)]
        if growing and not any(map(math.isfinite, limits.values())):
            return _none(f"{growing[0]} grows without bound", self._approach.end)
        notes = [f"{name} grows without bound, but no rate depends on it." for name in growing[:3]]
        notes += [f"{name} has no limit." for name, value in limits.items() if math.isnan(value)][:3]
        return replace(found, values=limits, notes=(*found.notes, *notes))

    def _next_change(self, path: Path) -> float:
        """Returns a time by which all rates and conditions that will change at rest have begun to, or 0."""
        times, slots = path.times[-1] * np.geomspace(1, 1e6, 2 * self._rows), self._layout.slots
        rows = np.tile(path.rows[-1], (len(times), 1))
        flows = np.nan_to_num(self._flows(path.rows[-1], path)[0])
        flows[np.abs(flows) * path.times[-1] < _AT_REST * path.peak] = 0.0
        rows[:, :slots] += np.outer(times - times[0], flows)
        timed = self._dynamics.terms if self._is_timed() else []
        seen = evaluated([*timed, *self._approach.tests], rows, times)
        changed = ~np.isclose(seen, seen[:, :1], _AT_REST, FADED, equal_nan=True)
        return float(times[changed.argmax(axis=1)][changed.any(axis=1)].max(initial=0))

    def _is_timed(self) -> bool:
        return not all(isinstance(x, Const | Coefficient | Amount) for x in leaves(self._dynamics.terms))

    def _cycle(self, earlier: Path, path: Path, last_try: bool) -> Finding | None:
        """Describes an oscillation that has not shrunk between two stretches of time, if there is one."""
        core, length = self._core, path.times[-1] - path.times[0]
        before, rows = earlier.rows[:, core], path.rows[:, core]
        mean, swing = rows.mean(axis=0), rows.std(axis=0)
        cycles = np.count_nonzero(np.diff(rows > mean, axis=0), axis=0) / 2
        lasting = (cycles >= _CYCLES) & (swing > 10 * _AT_REST * np.abs(mean) + _GONE * path.peak[core])
        if not lasting.any() or not (last_try or (swing > 0.9 * before.std(axis=0))[lasting].all()):
            return None
        values, dynamics = path.rows[-1].copy(), self._dynamics.at(path.times[-1])
        values[core] = mean * (rows.max(axis=0) > FADED)
        root = dynamics.root(values, len(self._network.species)) if self._dense else None
        found = None if root is None else self._linearised(dynamics, root)
        if found and not last_try and length < 10 * found.decay_time < math.inf:
            return None  # It may only be weakly damped.
        period = length / cycles[lasting].min()
        duration = max(self._approach.end, 1.5 * self._set_time, 12 * period)
        if cause := self._forcing(path):
            return _none(cause, duration)
        margin = 0.5 * np.ptp(rows, axis=0) + _NEAR * np.abs(mean) + FADED
        if (
            root is None
            or found is None
            or found.decay_time < math.inf
            or ((root[core] < rows.min(axis=0) - margin) | (root[core] > rows.max(axis=0) + margin)).any()
        ):
            # A stable equilibrium may exist beside the cycle, so the note does not say that there is none.
            note = "From this start, the model keeps oscillating and approaches no equilibrium."
            return Finding(duration, (note,))
        note = "The model does not approach this equilibrium, but keeps oscillating around it."
        found = replace(found, duration=duration, notes=(note,), stable=False, decay_time=math.nan)
        flows = self._every.at(path.times[-1]).rates(root)
        return self._observed(found, root, path, np.array([flows, np.ones(len(flows))]))

    def _forcing(self, path: Path) -> str:
        """Says what keeps a model from resting, if that is its timeline or time itself."""
        changing = np.ptp(np.nan_to_num(path.rows, posinf=0, neginf=0), axis=0) > 0

        def is_at_work(event: Event) -> bool:
            updates = (each for each in event.effects if isinstance(each, Update))
            states = [state for each in updates for state, _ in each.assignments]
            return bool(changing[[self._layout.columns[each] for each in states]].any())

        waiting = (each for each in self._layout.program.events if isinstance(each.trigger, Condition))
        acting = [*self._approach.endless, *filter(is_at_work, waiting)]
        values = path.rows[-1].copy()
        values[self._core] = path.rows[:, self._core].mean(axis=0)
        terms = evaluated(self._dynamics.terms, *reversed(self._samples(values, path)))
        varies = not np.allclose(terms, terms[:, :1], _AT_REST, 0)
        for event in acting:
            own = (each for each in self._layout.program.events if each.entry is event.entry)
            slots = {slot for each in own for effect in each.effects for slot in self._changed_by(effect)}
            if (varies and is_at_work(event)) or not slots.isdisjoint(self._core):
                return (
                    f"the timeline never ends, since the entry at line {event.entry.span.line} keeps acting"
                )
        return "the rates keep changing with time, as under seasonal forcing" if varies else ""

    def _beyond(self, path: Path) -> Finding:
        """Takes over from the longest run, with a solver whose steps can grow without limit."""
        time, values, core = path.times[-1], path.rows[-1], self._core
        cause, events = self._forcing(path), self._layout.program.events
        waiting = [
            self._approach.live(each.enabled) for each in events if isinstance(each.trigger, Condition)
        ]
        alone = self._dense and not cause and not evaluated(waiting, values[None], path.times[-1:]).any()
        if alone and (rest := self._dynamics.at(time).steady_state(values)) is not None:
            flows = self._every.at(time).rates(rest)
            bounded = Dynamics(self._reactions, self._layout, [*core, *np.flatnonzero(flows == 0).tolist()])
            if (rest := bounded.at(time).steady_state(values)) is not None:
                found = replace(self._linearised(self._dynamics.at(time), rest), duration=time)
                return self._observed(found, rest, path, np.array([flows, np.ones(len(flows))]))
        first, last = np.abs(path.rows[[0, -1]][:, core])
        if (growing := (last > 1.2 * first) & (last > 0.9 * path.peak[core])).any():
            return self._growth(core[int((last * growing).argmax())], self._approach.end)
        return _none(cause or f"the model has not settled by time {time:g}", self._approach.end)

    def _growth(self, slot: int, duration: float) -> Finding:
        return _none(f"{self._network.labels[slot]} grows without bound", duration)


def _none(cause: str, duration: float) -> Finding:
    return Finding(duration, (f"There is no equilibrium: {cause}.",))


def _limit(values: Floats) -> float:
    """Returns the limit of an observable, given samples of it at four ever later stretches of time."""
    now, _, late, latest = values
    if np.allclose(values[:2], now[-1], _AT_REST, 0):
        return float(now[-1])
    if np.allclose(latest, latest[-1], _AT_REST, 0):
        return float(latest[-1])
    if np.abs(latest).max() < _GONE * np.abs(now).max():
        return 0.0
    growing = np.abs(latest).min() > 1.2 * np.abs(late).max() and abs(np.sign(latest).sum()) == len(latest)
    return math.copysign(math.inf, latest[-1]) if growing else math.nan
