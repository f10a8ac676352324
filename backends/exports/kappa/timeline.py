"""A timeline as `%mod` lines. KaSim runs those due at one time as written, so they are written in order."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from epika.backends.exports.kappa.draft import Draft, Mod
from epika.backends.exports.kappa.expressions import literal
from epika.backends.exports.kappa.schedule import Timing, timings
from epika.backends.exports.kappa.steering import steered_variables
from epika.backends.exports.kappa.transfers import Transfers
from epika.compiler.analysis.dependence import acts_on_events, assignments
from epika.compiler.ir.expr import INFINITY, ONE, TIME, ZERO, Const, Expr, Var, apply
from epika.compiler.ir.model import Events, Token
from epika.compiler.ir.patterns import Rewrite
from epika.compiler.ir.timeline import (
    Alarm,
    Assign,
    At,
    Entry,
    Every,
    SetToken,
    Transfer,
    When,
    While,
    Window,
)

_QUEUE = 64
"""The firings of one `whenever ... after` that can wait at once."""


class Timeline:
    def __init__(self, draft: Draft) -> None:
        self._draft, self._timings = draft, timings(draft)
        self._steered, self._transfers = steered_variables(draft), Transfers(draft)

    def mods(self) -> list[Mod]:
        """Entries dated before the start go first, then the ends of windows, then the rest."""
        opening, closing = self._windows()
        early: list[tuple[float, bool, Mod]] = []
        ends, rest = [], []
        for entry in self._draft.entries:
            firings, note = self._timings[entry].firings, entry.span.text
            mods = opening.get(entry, []) if isinstance(entry.trigger, Window) else list(self._mods(entry))
            mods[:1] = [replace(each, note=f"{note} {each.note}") for each in mods[:1]]
            if isinstance(entry.trigger, At | Window) and firings and firings[0] < 0:
                early += [(firings[0], True, each) for each in mods]
            else:
                rest += mods
            for mod in (replace(each, note=f"the end of: {note}") for each in closing.get(entry, [])):
                if firings[1] < 0:
                    early.append((firings[1], False, mod))
                else:
                    ends.append(mod)
        return [*(mod for *_, mod in sorted(early, key=lambda each: each[:2])), *ends, *rest]

    def _windows(self) -> tuple[dict[Entry, list[Mod]], dict[Entry, list[Mod]]]:
        turns = [
            (time, not side, number, entry)
            for number, (entry, timing) in enumerate(self._timings.items())
            if isinstance(entry.trigger, Window)
            for side, time in enumerate(dict.fromkeys(timing.firings))
        ]
        opening: dict[Entry, list[Mod]] = {}
        closing: dict[Entry, list[Mod]] = {}
        for time, opens, _, entry in sorted(turns, key=lambda turn: turn[:3]):
            (start, end), actions, effects = self._timings[entry].times, assignments([entry]), []
            for action in actions if opens else ():
                effects += self._steered[action.variable].open(action, start, end)
            for action in actions if time == end else ():
                effects += self._steered[action.variable].close(action)
            (opening if opens else closing)[entry] = _at(time, effects)
        return opening, closing

    def _mods(self, entry: Entry) -> Iterator[Mod]:
        trigger, timing, effects = entry.trigger, self._timings[entry], tuple(self._effects(entry))
        condition = self._draft.printer.condition
        if not effects:
            return
        if isinstance(trigger, At):
            yield from _at(timing.times[0], effects)
        elif isinstance(trigger, Every):
            yield from self._every(timing, effects)
        elif isinstance(trigger, Alarm):
            yield Mod(
                effects, literal(timing.times[0]), condition(trigger.condition), condition(trigger.repeat)
            )
        elif isinstance(trigger, When):
            yield from self._when(entry, trigger, effects)
        elif isinstance(trigger, While):
            test = trigger.condition
            if acts_on_events(self._draft.model, entry):
                # Otherwise KaSim would also fire it after each alarm.
                latest = self._flag(entry, "latest event", Const(-1.0))
                test = apply("and", test, apply("lt", latest, Events()))
                effects += (self._draft.update(latest, Events()),)
            else:
                # KaSim tests a condition again when a variable in it changes, so these undo other entries.
                for variable in (Var(each.variable) for each in assignments([entry])):
                    test = apply("and", test, apply("le", variable, INFINITY))
            yield Mod(effects, "", condition(test), condition(trigger.repeat))

    def _effects(self, entry: Entry) -> Iterator[str]:
        for action in entry.actions:
            if isinstance(action, Assign):
                yield from self._steered[action.variable].assign(action)
            elif isinstance(action, Transfer):
                yield from self._transfers.effects(action)
            elif isinstance(action, SetToken):
                change = Rewrite(tokens=((action.token, action.value - Token(action.token)),))
                yield f"$APPLY 1.0 {self._draft.rewrite(change)}"
        if not all(isinstance(each, Assign | Transfer | SetToken) for each in entry.actions):
            yield "$STOP"

    def _flag(self, entry: Entry, what: str, value: Expr) -> Expr:
        return self._draft.variable(f"line {entry.span.line} {what}", value)

    def _every(self, timing: Timing, effects: Sequence[str]) -> list[Mod]:
        (period, _, last), tick = timing.times, timing.tick
        if tick is None:
            mods = [mod for time in timing.firings for mod in _at(time, effects)]
            return [
                replace(each, note=f"(listed up to time {self._draft.until:g})") for each in mods[:1]
            ] + mods[1:]
        since = timing.firings[0] - tick / 2
        tests = [apply("lt", since, TIME)] if since > 0 else []
        if tick != period:
            tests.append(apply("lt", apply("mod", TIME - since, period), tick))
        repeat: Expr = ONE
        if math.isfinite(last):
            final = timing.firings[0] + period * math.floor((last - timing.firings[0]) / period + 1e-9)
            repeat = apply("lt", TIME, final - period / 2)
        condition = self._draft.printer.condition
        return [Mod(tuple(effects), literal(tick), " && ".join(map(condition, tests)), condition(repeat))]

    def _when(self, entry: Entry, trigger: When, effects: tuple[str, ...]) -> Iterator[Mod]:
        condition, update = self._draft.printer.condition, self._draft.update
        [delay] = self._timings[entry].times
        later: list[Mod] = []
        if delay > 0:
            effects, later = self._delayed(entry, TIME + delay, effects, trigger.repeats)
        if trigger.repeats:
            holds = self._flag(entry, "holds", ZERO)
            rises = apply("and", apply("eq", holds, 0), trigger.condition)
            falls = apply("and", apply("eq", holds, 1), apply("not", trigger.condition))
            yield Mod((update(holds, 1), *effects), "", condition(rises), "[true]")
            yield Mod((update(holds, 0),), "", condition(falls), "[true]")
        else:
            yield Mod(effects, "", condition(trigger.condition))
        yield from later

    def _delayed(
        self, entry: Entry, time: Expr, effects: tuple[str, ...], repeats: bool
    ) -> tuple[tuple[str, ...], list[Mod]]:
        """What a crossing does, and the lines that act on it later. The times due wait in a queue."""
        condition, update = self._draft.printer.condition, self._draft.update
        if not repeats:
            due = self._flag(entry, "due", INFINITY)
            return (update(due, time),), [Mod(effects, "", condition(apply("le", due, TIME)))]
        waiting = self._flag(entry, "waiting", ZERO)
        queue = [self._flag(entry, f"due {place + 1}", INFINITY) for place in range(_QUEUE)]
        join = [update(due, apply("if", apply("eq", waiting, at), time, due)) for at, due in enumerate(queue)]
        leave = [*(update(*pair) for pair in pairwise([*queue, INFINITY])), update(waiting, waiting - 1)]
        message = f"more than {_QUEUE} firings of the entry on line {entry.span.line} wait at once"
        self._draft.approximate(f"KaSim stops the run if {message}", entry.span)
        return (*join, update(waiting, waiting + 1)), [
            Mod((*effects, *leave), "", condition(apply("le", queue[0], TIME)), "[true]"),
            Mod((f'$PRINT "Stopped: {message}"', "$STOP"), "", condition(apply("lt", _QUEUE, waiting))),
        ]


def _at(time: float, effects: Sequence[str]) -> list[Mod]:
    """An alarm must lie after the start."""
    if time == math.inf or not effects:
        return []
    return [Mod(tuple(effects), literal(time) if time > 0 else "")]
