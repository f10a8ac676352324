"""Makes KaSim run the events of one moment in the event program's order.

KaSim keeps the written order only among alarms. It runs a `%mod` as soon as an effect makes its condition
true, in an order of its own. So where the order can matter, a condition also tests that no earlier event is
due. An event with a time counts as due between two more alarms, one before all entries and one just after it.
Instant rules wait for such an event too.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from epika.backends.exports.kappa.model import KappaModel, Mod
from epika.compiler.ir.event_program import Event, Transfers, Update
from epika.compiler.ir.expr import ONE, TIME, ZERO, Expr, Var, apply, postorder, total
from epika.compiler.ir.model import Series, Token
from epika.compiler.ir.patterns import Count, Embeddings
from epika.compiler.ir.timeline import Entry, SetToken, When
from epika.compiler.lower.kasim_order import is_mod

_POPULATION = Token("")
"""Stands for all agents and tokens."""


class _Access(NamedTuple):
    """What an event's condition reads, what the whole event reads, and what it changes."""

    tests: set[Expr]
    reads: set[Expr]
    writes: set[Expr]


class Order:
    """Takes the events in order of priority, each with the condition or the times at which it is due."""

    def __init__(
        self,
        kappa: KappaModel,
        events: Sequence[Event],
        due: Mapping[Event, Expr],
        times: Mapping[Event, Sequence[float]],
    ) -> None:
        self._kappa, self._due = kappa, due
        self._access, self._influences = cache(self._find_access), cache(self._find_influences)
        overtaken, before_instants = self._overtaken(times), self._before_instant_rules(times)
        self._flags = {
            event: kappa.add_variable(f"{event.name} due", ONE if times[event][0] <= 0 else ZERO)
            for event in dict.fromkeys([*overtaken, *before_instants])
        }
        if before_instants:
            kappa.entries_due = kappa.add_variable(
                "entries due", total(self._flags[each] for each in before_instants)
            )
        self.turns: dict[Event, Expr] = {}
        """For each event that must wait for others, the condition that none of them is due."""
        self.awaited: set[Event] = set()
        """The events that others wait for."""
        for entry in filter(is_mod, kappa.native.values() if due else ()):
            message = "KaSim may not keep the order of this statement and of entries that are due with it"
            kappa.approximate(message, entry.span, "write it as a timeline entry")
        if overtaken or any(map(self._meets_a_condition, due)):
            self._queue_up([each for each in events if each in due or each in self._flags])

    def _queue_up(self, events: Sequence[Event]) -> None:
        last = max(place for place, each in enumerate(events) if each in self._due)
        earlier: Expr = ZERO
        for event, following in pairwise(events[: last + 1]):
            due = apply("if", self._flags.get(event) or self._due[event], 1, earlier)
            earlier = self._kappa.add_variable(f"{event.name} or earlier due", due)
            self.turns[following] = apply("lt", earlier, 1)
            self.awaited.add(event)

    def copies(self, event: Event) -> int:
        """Returns how often to write a repeating statement, since KaSim runs each only once after an event.

        It can be due again whenever another entry has changed what its condition reads.
        """
        others = self._influences(event.entry)
        repeating = (each for each in others if isinstance(each.trigger, When) and each.trigger.repeats)
        if any(map(self._influences, repeating)):
            message = (
                f"if other entries make this one due more than {1 + len(others)} times at one moment, "
                "KaSim puts off the rest until the next event"
            )
            self._kappa.approximate(message, event.entry.span)
        return 1 + len(others)

    def _find_influences(self, entry: Entry) -> set[Entry]:
        """Returns the other entries with conditions that change what an entry's condition reads."""
        tests = set().union(*(self._access(each).tests for each in self._due if each.entry is entry))
        return {each.entry for each in self._due if self._access(each).writes & tests} - {entry}

    def around(self, event: Event, mods: Sequence[Mod]) -> tuple[list[Mod], list[Mod]]:
        """Returns the statements that mark an event with a time as due, and those that mark it as done."""
        if event not in self._flags:
            return [], []
        raised, lowered = (self._kappa.update(self._flags[event], value) for value in (ONE, ZERO))
        before = [each.companion(raised) for each in mods if each.alarm]
        return before, [each.companion(lowered) for each in mods or [Mod([])]]

    def reads_timed_variable(self, event: Event) -> bool:
        variables = [each for each in self._access(event).reads if isinstance(each, Var)]
        return TIME in postorder(variables, self._kappa.printer.operands)

    def _overtaken(self, times: Mapping[Event, Sequence[float]]) -> list[Event]:
        """Returns the events with a time that may be due at the same moment as a rival with a condition."""
        sharing = Counter(max(time, 0.0) for each in times.values() for time in each)
        sharing[0.0] += len({each.entry for each in self._due}) > 1
        timed = any(TIME in self._access(each).tests for each in self._due)
        return [
            event
            for event, own in times.items()
            if any(timed or sharing[max(time, 0.0)] > 1 for time in own) and self._meets_a_condition(event)
        ]

    def _before_instant_rules(self, times: Mapping[Event, Sequence[float]]) -> list[Event]:
        """Returns the events that follow another at one time. KaSim fires instant rules in between."""
        if all(step.instant == ZERO for step in self._kappa.markov.rules):
            return []
        found, taken = [], set[float]()
        for event, own in times.items():
            found += [event] * (not taken.isdisjoint(own) and not is_mod(event.entry))
            taken.update(time for time in own if time > 0)
        return found

    def _meets_a_condition(self, event: Event) -> bool:
        """Tells whether the order of an event and that of another entry with a condition can matter."""
        if not self._due:
            return False
        own = self._access(event)
        others = (self._access(each) for each in self._due if each.entry is not event.entry)
        return any(own.writes & (other.reads | other.writes) or own.reads & other.writes for other in others)

    def _find_access(self, event: Event) -> _Access:
        values, writes = [event.guard], set[Expr]()
        for effect in event.effects:
            if isinstance(effect, Update):
                values += (value for _, value in effect.assignments)
                writes.update(self._kappa.resolve(state) for state, _ in effect.assignments)
            elif isinstance(effect, Transfers):
                values += (*effect.amounts, *(v for each in effect.instances for v in each.rewrite.values))
                writes.add(_POPULATION)
            elif isinstance(effect, SetToken):
                values.append(effect.value)
                writes.add(_POPULATION)
        tests = self._reads([self._due.get(event, ONE)])
        return _Access(tests, tests | self._reads(values), writes)

    def _reads(self, values: Sequence[Expr]) -> set[Expr]:
        found = set[Expr]()
        for node in postorder(map(self._kappa.resolve, values), self._kappa.printer.operands):
            if isinstance(node, Count | Embeddings | Token):
                found.add(_POPULATION)
            elif isinstance(node, Var | Series) or node == TIME:
                found.add(node if isinstance(node, Var) else TIME)
        return found
