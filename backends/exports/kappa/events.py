"""Prints the event program as `%mod` statements.

KaSim runs alarms that share a time in the order written, so events are written in order of priority. An alarm
takes only a number, so every time is evaluated here.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from epika.backends.exports.kappa.model import KappaModel, Mod
from epika.backends.exports.kappa.order import Order
from epika.backends.exports.kappa.transfers import TransferWriter
from epika.compiler.analysis.dependence import is_idempotent
from epika.compiler.ir.evaluate import compute
from epika.compiler.ir.event_program import (
    Condition,
    Effect,
    Event,
    Periodic,
    Queue,
    Recurrence,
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
    Apply,
    Const,
    Expr,
    Var,
    apply,
    balanced,
    leaves,
    postorder,
)
from epika.compiler.ir.model import Events, Token
from epika.compiler.ir.patterns import Rewrite
from epika.compiler.ir.timeline import Entry, SetToken, Stop, When, While
from epika.compiler.ir.times import MOMENT, snap, snap_time
from epika.compiler.lower.kasim_order import is_mod
from epika.dsl import limits
from epika.dsl.diagnostics import Code, error

_QUEUE_LENGTH = 64
"""The most times that can wait in one queue. Each needs a variable."""
_MOST_TICKS_IN_A_PERIOD = 100


class EventWriter:
    def __init__(self, kappa: KappaModel) -> None:
        self._kappa, self._events = kappa, kappa.program.events
        self._transfers = TransferWriter(kappa)
        self._times = {e: self._times_of(e.trigger) for e in self._events if isinstance(e.trigger, Periodic)}
        self._times |= {
            e: self._recurring(e, e.trigger) for e in self._events if isinstance(e.trigger, Recurrence)
        }
        self._events_at = Counter(time for times in self._times.values() for time in times if time > 0)
        self._queues: dict[Queue, list[Var]] = {}
        self._scheduled_once: dict[Queue, bool] = {}
        # Events dated before the start go first, in order of time.
        self._by_priority = sorted(self._events, key=lambda e: min([0.0, *self._times.get(e, ())[:1]]))
        native = {e: kappa.native[e.entry] for e in self._events if e.entry in kappa.native}
        self._latest = {
            event: kappa.add_variable(f"{event.name} latest event", -ONE)
            for event, entry in native.items()
            if kappa.waits_for_events(entry)
        }
        self._due = {
            event: self._condition(event)
            for event in self._events
            if (not is_mod(native[event]) if event in native else isinstance(event.trigger, Condition))
        }
        timed = {e: self._times[e] for e in self._events if self._times.get(e) and e not in native}
        self._order = Order(kappa, self._by_priority, self._due, timed)

    def mods(self) -> list[Mod]:
        """Returns the statements, after any alarms that mark events as due."""
        first, mods = [], []
        for event in self._by_priority:
            own = [each for each in self._mods(event) if each.effects]
            before, after = self._order.around(event, own)
            first += before
            if any(each.alarm for each in own) and self._order.reads_timed_variable(event):
                # KaSim would use the value that the variable had at the latest event.
                own = [*(each.companion(self._kappa.refresh) for each in own if each.alarm), *own]
            mods += [
                replace(each, note=f"{event.name}: {event.entry.span.text} {each.note}") for each in own[:1]
            ]
            mods += own[1:] + after
        return first + mods

    def _mods(self, event: Event) -> Sequence[Mod]:
        trigger = event.trigger
        if event in self._due or isinstance(trigger, Condition):
            mod = self._native(event) if event.entry in self._kappa.native else self._conditional(event)
            return [mod] * (self._order.copies(event) if mod.repeat else 1)
        if event.entry in self._kappa.native:
            return [self._native(event)]
        if isinstance(trigger, Queue):
            return self._dequeue(event, trigger)
        if isinstance(trigger, Recurrence):
            return self._listed_to_end(event)
        if self._kappa.start.value(trigger.period) < math.inf and self._times[event]:
            return self._periodic(event, trigger)
        return self._listed(event)

    def _all(self, *conditions: Expr) -> Expr:
        tests = [test for test in map(self._kappa.resolve, conditions) if test != ONE]
        return reduce(lambda first, second: apply("and", first, second), tests or [ONE])

    def _test(self, *conditions: Expr) -> str:
        """Prints the conjunction of some conditions, or nothing if it always holds."""
        test = self._all(*conditions)
        return "" if test == ONE else self._kappa.printer.condition(test)

    def _repeat(self, condition: Expr) -> str:
        return "" if condition == ZERO else self._test(condition) or "[true]"

    def _with_repeat(self, event: Event) -> tuple[Event, Expr]:
        """Returns an event and its `repeat` condition, which replaces a flag that no other event sets."""
        if self._kappa.program.writers[event.enabled] == 1 and self._kappa.start.value(event.enabled):
            for effect in (each for each in event.effects if isinstance(each, Update)):
                (state, value), *others = effect.assignments
                if state == event.enabled and not others and (value == ZERO or effect is event.effects[-1]):
                    effects = tuple(each for each in event.effects if each is not effect)
                    return replace(event, effects=effects, enabled=ONE), _without_double_negation(value)
        return event, ONE

    # ---- Events with conditions

    def _conditional(self, event: Event) -> Mod:
        assert isinstance(event.trigger, Condition)
        plain, repeat = self._with_repeat(event)
        kept = event if event in self._order.awaited else plain
        test = self._test(self._order.turns.get(event, ONE), kept.enabled, event.trigger.test)
        return Mod(self._effects(kept, once=repeat == ZERO), 0.0, test, self._repeat(repeat))

    def _native(self, event: Event) -> Mod:
        """Prints a `%mod` without an alarm much as it was written."""
        trigger, effects = self._kappa.native[event.entry].trigger, self._effects(event)
        repeat = trigger.repeat if isinstance(trigger, While) else ZERO
        if event in self._latest:
            effects.append(self._kappa.update(self._latest[event], apply("if", repeat, Events(), INFINITY)))
        test = self._test(self._order.turns.get(event, ONE), self._condition(event))
        return Mod(effects, 0.0, test, self._repeat(repeat))

    def _condition(self, event: Event) -> Expr:
        """Returns the condition under which an event without a time is due."""
        kappa = self._kappa
        if isinstance(event.trigger, Condition):
            return self._all(event.enabled, event.trigger.test)
        entry = kappa.native[event.entry]
        assert isinstance(entry.trigger, When | While)
        if event in self._latest:
            return self._all(entry.trigger.condition, apply("lt", self._latest[event], Events()))
        if is_mod(entry):
            return entry.trigger.condition
        # It sets variables to constants, and is due while one differs that no later entry sets.
        later = [each for each in self._events[self._events.index(event) + 1 :] if self._sets_constants(each)]
        differences = [
            self._all(
                apply("not", apply("eq", state, value)),
                *(apply("not", self._written_condition(each)) for each in later if state in _assigned(each)),
            )
            for state, value in _assigned(event).items()
        ]
        return self._all(entry.trigger.condition, balanced("or", differences or [ZERO]))

    def _sets_constants(self, event: Event) -> bool:
        return is_idempotent(self._kappa.model, self._kappa.native.get(event.entry, event.entry))

    def _written_condition(self, event: Event) -> Expr:
        trigger = self._kappa.native[event.entry].trigger
        assert isinstance(trigger, While)
        return trigger.condition

    # ---- Events at known times

    def _times_of(self, trigger: Periodic) -> list[float]:
        """Returns the times at which a trigger is due, up to the end of the run, and at least its first."""
        start = self._kappa.start
        first, period = start.time(trigger.first), start.value(trigger.period)
        if period == math.inf:
            return [first] if first < math.inf else []
        end = min(start.time(trigger.last), max(self._kappa.until, first))
        if not math.isfinite(first) or end < max(first, 0):
            return []
        ticks = np.arange(max(math.ceil(snap_time(-first / period)), 0), (end - first) / period + 1)
        times = snap(start.value(trigger.first) + period * ticks, first)
        return list(times[times <= end].tolist())

    def _recurring(self, event: Event, trigger: Recurrence) -> list[float]:
        """Returns the times at which a recurrence is due, up to the end of the run."""
        known: dict[Expr, Any] = {
            leaf: np.float64(self._kappa.start.value(leaf)) for leaf in leaves([trigger.time])
        }
        known[trigger.number] += np.arange(limits.TIMELINE_ENTRIES + 1)
        times = compute(trigger.time, known)
        times = snap(times[times <= self._kappa.until * (1 + MOMENT)])
        limits.check(len(times), limits.TIMELINE_ENTRIES, "alarms for this entry", event.entry.span)
        return list(times.tolist())

    def _listed_to_end(self, event: Event) -> list[Mod]:
        mods = self._listed(event)
        return [replace(each, note=f"(listed up to time {self._kappa.until:g})") for each in mods[:1]] + mods[
            1:
        ]

    def _listed(self, event: Event) -> list[Mod]:
        """Gives each time an alarm of its own. A time up to the start needs none."""
        test, times = self._all(event.enabled, event.guard), self._times[event]
        if test == ZERO or not times:
            return []
        effects, mods = self._effects(event), []
        for count, time in enumerate((max(each, 0.0) for each in times), 1):
            own = effects
            if effects and isinstance(event.trigger, Recurrence):
                number = Const(self._kappa.start.value(event.trigger.number) + count)
                own = [self._kappa.update(self._kappa.resolve(event.trigger.number), number), *effects]
            # With a condition, an alarm ticks at 0, time, 2 * time and so on until it fires.
            near = (apply("lt", time / 2, TIME) if time else ONE, apply("le", TIME, 1.5 * time))
            mods.append(Mod(own, time, "" if test == ONE else self._test(*near, test)))
        return mods

    def _periodic(self, event: Event, trigger: Periodic) -> list[Mod]:
        """Prints one repeating alarm if it can meet every time, and otherwise lists the times.

        An alarm ticks from time 0, so its interval must divide both the period and the first time. KaSim adds
        up its ticks, so only an interval with no rounding error keeps its order with other events.
        """
        start, times = self._kappa.start, self._times[event]
        period, last = start.value(trigger.period), start.time(trigger.last)
        offset = snap_time(start.value(trigger.first) / period)
        fraction = Fraction(offset).limit_denominator(_MOST_TICKS_IN_A_PERIOD)
        tick = period / fraction.denominator
        in_order = (tick * 2**30).is_integer() or all(self._events_at[time] < 2 for time in times)
        if float(fraction) != offset or not (in_order or len(times) > limits.TIMELINE_ENTRIES):
            limits.check(len(times), limits.TIMELINE_ENTRIES, "alarms for this entry", event.entry.span)
            return self._listed_to_end(event)
        if not in_order:
            message = "KaSim may not keep the order of this entry and others that are due at the same time"
            self._kappa.approximate(message, event.entry.span, "use a period such as 0.125 or 0.25")
        event, repeat = self._with_repeat(event)
        since = times[0] - tick / 2
        tests = [apply("lt", since, TIME)] if since > 0 else []
        if tick != period:
            tests.append(apply("lt", apply("mod", TIME - since, period), tick))
        if last < math.inf:
            final = times[0] + period * math.floor(snap_time((last - times[0]) / period))
            repeat = self._all(repeat, apply("lt", TIME, final - period / 2))
            tests += [apply("lt", TIME, final + period / 2)] if event.guard != ONE else []
        condition = self._test(*tests, event.enabled, event.guard)
        # An alarm with neither a condition nor `repeat` would skip its tick at 0.
        return [Mod(self._effects(event), tick, condition, self._repeat(repeat) or "[false]")]

    # ---- Queues

    def _queue(self, queue: Queue, entry: Entry) -> list[Var]:
        """Returns the variables that hold a queue's times, earliest first. A free place holds INF.

        A queue of several has one place too many, which shows when it overflows.
        """
        if queue not in self._queues:
            places = [f" {number + 1}" for number in range(_QUEUE_LENGTH + 1)] if queue.several else [""]
            add = self._kappa.add_variable
            self._queues[queue] = [add(f"line {entry.span.line} due{place}", INFINITY) for place in places]
        return self._queues[queue]

    def _enqueue(self, schedule: Schedule, entry: Entry) -> Iterator[str]:
        """Puts a time in the first free place. Later places go first, since each reads the one before it."""
        places, time = self._queue(schedule.queue, entry), TIME + self._kappa.resolve(schedule.delay)
        for earlier, place in reversed(list(pairwise(places))):
            value = apply("if", apply("lt", earlier, INFINITY), apply("min", place, time), INFINITY)
            yield self._kappa.update(place, value)
        yield self._kappa.update(places[0], apply("min", places[0], time) if places[1:] else time)

    def _dequeue(self, event: Event, queue: Queue) -> list[Mod]:
        kappa, places = self._kappa, self._queue(queue, event.entry)
        if self._all(event.enabled, event.guard) != ONE:
            raise error(Code.UNSUPPORTED, "Kappa cannot test a condition when a delay ends", event.entry.span)
        due = self._test(apply("le", places[0], TIME))
        if self._scheduled_once.get(queue):
            return [Mod(self._effects(event), 0.0, due)]
        shift = [kappa.update(*pair) for pair in pairwise([*places, INFINITY])]
        mods = [Mod([*shift, *self._effects(event)], 0.0, due, "[true]")]
        if queue.several:
            message = (
                f"more than {_QUEUE_LENGTH} firings of the entry on line {event.entry.span.line} wait at once"
            )
            kappa.approximate(f"KaSim stops the run if {message}", event.entry.span)
            full = self._test(apply("lt", places[-1], INFINITY))
            mods.append(Mod([f'$PRINT "Stopped: {message}"', "$STOP"], 0.0, full))
        return mods

    # ---- Effects

    def _effects(self, event: Event, once: bool = False) -> list[str]:
        """Prints an event's effects. `$STOP` acts at once in KaSim, so it goes last."""
        for queue in (each.queue for each in event.effects if isinstance(each, Schedule)):
            self._scheduled_once[queue] = once and queue not in self._scheduled_once
        ordered = sorted(event.effects, key=lambda effect: isinstance(effect, Stop))
        return [text for effect in ordered for text in self._effect(effect, event.entry)]

    def _effect(self, effect: Effect, entry: Entry) -> Sequence[str]:
        match effect:
            case Update():
                return self._update(effect, entry)
            case Schedule():
                return list(self._enqueue(effect, entry))
            case Transfers():
                return self._transfers.effects(effect)
            case SetToken(token, value):
                return [f"$APPLY 1.0 {self._kappa.edit(Rewrite(tokens=((token, value - Token(token)),)))}"]
        return ["$STOP"]

    def _update(self, update: Update, entry: Entry) -> list[str]:
        """Prints simultaneous assignments as `$UPDATE` effects, which run one after another.

        Those that read another's target go first. A value that would still be spoilt is saved beforehand.
        """
        kappa = self._kappa
        values = {kappa.resolve(state): kappa.resolve(value) for state, value in update.assignments}
        reads = cache(lambda value: values.keys() & postorder([value], kappa.printer.operands))
        saved: dict[Expr, Var] = {}
        effects: dict[Expr, str] = {}
        for target in sorted(values, key=lambda each: reads(values[each]) <= {each}):
            value = values[target]
            if value not in saved and not reads(value).isdisjoint(effects):
                saved[value] = kappa.add_variable(f"line {entry.span.line} value", ZERO)
            effects[target] = kappa.update(target, saved.get(value, value))
        return [*(kappa.update(variable, value) for value, variable in saved.items()), *effects.values()]


def _without_double_negation(test: Expr) -> Expr:
    match test:
        case Apply(op="not", args=(Apply(op="not", args=(inner,)),)):
            return inner
    return test


def _assigned(event: Event) -> dict[State, Expr]:
    return dict(pair for each in event.effects if isinstance(each, Update) for pair in each.assignments)
