"""Chooses the starts of a fit, and climbs from each to an optimum."""

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from epika._builds import Builds
from epika._fit import likelihood
from epika._fit.iterated import FINE, ROUGH, iterate
from epika._fit.jobs import run_jobs
from epika._fit.optimum import Optimum, climb
from epika._fit.problem import Problem, Surface, generator_of
from epika._options import Options
from epika._priors import draw_values, sobol_points
from epika.backends.inference.scoring import EXHAUSTED
from epika.compiler.analysis.dependence import variables_in
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.model import RuleModel
from epika.compiler.lower.priors import coordinates, ranges
from epika.dsl.diagnostics import Code, EpikaError, error

_CANDIDATES_PER_START = 12
_SEARCH_PARTICLES = 1000
_TIE = 1.0  # a difference in log density that the noise of eight filters can explain


class Search(NamedTuple):
    problem: Problem
    """It now says whether there is a gradient, and how many particles."""
    optima: list[Optimum]
    """One for each start, from the highest down."""
    priors: Floats
    """The coordinates of some draws from the priors."""
    noise: float = 0.0
    """The sd of a filter's log-likelihood at the best."""
    reason: str = ""
    """Why an ODE's fit uses no gradient."""


def search(builds: Builds, options: Options, problem: Problem, starts: int, seed: int) -> Search:
    model, names = builds[problem.settings].model, problem.unknowns
    points = sobol_points(max(256, _CANDIDATES_PER_START * starts), len(names), seed)
    prior_values = draw_values(model, names, points, problem.fixed)
    drawn = coordinates(model, prior_values, problem.fixed).clip(-1e300, 1e300)
    low, centre, high = np.quantile(drawn, [0.16, 0.5, 0.84], axis=0)
    # The spread of a logarithm or a logit is capped, since a long step in one changes the unknown manyfold.
    whole_line = np.isinf(ranges(model, prior_values, problem.fixed)[..., 0]).all(axis=0)
    spread = np.clip((high - low) / 2, 1e-9, np.where(whole_line, np.inf, 1.5))
    own = coordinates(model, dict(zip(names, problem.own[:, None], strict=True)), problem.fixed)[0]
    # A round value can put an event at the same moment as another, where the gradient is not defined.
    own = np.where(np.isfinite(own), own, centre) + 1e-6 * spread * (points[0] - 0.5)
    candidates = np.vstack(
        [own, centre + 1e-6 * spread * (points[1] - 0.5), drawn[: _CANDIDATES_PER_START * starts]]
    )
    # The likelihood is flat far out in a wide prior, so half the candidates lie near the model's own values.
    candidates[2::2] = own + (candidates[2::2] - centre).clip(-3 * spread, 3 * spread) / 2
    held = _scales(model, problem) if problem.estimate == "posterior" else np.empty(0, np.int64)
    candidates[:, held] = centre[held]
    if problem.stochastic:
        return _by_filter(builds, options, problem, candidates, spread, starts, seed)._replace(priors=drawn)
    reason = ""
    for with_gradient in (True, False):
        ((problem, values, reason_now),) = run_jobs(
            builds, options, replace(problem, with_gradient=with_gradient), _survey, [(candidates, spread)]
        )
        reason = reason or reason_now
        if with_gradient and reason:
            continue
        each = [(point, spread, held) for point in _best(candidates, values, starts)]
        optima = sorted(run_jobs(builds, options, problem, climb, each), key=lambda found: -found.density)
        if with_gradient:
            reason = run_jobs(builds, options, problem, _verify, [(optima[0],)])[0]
        if not reason:
            break
    return Search(problem, optima, drawn, reason=reason)


def _scales(model: RuleModel, problem: Problem) -> Ints:
    """Lists the unknowns that set the spread of several others' priors. The density has no peak in them."""
    spreads = (model.priors[name].arguments[-1:] for name in problem.unknowns)
    uses = Counter(name for each in spreads for name in variables_in(model, each))
    return np.flatnonzero([uses[name] > 1 for name in problem.unknowns])


def _best(candidates: Floats, values: Floats, count: int) -> Floats:
    """Returns the best candidates that are possible, with the model's own values first if they are."""
    order = np.argsort(-np.where(np.arange(len(values)) == 0, values + 1e300, values), kind="stable")
    return candidates[order[np.isfinite(values[order])][:count]]


def _no_start(surface: Surface, point: Floats, particles: int = 0) -> EpikaError:
    """Explains why the density is zero at a point, as it was everywhere."""
    values = surface.priors.at(point[None])[0][0]
    try:
        score = surface.score(values, generator_of(0), particles)
        cause = surface.fault(score, particles)
    except EpikaError as fault:
        cause = fault.diagnostics[0]
    pairs = [f"{name} = {value:.4g}" for name, value in zip(surface.problem.unknowns, values, strict=True)]
    where = f"with {', '.join(pairs[:6])}{', ...' * (len(pairs) > 6)}"
    if cause is None:
        return error(Code.IMPOSSIBLE, f"the priors have no weight {where}, or at any other start")
    return EpikaError(replace(cause, message=f"{cause.message}, {where}; no other start did better"))


def _survey(surface: Surface, _: Floats, candidates: Floats, spread: Floats) -> tuple[Problem, Floats, str]:
    """Scores the candidates under `ode`. If their gradients are of no use, it says why."""
    problem, values, given_up = surface.problem, np.empty(len(candidates)), 0
    for place, point in enumerate(candidates):
        values[place] = surface.value(point)
        given_up += surface.counts[EXHAUSTED] > given_up
        if problem.with_gradient and given_up > max(3, place // 2):
            return problem, values, "the sensitivity equations cannot be solved for this model"
    if not np.isfinite(values).any():
        if not problem.with_gradient:
            raise _no_start(surface, candidates[0])
        return problem, values, "the sensitivity equations cannot be solved for this model"
    if not problem.with_gradient:
        return problem, values, ""
    first_effect = surface.posterior.equations.first_effect[1 : 1 + len(spread)]
    bare = Surface(surface.builds, replace(problem, estimate="mle"), surface.monitor)
    top = _best(candidates, values, 4)
    for place in np.flatnonzero(~np.any([bare.value_and_gradient(each)[1] for each in top], axis=0)).tolist():
        step = np.eye(len(spread))[place] * spread
        if any(
            1e-3 < abs(bare.value(top[0] + size * step) - bare.value(top[0])) < math.inf
            for size in (-0.3, 0.3)
        ):
            return problem, values, f"the likelihood changes with {problem.unknowns[place]} only by jumps"
    # The solver leaves out the derivatives that are still zero, if they come last.
    return replace(problem, places=1 + np.argsort(np.argsort(first_effect, kind="stable"))), values, ""


def _verify(surface: Surface, _: Floats, best: Optimum) -> str:
    """Compares the density at the optimum with the ordinary solver's. Returns a reason if they differ."""
    theirs = surface.scored(best.point, generator_of(0))[0]
    if abs(theirs - best.density) <= 0.05 + 1e-4 * abs(theirs) < math.inf:
        return ""
    return "the solver of the sensitivity equations is not accurate enough for this model"


def _rough_scores(surface: Surface, _: Floats, candidates: Floats, seed: int, number: int) -> Floats:
    """Scores candidates by small filters, in which an impossible value only has a penalty."""
    (values, densities), generator = surface.priors.at(candidates), generator_of(seed, 4, number)
    for place in np.flatnonzero(np.isfinite(densities)):
        try:
            vectors = surface.vectors(values[place][None]).repeat(100, axis=0)
            densities[place] += surface.filtered(vectors, generator, searching=True).total
        except EpikaError:
            densities[place] = -math.inf
    return densities


def _mean_score(surface: Surface, _: Floats, point: Floats, seed: int, number: int) -> float:
    generator = generator_of(seed, 5, number)
    totals = [surface.scored(point, generator)[0] for _ in range(8)]
    return float(special.logsumexp(totals) - math.log(len(totals))) if max(totals) > -math.inf else -math.inf


def _fail(surface: Surface, _: Floats, point: Floats) -> None:
    raise _no_start(surface, point, surface.problem.particles)


def _by_filter(
    builds: Builds,
    options: Options,
    given: Problem,
    candidates: Floats,
    spread: Floats,
    starts: int,
    seed: int,
) -> Search:
    problem = replace(given, particles=given.particles or _SEARCH_PARTICLES)
    shares = [(share, seed, number) for number, share in enumerate(np.array_split(candidates, 4))]
    values = np.concatenate(run_jobs(builds, options, problem, _rough_scores, shares))
    if not np.isfinite(values).any():
        run_jobs(builds, options, problem, _fail, [(candidates[0],)])
    top = _best(candidates, values, starts)
    each = [(point, spread, ROUGH, seed, number) for number, point in enumerate(top)]
    optima = run_jobs(builds, options, problem, iterate, each)
    ends = np.array([each.point for each in optima])
    best = ends[np.concatenate(run_jobs(builds, options, problem, _rough_scores, [(ends, seed, 4)])).argmax()]
    unknowns = run_jobs(builds, options, problem, _unknowns_at, [(best,)])[0]
    if given.particles:
        noise = likelihood.sd_of(likelihood.repeated(builds, problem, unknowns, seed, 0, options.threads)[0])
    else:
        survivors = 0 if problem.estimate == "posterior" else likelihood.SAFE_SURVIVORS
        count, noise = likelihood.choose_particles(
            builds, problem, unknowns, seed, options.threads, survivors
        )
        problem = replace(problem, particles=count)
    if problem.estimate != "posterior":
        each = [(end, spread, FINE, seed, number) for number, end in enumerate(ends)]
        swarm = given.particles or max(problem.particles, _SEARCH_PARTICLES)
        optima = run_jobs(builds, options, replace(problem, particles=swarm), iterate, each)
        ends = np.array([each.point for each in optima])
    densities = run_jobs(
        builds, options, problem, _mean_score, [(end, seed, number) for number, end in enumerate(ends)]
    )
    if max(densities) == -math.inf:
        run_jobs(builds, options, problem, _fail, [(best,)])
    scored = (each._replace(density=density) for each, density in zip(optima, densities, strict=True))
    optima = sorted(scored, key=lambda found: -found.density)
    if problem.estimate != "posterior":
        # Searches end scattered around an optimum, so their mean is nearer to it than the best-scoring one.
        least = optima[0].density - _TIE
        mean = np.mean([each.point for each in optima if each.density > least], axis=0)
        if (density := run_jobs(builds, options, problem, _mean_score, [(mean, seed, starts)])[0]) > least:
            optima[0] = optima[0]._replace(point=mean, density=density)
    return Search(problem, optima, candidates, noise)


def _unknowns_at(surface: Surface, _: Floats, point: Floats) -> Floats:
    return surface.priors.at(point[None])[0][0]
