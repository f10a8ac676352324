"""A forecast is a run over the draws of a fit, which follows the real data and adds simulated ones."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epika import _arguments as arguments
from epika._builds import Builds
from epika._draws import Draws, resolved
from epika._fit.likelihood import choose_particles, read_particles, too_noisy
from epika._fit.problem import TOLERANCE, choose_method, pose
from epika._options import BASELINE, Options, read_options, read_scenarios
from epika._result import Result
from epika._running.plan import default_until, make_plan, new_seed
from epika._running.simulate import connected, simulate
from epika._sweep import Grid, group_points
from epika.dsl.diagnostics import Code, Diagnostic, error

REPEATS_OF_ONE = 200
"""How often a single best fit is run, so that its simulated data have a spread."""


def forecast(builds: Builds, given: Mapping[str, object]) -> tuple[Result, list[Diagnostic]]:
    """`given` has the arguments of `Model.forecast`."""
    with connected(given["client"]) as cluster:
        options, warnings = forecast_options(builds, read_options(builds.base.model, given, cluster), given)
        result, late = simulate(plan := make_plan(builds, options))
    return result, [*warnings, *plan.warnings, *late]


def forecast_options(
    builds: Builds, options: Options, given: Mapping[str, object]
) -> tuple[Options, list[Diagnostic]]:
    """`given` has `particles` and `fitted`."""
    (fitted,) = read_scenarios(arguments.name(given["fitted"] or BASELINE, "fitted"), builds.base.model)
    method, warnings = choose_method(builds.base, options)
    count, last = read_particles(given["particles"], method), builds.base.model.last_observed
    seed = new_seed() if options.seed is None else options.seed
    if options.draws is None:
        raise error(
            Code.CALL,
            "a forecast needs the draws of a fit",
            hint="write them with epika fit -o draws.csv, and add --draws draws.csv",
        )
    draws = resolved(options.draws, builds.base, options.params, options.sweep, seed)
    if draws.count == 1 and options.runs == 1:
        draws = Draws(
            {name: each.repeat(REPEATS_OF_ONE) for name, each in draws.values.items()}, REPEATS_OF_ONE
        )
    until, at_fit = options.until, replace(options, sweep={}, draws=None, scenarios=(fitted,))
    if until is None and options.times is None:
        until = default_until(group_points(builds, grid := Grid.of(at_fit), 1, method), grid)
        until = until if builds.base.model.until is not None and until > last else float(np.ceil(1.5 * last))
    end = options.times[-1] if until is None and options.times is not None else until
    if method != "ode" and end is not None and end < last:
        raise error(
            Code.CALL, f"a forecast by {method} cannot end before the last row of data, at time {last:g}"
        )
    if method != "ode" and not count:
        typical = {name: float(np.sort(each)[len(each) // 2]) for name, each in draws.values.items()}
        problem = pose(builds, replace(at_fit, params={**options.params, **typical}), method, (), TOLERANCE)
        count, sd = choose_particles(builds, problem, problem.own, seed, options.threads)
        warnings += too_noisy(count, sd)
    chosen = replace(
        options,
        method=method,
        seed=seed,
        draws=draws,
        until=until,
        particles=count,
        fitted=fitted,
        noise="data",
    )
    return chosen, [each for each in warnings if each.code == Code.FIT.value]
