"""Iterated filtering (IF2: Ionides et al., PNAS 112, 2015), which climbs a filter's likelihood."""

import math
from typing import NamedTuple

import numpy as np

from epika._fit.optimum import Optimum
from epika._fit.problem import Surface, generator_of
from epika.backends.runtime import batch as b
from epika.backends.runtime.simulation import Simulation
from epika.compiler.analysis.dependence import entry_expressions, rule_expressions, variables_in
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.event_program import Declared
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.timeline import At, Every, Window
from epika.dsl.diagnostics import Code, EpikaError


class Cooling(NamedTuple):
    """`first` and `last` are sizes of the random walk over one filter, in units of the prior's spread."""

    iterations: int
    first: float
    last: float


ROUGH, FINE = Cooling(25, 0.5, 0.05), Cooling(50, 0.15, 0.03)
_AVERAGED = 0.4  # the share of the iterations whose mean is the result
_RECENT = 6  # the number of iterations over which the variance of the particles' mean is measured


def _read_during_a_run(model: RuleModel) -> frozenset[str]:
    """The other variables are read only at the start, so only there can a change to them be judged."""
    used = [each for rule in model.rules for each in rule_expressions(rule)]
    used += (each for observation in model.observations for each in observation.arguments)
    for entry in model.entries:
        times = vars(entry.trigger).values() if isinstance(entry.trigger, At | Every | Window) else ()
        used += (each for each in entry_expressions(entry) if not any(each is time for time in times))
    return variables_in(model, used)


def iterate(
    surface: Surface,
    progress: Floats,
    point: Floats,
    spread: Floats,
    cooling: Cooling,
    seed: int,
    number: int,
) -> Optimum:
    """Each particle has values of its own, which take a random walk that shrinks from one filter to the next.

    The density of the result is not known, and its covariance is only that of the last filters.
    """
    problem = surface.problem
    generator = generator_of(seed, 2, cooling.iterations, number)
    layout = surface.filter.simulator.layout
    stops = len(surface.filter.terms.times)
    columns = [layout.columns[Declared(name)] for name in problem.unknowns]
    during = np.isin(problem.unknowns, list(_read_during_a_run(surface.model)))
    swarm, means = np.tile(point, (problem.particles, 1)), [point]
    sizes, iterations = cooling.first * spread, cooling.iterations

    def moved(particles: Simulation, ancestors: Ints, log_weights: Floats) -> None:
        nonlocal swarm
        swarm = swarm[ancestors] + generator.normal(size=swarm.shape) * (sizes * during / math.sqrt(stops))
        values, densities = surface.priors.at(swarm)
        log_weights += densities / stops
        batch = particles.batch
        batch.values[:, columns], batch.status[batch.status == b.RUNNING] = values, b.DUE

    for iteration in range(iterations):
        before = swarm
        planned = spread * cooling.first * (cooling.last / cooling.first) ** (iteration / iterations)
        # Where the data fix an unknown closely, the walk must shrink faster than planned. A swarm is also
        # narrow if few particles survive a row, but then its mean wanders from one filter to the next.
        width = np.sqrt(swarm.var(axis=0) + 4 * np.var(means[-_RECENT:], axis=0))
        sizes = np.clip(0.7 * width, planned / 10, planned) if iteration else planned
        swarm = swarm + generator.normal(size=swarm.shape) * sizes * np.where(during, 1 / math.sqrt(stops), 1)
        try:
            lost = (
                surface.filtered(surface.vectors(surface.priors.at(swarm)[0]), generator, True, moved).total
                == -math.inf
            )
        except EpikaError as fault:  # Some particle's `%init` failed.
            if fault.code == Code.LIMIT.value:
                raise
            lost = True
        swarm, progress[0] = before if lost else swarm, (iteration + 1) / iterations
        means.append(swarm.mean(axis=0))
    last = np.array(means[-math.ceil(_AVERAGED * iterations) :])
    covariance, point = np.cov(swarm.T) + np.cov(last.T) + np.diag(sizes**2), last.mean(axis=0)
    return Optimum(point, math.nan, np.linalg.cholesky(covariance).astype(float), True, surface.counts)
