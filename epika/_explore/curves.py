"""Runs the model with the page's settings, and gives the curves, the outcomes and the command line."""

import dataclasses
import math
import os
import shlex
import subprocess
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from epika._explore.controls import plain_values, round_up
from epika._explore.watcher import Loaded
from epika._options import BASELINE, read_options
from epika._output.captions import band_note, unit_label, unmarked_note
from epika._output.summary import STATISTICS, config_means, config_statistics, summarise
from epika._result import Result
from epika._running.plan import RunPlan, make_plan
from epika._running.simulate import simulate
from epika.backends.methods import METHODS
from epika.backends.runtime.simulation import Monitor

_FEWEST_ROWS, _MOST_ROWS = 100, 2000
_MOST_CURVES = 48
_MOST_GIVEN = 200
"""With more plain variables than this, a run is given only those that the user has changed."""
_DEFAULT_CURVES = 12
_RUNS, _RUNS_OF_AGENTS, _SEED = 100, 10, 1
_BAND_EDGES = ("q05", "q25", "q75", "q95")


def plan_of(loaded: Loaded, settings: Mapping[str, Any]) -> RunPlan:
    """Plans the run that the page asks for. It fills in the method, runs, step and observables."""
    builds, model = loaded.builds, loaded.builds.base.model
    given = {name: settings.get(name) for name in ("method", "until", "params", "scenario")}
    first = make_plan(builds, read_options(model, given | {"step": 1e300}))
    method, until, known = METHODS[first.method], float(first.times[-1]), first.observed
    shown = [name for name in settings.get("observe") or () if name in known] or known[:_DEFAULT_CURVES]
    given |= {"method": first.method, "step": _step(until, model.clock), "observe": shown[:_MOST_CURVES]}
    runs = settings.get("runs") or (_RUNS_OF_AGENTS if method.individual else _RUNS)
    if settings.get("priors") and not {*first.options.params, *loaded.origin.settings} >= set(model.priors):
        given["draws"] = runs
    elif method.stochastic:
        given["runs"] = runs
    if method.stochastic or "draws" in given:
        given["seed"] = _SEED if settings.get("seed") is None else settings["seed"]
    # A simulator is prepared for each set of names that are given. With all of them given, sliders share one.
    omitted = {*builds.base.structural(first.method), *(model.priors if "draws" in given else ())}
    own = {
        name: each
        for name, each in plain_values(model).items()
        if name not in omitted and math.isfinite(each)
    }
    given["params"] = {**(own if len(own) <= _MOST_GIVEN else {}), **first.options.params}
    options = read_options(model, given)
    comparing = len(known) <= _MOST_CURVES  # The standard outcomes are worked out for every observable.
    return make_plan(builds, dataclasses.replace(options, summary=options.samples > 1, comparing=comparing))


def _step(until: float, clock: float | None) -> float:
    """Returns a time between rows that makes smooth curves, and that is 1 if it can be."""
    if until > _MOST_ROWS:
        return round_up(until / _MOST_ROWS)
    return 1 if not 0 < until < _FEWEST_ROWS else max(min(round_up(until / _FEWEST_ROWS / 2), 1), clock or 0)


def run(loaded: Loaded, plan: RunPlan, watch: Callable[[int], Monitor]) -> tuple[Result, dict[str, Any]]:
    """Returns the result, and what the page shows of it. `watch` gives a monitor for some number of runs."""
    result, late = simulate(plan, monitor=watch(plan.options.total_runs))
    panels, warnings = list(_panels(result)), [*plan.warnings, *late]
    if data_plan := _data_plan(plan):
        simulated, late = simulate(data_plan, monitor=watch(data_plan.options.total_runs))
        panels, warnings = [*_panels(simulated), *panels], [*warnings, *late]
    notes = [band_note(result, 2 if len(result.scenarios) < 3 else 1), unmarked_note(result)]
    notes += ["Dots are the data, and their bands hold 50% and 90% of simulated data."] * bool(data_plan)
    return result, {
        "method": plan.method,
        "params": _changed(plan),
        "stochastic": METHODS[plan.method].stochastic,
        "samples": plan.options.samples,
        "until": plan.times[-1],
        "scenarios": result.scenarios,
        "columns": plan.groups[0].build.columns(plan.method),
        "panels": panels,
        "marks": [each._asdict() for each in result._annotations.marks],
        "outcomes": list(_outcomes(result, bool(plan.groups[0].build.model.outcomes))),
        "notes": " ".join(filter(None, notes)),
        "warnings": [str(each) for each in dict.fromkeys(warnings)],
        "command": command_of(loaded, plan),
    }


def _data_plan(plan: RunPlan) -> RunPlan | None:
    """Plans simulated data at the times of the real data, if the model has any before the end."""
    every = (time for data in plan.builds.base.model.data.values() for time in data.times)
    times = sorted({time for time in every if 0 <= time <= plan.times[-1]})
    if not times:
        return None
    options = plan.options
    repeats = options.samples > 1 or METHODS[plan.method].stochastic
    noisy = dataclasses.replace(
        options,
        noise="data",
        observe=(),
        times=np.array(times),
        until=float(plan.times[-1]),
        runs=options.runs if repeats else _RUNS,
        seed=_SEED if options.seed is None else options.seed,
        summary=False,
        comparing=False,
    )
    return make_plan(plan.builds, noisy)


def _panels(result: Result) -> Iterator[dict[str, Any]]:
    """Yields a panel for each column, with a curve for each scenario."""
    data = result._annotations.data
    for name in (each for each in result.observables if not data or data[each][0]):
        curves = [{"mean": np.ascontiguousarray(each)} for each in config_means(result, name)]
        for config, curve in enumerate(curves if result.runs * result.draw_count > 1 else ()):
            edges = dict(zip(STATISTICS, config_statistics(result, name, config), strict=True))
            curve |= {edge: np.ascontiguousarray(edges[edge]) for edge in _BAND_EDGES}
        unit = "data" if data else unit_label(result, [name])
        yield {
            "name": name,
            "unit": unit,
            "time": result.time.tolist(),
            "curves": curves,
            "data": data.get(name),
        }


def _outcomes(result: Result, declared: bool) -> Iterator[dict[str, Any]]:
    """Yields the declared outcomes, or else the standard ones of the observables that are shown."""
    every = result._outcomes or {}
    names = [name for name in every if declared or name.partition("(")[2][:-1] in result.observables]
    if names:
        found = dict(zip(STATISTICS, summarise(np.stack([every[name] for name in names])), strict=True))
        # Numbers go as text, since JSON has no infinity for the time of an event that never happens.
        values = np.stack([found["mean"], found["q05"], found["q95"]], axis=-1).astype(str).tolist()
        times = result._annotations.time_outcomes
        for name, own in zip(names, values, strict=True):
            yield {"name": name, "declared": declared, "isTime": name in times, "values": own}


def _changed(plan: RunPlan) -> dict[str, str]:
    """Returns the values that differ from the model's own, as text."""
    own = plain_values(plan.builds.base.model)
    return {name: _number(value) for name, value in plan.options.params.items() if value != own.get(name)}


def command_of(loaded: Loaded, plan: RunPlan) -> str:
    """Returns the `epika run` command that prints the same table as the page's CSV."""
    origin, options, build = loaded.origin, plan.options, plan.groups[0].build
    values = {**origin.settings, **_changed(plan)}
    some = plan.observed if plan.observed != build.columns(plan.method) else ()
    chosen = [
        ("--method", [plan.method]),
        ("--set", [f"{name}={value}" for name, value in values.items()]),
        ("--data", [f"{name}={path}" for name, path in origin.data.items()]),
        ("--scenario", options.scenarios if options.scenarios != (BASELINE,) else ()),
        ("--until", [_number(options.until)] if options.until is not None else ()),
        ("--step", [_number(options.step)] if options.step != 1 else ()),
        ("--observe", some),
        ("--draws", [str(options.draw_count)] if options.draws else ()),
        ("--runs", [str(options.runs)] if options.runs > 1 else ()),
        ("--seed", [str(plan.seed)] if plan.seed is not None else ()),
    ]
    words = ["epika", "run", *origin.names]
    words += (word for option, texts in chosen for text in texts for word in (option, text))
    words += ["--summary"] * options.summary
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
