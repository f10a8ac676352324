"""The equilibrium that a model's ODE approaches, for both the command line and Python."""

from __future__ import annotations

import itertools
import json
import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epika import _arguments as arguments
from epika._analysis import shown_number
from epika._builds import Builds, RunRequest
from epika._options import BASELINE, read_options, timeline_of
from epika._output.display import Table, aligned, html_block, html_paragraph, html_table
from epika._output.report import json_ready
from epika._running.plan import default_until, make_plan
from epika._running.thread_pool import run_on_threads
from epika._sweep import Group
from epika.backends.runtime.simulation import Monitor
from epika.compiler.ir.arrays import Floats
from epika.dsl import limits
from epika.dsl.diagnostics import Diagnostic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN, _MOST_NOTES = 12, 8
_PROPERTIES = ("exists", "stable", "period", "decay_time")


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """The steady state of a model's differential equations, which `Model.equilibrium` returns.

    `equilibrium[name]` is the value of one observable. With a sweep, each number is an array with an axis for
    each swept variable.

    Attributes:
        values: The value of each observable at the equilibrium. It is infinite if the observable grows for
            ever, and NaN if it has no limit or there is no equilibrium.
        exists: Whether the model approaches an equilibrium, or cycles around one.
        stable: Whether a small disturbance of the equilibrium stays small.
        period: The period of small oscillations around the equilibrium, or NaN if there are none.
        decay_time: The time in which those oscillations shrink by a factor of e. If there are none, it is
            that time for the disturbance that decays most slowly.
        notes: Sentences that say why there is no equilibrium, or what is special about it.
        model: The name of the model.
        scenario: The name of the scenario that was analysed.
        parameters: The values that were set in place of the model's own.
        sweep: The values of each swept variable.
        time_unit: The unit of `period` and `decay_time`, or None if the model has no `%time`.
    """

    model: str
    scenario: str
    parameters: Mapping[str, float]
    sweep: Mapping[str, Floats]
    time_unit: str | None
    values: Mapping[str, Any]
    exists: Any
    stable: Any
    period: Any
    decay_time: Any
    notes: tuple[str, ...]
    _approach: tuple[Floats, Floats] | None
    """Some times, and the first observables at each. A sweep has none."""

    def __getitem__(self, name: str) -> Any:
        if not isinstance(name, str) or name not in self.values:
            raise arguments.unknown_key("observable", name, self.values)
        return self.values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def to_json(self) -> str:
        """Returns the equilibrium as JSON, in which a number that is infinite or missing is null."""
        keys = ("model", "scenario", "parameters", "sweep", "time_unit", *_PROPERTIES, "values", "notes")
        return json.dumps(json_ready({key: getattr(self, key) for key in keys}), indent=2, allow_nan=False)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draws the approach to the equilibrium, or its level over a sweep, and returns the figure.

        `path` is the PNG, SVG or PDF file to write. With no path, the figure opens in pyplot.
        """
        from epika._output.equilibrium_plots import plot_approach, plot_branches

        values = dict(itertools.islice(self.values.items(), _MOST_DRAWN))
        notes = [*self._sentences()]
        if len(values) < len(self.values):
            notes.append(f"The first {len(values)} of the {len(self.values):,} observables are drawn.")
        if self._approach is None:
            return plot_branches(self._title(), notes, self.sweep, values, self.stable, path)
        return plot_approach(self._title(), notes, *self._approach, values, self.time_unit, path)

    def _title(self) -> str:
        scenario = "" if self.scenario == BASELINE else f" ({self.scenario})"
        given = ", ".join(f"{name} = {value:g}" for name, value in self.parameters.items())
        return f"Equilibrium of {self.model}{scenario}{' with ' * bool(given)}{given}"

    def _sentences(self) -> Iterator[str]:
        if not self.sweep and self.exists:
            unit = f" {self.time_unit}" if self.time_unit else ""
            yield "It is stable." if self.stable else "It is unstable."
            decay = f"decay time of {self.decay_time:.5g}{unit}" if math.isfinite(self.decay_time) else ""
            if math.isfinite(self.period):
                period = f"period of {self.period:.5g}{unit}"
                yield f"Small oscillations around it have a {period}{' and a ' * bool(decay)}{decay}."
            elif decay:
                yield f"The slowest disturbance does not oscillate, and has a {decay}."
        yield from self.notes

    def _table(self) -> Table | None:
        if not self.sweep:
            rows = [[name, shown_number(value)] for name, value in self.values.items()]
            return Table(["observable", "value"], rows) if self.exists else None
        stable = np.where(self.exists, np.where(self.stable, "yes", "no"), "none").ravel().tolist()
        numbers = map(np.ravel, (self.period, self.decay_time, *self.values.values()))
        points = zip(itertools.product(*self.sweep.values()), stable, *numbers, strict=True)
        rows = [[*map(shown_number, point), word, *map(shown_number, rest)] for point, word, *rest in points]
        return Table([*self.sweep, "stable", "period", "decay time", *self.values], rows)

    def __repr__(self) -> str:
        table = self._table()
        return "\n".join([self._title(), *self._sentences(), *(["", *aligned(table)] if table else [])])

    def _repr_html_(self) -> str:
        tables = [html_table(table, "left")] if (table := self._table()) else []
        return html_block(self._title(), *map(html_paragraph, self._sentences()), *tables)


def equilibrium(
    builds: Builds, *, params: object, sweep: object, scenario: object
) -> tuple[Equilibrium, list[Diagnostic]]:
    """Returns the equilibrium, and any warnings beyond those given when the model was loaded."""
    from epika.backends.theory.approach import Approach
    from epika.backends.theory.long_run import TOLERANCE, Finding, LongRun

    model, chosen = builds.base.model, BASELINE if scenario is None else arguments.name(scenario, "scenario")
    given = {"method": "ode", "params": params, "sweep": sweep, "scenario": chosen, "step": 1e300}
    options = read_options(model, given)
    limits.check(options.points, limits.SWEEP_VALUES, "points in the sweep")
    plan, found, curves = make_plan(builds, options), dict[int, Finding](), list[tuple[Floats, Floats]]()
    monitor, warnings = Monitor(), list[Diagnostic]()

    def search(task: tuple[Group, int], _: object) -> None:
        group, point = task
        request = RunRequest(timeline_of(chosen), tuple(group.parameters), None, TOLERANCE)
        simulator, points = group.build.simulator("ode", request), np.array([point])
        values = plan.grid.values(list(group.parameters.values()), points)[0]
        end = default_until([Group(group.build, points, group.parameters)], plan.grid) or 100.0
        monitor.watch(progress := np.zeros(1), 1.0)
        run = LongRun(group.build.compiled, Approach(simulator, values, end, monitor.unwatched()))
        found[point] = run.find()
        if not options.sweep:
            curves.append(run.curves(plan.observed[:_MOST_DRAWN], found[point].duration))
        monitor.count_as_finished(progress)

    tasks = ((group, point) for group in plan.groups for point in group.points.tolist())
    run_on_threads(tasks, search, 1, options.points, monitor)
    for group in plan.groups:
        warnings += (*group.build.model.warnings, *group.build.check("ode", timeline_of(chosen)))
    every, shape = [found[point] for point in sorted(found)], tuple(map(len, options.sweep.values()))

    def shaped(values: list[Any]) -> Any:
        return np.reshape(values, shape) if shape else values[0]

    result = Equilibrium(
        model=model.name,
        scenario=chosen,
        parameters=builds.values_set(options.params, options.sweep),
        sweep=options.sweep,
        time_unit=model.time_unit or ("days" if model.start else None),
        values={name: shaped([each.values.get(name, math.nan) for each in every]) for name in plan.observed},
        exists=shaped([bool(each.values) for each in every]),
        stable=shaped([each.stable for each in every]),
        period=shaped([each.period for each in every]),
        decay_time=shaped([each.decay_time for each in every]),
        notes=_notes([each.notes for each in every]),
        _approach=next(iter(curves), None),
    )
    return result, [each for each in dict.fromkeys(warnings) if each not in model.warnings]


def _notes(by_point: list[tuple[str, ...]]) -> tuple[str, ...]:
    counts = Counter(note for notes in by_point for note in notes)
    return tuple(
        note if count == len(by_point) else f"At {count} of the {len(by_point)} points: {note}"
        for note, count in counts.most_common(_MOST_NOTES)
    )
