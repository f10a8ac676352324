"""Describes a model to the page: its sliders, scenarios and observables."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from epika._builds import Builds
from epika._options import BASELINE
from epika._running.plan import default_until
from epika._sources import summary_of
from epika._sweep import Grid, Group
from epika.backends.methods import METHODS
from epika.compiler.analysis.dependence import time_variables
from epika.compiler.front.driver import inspect_model
from epika.compiler.ir.dates import unit_length
from epika.compiler.ir.expr import Const
from epika.compiler.ir.model import RuleModel
from epika.dsl.diagnostics import EpikaError

_BOUNDED = ("uniform", "loguniform", "beta")
_TAIL = 0.005
"""A slider leaves out this share of each tail of a prior that has no bounds."""
_STEPS = 200


def describe(builds: Builds) -> dict[str, Any]:
    model = builds.base.model
    until = default_until([Group(builds.base, np.arange(1), {})], Grid({}))
    symbols = inspect_model(builds.sources).symbols
    comments = {each.name: each.comment for each in symbols if each.kind in ("variable", "observable")}
    helps = {name: comments.get(name) or comments.get(name.partition("[")[0], "") for name in model.variables}
    return {
        "name": model.name,
        "summary": summary_of(builds.sources[0]),
        "variables": [each | {"help": helps[each["name"]]} for each in _variables(builds, until)],
        "scenarios": [BASELINE, *model.scenarios],
        "captions": [(name, helps[name]) for name in model.observables if helps[name]],
        "methods": list(METHODS),
        "hasPriors": bool(model.priors),
        "start": model.start,
        "unit": model.time_unit or ("days" if model.start else None),
        "daysPerUnit": float(unit_length(model.time_unit)),
        "warnings": [str(each) for each in model.warnings],
    }


def plain_values(model: RuleModel) -> dict[str, float]:
    """Returns the value of each variable whose formula is a plain number."""
    observables = set(model.observables)
    return {
        name: each.formula.value
        for name, each in model.variables.items()
        if isinstance(each.formula, Const) and each.follows is None and name not in observables
    }


def _variables(builds: Builds, until: float) -> Iterator[dict[str, Any]]:
    """Yields a slider for each plain variable, in the order of the text."""
    model = builds.base.model
    times, files = time_variables(model), [each.name for each in builds.sources]

    def place(name: str) -> tuple[int, int]:
        span = model.variables[name].span
        return files.index(span.source.name), span.start

    for name, value in sorted(plain_values(model).items(), key=lambda item: place(item[0])):
        if not abs(value) < 1e300:
            yield {"name": name, "value": str(value)}
            continue
        prior = _prior_range(model, name)
        low, high = prior or ((0, until) if name in times else _usual_range(value))
        low, high = min(low, value), max(high, value)
        whole = value.is_integer() and (name in model.structural or (not prior and abs(value) >= 20))
        step = round_up((high - low) / _STEPS) if high > low else 1
        yield {
            "name": name,
            "value": value,
            "low": low,
            "high": high,
            "step": max(step, 1) if whole else step,
            "log": bool(prior) and model.priors[name].distribution == "loguniform" and low > 0,
            "isTime": name in times,
        }


def _prior_range(model: RuleModel, name: str) -> tuple[float, float] | None:
    if name not in model.priors:
        return None
    from epika._priors import draw_values  # This loads scipy.stats, which takes half a second.

    tail = 0.0 if model.priors[name].distribution in _BOUNDED else _TAIL
    try:
        low, high = draw_values(model, [name], np.array([[tail], [1 - tail]]), {})[name].tolist()
    except EpikaError:  # Drawing from the priors reports it.
        return None
    digits = 2 if tail else 12
    return float(f"{low:.{digits}g}"), float(f"{high:.{digits}g}")


def _usual_range(value: float) -> tuple[float, float]:
    """Runs from 0 to a few times the value. A value below 1 may be a probability, so its range ends at 1."""
    size = abs(value)
    high = 1.0 if size == 0 else min(round_up(3 * size), 1.0) if size < 1 else round_up(2 * size)
    return -high if value < 0 else 0.0, high


def round_up(size: float) -> float:
    """Returns the least number, no smaller than a positive one, that is 1, 2 or 5 times a power of ten."""
    power = math.floor(math.log10(min(max(size, 1e-300), 1e300)))
    return next((each for digit in (1, 2, 5, 10) if (each := float(f"{digit}e{power}")) >= size), size)
