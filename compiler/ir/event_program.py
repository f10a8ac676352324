"""The event program: a timeline reduced to state variables, triggers, priorities and assignments.

`compiler.lower.timeline` builds it. The scheduler runs it and the exports print it, so none of them needs to
know what a window, a ramp or `whenever` means.

At each moment, the events that are due fire one at a time. The one with the earliest time goes first, and
among those the first in `EventProgram.events`. An event with a `Condition` has the present time. What is due
is decided again after each firing.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from epika.compiler.ir.expr import INFINITY, ONE, ZERO, Expr
from epika.compiler.ir.timeline import Entry, Sample, SetToken, Stop, Transfer
from epika.dsl.diagnostics import Code, EpikaError, Span, error


@dataclass(frozen=True)
class State(Expr):
    """A state variable, which only an `Update` changes.

    An `initial` value that is not a constant is a time, and is evaluated once, after `%init`.
    """

    name: str
    initial: Expr = ZERO


@dataclass(frozen=True)
class Declared(Expr):
    """The formula of a variable that the timeline changes, as the model declares it."""

    name: str


@dataclass(frozen=True)
class Periodic:
    """A trigger that is due at `first`, `first + period` and so on, up to and including `last`.

    The three are evaluated once, after `%init`. With an infinite period it is due once, even if that time is
    before the start. Otherwise the times before the start are skipped.
    """

    first: Expr
    period: Expr = INFINITY
    last: Expr = INFINITY


@dataclass(frozen=True)
class Recurrence:
    """A trigger that is due at `time`, a rising function of `number` from 0 up to infinity.

    Each time that it is due, `number` goes up by one before any effect. The guard must not read it.
    The other leaves of `time` are state variables that never change.
    """

    number: State
    time: Expr


@dataclass(frozen=True, eq=False)
class Queue:
    """A trigger that is due at each time that a `Schedule` has added. It holds one, unless `several`."""

    several: bool


@dataclass(frozen=True)
class Condition:
    """A trigger that is due while `test` is true. Its event must disable itself or make the test false."""

    test: Expr


@dataclass(frozen=True, eq=False)
class Update:
    """Evaluates every value, and then assigns them all. The run stops at `span` if `checked` is NaN."""

    assignments: tuple[tuple[State, Expr], ...]
    checked: Expr = ZERO
    span: Span | None = None


@dataclass(frozen=True, eq=False)
class Schedule:
    """Puts the present time plus `delay` in a queue."""

    queue: Queue
    delay: Expr


@dataclass(frozen=True, eq=False)
class Transfers:
    """The instances of one `add`, `remove`, `move` or `$APPLY`, as one simultaneous change.

    Each takes its amount and its agents from the state before the action, and no agent is taken twice: where
    patterns overlap, the earlier instance chooses first.
    """

    instances: tuple[Transfer, ...]
    amounts: tuple[Expr, ...]
    """The amount of each instance, in place of its own, which may read `fired(..., last=)`."""


Effect = Update | Schedule | Transfers | SetToken | Stop | Sample
"""`Stop` ends the run once everything else that is due at that moment has fired."""


@dataclass(frozen=True, eq=False)
class Event:
    """A trigger with effects. They run in order, and each sees what the earlier ones did."""

    name: str
    entry: Entry
    """The timeline entry that it is part of."""
    trigger: Periodic | Recurrence | Queue | Condition
    effects: tuple[Effect, ...]
    enabled: Expr = ONE
    """A condition on state variables alone. A periodic event that is due while this is false has ended."""
    guard: Expr = ONE
    """An event with a time does nothing if this is false at that time."""


@dataclass(frozen=True, eq=False)
class Requirement:
    """A condition on an entry's times, checked after `%init`. The message is a format for `value`."""

    holds: Expr
    value: Expr
    code: Code
    message: str
    span: Span
    hint: str = ""

    def failure(self, value: float) -> EpikaError:
        return error(self.code, self.message.format(value), self.span, self.hint)


@dataclass(frozen=True, eq=False)
class EventProgram:
    """The events of one timeline. Its expressions may have `State` and `Declared` as further leaves."""

    states: tuple[State, ...]
    definitions: Mapping[str, Expr]
    """What each variable that the timeline changes stands for during a run."""
    events: tuple[Event, ...]
    """They are in order of priority."""
    requirements: tuple[Requirement, ...]

    @cached_property
    def writers(self) -> Counter[Expr]:
        """Counts the updates that assign each state variable."""
        updates = (each for event in self.events for each in event.effects if isinstance(each, Update))
        numbers = [each.trigger.number for each in self.events if isinstance(each.trigger, Recurrence)]
        return Counter([*numbers, *(state for each in updates for state, _ in each.assignments)])
