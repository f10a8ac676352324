"""States what is to be fitted as plain data, and gives its log density as a function of free coordinates."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from epika._builds import Build, Builds, RunRequest, Settings
from epika._options import Options, timeline_of
from epika._running.plan import default_until
from epika._running.thread_pool import run_on_threads
from epika._running.warnings import check_steps
from epika._sweep import Grid, group_points
from epika.backends.inference import scoring
from epika.backends.inference.faults import bad_term
from epika.backends.inference.particles import Filter, Moved, Score, check_particles
from epika.backends.inference.priors import Priors, make_priors
from epika.backends.jit.cache import load_kernel
from epika.backends.jit.structs import prepacked
from epika.backends.methods import METHODS
from epika.backends.runtime.batch import split_streams
from epika.backends.runtime.simulation import Cancelled, Monitor
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.evaluate import constant_values
from epika.compiler.lower.priors import FreePriors, lower_priors
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, error

if TYPE_CHECKING:
    from epika.backends.inference.gradient.kernel import Posterior

Estimate = Literal["posterior", "map", "mle"]
TOLERANCE, SAMPLING_TOLERANCE = 1e-9, 1e-6
"""The relative tolerances of `ode`: for a log-likelihood or an optimum, and for a posterior."""
_PARTICLES_PER_THREAD = 1000  # With fewer, handing them to a thread costs more than it saves.


@dataclass(frozen=True, eq=False)
class Problem:
    settings: Settings
    method: str
    request: RunRequest
    values: Floats
    """Those of the request's parameters, with the model's own for the unknowns."""
    until: float
    """What `[Tmax]` gives."""
    unknowns: tuple[str, ...]
    estimate: Estimate = "mle"
    with_gradient: bool = False
    """Whether the density comes with its gradient."""
    places: Ints | None = None
    """See `Priors.places`."""
    particles: int = 0

    @property
    def stochastic(self) -> bool:
        return METHODS[self.method].stochastic

    @property
    def own(self) -> Floats:
        """The model's own values of the unknowns."""
        return self.values[[self.request.parameters.index(name) for name in self.unknowns]]

    @property
    def fixed(self) -> dict[str, float]:
        pairs = zip(self.request.parameters, self.values.tolist(), strict=True)
        return {name: value for name, value in pairs if name not in self.unknowns}


def choose_method(build: Build, options: Options) -> tuple[str, list[Diagnostic]]:
    """Returns the method asked for, or else the first that can score the data, and its warnings."""
    model = build.model
    if not model.data:
        hint = "add a line such as %data: cases \"cases.csv\" ~ poisson(incidence('infection'))"
        raise error(Code.CALL, "the model has no %data", hint=hint)
    if unread := [each for data in model.data.values() for each in data.unread]:
        raise EpikaError(*unread)
    for what, span in model.uncounted[:1]:
        message = f"a model that needs the method agents cannot be fitted, and this one has {what}"
        raise error(Code.UNSUPPORTED, message, span, "fit a model of counts, by ode, ssa, leap or binomial")
    if options.method and METHODS[options.method].individual:
        raise error(Code.CALL, "the method agents cannot be fitted", hint="use ode, ssa, leap or binomial")
    methods = [options.method] if options.method else ["ode", "ssa"]
    while True:
        method = methods.pop(0)
        try:
            for each in model.observations if method == "ode" else ():
                if each.distribution == "exactly":
                    message = "ode gives no whole numbers, so it cannot give a value exactly"
                    raise error(Code.UNSUPPORTED, message, each.span, "use --method ssa, or add noise")
            checked = (build.check(method, timeline_of(each)) for each in options.scenarios)
            return method, [
                *(each for found in checked for each in found),
                *check_steps(options, method, np.array([model.last_observed])),
            ]
        except EpikaError:
            if not methods:
                raise


def pose(builds: Builds, options: Options, method: str, unknowns: Sequence[str], tolerance: float) -> Problem:
    """Finds the build that has the values set, and takes the unknowns as parameters."""
    if len(options.scenarios) > 1:
        raise error(Code.CALL, "the data arose under one scenario", hint="for several at once, write a+b")
    grid = Grid.of(options)
    (group,) = group_points(builds, grid, 1, method)
    build, model = group.build, group.build.model
    given = dict(
        zip(group.parameters, grid.values(list(group.parameters.values()), group.points)[0], strict=True)
    )
    own = constant_values(model, given) if given.keys() < {*given, *unknowns} else {}
    for name in unknowns:
        if name in build.structural(method) or model.variables[name].follows is not None:
            message = f"{name} shapes the model, so it cannot be fitted"
            raise error(
                Code.UNSUPPORTED, message, model.priors[name].span, f"give it a value with --set {name}=..."
            )
    values = {name: own.get(name, math.nan) for name in unknowns} | given
    wanted = options.tolerance or (tolerance if method == "ode" else None)
    request = RunRequest(timeline_of(options.scenarios[0]), tuple(values), (), wanted, dt=options.dt)
    until = max(default_until([group], grid), model.last_observed)
    return Problem(
        build.settings, method, request, np.array([*values.values()], float), until, tuple(unknowns)
    )


class Surface:
    """The log density of a problem, for one thread. It counts what it had to handle in `counts`."""

    def __init__(self, builds: Builds, problem: Problem, monitor: Monitor, threads: int = 1) -> None:
        self.build, self.problem, self.monitor = builds[problem.settings], problem, monitor.unwatched()
        self.builds, self.model, self._threads = builds, self.build.model, threads
        self._counts = np.zeros(scoring.COUNTS, np.int64)
        if problem.particles:
            check_particles(problem.particles, self.filter.simulator)

    @cached_property
    def filter(self) -> Filter:
        return self.build.filter(self.problem.method, self.problem.request)

    @cached_property
    def priors(self) -> Priors:
        problem = self.problem
        free = lower_priors(self.model, problem.unknowns, problem.fixed, problem.estimate != "mle")
        return prepacked(make_priors(free, problem.estimate == "posterior", problem.places))

    @cached_property
    def posterior(self) -> Posterior:
        return self.differentiated(self.priors)

    def differentiated(self, priors: Priors | FreePriors) -> Posterior:
        problem, request = self.problem, replace(self.problem.request, differentiated=True)
        start = self.build.simulator("ode", request).vectors(problem.values[None], problem.until)[0]
        ready = priors if isinstance(priors, Priors) else make_priors(priors, False)
        equations = self.build.sensitivities(request, problem.unknowns)
        return equations.posterior(ready, start, request.tolerance or TOLERANCE, self.monitor.flag)

    @property
    def counts(self) -> Ints:
        return self._counts + (self.posterior.scoring.counts if "posterior" in vars(self) else 0)

    def vectors(self, unknowns: Floats) -> Floats:
        """Returns the values at the start of a run, for each row of values of the unknowns."""
        problem = self.problem
        parameters = np.tile(problem.values, (len(unknowns), 1))
        parameters[:, [problem.request.parameters.index(name) for name in problem.unknowns]] = unknowns
        return self.filter.simulator.vectors(parameters, problem.until)

    def score(self, unknowns: Floats, generator: np.random.Generator, particles: int = 0) -> Score:
        """Scores the data at some values of the unknowns, and raises any error of the run."""
        vector = self.vectors(unknowns[None])
        if not self.problem.stochastic:
            return self.filter.of_path(vector[0], self.monitor)
        return self.filtered(vector.repeat(particles or self.problem.particles, axis=0), generator)

    def filtered(
        self,
        vectors: Floats,
        generator: np.random.Generator,
        searching: bool = False,
        moved: Moved | None = None,
    ) -> Score:
        keys = generator.integers(2**64, size=4, dtype=np.uint64)
        particles = self.filter.start(vectors, split_streams(keys, np.arange(len(vectors))))
        particles.tolerant, threads = searching, min(self._threads, len(vectors) // _PARTICLES_PER_THREAD)

        def spread(work: Callable[[Ints], None], runs: Ints, monitor: Monitor) -> None:
            shares = np.array_split(runs, min(threads, len(runs)))
            run_on_threads(iter(shares), lambda share, _: work(share), len(shares), len(runs), monitor)

        return self.filter.run(particles, self.monitor, spread if threads > 1 else None, moved)

    def scored(
        self, point: Floats, generator: np.random.Generator, particles: int = 0
    ) -> tuple[float, Score | None]:
        """Returns the log density by the method itself. It is -inf, with no score, if the run fails."""
        values, density = self.priors.at(point[None])
        if density[0] == -math.inf:
            return -math.inf, None
        try:
            score = self.score(values[0], generator, particles)
        except EpikaError as fault:
            if fault.code == Code.LIMIT.value:
                raise
            self._counts[scoring.FAILED] += 1
            return -math.inf, None
        self._counts += score.counts
        return density[0] + score.total, score

    def value_and_gradient(self, point: Floats) -> tuple[float, Floats]:
        """Returns the log density and its gradient, by the sensitivity equations."""
        from epika.backends.inference.gradient.kernel import log_posterior

        gradient = np.zeros(len(point))
        value = load_kernel(log_posterior)(self.posterior, np.ascontiguousarray(point), gradient)
        if self.monitor.flag[0]:
            raise Cancelled
        return value, gradient

    def value(self, point: Floats) -> float:
        """Returns the log density under `ode`."""
        return (
            self.value_and_gradient(point)[0]
            if self.problem.with_gradient
            else self.scored(point, _UNUSED)[0]
        )

    def fault(self, score: Score, particles: int = 0) -> Diagnostic | None:
        return bad_term(self.model, self.filter.terms, score, particles or self.problem.particles)

    def by_row(self, terms: Floats) -> Mapping[str, Floats]:
        """Turns a last axis of terms into an array of rows for each `%data`. A missing value has zero."""
        found, first, lowered = {}, 0, self.filter.terms
        for name, data in self.model.data.items():
            rows = np.zeros((*terms.shape[:-1], len(data.members), len(data.times)))
            own = (first <= lowered.members) & (lowered.members < first + len(data.members))
            rows[..., lowered.members[own] - first, lowered.rows[own]] = terms[..., own]
            found[name] = rows.reshape(*terms.shape[:-1], *(data.strata.shape if data.strata else ()), -1)
            first += len(data.members)
        return found


_UNUSED = np.random.default_rng(0)


def generator_of(seed: int, *keys: int) -> np.random.Generator:
    """Returns the random numbers of one part of a fit, which depend on no other part."""
    return np.random.default_rng([seed, *keys])
