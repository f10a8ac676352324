"""Fits a model: it reads the arguments, searches for optima, runs any chains, and checks the outcome."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from epika import _arguments as arguments
from epika._builds import Builds
from epika._draws import uncertain
from epika._fit import checks, likelihood
from epika._fit.chains import Chain, Schedule, by_metropolis, by_nuts
from epika._fit.fit import Fit
from epika._fit.jobs import Interrupted, run_jobs
from epika._fit.problem import SAMPLING_TOLERANCE, TOLERANCE, Estimate, choose_method, pose
from epika._fit.search import Search, search
from epika._memory import require_memory
from epika._options import Options
from epika._running.plan import new_seed
from epika._running.warnings import option_warnings
from epika.backends.inference.scoring import EXHAUSTED
from epika.compiler.analysis.dependence import variables_in
from epika.dsl import limits
from epika.dsl.diagnostics import Code, Diagnostic, diagnostic, error

_OF_CHAINS = ("chains", "draws", "warmup", "thin", "target_accept")


def fit(builds: Builds, options: Options, given: Mapping[str, object]) -> tuple[Fit, list[Diagnostic]]:
    """`given` has the arguments of `Model.fit` that a run lacks. One that is None takes its default."""

    def whole(name: str, default: int, least: int = 1, most: int = limits.RUNS) -> int:
        return default if given.get(name) is None else arguments.whole(given[name], name, least, most)

    estimate = cast(
        Estimate,
        arguments.choice(given.get("estimate") or "posterior", "estimate", ("posterior", "mle", "map")),
    )
    method, warnings = choose_method(builds.base, options)
    names, sampling = uncertain(builds.base, options.params, ()), estimate == "posterior"
    limits.check(len(names), limits.UNKNOWNS, "unknowns")
    problem = pose(builds, options, method, names, SAMPLING_TOLERANCE if sampling else TOLERANCE)
    problem = replace(
        problem, estimate=estimate, particles=likelihood.read_particles(given.get("particles"), method)
    )
    warnings += option_warnings(options, method, True)
    if idle := [name for name in _OF_CHAINS if not sampling and given.get(name) is not None]:
        warnings.append(
            diagnostic(Code.IDLE, f"{idle[0]} has no effect, since {estimate} finds one best fit")
        )
    chains, draws = whole("chains", 4, 1, limits.THREADS), whole("draws", 1000)
    starts = whole("starts", 4 if problem.stochastic else 8, 1, limits.THREADS)
    warmup, thin = whole("warmup", min(max(draws // 2, 200), 1000), 20), whole("thin", 0)
    target = (
        0.8
        if given.get("target_accept") is None
        else arguments.number(given["target_accept"], "target_accept")
    )
    if not 0 < target < 1:
        raise arguments.wrong("target_accept", "above 0 and below 1", given["target_accept"])
    size = 8 * chains * (warmup + draws) * max(thin, 1) * (3 * len(names) + 10)
    require_memory(size * sampling, "the fit", f"{chains} chains of {draws:,} draws", "use fewer --draws")
    seed = new_seed() if options.seed is None else options.seed
    found = search(builds, options, problem, starts, seed)
    noisy = likelihood.too_noisy(found.problem.particles, found.noise)
    if not sampling:
        result = Fit(builds, options, seed, found, found.optima[0].point[None, None])
        return result, [*warnings, *result._judge(*_judge_optimum(result, found), noisy)]
    schedule = Schedule(warmup, draws, thin, target)
    made, stopped = _sample(builds, options, found, schedule, chains, seed)
    if not stopped and sum(each.counts[EXHAUSTED] for each in made) > 0.005 * chains * draws:
        reason = "the sensitivity equations cannot be solved in a part of the posterior"
        found = found._replace(problem=replace(found.problem, with_gradient=False), reason=reason)
        made, stopped = _sample(builds, options, found, schedule, chains, seed)
    statistics = {name: np.array([each.statistics[name] for each in made]) for name in made[0].statistics}
    terms = None if made[0].terms is None else np.array([each.terms for each in made])
    result = Fit(builds, options, seed, found, np.array([each.points for each in made]), statistics, terms)
    result.interrupted = stopped
    return result, [*warnings, *result._judge(*_judge_chains(result, found, made), noisy)]


def _sample(
    builds: Builds, options: Options, found: Search, schedule: Schedule, chains: int, seed: int
) -> tuple[list[Chain], bool]:
    """Returns chains of one length, and whether the user stopped them.

    The chains start in turn from each optimum that could have weight, so that they disagree if several do.
    """
    problem, count = found.problem, len(found.problem.unknowns)
    peaks = found.optima if problem.stochastic else checks.distinct_optima(found, 8 + count / 2)
    peaks = [each for each in peaks if each.density >= peaks[0].density - 8 - count / 2]
    thin = 1 if problem.with_gradient else math.ceil(count / 2) if problem.stochastic else count
    schedule = schedule._replace(thin=schedule.thin or thin)
    each = [(peaks[number % len(peaks)], schedule, seed, number) for number in range(chains)]
    sampler = by_nuts if problem.with_gradient else by_metropolis
    try:
        return run_jobs(builds, options, problem, sampler, each), False
    except Interrupted as stop:
        made: list[Chain] = stop.args[0]
    lengths = [len(each.points) for each in made]
    length = max(lengths, key=lambda own: own * sum(other >= own for other in lengths), default=0)
    if not length:
        raise KeyboardInterrupt
    return [_shortened(each, length) for each in made if len(each.points) >= length], True


def _shortened(chain: Chain, length: int) -> Chain:
    statistics = {name: each[:length] for name, each in chain.statistics.items()}
    return Chain(
        chain.points[:length], statistics, None if chain.terms is None else chain.terms[:length], chain.counts
    )


_Verdict = tuple[list[Diagnostic], list[Diagnostic], list[str]]
"""The reasons why a fit has not converged, other warnings, and notes."""


def _judge_chains(result: Fit, found: Search, made: Sequence[Chain]) -> _Verdict:
    names, model, points = found.problem.unknowns, result._surface.model, result._points
    ess, rhat = ({name: each[name] for name in names} for each in (result.ess, result.rhat))
    faults = list(checks.chain_faults(ess, rhat, result._statistics, found.problem.particles))
    if result.interrupted:
        message = (
            f"the fit was interrupted, and has only {points.shape[1]:,} draws in each of {len(made)} chains"
        )
        faults.insert(0, diagnostic(Code.FIT, message))
    flat, others = points.reshape(-1, len(names)), list[Diagnostic]()
    if len(flat) > len(names) + 20:
        before, after = (np.subtract(*np.quantile(each, [0.9, 0.1], axis=0)) for each in (found.priors, flat))
        moved = np.abs(np.median(flat, axis=0) - np.median(found.priors, axis=0)) > 0.2 * before
        vague = (after > 0.85 * before) & ~moved
        alone = [variables_in(model, model.priors[name].arguments).isdisjoint(names) for name in names]
        others += checks.unfixed(
            [name for name, each in zip(names, vague & alone, strict=True) if each],
            "the posterior is much like the prior",
        )
        scores = ndtri(rankdata(flat, axis=0) / (len(flat) + 1))  # These straighten a curved ridge.
        others += checks.trade_offs(names, np.atleast_2d(np.cov(scores.T)))
    counts = np.sum([each.counts for each in made] + [each.counts for each in found.optima], axis=0)
    return faults, others, [*checks.chain_notes(ess, result._statistics), *checks.handled(counts)]


def _judge_optimum(result: Fit, found: Search) -> _Verdict:
    names, best = found.problem.unknowns, found.optima[0]
    if found.problem.stochastic:
        ends = np.array(
            [each.point for each in found.optima if each.density > best.density - 2 - found.noise]
        )
        wide = np.ptp(ends, axis=0) > 0.3 * np.subtract(*np.quantile(found.priors, [0.9, 0.1], axis=0))
        loose = [name for name, each in zip(names, wide, strict=True) if each]
        why = "starts that fit equally well end far apart"
        others = [*checks.unfixed(loose, why)]
    else:
        loose = [name for name in names if any(result.is_open(name))]
        others = [
            *checks.unfixed(loose, "the profile interval is open"),
            *checks.trade_offs(names, best.factor @ best.factor.T),
        ]
    faults = list(checks.search_faults(found, bool(loose)))
    if result._highest > best.density + 0.02:
        message = f"a profile met a point that beats the best start by {result._highest - best.density:.3g}"
        faults.append(diagnostic(Code.FIT, message, hint="use more --starts"))
    return faults, others, list(checks.handled(np.sum([each.counts for each in found.optima], axis=0)))


def refuse_unfitted(given: Mapping[str, object]) -> None:
    """Refuses, beside `--loglik`, the options that only a fit has."""
    for name in ("estimate", "starts", *_OF_CHAINS, "output", "plot"):
        if given.get(name) is not None:
            option = "-o" if name == "output" else f"--{name.replace('_', '-')}"
            raise error(Code.CALL, f"--loglik only scores the given values, and takes no {option}")
