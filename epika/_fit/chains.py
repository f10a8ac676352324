"""Runs one Markov chain: by NUTS where there is a gradient, and else by adaptive Metropolis-Hastings.

With a particle filter's estimate in place of the likelihood, the second is particle MCMC (Andrieu, Doucet and
Holenstein, JRSS B 72, 2010).
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from epika._fit.jobs import CutShort
from epika._fit.optimum import Optimum
from epika._fit.problem import Surface, generator_of
from epika.backends.inference.scoring import EXHAUSTED
from epika.backends.jit.cache import load_kernel
from epika.backends.runtime.simulation import Cancelled
from epika.compiler.ir.arrays import Floats, Ints

_PIECE = 50  # draws between two notes of progress
_FREEDOM = 5.0  # of the t distribution from which independent proposals come


class Schedule(NamedTuple):
    warmup: int
    draws: int
    thin: int
    target: float
    """The rate of acceptance that NUTS aims at."""


class Chain(NamedTuple):
    points: Floats
    statistics: Mapping[str, Floats]
    """By ArviZ's names, with an item for each draw."""
    terms: Floats | None
    """The terms of the log-likelihood of each draw, if they were found on the way."""
    counts: Ints


def _start(best: Optimum, generator: np.random.Generator, density: Callable[[Floats], float]) -> Floats:
    """Returns a random point near an optimum, at which the density is not much less."""
    for tries in range(20):
        point = best.point + 1.5 * 0.7**tries * best.factor @ generator.normal(size=len(best.point))
        if density(point) > best.density - 20 - 3 * len(point):
            return point
    return best.point


def _windows(warmup: int) -> list[int]:
    """Splits the warm-up. The first and last windows adapt only the step, and the others double in length."""
    first, last = warmup // 10, warmup // 5
    left, sizes = warmup - first - last, [first]
    while left:
        size = max(20, 2 * sizes[-1] if sizes[1:] else first)
        sizes.append(size if 3 * size <= left else left)
        left -= sizes[-1]
    return [*sizes, last]


def _lower(factor: Floats) -> Floats:
    """Returns the lower triangular factor of the same covariance."""
    return np.linalg.qr(factor.T).R.T.astype(float, "C")


def _metric(factor: Floats, points: Floats, gradients: Floats) -> Floats:
    """Takes the geometric mean of the covariance of the draws and the inverse of that of their gradients.

    For a normal posterior that is exact from a few draws (Seyboldt, Carlson and Carpenter's nutpie does this
    too). Each is shrunk towards the metric so far.
    """
    whitened = (
        np.linalg.solve(factor, (points - points.mean(axis=0)).T),
        factor.T @ (gradients - gradients.mean(axis=0)).T,
    )
    spread, steepness = (each @ each.T + 5 * np.eye(len(factor)) for each in whitened)
    root = np.linalg.cholesky(steepness)
    sizes, directions = np.linalg.eigh(root.T @ spread @ root)
    return _lower(factor @ np.linalg.solve(root.T, directions * np.abs(sizes) ** 0.25))


def by_nuts(
    surface: Surface, progress: Floats, best: Optimum, schedule: Schedule, seed: int, number: int
) -> Chain:
    from epika.backends.inference import nuts

    generator, kernel, count = generator_of(seed, 3, number), load_kernel(nuts.sample), len(best.point)
    point, total = _start(best, generator, surface.value), schedule.warmup + schedule.draws * schedule.thin
    chain = nuts.new_chain(_lower(best.factor), generator.integers(1, 2**64, size=4, dtype=np.uint64))
    draws, statistics = np.empty((total, 2, count)), np.empty((total, nuts.STATISTICS))

    def advance(size: int, target: float) -> None:
        end = int(chain.control[nuts.MADE]) + size
        while (made := int(chain.control[nuts.MADE])) < end and not surface.monitor.flag[0]:
            part, progress[0] = slice(made, min(made + _PIECE, end)), made / total
            kernel(
                surface.posterior,
                chain,
                draws[made - 1, 0] if made else point,
                draws[part],
                statistics[part],
                target,
            )

    windows = _windows(schedule.warmup)
    nuts.restart_adaptation(chain, 0.7 / count**0.25)
    for place, size in enumerate(windows):
        advance(size, schedule.target)
        made = int(chain.control[nuts.MADE])
        if 0 < place < len(windows) - 1 and not surface.monitor.flag[0]:
            chain.factor[:] = _metric(
                chain.factor, draws[made - size : made, 0], draws[made - size : made, 1]
            )
        nuts.restart_adaptation(chain, math.exp(chain.control[nuts.AVERAGE]))
    before = surface.counts
    advance(total - schedule.warmup, 0.0)
    kept = slice(schedule.warmup, int(chain.control[nuts.MADE]), schedule.thin)
    counts = surface.counts
    counts[EXHAUSTED] -= before[EXHAUSTED]
    result = Chain(draws[kept, 0], dict(zip(nuts.NAMES, statistics[kept].T, strict=True)), None, counts)
    if surface.monitor.flag[0]:
        raise CutShort(result)
    return result


def by_metropolis(
    surface: Surface, progress: Floats, best: Optimum, schedule: Schedule, seed: int, number: int
) -> Chain:
    """A proposal is a random walk's, or independent of the present point, from a t fitted in the warm-up."""
    generator, count = generator_of(seed, 3, number), len(best.point)
    point = _start(best, generator, lambda each: surface.scored(each, generator)[0])
    density, score = surface.scored(point, generator)
    warmup, total = schedule.warmup * schedule.thin, (schedule.warmup + schedule.draws) * schedule.thin
    centre, factor, scale = best.point, _lower(best.factor), 2.0 / math.sqrt(count)
    points, statistics, terms = np.empty((total, count)), np.zeros((total, 2)), list[Floats]()
    # The share of independent proposals follows how often they are accepted.
    tried, taken = 4.0, 1.0

    def independent(at: Floats) -> float:
        distance = np.linalg.solve(factor, at - centre)
        return -(_FREEDOM + count) / 2 * math.log1p(distance @ distance / _FREEDOM)

    def result() -> Chain:
        kept = slice(warmup, warmup + len(terms) * schedule.thin, schedule.thin)
        found = {"lp": statistics[kept, 0], "acceptance_rate": statistics[kept, 1]}
        return Chain(
            points[kept], found, np.array(terms).reshape(len(terms), -1 if terms else 0), surface.counts
        )

    try:
        for step in range(total):
            if surface.monitor.flag[0]:
                raise Cancelled
            independent_share = min(max(3 * taken / tried, 0.05), 0.85)
            is_independent = step > warmup // 2 and generator.random() < independent_share
            offset = factor @ generator.normal(size=count)
            if is_independent:
                proposal = centre + offset * math.sqrt(_FREEDOM / generator.chisquare(_FREEDOM))
            else:
                proposal = point + scale * offset
            proposed, its_score = surface.scored(proposal, generator)
            gain = proposed - density + (independent(point) - independent(proposal) if is_independent else 0)
            chance = math.exp(min(gain, 0)) if proposed > -math.inf else 0.0
            if generator.random() < chance:
                point, density, score = proposal, proposed, its_score
            points[step], statistics[step], progress[0] = point, (density, chance), step / total
            if step >= warmup and (step - warmup) % schedule.thin == 0:
                terms.append(
                    score.terms[:, 0] if score else np.full(len(surface.filter.terms.values), np.nan)
                )
            elif step < warmup and is_independent:
                tried, taken = tried + 1, taken + chance
            elif step < warmup:
                # The noise of a filter lowers the acceptance rate at any step, so the step has a floor.
                scale = max(
                    scale * math.exp((chance - 0.2) / (1 + step / 20) ** 0.6),
                    0.7 / math.sqrt(count) * (step > 100),
                )
            if 40 < step < warmup and step % 20 == 0:
                recent = points[step // 4 : step]
                moves = np.count_nonzero(np.diff(recent[:, 0]))
                weight = moves / (moves + 5 * count)
                covariance = weight * np.atleast_2d(np.cov(recent.T)) + (1 - weight) * factor @ factor.T
                centre = recent.mean(axis=0)
                factor = np.linalg.cholesky(covariance + 1e-12 * np.diag(covariance.diagonal())).astype(float)
    except Cancelled:
        raise CutShort(result()) from None
    return result()
