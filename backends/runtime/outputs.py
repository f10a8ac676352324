"""From observables to the sums that kernels record, and from the recorded rows back to observables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epika.backends.runtime.batch import Batch, Records
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import at_times, compute
from epika.compiler.ir.expr import Amount, Apply, Coefficient, Const, Expr, apply, arguments_of, fold, leaves
from epika.compiler.ir.model import Fired
from epika.compiler.ir.times import snap

_Form = dict[int, float]


@dataclass(frozen=True)
class _Recorded(Expr):
    """A record as it stood `ago` before the row; 0 if that is before the start."""

    number: int
    ago: float = 0.0


def _form(node: Expr, args: list[_Form | None]) -> _Form | None:
    """The node as a weighted sum of columns, if it is one."""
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


def chosen(every: dict[str, Expr], asked: Sequence[str] | None) -> dict[str, Expr]:
    return every if asked is None else {name: every[name] for name in asked}


class Outputs:
    def __init__(self, expressions: Sequence[Expr], counter: Callable[[str], int]) -> None:
        self._counter = counter
        self._forms: dict[Expr, _Form | None] = {}
        self._numbers: dict[tuple[tuple[int, float], ...], int] = {}
        known: dict[Expr, Expr] = {}
        self._roots = [fold(each, self._visit, known, self._children) for each in expressions]
        self._leaves = [leaf for leaf in leaves(self._roots) if not isinstance(leaf, Const)]
        self._lags = sorted({leaf.ago for leaf in self._leaves if isinstance(leaf, _Recorded)} - {0.0})
        self._as_recorded = self._roots == [_Recorded(number) for number in range(len(self._numbers))]
        terms = [term for form in self._numbers for term in form]
        self.records = Records(
            np.cumsum([0, *map(len, self._numbers)], dtype=np.int64),
            np.array([column for column, _ in terms], np.int64),
            np.array([weight for _, weight in terms], float),
        )

    def cells(self, rows: int) -> int:
        """About how many numbers one run needs."""
        return rows * (len(self._numbers) * (1 + len(self._lags)) + len(self._roots))

    def row_times(self, times: Floats) -> Floats:
        if not self._lags:
            return times
        every = np.unique(np.concatenate([times, *(snap(times - lag) for lag in self._lags)]))
        return every[every >= 0]

    def finish(self, batch: Batch, times: Floats) -> Floats:
        """[run, observable, time]. The rows that no kernel reached show the last state."""
        records, rows = self.records, batch.rows
        if self._numbers:
            last = np.add.reduceat(
                batch.values[:, records.columns] * records.weights, records.starts[:-1], axis=1
            )
            first = int(batch.next_row.min())
            unreached = np.arange(first, rows.shape[2]) >= batch.next_row[:, None, None]
            np.copyto(rows[:, :, first:], last[:, :, None], where=unreached)
        if self._as_recorded:
            return rows
        known: dict[Expr, Any] = {leaf: self._leaf(leaf, batch, times) for leaf in self._leaves}
        result = np.empty((len(rows), len(self._roots), len(times)))
        for number, root in enumerate(self._roots):
            result[:, number] = compute(root, known)
        return result

    def _leaf(self, leaf: Expr, batch: Batch, times: Floats) -> Floats:
        if not isinstance(leaf, _Recorded):
            return at_times(leaf, times)
        if not self._lags:
            return batch.rows[:, leaf.number]
        earlier = snap(times - leaf.ago) if leaf.ago else times
        return np.where(
            earlier >= 0, batch.rows[:, leaf.number, np.searchsorted(batch.row_times, earlier)], 0.0
        )

    def _children(self, node: Expr) -> Sequence[Expr]:
        return () if fold(node, _form, self._forms) else arguments_of(node)

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        if form := fold(node, _form, self._forms):
            return _Recorded(self._number(form))
        if isinstance(node, Fired):
            number = self._number({self._counter(node.rule): 1.0})
            return (
                _Recorded(number) if node.last is None else _Recorded(number) - _Recorded(number, node.last)
            )
        return apply(node.op, *args) if isinstance(node, Apply) else node

    def _number(self, form: _Form) -> int:
        return self._numbers.setdefault(tuple(form.items()), len(self._numbers))
