"""Evaluates expressions with numpy, for many runs at once. Every method uses it outside its kernel."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.expr import (
    INFINITY,
    OPERATIONS,
    ZERO,
    Amount,
    Apply,
    Coefficient,
    Const,
    EndTime,
    Expr,
    Time,
    Var,
    apply,
    arguments_of,
    fold,
    postorder,
)
from epika.compiler.ir.model import RuleModel, Series
from epika.compiler.ir.times import Now


@dataclass(frozen=True)
class Knot(Expr):
    """The time or value of a series' last point up to `Now`, or of the next one, which may be at infinity."""

    series: Series
    following: bool
    of_time: bool


def at_times(leaf: Expr, times: Floats) -> Floats:
    """Returns the values of a leaf that depends on time alone."""
    if isinstance(leaf, Time | Now):
        return times
    if isinstance(leaf, Series):
        knots, values = leaf.arrays
        if leaf.linear:
            return np.interp(times, knots, values)
        return values[np.maximum(np.searchsorted(knots, times, side="right") - 1, 0)]
    assert isinstance(leaf, Knot), leaf
    knots, values = leaf.series.arrays
    index = np.searchsorted(knots, times, side="right") - 1 + leaf.following
    if leaf.of_time:
        return np.where(index < len(knots), np.where(index < 0, 0.0, knots.take(index, mode="clip")), np.inf)
    return values.take(index, mode="clip")


def _columns(node: Expr) -> Sequence[Expr]:
    return [Coefficient(slot) for slot in node.slots] if isinstance(node, Amount) else arguments_of(node)


class Tape:
    """Evaluates many expressions, with one numpy call for all the nodes of one depth and operation.

    Sums run from left to right, as in the kernels, and a run's result does not depend on its batch.
    """

    def __init__(self, roots: Sequence[Expr]) -> None:
        numbers: dict[Expr, int] = {}
        depths: list[int] = []
        groups: dict[tuple[int, str, int], list[list[int]]] = defaultdict(list)
        constants, inputs = {}, {}
        self._timed: list[tuple[int, Expr]] = []
        for number, node in enumerate(postorder(roots, _columns)):
            numbers[node] = number
            args = [numbers[each] for each in _columns(node)]
            depths.append(1 + max((depths[each] for each in args), default=0))
            if args:
                op = node.op if isinstance(node, Apply) else "add"
                groups[depths[-1], op, len(args)].append([number, *args])
            elif isinstance(node, Const):
                constants[number] = node.value
            elif isinstance(node, Coefficient):
                inputs[number] = node.column
            else:
                self._timed.append((number, node))
        self.size = len(numbers)
        self._constants = np.array(list(constants), int), np.array(list(constants.values()))[:, None]
        self._inputs, self.columns = np.array(list(inputs), int), np.array(list(inputs.values()), int)
        self._steps = [(key[1], np.array(groups[key]).T) for key in sorted(groups)]
        self._roots = np.array([numbers[root] for root in roots], int)

    def __call__(self, values: Floats, time: Floats, runs: NDArray[np.int64]) -> Floats:
        """Returns the values by root and run, for the chosen rows of `values` and `time`."""
        work = np.empty((self.size, len(runs)))
        if not self.size:
            return work
        work[self._constants[0]] = self._constants[1]
        work[self._inputs] = values[runs, self.columns[:, None]]
        for number, leaf in self._timed:
            work[number] = at_times(leaf, time[runs])
        with np.errstate(all="ignore"):
            for op, nodes in self._steps:
                args = work[nodes[1:]]
                long_sum = op == "add" and len(args) > 16
                work[nodes[0]] = np.add.accumulate(args)[-1] if long_sum else OPERATIONS[op](*args)
        return work[self._roots]


def compute(root: Expr, known: dict[Expr, Any]) -> Any:
    """Evaluates a tree whose leaves, other than constants, have numbers or arrays in `known`."""

    def visit(node: Expr, args: list[Any]) -> Any:
        if isinstance(node, Apply):
            return OPERATIONS[node.op](*args)
        assert isinstance(node, Const), node
        return np.float64(node.value)

    with np.errstate(all="ignore"):
        return fold(root, visit, known)


def at_start_of_each(model: RuleModel, root: Expr, given: Mapping[Expr, Any]) -> Any:
    """Does what `evaluate` does for many runs, where `given` has arrays or numbers for some leaves."""

    def visit(node: Expr, args: list[Any]) -> Any:
        if isinstance(node, Apply):
            return OPERATIONS[node.op](*args)
        return args[0] if args else np.float64(evaluate(model, node))

    with np.errstate(all="ignore"):
        return fold(root, visit, dict(given), model.declared_operands)


def _at_start(model: RuleModel, root: Expr, known: dict[Expr, Expr]) -> Expr:
    def visit(node: Expr, args: list[Expr]) -> Expr:
        if isinstance(node, Apply):
            return apply(node.op, *args)
        if isinstance(node, Series):
            return Const(float(at_times(node, np.zeros(1))[0]))
        return args[0] if args else {Time(): ZERO, EndTime(): INFINITY}.get(node, node)

    return fold(root, visit, known, model.declared_operands)


def constant_values(model: RuleModel, given: Mapping[str, float] | None = None) -> dict[str, float]:
    """Returns the declared or `given` value at the start of each variable that depends on no count."""
    known: dict[Expr, Expr] = {Var(name): Const(float(value)) for name, value in (given or {}).items()}
    values = {name: _at_start(model, Var(name), known) for name in model.variables}
    return {name: value.value for name, value in values.items() if isinstance(value, Const)}


def evaluate(model: RuleModel, expression: Expr, counts: dict[Expr, float] | None = None) -> float:
    """Returns the value at the start, or NaN if it depends on a count that is not in `counts`."""
    value = _at_start(model, expression, {leaf: Const(size) for leaf, size in (counts or {}).items()})
    return value.value if isinstance(value, Const) else float("nan")
