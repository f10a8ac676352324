"""Lowers timeline entries to an event program. What each trigger and action means is decided only here."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

from epika.compiler.analysis.dependence import (
    acts_on_events,
    assignments,
    entry_expressions,
    is_idempotent,
    reached,
)
from epika.compiler.ir.dates import SHORTEST_MONTH
from epika.compiler.ir.event_program import (
    Condition,
    Effect,
    Event,
    EventProgram,
    Periodic,
    Queue,
    Recurrence,
    Requirement,
    Schedule,
    State,
    Transfers,
    Update,
)
from epika.compiler.ir.expr import (
    INFINITY,
    ONE,
    TIME,
    ZERO,
    Const,
    EndTime,
    Expr,
    Var,
    apply,
    balanced,
    leaves,
    rewrite,
    total,
)
from epika.compiler.ir.model import STATE_LEAVES, Events, Fired, RuleModel
from epika.compiler.ir.timeline import (
    Action,
    Alarm,
    Assign,
    At,
    Entry,
    Every,
    Sample,
    SetToken,
    Stop,
    Transfer,
    When,
    While,
    Window,
)
from epika.compiler.ir.times import MOMENT, Now, snap_time
from epika.compiler.lower.changed_variables import Assignments, ChangedVariable
from epika.compiler.lower.kasim_order import is_mod, kasim_order
from epika.compiler.lower.repetitions import Repetitions, up_to
from epika.dsl import limits
from epika.dsl.diagnostics import Code


def lower_timeline(model: RuleModel, entries: Sequence[Entry], numbers: Collection[str] = ()) -> EventProgram:
    """Builds the event program of some entries.

    `numbers` names variables that are plain numbers and that no run sets. Each becomes a state variable that
    starts at its number, which reads better in an export than a scale on its `Declared` value.
    """
    return _Lowering(model, entries, numbers).program


def _firing_windows(entry: Entry) -> dict[Fired, float]:
    """Returns each `fired(..., last=)` that an entry reads, with its length."""
    used = leaves(entry_expressions(entry))
    return {leaf: leaf.last for leaf in used if isinstance(leaf, Fired) and leaf.last is not None}


def _with_values(effect: Effect, new: Callable[[Expr], Expr]) -> Effect:
    """Returns an effect with a function applied to each value that the user wrote."""
    match effect:
        case Update(pairs, checked, span):
            return Update(tuple((state, new(value)) for state, value in pairs), new(checked), span)
        case Sample(inputs=(first, second, needed)):
            return replace(effect, inputs=(new(first), new(second), new(needed)))
        case Transfers(instances, amounts):
            return Transfers(instances, tuple(map(new, amounts)))
    return effect


def _is_place(trigger: Recurrence, size: int) -> list[Expr]:
    """Returns, for each place of a ring, whether it belongs to the time that has just come."""
    place = apply("mod", trigger.number - 1, size) if size > 1 else ZERO
    return [apply("eq", place, each) for each in range(size)]


def _bounds(starts: Repetitions, ends: Repetitions, number: Expr) -> tuple[Expr, Expr]:
    """Returns the start and end of one window. Neither rounding nor a short month can make two overlap."""
    start = starts.time(number)
    return start, apply("max", start, apply("min", ends.time(number), starts.time(number + 1)))


def _or_never(time: Expr) -> Expr:
    return apply("if", apply("lt", time, INFINITY), time, INFINITY)


def _ramps(entry: Entry) -> bool:
    return any(action.operator == "->" for action in assignments([entry]))


def _both(first: Expr, second: Expr) -> Expr:
    return second if first == ONE else first if second == ONE else apply("and", first, second)


class _Loop(NamedTuple):
    """What a `%mod` that fires after each event keeps between its firings."""

    events: State
    """The count of events at its latest firing."""
    reads: set[Expr]
    """The leaves of its condition, if an alarm can make it fire again."""
    alarmed: State | None
    """Whether an alarm has fired since it did."""
    before: dict[Expr, State]
    """The values that its condition read just before that alarm."""


class _Lowering:
    """Events that only note a change of a condition go first, then the ends of windows, then the entries."""

    def __init__(self, model: RuleModel, entries: Sequence[Entry], numbers: Collection[str]) -> None:
        self._calendar = model.calendar
        self._states: dict[str, State] = {}
        self._repeats: Counter[str] = Counter()
        self._requirements: list[Requirement] = []
        self._notes: list[Event] = []
        self._closings: list[Event] = []
        actions: dict[str, tuple[list[Assign], list[Assign]]] = defaultdict(lambda: ([], []))
        for entry in entries:
            for action in assignments([entry]):
                actions[action.variable][isinstance(entry.trigger, Window)].append(action)
        self._variables: dict[str, ChangedVariable] = {}
        for name, (instant, windowed) in actions.items():
            formula = model.variables[name].formula
            number = formula if name in numbers and isinstance(formula, Const) else None
            self._variables[name] = ChangedVariable(self._state, name, number, instant, windowed)
        self._levels = {entry for entry in entries if is_idempotent(model, entry)}
        # A level-triggered `%mod` fires again after any other event, which may have overwritten its variable.
        self._changes = self._state("timeline changes", ZERO) if self._levels else None
        self._count_change = (Update(((self._changes, self._changes + 1),)),) if self._changes else ()
        self._order = kasim_order(model, entries)
        self._armings: dict[Entry, list[Event]] = {entry: [] for entry in self._order.may_start}
        self._assigned = set(map(Var, self._variables))
        self._has_alarms = any(is_mod(each) and isinstance(each.trigger, At | Alarm) for each in entries)
        self._loops = {
            entry: self._loop(model, entry, entry.trigger)
            for entry in entries
            if isinstance(entry.trigger, While) and acts_on_events(model, entry)
        }
        events = self._by_priority({entry: list(self._events(entry)) for entry in entries})
        self.program = EventProgram(
            tuple(self._states.values()),
            {name: variable.definition for name, variable in self._variables.items()},
            (*self._notes, *self._closings, *events),
            tuple(self._requirements),
        )

    def _by_priority(self, events: Mapping[Entry, list[Event]]) -> Iterator[Event]:
        """Yields the entries' events as written, except where KaSim has another order for a `%mod`."""
        mods, moved = list(filter(is_mod, events)), {*self._order.early, *self._order.late}
        for entry, own in events.items():
            if entry in mods[:1]:
                yield from (event for each in self._order.early for event in events[each])
            yield from self._armings.get(entry, ()) if entry in moved else own
            if entry in mods[-1:]:
                yield from (event for each in self._order.late for event in events[each])

    def _enabling_state(self, entry: Entry, what: str, on: Expr, off: Expr) -> State:
        """Returns a state variable that lets an entry fire from the start.

        If the entry has left its place in the order, an event in that place turns it on at the start.
        """
        if entry not in self._armings:
            return self._own_state(entry, what, on)
        state, name = self._own_state(entry, what, off), f"line {entry.span.line} starts"
        self._armings[entry].append(Event(name, entry, Periodic(ZERO), (Update(((state, on),)),)))
        return state

    def _state(self, name: str, initial: Expr) -> State:
        unique = name
        while unique in self._states:
            self._repeats[name] += 1
            unique = f"{name} {self._repeats[name] + 1}"
        return self._states.setdefault(unique, State(unique, initial))

    def _own_state(self, entry: Entry, what: str, initial: Expr) -> State:
        return self._state(f"line {entry.span.line} {what}", initial)

    def _at_start(self, entry: Entry, what: str, time: Expr) -> Expr:
        """Returns an expression that keeps the value that a time has at the start."""
        return Const(snap_time(time.value)) if isinstance(time, Const) else self._own_state(entry, what, time)

    def _require(self, entry: Entry, holds: Expr, message: str, value: Expr = ZERO, hint: str = "") -> None:
        if holds != ONE:
            self._requirements.append(Requirement(holds, value, Code.TIMELINE, message, entry.span, hint))

    def _require_numbers(self, entry: Entry, *times: Expr) -> None:
        for time in times:
            self._require(entry, apply("eq", time, time), "a time of this entry is not a number")

    def _events(self, entry: Entry) -> Iterator[Event]:
        name = f"line {entry.span.line}"
        match entry.trigger:
            case At(time):
                yield from self._at(name, entry, time)
            case Every() as every:
                yield from self._every(name, entry, every)
            case Alarm(period, condition, repeat):
                active, renewal = self._repeat(entry, repeat)
                trigger = self._periodic(entry, ZERO, period, INFINITY)
                yield Event(name, entry, trigger, self._effects(entry) + renewal, active, condition)
            case Window() as window:
                yield from self._windows(name, entry, window)
            case When() as when:
                yield from self._when(name, entry, when)
            case While(condition, _) if entry in self._levels:
                yield self._level(name, entry, condition)
            case While() as loop:
                yield self._after_each_event(name, entry, loop)

    def _effects(self, entry: Entry) -> tuple[Effect, ...]:
        """Returns an entry's actions at an instant."""
        effects = self._acted(entry.actions, ChangedVariable.assign)
        is_alarm = is_mod(entry) and isinstance(entry.trigger, At | Alarm)
        retests = self._retests(entry) if is_alarm else ()
        return (*retests, *effects, *(() if entry in self._levels else self._count_change))

    def _acted(
        self, actions: Sequence[Action], assigned: Callable[[ChangedVariable, Assign], Assignments]
    ) -> Iterator[Effect]:
        """Yields the effects of some actions. The instances and draws of one action share its span."""
        for _, group in groupby(actions, lambda action: action.span):
            own = list(group)
            yield from (each for each in own if isinstance(each, Sample))
            yield from (each for each in own if isinstance(each, SetToken | Stop))
            if isinstance(own[-1], Assign):
                yield self._update(own, assigned)
            elif moves := tuple(each for each in own if isinstance(each, Transfer)):
                yield Transfers(moves, tuple(each.amount for each in moves))

    def _update(
        self, actions: Sequence[object], assigned: Callable[[ChangedVariable, Assign], Assignments]
    ) -> Update:
        own = [each for each in actions if isinstance(each, Assign)]
        pairs = (pair for each in own for pair in assigned(self._variables[each.variable], each).items())
        values = list(dict.fromkeys(each.value for each in own if not each.allows_nan)) or [ZERO]
        return Update(tuple(pairs), balanced("max", values), own[0].span)

    def _periodic(self, entry: Entry, first: Expr, period: Expr, last: Expr) -> Periodic:
        self._require_numbers(entry, first, period, last)
        positive = apply("and", apply("lt", 0, period), apply("lt", period, INFINITY))
        self._require(entry, positive, "the period of this entry is {:g}", period, "it must be above 0")
        end = apply("if", apply("lt", EndTime(), INFINITY), EndTime(), 0)  # An analysis has no end.
        count = (apply("min", last, end) - apply("max", first, 0)) / period
        few = apply("not", apply("lt", limits.TIMELINE_FIRINGS, count))
        message = f"too many firings of this entry: {{:,.0f}}, and the limit is {limits.TIMELINE_FIRINGS:,}"
        self._requirements.append(
            Requirement(few, apply("min", count, 1e18), Code.LIMIT, message, entry.span)
        )
        return Periodic(first, period, last)

    def _repeat(self, entry: Entry, repeat: Expr) -> tuple[Expr, tuple[Update, ...]]:
        """Returns whether a `%mod` is still active, and the update that tests its `repeat` after a firing."""
        if isinstance(repeat, Const) and repeat != ZERO:
            return ONE, ()
        active = self._own_state(entry, "active", ONE)
        return active, (Update(((active, apply("not", apply("not", repeat))),)),)

    # ---- Entries at set times

    def _at(self, name: str, entry: Entry, time: Expr) -> Iterator[Event]:
        self._require_numbers(entry, time)
        earlier: dict[Fired, Expr] = {}
        for leaf, length in _firing_windows(entry).items():
            earlier[leaf] = noted = self._own_state(entry, "firings before", ZERO)
            opens = self._at_start(
                entry, "counts from", apply("if", apply("lt", length, time), time - length, INFINITY)
            )
            yield Event(f"{name} counts", entry, Periodic(opens), (Update(((noted, leaf.so_far),)),))
        yield self._policy(name, entry, Periodic(time), earlier)

    def _every(self, name: str, entry: Entry, every: Every) -> Iterator[Event]:
        trigger = self._periodic(entry, every.first, every.period, every.last)
        windows = _firing_windows(entry)
        if not (every.months or windows):
            yield self._policy(name, entry, trigger, {})
            return
        times = self._repetitions(entry, ZERO if every.from_start else every.first, every)
        kept, last = times.kept(partial(self._at_start, entry)), self._at_start(entry, "last", every.last)

        def recurrence(skipped: Expr, ahead: float = 0.0) -> Recurrence:
            number = self._own_state(entry, "number", apply("max", skipped, every.from_start))
            time = kept.time(number)
            return Recurrence(number, apply("if", apply("le", time, up_to(last)), time - ahead, INFINITY))

        earlier: dict[Fired, Expr] = {}
        for leaf, length in windows.items():
            # The totals wait in a ring until their firing comes. Any from before the start is 0.
            ring = [
                self._own_state(entry, "firings before", ZERO)
                for _ in range(self._waiting(entry, every, length))
            ]
            noting = recurrence(times.count_before(Const(length), inclusive=True), length)
            places = zip(ring, _is_place(noting, len(ring)), strict=True)
            notes = tuple((each, apply("if", here, leaf.so_far, each)) for each, here in places)
            yield Event(f"{name} counts", entry, noting, (Update(notes),))
            earlier[leaf] = ring[0]
            if ring[1:]:
                reading = recurrence(times.count_before())
                earlier[leaf] = chosen = self._own_state(entry, "firings left out", ZERO)
                value = total(
                    here * each for here, each in zip(_is_place(reading, len(ring)), ring, strict=True)
                )
                yield Event(f"{name} looks back", entry, reading, (Update(((chosen, value),)),))
        yield self._policy(name, entry, recurrence(times.count_before()), earlier)

    def _repetitions(self, entry: Entry, origin: Expr, trigger: Every | Window) -> Repetitions:
        near = apply("not", apply("lt", origin, trigger.period * -1e12))
        self._require(
            entry, near, "this entry begins at time {:g}, too many periods before the start", origin
        )
        return Repetitions(origin, trigger.period, trigger.months, self._calendar)

    def _waiting(self, entry: Entry, every: Every, length: float) -> int:
        """Returns the most firings of an entry that can lie within a length of time, with both its ends."""
        assert isinstance(every.period, Const)
        gap = every.period.value
        if every.months and self._calendar:
            gap = self._calendar.from_days(SHORTEST_MONTH * every.months)
        periods = length / gap if gap > 0 else 0.0
        limits.check(periods, limits.PERIODS_KEPT, "periods of this entry within last=", entry.span)
        return math.floor(periods + 1e-6) + 1

    def _policy(
        self, name: str, entry: Entry, trigger: Periodic | Recurrence, earlier: Mapping[Fired, Expr]
    ) -> Event:
        """Returns the event that acts. `earlier` has the running total at the start of each `last=`."""
        if not earlier:
            return Event(name, entry, trigger, self._effects(entry), guard=entry.guard)
        known: dict[Expr, Expr] = {leaf: leaf.so_far - before for leaf, before in earlier.items()}
        counted = partial(rewrite, leaf=lambda leaf: leaf, known=known)
        effects = tuple(_with_values(each, counted) for each in self._effects(entry))
        return Event(name, entry, trigger, effects, guard=counted(entry.guard))

    # ---- Windows

    def _windows(self, name: str, entry: Entry, window: Window) -> Iterator[Event]:
        self._require_numbers(entry, window.start, window.end)
        if _ramps(entry):
            finite = apply("and", apply("lt", -INFINITY, window.start), apply("lt", window.end, INFINITY))
            message = "a ramp must end at a finite time, and not before it starts"
            self._require(entry, apply("and", finite, apply("le", window.start, window.end)), message)
        if window.period == INFINITY:
            yield self._single_window(name, entry, window.start, window.end)
            return
        self._periodic(entry, window.start, window.period, INFINITY)
        starts = self._repetitions(entry, window.start, window)
        ends = replace(starts, origin=window.end)
        margin = (apply("abs", window.start) + window.period) * MOMENT
        apart = apply("not", apply("lt", starts.time(ONE) + margin, window.end))
        message = "this window lasts {:g}, so it would begin again before it ends"
        hint = "'to' is the end of the first window, and not of the repeats"
        self._require(entry, apart, message, window.end - window.start, hint)
        # Of the windows that began before the start, only the latest acts.
        skipped = starts.count_before()
        begun, (start, end) = apply("lt", 0, skipped), _bounds(starts, ends, skipped - 1)
        if begun != ZERO:  # If none turns out to have begun, this one ends at once and never begins.
            yield self._single_window(
                name, entry, apply("if", begun, start, INFINITY), apply("if", begun, end, -1)
            )
        starts, ends = (each.kept(partial(self._at_start, entry)) for each in (starts, ends))
        opened, closed = (self._own_state(entry, what, skipped) for what in ("opened", "closed"))
        self._close(name, entry, Recurrence(closed, _or_never(_bounds(starts, ends, closed)[1])))
        start, end = _bounds(starts, ends, opened - 1)
        effects = self._opening(entry, start, end, apply("lt", start, end))
        yield Event(
            name, entry, Recurrence(opened, _or_never(starts.time(opened))), effects, guard=entry.guard
        )

    def _single_window(self, name: str, entry: Entry, start: Expr, end: Expr) -> Event:
        start, end = self._at_start(entry, "start", start), self._at_start(entry, "end", end)
        lasts = apply("lt", start, end)
        guard, lasts = (ONE, lasts) if _ramps(entry) else (lasts, ONE)
        if end != INFINITY:
            self._close(name, entry, Periodic(end))
        effects = self._opening(entry, start, end, lasts)
        return Event(name, entry, Periodic(start), effects, guard=_both(entry.guard, guard))

    def _opening(self, entry: Entry, start: Expr, end: Expr, lasts: Expr) -> tuple[Effect, ...]:
        opening = self._acted(
            entry.actions, lambda variable, action: variable.open(action, start, end, lasts)
        )
        return (*opening, *self._count_change)

    def _close(self, name: str, entry: Entry, trigger: Periodic | Recurrence) -> None:
        if closing := entry.actions and self._update(entry.actions, ChangedVariable.close).assignments:
            self._closings.append(
                Event(f"{name} ends", entry, trigger, (Update(closing), *self._count_change))
            )

    # ---- Entries with conditions

    def _when(self, name: str, entry: Entry, when: When) -> Iterator[Event]:
        armed, condition = self._enabling_state(entry, "armed", ONE, ZERO), _both(entry.guard, when.condition)
        disarm, crossing = Update(((armed, ZERO),)), Condition(condition)
        if when.duration != ZERO:
            waiting, since = self._own_state(entry, "waiting", ZERO), self._own_state(entry, "since", ZERO)
            ripe = apply("le", since + self._length(entry, "duration", when.duration), TIME)
            rearm = Update(((armed, ONE),))
            # A condition that lapses just as the duration ends has held for long enough.
            self._note(
                f"{name} breaks", entry, apply("not", apply("or", condition, ripe)), waiting, ZERO, rearm
            )
            begin = Update(((armed, ZERO), (waiting, ONE), (since, TIME)))
            yield Event(f"{name} begins", entry, crossing, (begin,), armed)
            armed, disarm, crossing = waiting, Update(((waiting, ZERO),)), Condition(ripe)
            if when.repeats:
                spent = self._own_state(entry, "spent", ZERO)
                disarm = Update(((waiting, ZERO), (spent, ONE)))
                self._note(f"{name} lapses", entry, apply("not", condition), spent, ZERO, rearm)
        elif when.repeats:
            self._note(f"{name} lapses", entry, apply("not", condition), armed, ONE)
        if when.delay == ZERO:
            yield Event(name, entry, crossing, (disarm, *self._effects(entry)), armed)
            return
        schedule = Schedule(Queue(when.repeats), self._length(entry, "delay", when.delay))
        yield Event(f"{name} holds", entry, crossing, (disarm, schedule), armed)
        yield Event(name, entry, schedule.queue, self._effects(entry))

    def _length(self, entry: Entry, what: str, length: Expr) -> Expr:
        """Checks a length of time, and returns an expression that keeps its value at the start."""
        self._require_numbers(entry, length)
        message, hint = f"the {what} of this entry is {{:g}}", "it cannot be negative"
        self._require(entry, apply("le", 0, length), message, length, hint)
        return self._at_start(entry, what, length)

    def _note(self, name: str, entry: Entry, test: Expr, flag: State, value: Const, *more: Effect) -> None:
        """Adds an event that sets a flag to 0 or 1 as soon as a test holds."""
        enabled = flag if value == ZERO else apply("not", flag)
        self._notes.append(Event(name, entry, Condition(test), (Update(((flag, value),)), *more), enabled))

    def _level(self, name: str, entry: Entry, condition: Expr) -> Event:
        """Lowers a repeating `%mod` that changes nothing by firing twice, and so need not follow events."""
        assert self._changes is not None
        holds = self._own_state(entry, "holds", ZERO)
        seen = self._enabling_state(entry, "changes seen", -ONE, INFINITY)
        self._note(f"{name} holds", entry, condition, holds, ONE, *self._count_change)
        self._note(f"{name} lapses", entry, apply("not", condition), holds, ZERO, *self._count_change)
        effects = (Update(((seen, self._changes),)), *self._effects(entry))
        return Event(name, entry, Condition(condition), effects, apply("lt", seen, self._changes))

    def _loop(self, model: RuleModel, entry: Entry, trigger: While) -> _Loop:
        events = self._enabling_state(entry, "latest event", -ONE, INFINITY)
        reads = list(reached(model, [trigger.condition])) if is_mod(entry) else []
        watched = [each for each in reads if isinstance(each, STATE_LEAVES) or each in self._assigned]
        if not (reads and self._has_alarms):
            return _Loop(events, set(), None, {})
        before: dict[Expr, State] = {each: self._own_state(entry, "before alarm", ZERO) for each in watched}
        return _Loop(events, set(reads), self._own_state(entry, "alarmed", ZERO), before)

    def _retests(self, alarm: Entry) -> Iterator[Update]:
        """KaSim tests a repeating `%mod` again after an alarm that touches what its condition reads."""
        touched = {TIME, Events(), *(Var(each.variable) for each in assignments([alarm]))}
        started = apply("lt", 0, TIME)
        for loop in self._loops.values():
            if not touched.isdisjoint(loop.reads):
                yield Update(((loop.events, apply("if", started, -1, loop.events)),))
            elif loop.alarmed:
                yield Update(((loop.alarmed, started), *((old, new) for new, old in loop.before.items())))

    def _after_each_event(self, name: str, entry: Entry, loop: While) -> Event:
        """Lowers a `%mod` that fires again after each reaction, and when its condition returns later."""
        events, _, alarmed, before = self._loops[entry]
        time = self._own_state(entry, "latest time", ZERO)
        lapsed = self._own_state(entry, "lapsed", ONE)
        self._note(f"{name} lapses", entry, apply("not", loop.condition), lapsed, ONE)
        fresh = apply("or", apply("lt", events, Events()), apply("and", lapsed, apply("lt", time, Now())))
        done: tuple[tuple[State, Expr], ...] = ((events, Events()), (time, TIME), (lapsed, ZERO))
        if alarmed and before:
            changes = [apply("not", apply("eq", *pair)) for pair in before.items()]
            fresh = apply("or", fresh, apply("and", alarmed, balanced("or", changes)))
            done += ((alarmed, ZERO),)
        active, renewal = self._repeat(entry, loop.repeat)
        effects = (*self._effects(entry), Update(done), *renewal)
        return Event(name, entry, Condition(apply("and", loop.condition, fresh)), effects, active)
