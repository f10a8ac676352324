"""Looks for what can go wrong in a fit, and says what to do about it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from epika._fit.optimum import Optimum
from epika._fit.search import Search
from epika.backends.inference import scoring
from epika.compiler.ir.arrays import Floats, Ints
from epika.dsl.diagnostics import Code, Diagnostic, diagnostic, listing

_MOST_RHAT, _LEAST_ESS, _AMPLE_ESS = 1.05, 100, 400
_MOST_DIVERGENT = 0.0025  # as a share of the draws
_TIED = 0.95  # a correlation


def _warning(message: str, hint: str) -> Diagnostic:
    return diagnostic(Code.FIT, message, hint=hint)


def mixing(draws: Floats) -> tuple[float, float]:
    """Returns the bulk effective sample size and the rank-normalised R-hat of a (chain, draw) array."""
    from arviz_stats.base import array_stats

    if draws.shape[1] < 8 or not np.isfinite(draws).all() or not np.ptp(draws):
        return np.nan, np.nan
    # One chain is judged by its halves.
    chains = draws if len(draws) > 1 else draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1)
    with np.errstate(all="ignore"):
        return float(array_stats.ess(draws)), float(array_stats.rhat(chains))


def chain_faults(
    ess: Mapping[str, float], rhat: Mapping[str, float], statistics: Mapping[str, Floats], particles: int
) -> Iterator[Diagnostic]:
    """Yields the reasons not to trust some chains."""
    accepted = statistics["acceptance_rate"].mean(axis=1)
    if accepted.min() < 0.02:
        stuck = listing(map(str, np.flatnonzero(accepted < 0.02)))
        hint = "use more --particles" if particles else "try a longer --warmup, or narrower priors"
        yield _warning(f"chains are stuck, and accept under 2% of their proposals: {stuck}", hint)
    if apart := [name for name, value in rhat.items() if not value <= _MOST_RHAT]:
        worst = max(np.nan_to_num([rhat[name] for name in apart], nan=np.inf, posinf=np.inf))
        hint = "use more --draws; if the plot shows several peaks, let a prior rule out the wrong ones"
        yield _warning(f"the chains disagree on {listing(apart)}: R-hat is up to {worst:.3g}", hint)
    elif few := [name for name, value in ess.items() if not value >= _LEAST_ESS]:
        least = min(ess[name] for name in few)
        message = f"the draws of {listing(few)} are worth as few as {least:.0f} independent ones"
        yield _warning(message, "use more --draws")
    divergent = statistics.get("diverging", np.zeros(1))
    if divergent.mean() > _MOST_DIVERGENT:
        message = (
            f"{divergent.sum():.0f} of {divergent.size:,} trajectories diverged, so the draws may be biased"
        )
        yield _warning(
            message, "try --target-accept 0.95, narrower priors, or unknowns that depend less on each other"
        )


def chain_notes(ess: Mapping[str, float], statistics: Mapping[str, Floats]) -> Iterator[str]:
    if 0 < (divergent := statistics.get("diverging", np.zeros(1))).mean() <= _MOST_DIVERGENT:
        yield f"{divergent.sum():.0f} of {divergent.size:,} trajectories diverged, too few to matter."
    if _LEAST_ESS <= min(ess.values()) < _AMPLE_ESS:
        yield f"With an ESS under {_AMPLE_ESS}, the ends of an interval are rough: use more draws."


def distinct_optima(found: Search, within: float) -> list[Optimum]:
    """Returns the optima that lie apart, from the best down to those that are lower by a margin."""
    kept: list[Optimum] = []
    for each in found.optima:
        distances = (
            np.linalg.norm(np.linalg.lstsq(other.factor, each.point - other.point)[0]) for other in kept
        )
        if (
            each.density >= found.optima[0].density - within
            and min(distances, default=np.inf) > 4 * len(each.point) ** 0.5
        ):
            kept.append(each)
    return kept


def search_faults(found: Search, open_ended: bool) -> Iterator[Diagnostic]:
    """Yields the reasons not to trust an optimum. `open_ended` says that it lies on a ridge or a plateau."""
    best, margin = found.optima[0], 2 + min(found.noise, 3)
    hint = "use more --starts, or narrow the ranges of the priors"
    if not best.settled:
        yield _warning("the search was still climbing when it stopped", hint)
    # Starts that end far below the best, as where there is no epidemic, are no rivals if others confirm it.
    if len(found.optima) > 1 and (gap := best.density - found.optima[1].density) > margin:
        message = (
            f"the starts reach different optima: only one reaches the best, and the next is {gap:.3g} lower"
        )
        yield _warning(message, hint)
    elif not open_ended and len(rivals := distinct_optima(found, margin + 1)) > 1:
        gaps = np.abs(rivals[1].point - best.point) / np.linalg.norm(best.factor, axis=1)
        names = [
            name for name, gap in zip(found.problem.unknowns, gaps, strict=True) if gap >= gaps.max() / 3
        ]
        message = f"the starts reach different optima that fit about as well, and differ in {listing(names)}"
        yield _warning(message, hint)


def unfixed(names: Sequence[str], why: str) -> Iterator[Diagnostic]:
    if names:
        hint = "give it a value with --set or a narrower prior, or add data that bear on it"
        yield _warning(f"the data cannot fix {listing(names)}: {why}", hint)


def trade_offs(names: Sequence[str], covariance: Floats) -> Iterator[Diagnostic]:
    """Names the unknowns that the data fix only in combination."""
    sds = np.sqrt(covariance.diagonal())
    with np.errstate(all="ignore"):
        correlation = np.nan_to_num(covariance / np.outer(sds, sds))
    pairs = np.argwhere(np.triu(np.abs(correlation), 1) > _TIED)
    pairs = pairs[np.argsort(-np.abs(correlation[tuple(pairs.T)]))]
    hint = "the data fix a combination of them far better than each: set one, or give it a narrower prior"
    if len(pairs):
        texts = [f"{names[i]} and {names[j]} (correlation {correlation[i, j]:.3f})" for i, j in pairs]
        yield _warning(f"these unknowns trade off: {'; '.join(texts[:3])}", hint)
    elif len(names) > 2 and sds.all():
        sizes, directions = np.linalg.eigh(correlation)
        if sizes[0] < 0.002:
            tied = [name for name, weight in zip(names, directions[:, 0], strict=True) if abs(weight) > 0.2]
            yield _warning(f"these unknowns trade off: {listing(tied)}", hint)


def handled(counts: Ints) -> Iterator[str]:
    if failed := counts[scoring.FAILED] + counts[scoring.INVALID]:
        yield f"The model failed at {failed:,} of the values tried, which counted as impossible."
    if counts[scoring.CLAMPED]:
        yield f"{counts[scoring.CLAMPED]:,} means or chances, just out of range by rounding, were corrected."
