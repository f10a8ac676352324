"""Hoists out of a kernel's expressions all that is constant between breakpoints, as coefficients."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from epika.compiler.analysis.discontinuities import TimeJumps
from epika.compiler.analysis.rounding import RoundingRemover
from epika.compiler.ir.dynamics import Channel, Dynamics
from epika.compiler.ir.event_program import Condition
from epika.compiler.ir.expr import (
    ZERO,
    Apply,
    Coefficient,
    Const,
    Expr,
    apply,
    arguments_of,
    fold,
    leaves,
    total,
)
from epika.compiler.ir.model import Token
from epika.compiler.lower.layout import Layout
from epika.compiler.lower.thresholds import ThresholdGroup, group_thresholds

_TOKEN_DRIFT = 1e9
"""A token that changes by fractions gathers rounding errors. This allows for a millionth of one fraction."""


@dataclass(frozen=True, eq=False)
class Lowered:
    """A model split into what a kernel computes, `dynamics`, and what the scheduler computes for it."""

    layout: Layout
    dynamics: Dynamics
    coefficients: tuple[Expr, ...]
    """The formula of each column after the layout's own."""
    jumps: tuple[Expr, ...]
    """Times at which a coefficient may change. Any that is NaN or not in the future is to be ignored."""
    tests: Mapping[Condition, tuple[int, bool]]
    """For each trigger, which of `dynamics.conditions` it reads, and the truth at which it is due."""
    groups: Sequence[tuple[ThresholdGroup, int, int]]
    """Each with the column of its least key, and its one condition. Its triggers are not in `tests`."""
    others: Mapping[Expr, Expr]
    """The kernel's form of each further expression that was asked for."""


class _Hoister:
    def __init__(self, layout: Layout, drift: Mapping[Expr, Expr]) -> None:
        self._layout, self.jumps = layout, TimeJumps()
        self._without_rounding = RoundingRemover(self.jumps.varies, drift)
        self.coefficients: list[Expr] = []
        self._known: dict[Expr, Expr] = {}

    def __call__(self, expression: Expr) -> Expr:
        return self.written_out(self._layout.live(expression))

    def new_column(self) -> Coefficient:
        """Returns a coefficient that keeps whatever value the scheduler gives it."""
        column = Coefficient(len(self._layout.defaults) + len(self.coefficients))
        self.coefficients.append(column)
        return column

    def written_out(self, live: Expr) -> Expr:
        held = self.jumps.between_breakpoints(live)
        return fold(self._without_rounding(held), self._visit, self._known, self._children)

    def _children(self, node: Expr) -> Sequence[Expr]:
        return arguments_of(node) if self.jumps.varies(node) else ()

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        if self.jumps.varies(node):
            return apply(node.op, *args) if isinstance(node, Apply) else node
        if isinstance(node, Const | Coefficient):
            return node
        self.coefficients.append(node)
        return Coefficient(len(self._layout.defaults) + len(self.coefficients) - 1)


def _token_drift(layout: Layout) -> dict[Expr, Expr]:
    """Returns the scale of the rounding errors of each token that changes by fractions."""
    fractions: dict[Expr, dict[Expr, None]] = {}
    instances = (each for rule in layout.model.rules for each in rule.instances)
    for name, amount in dict.fromkeys(token for each in instances for token in each.rewrite.tokens):
        fraction = apply("abs", apply("mod", layout.live(amount), 1))
        if fraction != ZERO and all(isinstance(leaf, Const | Coefficient) for leaf in leaves([fraction])):
            fractions.setdefault(layout.live(Token(name)), {})[fraction] = None
    return {token: total(each) * _TOKEN_DRIFT for token, each in fractions.items()}


def kernel_form(layout: Layout, expression: Expr) -> Expr:
    """Returns one expression as a kernel would see it, to find out what it depends on between breakpoints."""
    return _Hoister(layout, {})(expression)


def lower_dynamics(
    layout: Layout,
    channels: Iterable[Channel],
    species: int,
    others: Iterable[Expr] = (),
    grouping: bool = True,
) -> Lowered:
    """Lowers channels, the conditions of the layout's event program, and any other expressions.

    With `grouping`, conditions that differ only in a threshold are watched as one.
    """
    hoist = _Hoister(layout, _token_drift(layout))
    lowered = tuple(
        Channel(hoist(each.rate), tuple((slot, hoist(change)) for slot, change in each.changes), each.instant)
        for each in channels
    )
    conditions: dict[Expr, int] = {}
    tests, groups = {}, []
    for group in group_thresholds(layout) if grouping else ():
        key = hoist.new_column()
        truth = hoist.written_out(apply("not", apply("not", group.test(key))))
        groups.append((group, key.column, conditions.setdefault(truth, len(conditions))))
    grouped = {member.event for group, _, _ in groups for member in group.members}
    for number, event in enumerate(layout.program.events):
        if isinstance(trigger := event.trigger, Condition) and number not in grouped:
            test, wanted = trigger.test, True
            while isinstance(test, Apply) and test.op == "not":  # a test and its negation share a condition
                test, wanted = test.args[0], not wanted
            truth = hoist(apply("not", apply("not", test)))
            tests[trigger] = conditions.setdefault(truth, len(conditions)), wanted
    further = {each: hoist(each) for each in others}
    width = len(layout.defaults) + len(hoist.coefficients)
    dynamics = Dynamics(layout.slots, species, width, lowered, tuple(conditions))
    return Lowered(
        layout, dynamics, tuple(hoist.coefficients), tuple(hoist.jumps.breakpoints), tests, groups, further
    )
