"""Tests of one observable at one time. Each returns a p-value, and forgives a shift of up to `slack`."""

import numpy as np
from scipy.special import bdtrc, ndtr


def against_distribution(sample, values, chances, slack):
    """Exact binomial tests of both tails at every value, of each value alone, and of the impossible ones."""
    values, places = np.unique(values.round(9), return_inverse=True)
    chances = np.bincount(places, chances) / chances.sum()
    ordered, runs = np.sort(sample), len(sample)
    up_to, below = np.searchsorted(ordered, values + slack), np.searchsorted(ordered, values - slack)
    if not np.isfinite(sample).all() or np.abs(sample[:, None] - values).min(axis=1).max() > slack:
        return 0.0
    counts = np.concatenate([up_to, runs - below, up_to - below])
    expected = np.concatenate([chances.cumsum(), chances[::-1].cumsum()[::-1], chances])
    return min(1.0, len(counts) * bdtrc(counts - 1, runs, np.minimum(expected + 1e-6, 1)).min())


def against_sample(sample, other, slack):
    """Smirnov's test of the distributions, and a test of the means."""
    if not (np.isfinite(sample).all() and np.isfinite(other).all()):
        return 0.0
    sample, other, pooled = np.sort(sample), np.sort(other), np.concatenate([sample, other])
    weight = 1 / len(sample) + 1 / len(other)
    distance = max(
        np.max(np.searchsorted(one, pooled - slack) / len(one) - np.searchsorted(two, pooled) / len(two))
        for one, two in ((sample, other), (other, sample))
    )
    gap = max(abs(sample.mean() - other.mean()) - slack, 0)
    # The range widens the error, since the mean of a rare event is far from normal.
    spread = pooled.std() * np.sqrt(weight) + np.ptp(pooled) / min(len(sample), len(other))
    return min(1.0, 4 * np.exp(-2 * max(distance, 0) ** 2 / weight), 4 * ndtr(-gap / spread) if gap else 1)
