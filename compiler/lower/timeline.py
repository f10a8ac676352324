"""Lowers timeline entries to an event program. What each trigger and action means is decided only here."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import groupby

from epika.compiler.analysis.dependence import assignments, is_idempotent
from epika.compiler.ir.event_program import (
    Condition,
    Declared,
    Effect,
    Event,
    EventProgram,
    Periodic,
    Queue,
    Requirement,
    Schedule,
    State,
    Transfers,
    Update,
)
from epika.compiler.ir.expr import INFINITY, ONE, TIME, ZERO, Const, EndTime, Expr, apply, balanced
from epika.compiler.ir.model import Events, RuleModel
from epika.compiler.ir.timeline import Alarm, Assign, At, Entry, Every, Transfer, When, While, Window
from epika.compiler.ir.times import Now, snap_time
from epika.dsl import limits
from epika.dsl.diagnostics import Code

_Assignments = dict[State, Expr]
_NO_RAMP = (Const(-2.0), Const(-1.0))
"""The start and end of a ramp that was over before the run began."""


def lower_timeline(model: RuleModel, entries: Sequence[Entry], numbers: Collection[str] = ()) -> EventProgram:
    """Builds the event program of some entries.

    `numbers` names variables that are plain numbers and that no run sets. Each becomes a state variable that
    starts at its number, which reads better in an export than a scale on its `Declared` value.
    """
    return _Lowering(model, entries, numbers).program


def _scaled(value: Expr, factor: Expr) -> Expr:
    """Returns the product, which is zero if either is, even if the other is infinite."""
    if isinstance(factor, Const) and factor != INFINITY:
        return value * factor if factor != ZERO else ZERO
    return apply("if", apply("and", value, factor), value * factor, ZERO)


class _ChangedVariable:
    """A variable that the timeline changes, with only the state variables that its actions need.

    Its value is its base, or the latest override in force, times the factors in force. The base is `scale`
    times the declared formula until an assignment or a ramp sets `scale` to 0, and `number` from then on.
    """

    def __init__(
        self,
        state: Callable[[str, Expr], State],
        name: str,
        number: Const | None,
        instant: Sequence[Assign],
        windowed: Sequence[Assign],
    ) -> None:
        ramped = any(each.operator == "->" for each in windowed)
        self._base: Expr = Declared(name) if number is None else number
        self._number = self._scale = None
        self._ramp: tuple[State, ...] = ()
        if instant or ramped:
            own_name = name if number is not None and not windowed else f"{name} base"
            self._base = self._number = state(own_name, number or ZERO)
            if ramped:
                parts = zip(("from", "start", "end"), (ZERO, *_NO_RAMP), strict=True)
                self._ramp = begin, start, end = tuple(state(f"{name} ramp {what}", at) for what, at in parts)
                line = begin + (self._number - begin) * apply("min", (TIME - start) / (end - start), 1)
                self._base = apply("if", apply("lt", TIME, end), line, self._number)
            if number is None:
                self._scale = state(f"{name} scale", ONE)
                self._base = apply("if", self._scale, self._scale * Declared(name), self._base)
        self._factors = {each: state(f"{name} factor", ONE) for each in windowed if each.operator == "*="}
        self._overrides = {
            each: (state(f"{name} override", ZERO), state(f"{name} override order", ZERO))
            for each in windowed
            if each.operator == "="
        }
        self._latest = balanced("max", [order for _, order in self._overrides.values()] or [ZERO])
        self.definition = self._with_windows(finite=number not in (None, INFINITY))

    def _with_windows(self, finite: bool) -> Expr:
        value = self._base
        if self._overrides:
            (chosen, _), *others = self._overrides.values()
            override: Expr = chosen
            for other, order in others:
                override = apply("if", apply("eq", order, self._latest), other, override)
            value = apply("if", self._latest, override, value)
        factor = balanced("mul", list(self._factors.values()) or [ONE])
        if finite and self._number is None and not self._overrides:
            return value * factor
        return apply("if", factor, value * factor, ZERO)

    def assign(self, action: Assign) -> _Assignments:
        if action.operator == "=":
            return self._ramp_to(action.value, ZERO, *_NO_RAMP)
        scaled = [each for each in (self._number, self._scale, *self._ramp[:1]) if each is not None]
        return {each: _scaled(each, action.value) for each in scaled}

    def open(self, action: Assign, start: Expr, end: Expr, lasts: Expr) -> _Assignments:
        """Begins a window. If `lasts` is false the window has no length, and only a ramp has an effect."""
        if action.operator == "->":
            return self._ramp_to(action.value, self._base, start, end)
        if action.operator == "*=":
            return {self._factors[action]: apply("if", lasts, action.value, ONE)}
        override, order = self._overrides[action]
        following = self._latest + 1 if len(self._overrides) > 1 else ONE
        return {override: action.value, order: apply("if", lasts, following, ZERO)}

    def close(self, action: Assign) -> _Assignments:
        if action in self._factors:
            return {self._factors[action]: ONE}
        return {self._overrides[action][1]: ZERO} if action in self._overrides else {}

    def _ramp_to(self, goal: Expr, *ramp: Expr) -> _Assignments:
        assert self._number is not None
        unscaled: _Assignments = {self._scale: ZERO} if self._scale else {}
        return {self._number: goal, **dict(zip(self._ramp, ramp, strict=False)), **unscaled}


class _Lowering:
    """Events that only note a change of a condition go first, then the ends of windows, then the entries."""

    def __init__(self, model: RuleModel, entries: Sequence[Entry], numbers: Collection[str]) -> None:
        self._states: dict[str, State] = {}
        self._repeats: Counter[str] = Counter()
        self._requirements: list[Requirement] = []
        self._notes: list[Event] = []
        self._closings: list[Event] = []
        actions: dict[str, tuple[list[Assign], list[Assign]]] = defaultdict(lambda: ([], []))
        for entry in entries:
            for action in assignments([entry]):
                actions[action.variable][isinstance(entry.trigger, Window)].append(action)
        self._variables: dict[str, _ChangedVariable] = {}
        for name, (instant, windowed) in actions.items():
            formula = model.variables[name].formula
            number = formula if name in numbers and isinstance(formula, Const) else None
            self._variables[name] = _ChangedVariable(self._state, name, number, instant, windowed)
        self._levels = {entry for entry in entries if is_idempotent(model, entry)}
        # A level-triggered `%mod` fires again after any other event, which may have overwritten its variable.
        self._changes = self._state("timeline changes", ZERO) if self._levels else None
        self._count_change = (Update(((self._changes, self._changes + 1),)),) if self._changes else ()
        events = [event for entry in entries for event in self._events(entry)]
        self.program = EventProgram(
            tuple(self._states.values()),
            {name: variable.definition for name, variable in self._variables.items()},
            (*self._notes, *self._closings, *events),
            tuple(self._requirements),
        )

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
                self._require_numbers(entry, time)
                yield Event(name, entry, Periodic(time), self._effects(entry))
            case Every(period, first, last):
                yield Event(name, entry, self._periodic(entry, first, period, last), self._effects(entry))
            case Alarm(period, condition, repeat):
                active, renewal = self._repeat(entry, repeat)
                trigger = self._periodic(entry, ZERO, period, INFINITY)
                yield Event(name, entry, trigger, self._effects(entry) + renewal, active, condition)
            case Window() as window:
                yield self._window(name, entry, window)
            case When() as when:
                yield from self._when(name, entry, when)
            case While(condition, _) if entry in self._levels:
                yield self._level(name, entry, condition)
            case While() as loop:
                yield self._after_each_event(name, entry, loop)

    def _effects(self, entry: Entry) -> tuple[Effect, ...]:
        """Returns an entry's actions at an instant. The instances of one written action share its span."""
        effects: list[Effect] = []
        for _, group in groupby(entry.actions, lambda action: action.span):
            actions = list(group)
            if isinstance(first := actions[0], Assign):
                effects.append(self._update(actions, _ChangedVariable.assign))
            elif isinstance(first, Transfer):
                effects.append(Transfers(tuple(each for each in actions if isinstance(each, Transfer))))
            else:
                effects.append(first)
        return (*effects, *(() if entry in self._levels else self._count_change))

    def _update(
        self, actions: Sequence[object], assigned: Callable[[_ChangedVariable, Assign], _Assignments]
    ) -> Update:
        own = [each for each in actions if isinstance(each, Assign)]
        pairs = (pair for each in own for pair in assigned(self._variables[each.variable], each).items())
        return Update(tuple(pairs), own[0].value, own[0].span)

    def _periodic(self, entry: Entry, first: Expr, period: Expr, last: Expr) -> Periodic:
        self._require_numbers(entry, first, period, last)
        positive = apply("and", apply("lt", 0, period), apply("lt", period, INFINITY))
        self._require(entry, positive, "the period of this entry is {:g}", period, "it must be above 0")
        count = (apply("min", last, EndTime()) - apply("max", first, 0)) / period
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

    def _window(self, name: str, entry: Entry, window: Window) -> Event:
        self._require_numbers(entry, window.start, window.end)
        start, end = self._at_start(entry, "start", window.start), self._at_start(entry, "end", window.end)
        guard, lasts = apply("lt", start, end), apply("lt", start, end)
        if any(action.operator == "->" for action in assignments([entry])):
            finite = apply("and", apply("lt", -INFINITY, start), apply("lt", end, INFINITY))
            message = "a ramp must end at a finite time, and not before it starts"
            self._require(entry, apply("and", finite, apply("le", start, end)), message)
            guard = ONE
        else:
            lasts = ONE
        groups = [list(group) for _, group in groupby(entry.actions, lambda action: action.span)]
        opening = [self._update(each, lambda v, action: v.open(action, start, end, lasts)) for each in groups]
        closing = self._update(entry.actions, _ChangedVariable.close).assignments if groups else ()
        if closing and end != INFINITY:
            effects = (Update(closing), *self._count_change)
            self._closings.append(Event(f"{name} ends", entry, Periodic(end), effects))
        return Event(name, entry, Periodic(start), (*opening, *self._count_change), guard=guard)

    def _when(self, name: str, entry: Entry, when: When) -> Iterator[Event]:
        armed = self._own_state(entry, "armed", ONE)
        disarm, crossing = Update(((armed, ZERO),)), Condition(when.condition)
        if when.repeats:
            self._note(f"{name} lapses", entry, apply("not", when.condition), armed, ONE)
        if when.delay == ZERO:
            yield Event(name, entry, crossing, (disarm, *self._effects(entry)), armed)
            return
        self._require_numbers(entry, when.delay)
        message, hint = "the delay of this entry is {:g}", "it cannot be negative"
        self._require(entry, apply("le", 0, when.delay), message, when.delay, hint)
        schedule = Schedule(Queue(when.repeats), self._at_start(entry, "delay", when.delay))
        yield Event(f"{name} holds", entry, crossing, (disarm, schedule), armed)
        yield Event(name, entry, schedule.queue, self._effects(entry))

    def _note(self, name: str, entry: Entry, test: Expr, flag: State, value: Const, *more: Effect) -> None:
        """Adds an event that sets a flag to 0 or 1 as soon as a test holds."""
        enabled = flag if value == ZERO else apply("not", flag)
        self._notes.append(Event(name, entry, Condition(test), (Update(((flag, value),)), *more), enabled))

    def _level(self, name: str, entry: Entry, condition: Expr) -> Event:
        """Lowers a repeating `%mod` that changes nothing by firing twice, and so need not follow events."""
        assert self._changes is not None
        holds, seen = self._own_state(entry, "holds", ZERO), self._own_state(entry, "changes seen", -ONE)
        self._note(f"{name} holds", entry, condition, holds, ONE, *self._count_change)
        self._note(f"{name} lapses", entry, apply("not", condition), holds, ZERO, *self._count_change)
        effects = (Update(((seen, self._changes),)), *self._effects(entry))
        return Event(name, entry, Condition(condition), effects, apply("lt", seen, self._changes))

    def _after_each_event(self, name: str, entry: Entry, loop: While) -> Event:
        """Lowers a `%mod` that fires again after each reaction, and when its condition returns later."""
        events, time = (
            self._own_state(entry, "latest event", -ONE),
            self._own_state(entry, "latest time", ZERO),
        )
        lapsed = self._own_state(entry, "lapsed", ONE)
        self._note(f"{name} lapses", entry, apply("not", loop.condition), lapsed, ONE)
        fresh = apply("or", apply("lt", events, Events()), apply("and", lapsed, apply("lt", time, Now())))
        active, renewal = self._repeat(entry, loop.repeat)
        effects = (
            *self._effects(entry),
            Update(((events, Events()), (time, TIME), (lapsed, ZERO))),
            *renewal,
        )
        return Event(name, entry, Condition(apply("and", loop.condition, fresh)), effects, active)
