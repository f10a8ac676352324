"""Works out the annotations of a result: what its observables are, and when its timelines act."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from epika._options import timeline_of
from epika._output.annotations import Annotations, Deferred, Mark
from epika._running.plan import RunPlan
from epika._sweep import Grid
from epika.compiler.analysis.dependence import assignments, below, reached, time_variables
from epika.compiler.analysis.quantities import quantities
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.dates import unit_length
from epika.compiler.ir.evaluate import at_start_of_each, compute
from epika.compiler.ir.expr import TIME, Apply, Const, EndTime, Expr, Var, leaves, postorder
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.study import Measure
from epika.compiler.ir.timeline import Assign, At, Entry, Every, SetToken, Transfer, When, Window
from epika.compiler.ir.times import snap
from epika.compiler.lower.repetitions import Repetitions

_MOST_INSTANTS = 30
_MOST_WINDOWS = 60
_VARIES = "depend on the state or differ between runs"
_FREQUENT = "act very often"

_Spans = tuple[tuple[float, float], ...]
_Variant = tuple[RuleModel, Mapping[str, str]]
"""A compiled model, and the name in the grid that sets each of its parameters."""


def deferred_annotations(
    plan: RunPlan, shown: Floats | None = None, assigned: Collection[str] = ()
) -> Deferred:
    """`shown` has the times of the rows, if not the plan's. A `Simulation` has `assigned` some variables."""
    variants = [(group.build.model, group.parameters) for group in plan.groups]
    rows = plan.shown_times if shown is None else shown
    real = ((data.times, each.values) for data in variants[0][0].data.values() for each in data.members)
    data = dict(zip(plan.simulated, real, strict=True)) if plan.options.noise == "data" else {}
    make = partial(
        _annotations, variants, plan.grid, plan.options.scenarios, rows, plan.times[-1], assigned, data
    )
    # A result must not keep the many models of a structural sweep alive.
    return Deferred(make if len(variants) == 1 else make())


def _annotations(
    variants: Sequence[_Variant],
    grid: Grid,
    scenarios: Sequence[str],
    rows: Floats,
    until: float,
    assigned: Collection[str],
    data: Mapping[str, tuple[tuple[float, ...], tuple[float, ...]]],
) -> Annotations:
    model, marks, unmarked = variants[0][0], [], []
    every = [_Timetable(*each, grid, rows, until, assigned).by_line() for each in variants if len(rows)]
    acting = {name: set(model.entries_of(timeline_of(name))) for name in scenarios}
    for line, entries in _lines(model).items() if every else ():
        owners = tuple(name for name in scenarios if entries[0] in acting[name])
        spans = every[0][line] if all(each.get(line) == every[0][line] for each in every) else _VARIES
        if owners and isinstance(spans, str):
            unmarked.append(spans)
        elif owners and spans and not isinstance(spans, str):
            changes = tuple(dict.fromkeys(name for each in entries for name in _changes(model, each)))
            marks.append(Mark(owners if entries[0].scenario else (), changes, spans))
    return Annotations(
        quantities(model),
        tuple(marks),
        tuple(dict.fromkeys(unmarked)),
        {name: _measured(model, formula) for name, formula in model.outcomes.items()},
        frozenset(
            name
            for name, each in model.compared.items()
            if isinstance(each, Measure) and each.kind in ("peak_time", "first_time")
        ),
        time_variables(model),
        data,
    )


def _lines(model: RuleModel) -> dict[tuple[str, int], list[Entry]]:
    """Groups the entries by the place where they are written. One that only stops the run is left out."""
    lines: dict[tuple[str, int], list[Entry]] = {}
    for entry in model.entries:
        if any(_changes(model, entry)):
            lines.setdefault((entry.span.source.name, entry.span.start), []).append(entry)
    return lines


def _changes(model: RuleModel, entry: Entry) -> Iterator[str]:
    for action in entry.actions:
        if isinstance(action, Assign | SetToken):
            yield (action.variable if isinstance(action, Assign) else action.token).partition("[")[0] or "?"
        elif isinstance(action, Transfer):
            yield "the population"


def _measured(model: RuleModel, formula: Expr) -> tuple[str, ...]:
    """Returns the observables that an outcome reads, without those that they are made of."""
    observed = set(map(Var, model.observables))
    roots = [leaf.argument for leaf in leaves([formula]) if isinstance(leaf, Measure)]
    nodes = postorder(roots, lambda node: () if node in observed else below(model, node))
    return tuple(node.name for node in nodes if isinstance(node, Var) and node in observed)


class _Timetable:
    """Finds when the entries of one compiled model act, where that is the same in every run."""

    def __init__(
        self,
        model: RuleModel,
        parameters: Mapping[str, str],
        grid: Grid,
        rows: Floats,
        until: float,
        assigned: Collection[str],
    ) -> None:
        self._model, self._first, self._last = model, float(rows[0]), float(rows[-1])
        every = {**(grid.draws.values if grid.draws else {}), **grid.axes}
        varying = {name for name, values in every.items() if (values != values[0]).any()}
        self._given: dict[Expr, float] = {Var(key): every[name][0] for key, name in parameters.items()}
        self._given[EndTime()] = until
        self._varying = {Var(key) for key, name in parameters.items() if name in varying}
        self._varying |= {Var(name) for name, each in model.variables.items() if each.follows is not None}
        self._changing = {
            Var(name) for name in (*assigned, *(a.variable for a in assignments(model.entries)))
        }

    def by_line(self) -> dict[tuple[str, int], _Spans | str]:
        """Returns the spans of each written entry, or the reason why it cannot be marked."""
        return {line: self._line(entries) for line, entries in _lines(self._model).items()}

    def _line(self, entries: Sequence[Entry]) -> _Spans | str:
        found: set[tuple[float, float]] = set()
        for entry in entries:
            spans = self._spans(entry)
            if isinstance(spans, str):
                return spans
            for start, end in spans:
                if start <= self._last and (end > self._first or start >= self._first):
                    found.add((max(start, self._first), min(end, self._last)))
            if len(found) > (_MOST_WINDOWS if isinstance(entry.trigger, Window) else _MOST_INSTANTS):
                return _FREQUENT
        return tuple(sorted(found))

    def _value(self, root: Expr, at_start: bool = True) -> float:
        """Returns the value that an expression has in every run, or NaN. Times are read only at the start."""
        for leaf in reached(self._model, [root]):
            if not isinstance(leaf, Const | Var | EndTime) or leaf in self._varying:
                return math.nan
            if not at_start and leaf in self._changing:
                return math.nan
        return float(at_start_of_each(self._model, root, self._given))

    def _spans(self, entry: Entry) -> _Spans | str:
        trigger, guard = entry.trigger, self._value(entry.guard, at_start=False)
        if guard == 0:
            return ()
        match trigger:
            case At(time):
                start = end = self._value(time)
            case When(Apply(op="lt" | "le" | "eq", args=(time, clock)), delay, _, duration) if clock == TIME:
                start = end = max(self._value(time, at_start=False), 0) + self._value(delay + duration)
            case Window(first, last) | Every(_, first, last):
                start, end = self._value(first), self._value(last)
            case _:
                return _VARIES
        period = self._value(trigger.period) if isinstance(trigger, Window | Every) else math.inf
        if any(map(math.isnan, (guard, start, end, period))):
            return _VARIES
        if not isinstance(trigger, Window | Every):
            return ((max(start, 0), max(start, 0)),)
        if not math.isfinite(start + period):
            return ((start, end),) if isinstance(trigger, Window) and start < end else ()
        return self._repeated(trigger, start, end, period)

    def _repeated(self, trigger: Window | Every, start: float, end: float, period: float) -> _Spans | str:
        instants = isinstance(trigger, Every)
        from_start = isinstance(trigger, Every) and trigger.from_start and trigger.months > 0
        origin, last = 0.0 if from_start else start, min(end, self._last) if instants else self._last
        lowest = max(math.floor((self._first - origin) / period) - 2, int(from_start))
        highest = math.floor(max(last - origin, -period) / period) + 2
        in_days = self._model.start or self._model.time_unit or period == 1
        daily = in_days and period * unit_length(self._model.time_unit) <= 1 and highest - lowest > 8
        if daily or highest - lowest > 2 * _MOST_WINDOWS:
            return _FREQUENT

        def times(first: float) -> list[float]:
            repeats = Repetitions(Const(first), Const(period), trigger.months, self._model.calendar)
            numbers = np.arange(float(lowest), highest + 1)
            return snap(compute(repeats.time(TIME), {TIME: numbers})).tolist()

        if instants:
            return tuple((time, time) for time in times(origin) if time <= end)
        return tuple(pair for pair in zip(times(start), times(end), strict=True) if pair[0] < pair[1])
