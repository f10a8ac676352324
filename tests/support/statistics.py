"""Comparisons of samples, with tolerances in standard errors."""

import numpy as np
from scipy import stats

ERRORS = 4.5


def assert_mean(sample, expected, errors=ERRORS, bias=0):
    """Along the first axis."""
    sample = np.asarray(sample, float)
    error = sample.std(axis=0, ddof=1) / np.sqrt(len(sample))
    gap = np.abs(sample.mean(axis=0) - expected)
    assert np.all(gap <= errors * error + bias + 1e-9), (sample.mean(axis=0), expected, error)


def assert_variance(sample, expected, errors=ERRORS):
    sample = np.asarray(sample, float)
    assert_mean((sample - sample.mean(axis=0)) ** 2 * len(sample) / (len(sample) - 1), expected, errors)


def assert_distributed(sample, law):
    """A chi-square test against a scipy distribution, over up to 40 bins."""
    edges = np.unique(law.ppf(np.linspace(0.001, 0.999, 40)))
    edges = edges[law.sf(edges) > 1e-4]
    expected = np.diff([0, *law.cdf(edges), 1]) * len(sample)
    found = np.bincount(np.searchsorted(edges, sample), minlength=len(expected))
    assert stats.chisquare(found, expected).pvalue > 1e-3


def assert_alike(first, second, errors=ERRORS):
    """Two samples have the same mean and the same mean absolute deviation, along the first axis."""
    first, second = np.asarray(first, float), np.asarray(second, float)
    centre = np.concatenate([first, second]).mean(axis=0)
    for one, other in ((first, second), (np.abs(first - centre), np.abs(second - centre))):
        spread = np.concatenate([one, other]).std(axis=0, ddof=1)
        error = spread * np.sqrt(1 / len(one) + 1 / len(other))
        gap = np.abs(one.mean(axis=0) - other.mean(axis=0))
        assert np.all(gap <= errors * error + 1e-9), (one.mean(axis=0), other.mean(axis=0), error)
