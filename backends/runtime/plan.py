"""A scenario's timeline with its expressions made ready, so that any number of batches can follow it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epika.compiler.expand import is_idempotent
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.expr import Coefficient, Expr, apply
from epika.compiler.ir.model import Events
from epika.compiler.ir.timeline import (
    Action,
    Alarm,
    Assign,
    At,
    Entry,
    Every,
    Stop,
    Transfer,
    When,
    While,
    Window,
)
from epika.compiler.lower.coefficients import Coefficients


@dataclass(frozen=True, eq=False)
class Step:
    """One entry. `times` and `watch` say which of the plan's are its own."""

    entry: Entry
    times: slice
    actions: tuple[tuple[Action, Tape], ...]
    """Each with its value or amount; a ramp also with its variable's base."""
    watch: int | None = None
    condition: Tape | None = None
    repeat: Tape | None = None
    last_event: tuple[int, Tape] | None = None
    """The column in which a `While` notes the number of events at its latest firing; and that number, with
    its own condition."""


class Plan:
    """Make it after every other use of `coefficients.for_kernel`."""

    def __init__(self, coefficients: Coefficients, entries: Sequence[Entry]) -> None:
        self.variables = coefficients.variables
        self._coefficients = coefficients
        self._times: list[Expr] = []
        self.watches: list[Expr] = []
        self.steps = [self._step(entry) for entry in entries]
        self.times, self.truth = Tape(self._times), Tape(self.watches)
        self.refresh = Tape([*coefficients.columns, *coefficients.switches.breaks])
        self.refreshed = np.array(list(coefficients.columns.values()), int)
        watching = [(number, step) for number, step in enumerate(self.steps) if step.watch is not None]
        self.watchers = np.array([number for number, _ in watching], int)
        self.levels = np.array([self._is_level(step.entry) for _, step in watching], bool)

    def _is_level(self, entry: Entry) -> bool:
        """Whether firing it after every event is the same as firing it after every other entry."""
        return isinstance(entry.trigger, While) and is_idempotent(self.variables.model, entry)

    def _tape(self, *expressions: Expr) -> Tape:
        return Tape([self.variables.live(each) for each in expressions])

    def _step(self, entry: Entry) -> Step:
        actions = tuple((action, self._action(action)) for action in entry.actions)
        match entry.trigger:
            case At(time):
                return Step(entry, self._timed(time), actions)
            case Every(period, first, last):
                return Step(entry, self._timed(first, period, last), actions)
            case Window(start, end):
                return Step(entry, self._timed(start, end), actions)
            case When(condition, delay, _):
                return Step(entry, self._timed(delay), actions, self._watched(condition))
            case Alarm(period, condition, repeat):
                return Step(
                    entry, self._timed(period), actions, None, self._tape(condition), self._tape(repeat)
                )
            case While(condition, repeat):
                last_event = None
                if not self._is_level(entry):
                    last_event = (self.variables.column(-1.0), self._tape(Events(), condition))
                    condition = apply("and", condition, apply("lt", Coefficient(last_event[0]), Events()))
                watch = self._watched(condition)
                return Step(entry, self._timed(), actions, watch, None, self._tape(repeat), last_event)

    def _timed(self, *times: Expr) -> slice:
        self._times += map(self.variables.live, times)
        return slice(len(self._times) - len(times), len(self._times))

    def _watched(self, condition: Expr) -> int:
        self.watches.append(self._coefficients.for_kernel(apply("not", apply("not", condition))))
        return len(self.watches) - 1

    def _action(self, action: Action) -> Tape:
        if isinstance(action, Stop):
            return self._tape()
        if isinstance(action, Transfer):
            return self._tape(action.amount, *(amount for _, amount in action.rewrite.tokens))
        if isinstance(action, Assign) and action.operator == "->":
            return Tape([self.variables.live(action.value), self.variables.base(action.variable)])
        return self._tape(action.value)
