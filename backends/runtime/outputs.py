"""Splits observables into the weighted sums that kernels record, and computes them from the recorded rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from epika.compiler.ir.arrays import Floats, Words
from epika.compiler.ir.evaluate import at_times, compute
from epika.compiler.ir.expr import Amount, Apply, Coefficient, Const, Expr, apply, arguments_of, fold, leaves
from epika.compiler.ir.model import Fired

_Form = dict[int, float]
"""A linear form: the weight of each column."""


class Records(NamedTuple):
    """What a row keeps, as the fields of `Batch` with the same names."""

    starts: Words
    columns: Words
    weights: Floats


@dataclass(frozen=True)
class _Recorded(Expr):
    """A record as it stood in the row, or at the start of a window. Before the run's start it is 0."""

    number: int
    window: Fired | None = None


def _form(node: Expr, args: list[_Form | None]) -> _Form | None:
    """Returns the node as a linear form, if it is one."""
    if isinstance(node, Amount):
        return dict.fromkeys(node.slots, 1.0)
    if isinstance(node, Coefficient):
        return {node.column: 1.0}
    if not isinstance(node, Apply):
        return None
    forms = [each for each in args if each is not None]
    weights = [each.value for each in node.args if isinstance(each, Const)]
    if node.op == "mul" and forms and weights and weights[0].is_integer():
        return {column: weight * weights[0] for column, weight in forms[0].items()}
    if node.op != "add" or len(forms) < len(args):
        return None
    summed: _Form = {}
    for form in forms:
        for column, weight in form.items():
            summed[column] = summed.get(column, 0.0) + weight
    return summed


class Outputs:
    """`counter` gives the slot that counts a `fired`. The counters in `first` become the first records."""

    def __init__(
        self, expressions: Sequence[Expr], counter: Callable[[Fired], int], first: Sequence[Fired] = ()
    ) -> None:
        self.counter = counter
        self._forms: dict[Expr, _Form | None] = {}
        self._numbers: dict[tuple[tuple[int, float], ...], int] = {}
        self.leading = len({self._number({counter(each): 1.0}) for each in first})
        known: dict[Expr, Expr] = {}
        self._roots = [fold(each, self._visit, known, self._children) for each in expressions]
        self._leaves = [leaf for leaf in leaves(self._roots) if not isinstance(leaf, Const)]
        self._windows = {leaf.window for leaf in self._leaves if isinstance(leaf, _Recorded) and leaf.window}
        self.as_recorded = self._roots == [_Recorded(number) for number in range(len(self._numbers))]
        """Whether the records are the outputs."""
        terms = [term for form in self._numbers for term in form]
        self.records = Records(
            np.cumsum([0, *map(len, self._numbers)]).astype(np.uint64),
            np.array([column for column, _ in terms], np.uint64),
            np.array([weight for _, weight in terms], float),
        )

    def cells(self, rows: int) -> int:
        """Returns about how many numbers one run needs."""
        return rows * (len(self._numbers) * (1 + len(self._windows)) + len(self._roots))

    def row_times(self, times: Floats) -> Floats:
        """Returns the times to record, which include the start of each window of firings."""
        if not self._windows:
            return times
        every = np.unique(np.concatenate([times, *(each.window_starts(times) for each in self._windows)]))
        return every[every >= 0]

    def finish(self, rows: Floats, row_times: Floats, times: Floats) -> Floats:
        """Turns rows that were recorded at `row_times` into the outputs, by run, observable and time."""
        if self.as_recorded and len(row_times) == len(times):
            return rows
        known: dict[Expr, Any] = {leaf: _leaf(leaf, rows, row_times, times) for leaf in self._leaves}
        result = np.empty((len(rows), len(self._roots), len(times)))
        for number, root in enumerate(self._roots):
            result[:, number] = compute(root, known)
        return result

    def _children(self, node: Expr) -> Sequence[Expr]:
        return () if fold(node, _form, self._forms) else arguments_of(node)

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        if form := fold(node, _form, self._forms):
            return _Recorded(self._number(form))
        if isinstance(node, Fired):
            so_far = _Recorded(self._number({self.counter(node): 1.0}))
            window = replace(node, rule="", pattern=None, place=0)  # Counters with like windows share one.
            return so_far - _Recorded(so_far.number, window) if node.has_window else so_far
        return apply(node.op, *args) if isinstance(node, Apply) else node

    def _number(self, form: _Form) -> int:
        return self._numbers.setdefault(tuple(form.items()), len(self._numbers))


def _leaf(leaf: Expr, rows: Floats, row_times: Floats, times: Floats) -> Floats:
    if not isinstance(leaf, _Recorded):
        return at_times(leaf, times)
    if not leaf.window and len(row_times) == len(times):
        return rows[:, leaf.number]
    earlier = leaf.window.window_starts(times) if leaf.window else times
    return np.where(earlier >= 0, rows[:, leaf.number, np.searchsorted(row_times, earlier)], 0.0)
