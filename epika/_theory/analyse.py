"""Reads the arguments of an analysis and runs it, for both the command line and Python."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epika import _arguments as arguments
from epika._analysis import Analysis
from epika._builds import Builds
from epika._options import BASELINE, read_params, read_scenarios, read_sweep, timeline_of
from epika._sweep import Grid
from epika._theory.points import Points, Rows, rows_of
from epika._version import VERSION
from epika.backends.theory.critical import crossings, whole_crossings
from epika.backends.theory.findings import PERTURBATION, Findings, elasticities
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import constant_values
from epika.compiler.ir.expr import Const
from epika.compiler.ir.network import Network
from epika.dsl import limits
from epika.dsl.diagnostics import Diagnostic

COMPLEXES = (
    "A case here is a complex that holds an infected agent. R0 counts the further such complexes that it "
    "makes, by infecting another or by splitting; infection within a complex starts no new generation."
)


def analyse(
    builds: Builds, *, params: object, sweep: object, critical: object, scenario: object
) -> tuple[Analysis, list[Diagnostic]]:
    """Returns the analysis, and any warnings beyond those given when the model was loaded."""
    model = builds.base.model
    given = read_params(params, model)
    swept = read_sweep(sweep, given, model)
    [chosen] = read_scenarios(BASELINE if scenario is None else arguments.name(scenario, "scenario"), model)
    variable = None if critical is None else arguments.name(critical, "critical")
    if variable is not None:
        builds.base.targets(variable)
    shape = tuple(map(len, swept.values()))
    limits.check(count := math.prod(shape), limits.SWEEP_VALUES, "points in the sweep")
    rows = rows_of(Grid({**{name: np.array([value]) for name, value in given.items()}, **swept}), count)
    points = Points(builds, timeline_of(chosen))
    found, formula, warnings = _findings(points, rows, count)
    each_point = ({name: float(values[at]) for name, values in rows.items()} for at in range(count))
    every = [] if variable is None else [_crossings(points, point, variable) for point in each_point]

    def shaped(values: Iterable[float]) -> Any:
        array = np.array(list(values), float).reshape(shape)
        return array if shape else float(array)

    def by_name(tables: Sequence[Mapping[str, float]]) -> dict[str, Any]:
        names = dict.fromkeys(name for table in tables for name in table)
        return {name: shaped(table.get(name, math.nan) for table in tables) for name in names}

    nearest = shaped(each[0] if each else math.nan for each in every) if every else None
    rising = tuple(tuple(sorted(each)) for each in every)
    analysis = Analysis(
        model=model.name,
        digest=model.digest,
        version=VERSION,
        scenario=chosen,
        parameters=builds.values_set(given, swept),
        sweep=swept,
        R0=shaped(each.R0 for each in found),
        R0_formula=formula,
        growth_rate=shaped(each.growth_rate for each in found),
        growth_factor=shaped(each.growth_factor(model.clock or 1.0) for each in found),
        doubling_time=shaped(each.doubling_time for each in found),
        extinction_probability=shaped(each.extinction_probability for each in found),
        firings=by_name([each.firings for each in found]),
        elasticity=by_name([each.elasticity for each in found]),
        R0_at_equilibrium=shaped(each.R0_at_equilibrium for each in found),
        starts_at_equilibrium=all(each.starts_at_equilibrium for each in found),
        notes=(*[COMPLEXES] * model.has_bonds, *dict.fromkeys(each.note for each in found if each.note)),
        firings_by_agent={
            agent: by_name([each.firings_by_agent.get(agent, {}) for each in found])
            for agent in dict.fromkeys(agent for each in found for agent in each.firings_by_agent)
        },
        _derived=frozenset(
            name for name, each in model.variables.items() if not isinstance(each.formula, Const)
        )
        - {target for name in rows for target in builds.base.targets(name)},
        critical_variable=variable,
        critical=nearest if shape or any(every) else None,
        crossings=rising if shape else next(iter(rising), ()),
    )
    return analysis, [each for each in dict.fromkeys(warnings) if each not in model.warnings]


def _findings(points: Points, rows: Rows, count: int) -> tuple[list[Findings], Any, list[Diagnostic]]:
    found: dict[int, Findings] = {}
    formula, warnings = None, list[Diagnostic]()
    for build, theory, places, values in points.groups(rows, count):
        findings = list(theory.findings(values))
        numbers = np.array([each.R0 for each in findings])
        structural = _structural_elasticities(
            points, theory.network, {name: each[places] for name, each in rows.items()}, numbers
        )
        for number, (place, each) in enumerate(zip(places.tolist(), findings, strict=True)):
            more = {name: float(column[number]) for name, column in structural.items()}
            found[place] = replace(each, elasticity={**each.elasticity, **more})
            warnings += each.warnings
        warnings += (*build.model.warnings, *theory.network.warnings)
        if len(places) == count:
            formula = theory.formula(values, numbers)
    return [found[place] for place in range(count)], formula, warnings


def _structural_elasticities(points: Points, network: Network, rows: Rows, numbers: Floats) -> Rows:
    """Computes the elasticities of the variables that set a delay's stages, by recompiling the model.

    A variable that must be an integer has none.
    """
    found = {}
    for name, value in constant_values(network.model).items():
        if name in network.structural - network.model.structural and math.isfinite(value):
            with np.errstate(all="ignore"):
                up, down = (
                    points.r0({**rows, name: np.full(len(numbers), value * factor)}) / numbers - 1
                    for factor in (1 + PERTURBATION, 1 - PERTURBATION)
                )
            if not np.isnan([up, down]).all():
                found[name] = elasticities(up, down)
    return found


def _crossings(points: Points, point: Mapping[str, float], variable: str) -> list[float]:
    """Finds the values of a variable at which R0 crosses 1, the nearest to its current value first."""
    base = points.builds.base
    targets = base.targets(variable)
    now = point.get(variable, constant_values(base.model).get(targets[0], 1.0))
    others = {name: value for name, value in point.items() if set(base.targets(name)) != set(targets)}

    def curve(values: Floats) -> Floats:
        return points.r0(
            {**{name: np.full(len(values), each) for name, each in others.items()}, variable: values}
        )

    structural = not base.structural(points.method).isdisjoint(targets)
    whole = structural and now.is_integer() and np.isnan(curve(np.array([now + 0.37]))[0])
    found = whole_crossings(curve, now) if whole else crossings(curve, now, costly=structural)
    return sorted(found, key=lambda value: abs(value - now))
