"""Groups event conditions that differ only in a threshold, such as `I > 100`, `I > 200` and so on.

Some event of a group is due just when the enabled one with the nearest threshold is. A kernel therefore
watches one condition for the whole group, and the scheduler keeps the nearest threshold in a column.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from epika.compiler.ir.event_program import Condition, Declared, Event, State
from epika.compiler.ir.expr import Apply, Coefficient, Const, EndTime, Expr, apply, fold, rewrite
from epika.compiler.lower.layout import Layout

FEWEST = 8
"""A smaller group costs less if each of its conditions is watched."""
_DEEPEST = 3  # logical operations above a comparison


@dataclass(frozen=True)
class _Placeholder(Expr):
    """Stands for the threshold in the test that a group shares."""


class Member(NamedTuple):
    event: int
    flag: State
    """The state variable that enables the event."""
    key: Expr
    """The threshold times the group's sign, or NaN while the event is not enabled."""


class _Form(NamedTuple):
    test: Expr
    sign: float
    """1 if the test holds sooner with a lower threshold, and else -1."""


@dataclass(frozen=True, eq=False)
class ThresholdGroup:
    """Its expressions are written out over the layout's columns."""

    form: _Form
    members: list[Member]
    """In order of priority."""

    def test(self, key: Expr) -> Expr:
        """Returns the condition of a member that has this key."""
        threshold = key if self.form.sign > 0 else -key
        return rewrite(self.form.test, lambda leaf: threshold if leaf == _Placeholder() else leaf)


def group_thresholds(layout: Layout) -> list[ThresholdGroup]:
    """Puts each event with a condition into the largest group that it fits, if that is large enough."""
    finder, events = _Finder(layout), layout.program.events
    forms = {
        number: dict(finder.forms(layout.live(event.trigger.test), _DEEPEST, 1.0))
        for number, event in enumerate(events)
        if isinstance(event.trigger, Condition) and _flag(event) is not None
    }
    sizes = Counter(form for own in forms.values() for form in own)
    members = defaultdict(list)
    for number, own in forms.items():
        form, flag = max(own, key=sizes.__getitem__, default=None), _flag(events[number])
        if form and flag and sizes[form] >= FEWEST:
            key = apply("if", layout.live(events[number].enabled), own[form], math.nan)
            members[form].append(Member(number, flag, key))
    return [ThresholdGroup(form, found) for form, found in members.items() if len(found) >= FEWEST]


def _flag(event: Event) -> State | None:
    enabled = event.enabled
    flag = enabled.args[0] if isinstance(enabled, Apply) and enabled.op == "not" else enabled
    return flag if isinstance(flag, State) else None


class _Finder:
    def __init__(self, layout: Layout) -> None:
        self._fixed: dict[Expr, bool] = {
            Coefficient(column): True
            for meaning, column in layout.columns.items()
            if isinstance(meaning, Declared | EndTime)
        }

    def forms(self, test: Expr, depth: int, polarity: float) -> Iterator[tuple[_Form, Expr]]:
        """Yields each way to see a test as monotonic in a number that is fixed for the run, with its key.

        The polarity is -1 under an odd number of negations.
        """
        if not isinstance(test, Apply):
            return
        for place, argument in enumerate(test.args):
            before, after = test.args[:place], test.args[place + 1 :]
            if test.op in ("lt", "le") and self._is_fixed(argument):
                sign = -polarity if place else polarity
                key = argument if sign > 0 else -argument
                if polarity < 0:  # A comparison with NaN is false, and so its negation always holds.
                    key = apply("if", apply("eq", key, key), key, -math.inf)
                yield _Form(apply(test.op, *before, _Placeholder(), *after), sign), key
            elif test.op in ("not", "and", "or") and depth:
                for form, key in self.forms(argument, depth - 1, -polarity if test.op == "not" else polarity):
                    yield _Form(apply(test.op, *before, form.test, *after), form.sign), key

    def _is_fixed(self, expression: Expr) -> bool:
        return fold(expression, lambda node, args: all(args) and isinstance(node, Apply | Const), self._fixed)
