"""The log-likelihood at given values, which `Model.loglik` returns."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from epika import _arguments as arguments
from epika._builds import Build, Builds
from epika._fit.problem import TOLERANCE, Problem, Surface, choose_method, generator_of, pose
from epika._options import Options
from epika._output.report import Named, json_ready
from epika._running.plan import new_seed
from epika._running.thread_pool import run_on_threads
from epika._running.warnings import option_warnings
from epika.backends.inference.faults import dominant_term
from epika.backends.inference.particles import Score
from epika.backends.jit.cache import load_kernel
from epika.backends.runtime.simulation import Monitor
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import constant_values
from epika.compiler.ir.expr import Coefficient, Const
from epika.compiler.lower.priors import FreePriors
from epika.dsl import limits
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, diagnostic, error

REPEATS = 16
"""The number of filters from which the sd of one is estimated."""
_FEWEST_PARTICLES, MOST_PARTICLES = 200, 100_000
_MOST_PLAIN = 200  # variables in a gradient that nothing singles out
SAFE_SURVIVORS = 10
"""If so many particles typically survive each row of data, a filter hardly ever loses them all."""
_NUDGE = 1e-9


class Likelihood:
    """The log-likelihood of a model's data, which `Model.loglik` returns. `float()` gives its total.

    Attributes:
        total (float): The log-likelihood, including every constant. From a particle filter, its exponential
            is an unbiased estimate of the likelihood.
        rows (Mapping): For each `%data`, the log-likelihood of each row given the earlier rows, in order of
            time. A missing value contributes 0. Indexed data have an axis for each index before that of time.
        gradient (Mapping | None): With `gradient=True`, the derivative of `total` with respect to each
            variable.
        method (str): The method by which the model was run.
        particles (int | None): The number of particles in the filter, or None under "ode".
        seed (int | None): The seed of the filter, or None under "ode".
    """

    def __init__(
        self,
        surface: Surface,
        score: Score,
        gradient: Mapping[str, float] | None,
        seed: int | None,
        repeat: Callable[[], Floats] | None,
    ) -> None:
        self.method = surface.problem.method
        self.seed = seed
        self.particles = surface.problem.particles or None
        self.total, self._repeat = float(score.total), repeat
        rows = dict(surface.by_row(score.terms[:, 0]))
        for name, data in surface.model.data.items():
            if data.strata:
                rows |= zip(data.strata.names, rows[name].reshape(-1, len(data.times)), strict=True)
        self.rows = Named("%data", rows)
        self.gradient = None if gradient is None else Named("variable", gradient)

    @cached_property
    def error(self) -> float:
        """The Monte Carlo standard error of `total`, which is 0 under "ode".

        It is the standard deviation of 16 further filters, which run when it is first read.
        """
        return sd_of(self._repeat()[0]) if self._repeat else 0.0

    def __float__(self) -> float:
        return self.total

    def to_json(self) -> str:
        """Returns the attributes as JSON, in which a number that is infinite or missing is null."""
        keys = ("method", "total", "error", "particles", "seed", "gradient", "rows")
        return json.dumps(json_ready({key: getattr(self, key) for key in keys}), indent=2)

    def __repr__(self) -> str:
        noise = f" (standard error {self.error:.2g}, {self.particles:,} particles)" if self.particles else ""
        return f"log-likelihood by {self.method}: {self.total:.{2 if self.particles else 6}f}{noise}"


def sd_of(totals: Floats) -> float:
    return float(np.std(totals, ddof=1)) if np.isfinite(totals).all() else math.inf


def repeated(builds: Builds, problem: Problem, unknowns: Floats, seed: int, key: int, threads: int) -> Floats:
    """Returns the totals of `REPEATS` filters, and their survivors, as two rows."""
    found = np.empty((2, REPEATS))

    def work(number: int, monitor: Monitor) -> None:
        generator = generator_of(seed, key, problem.particles, number)
        score = Surface(builds, problem, monitor).score(unknowns, generator)
        found[:, number] = score.total, score.survivors

    run_on_threads(iter(range(REPEATS)), work, threads, REPEATS)
    return found


def choose_particles(
    builds: Builds, problem: Problem, unknowns: Floats, seed: int, threads: int, min_survivors: int = 0
) -> tuple[int, float]:
    """Returns a number of particles for which the log-likelihood has an sd near 1 or less, and that sd.

    In a typical filter, at least `min_survivors` of them have a positive weight at each row of the data.
    """
    width = builds[problem.settings].simulator(problem.method, problem.request).width
    count, most = _FEWEST_PARTICLES, min(MOST_PARTICLES, limits.PARTICLE_VALUES // width)
    while True:
        totals, survivors = repeated(builds, replace(problem, particles=count), unknowns, seed, 0, threads)
        # One filter that loses every particle is left out of the sd: in MCMC it costs only a rejection.
        kept = totals[np.isfinite(totals)]
        sd = sd_of(kept if len(kept) >= REPEATS - 1 else totals)
        hopeless = count > most // 10 and not len(kept)
        if (sd <= 1.1 and np.median(survivors) >= min_survivors) or count >= most or hopeless:
            return count, sd
        growth = 1.2 * sd_of(kept) ** 2 if len(kept) > REPEATS / 2 else 4
        count = min(most, math.ceil(count * min(max(growth, 1.5), 4) / 100) * 100)


def too_noisy(particles: int, sd: float) -> list[Diagnostic]:
    if sd <= 2:
        return []
    spread = (
        f"the log-likelihood has an sd of {sd:.2g}" if sd < math.inf else "some filters lose every particle"
    )
    more = "use more --particles, or leave it out" if particles < MOST_PARTICLES else "allow more noise"
    hint = f"an sd near 1 is wanted: {more}; a model that cannot follow the data also does this"
    return [diagnostic(Code.FIT, f"with {particles:,} particles, {spread}", hint=hint)]


def read_particles(given: object, method: str) -> int:
    """Returns 0 if Epika is to choose."""
    if given is not None and method == "ode":
        raise error(Code.CALL, "ode needs no particles", hint="leave them out, or use ssa, leap or binomial")
    return 0 if given is None else arguments.whole(given, "particles", 2, limits.PARTICLE_VALUES)


def likelihood(
    builds: Builds, options: Options, gradient: object, particles: object
) -> tuple[Likelihood, list[Diagnostic]]:
    method, warnings = choose_method(builds.base, options)
    count, with_gradient = read_particles(particles, method), arguments.flag(gradient, "gradient")
    if with_gradient and method != "ode":
        raise error(Code.CALL, f"the likelihood by {method} is random, and has no gradient", hint="use ode")
    problem = pose(builds, options, method, (), TOLERANCE)
    seed = (new_seed() if options.seed is None else options.seed) if problem.stochastic else None
    warnings += option_warnings(options, method, problem.stochastic)
    if seed is not None and not count:
        count, sd = choose_particles(builds, problem, problem.own, seed, options.threads, SAFE_SURVIVORS)
        warnings += too_noisy(count, sd)
    problem = replace(problem, particles=count)
    found: list[tuple[Surface, Score, dict[str, float] | None]] = []

    def work(_: int, monitor: Monitor) -> None:
        surface = Surface(builds, problem, monitor, options.threads)
        score, slopes = surface.score(problem.own, generator_of(seed or 0)), None
        if (fault := surface.fault(score)) and fault.code != Code.IMPOSSIBLE.value:
            raise EpikaError(fault)
        if fault := fault or dominant_term(surface.model, surface.filter.terms, score, count):
            warnings.append(replace(fault, code=Code.FIT.value))
        if with_gradient:
            names = _differentiable(surface.build, problem)
            own = Surface(builds, pose(builds, options, method, names, TOLERANCE), monitor)
            slopes = dict(zip(names, _gradient(own, score.total, warnings).tolist(), strict=True))
        found.append((surface, score, slopes))

    run_on_threads(iter([0]), work, 1, 1)
    repeat = (
        None if seed is None else partial(repeated, builds, problem, problem.own, seed, 1, options.threads)
    )
    return Likelihood(*found[0], seed, repeat), warnings


def _differentiable(build: Build, problem: Problem) -> list[str]:
    """Lists the variables that have a prior or were given a value, and the plain numbers if they are few."""
    model, values = build.model, constant_values(build.model, problem.fixed)
    plain = [name for name, each in model.variables.items() if isinstance(each.formula, Const)]
    chosen = {*model.priors, *problem.fixed, *(plain if len(plain) <= _MOST_PLAIN else ())}
    usable = (name for name in model.variables if name in chosen and model.variables[name].follows is None)
    return [
        name
        for name in usable
        if name not in build.structural("ode") and math.isfinite(values.get(name, math.nan))
    ]


def _gradient(surface: Surface, total: float, warnings: list[Diagnostic]) -> Floats:
    """Returns the mean of the gradients just on either side of the values.

    Round values put events at the same moment as each other and as rows, where the gradient has a kink or
    is not defined by the sensitivity equations. A side on which the run fails is left out.
    """
    from epika.backends.inference.gradient.kernel import log_posterior

    own = surface.problem.own
    if total == -math.inf or not len(own):
        return np.full(len(own), math.nan)
    scales, gradients = np.where(own != 0, np.abs(own), 1.0), []
    values = [
        Coefficient(k) * scale + value for k, (scale, value) in enumerate(zip(scales, own, strict=True))
    ]
    posterior = surface.differentiated(FreePriors(values))
    nudges = _NUDGE * (1 + np.sqrt(np.arange(2, 2 + len(own)) * np.pi) % 1)
    for side in (1, -1):
        gradient = np.zeros(len(own))
        value = load_kernel(log_posterior)(
            posterior, np.where(own != 0, side * np.sign(own), 1.0) * nudges, gradient
        )
        if value > -math.inf:
            gradients.append((abs(value - total) <= 1e-3 + 1e-5 * abs(total), gradient / scales))
    if near := [gradient for agrees, gradient in gradients if agrees]:
        return np.mean(near, axis=0)
    message = (
        "the sensitivity equations do not hold at these values, so the gradient is from finite differences"
    )
    hint = "the solution may slide along a threshold in a rate, or the log-likelihood may jump here"
    warnings.append(diagnostic(Code.FIT, message, hint=hint))
    return np.array([_difference(surface, total, 1e-4 * each) for each in np.diag(scales)])


def _difference(surface: Surface, total: float, step: Floats) -> float:
    slopes = []
    for side in (1, -1):
        try:
            value = surface.score(surface.problem.own + side * step, generator_of(0)).total
        except EpikaError:
            continue
        slopes += [side * (value - total) / step.sum()] * math.isfinite(value)
    return float(np.mean(slopes)) if slopes else math.nan
