"""Computes statistics over runs, for `summary=True` and for displays.

A configuration (`config`) is one scenario at one point of the sweep, numbered in the order of the rows.
"""

import math

import numpy as np

from epika._output.data import ResultData, config_shape
from epika.compiler.ir.arrays import Floats

PERCENTS = (5, 25, 50, 75, 95)
STATISTICS = ("mean", "sd", *(f"q{percent:02}" for percent in PERCENTS))
EXACT_NUMBERS = 2**25
_CHUNK = 2**17  # values at a time, which stay in the processor's cache


def most_exact(cells: int) -> int:
    """Returns the most runs of a configuration that a summary holds, given the numbers in one run."""
    return max(4096, EXACT_NUMBERS // max(cells, 1))


def summarise(samples: Floats) -> Floats:
    """Turns a (..., run) array into a (statistic, ...) array. It sorts `samples` in place.

    A run that is NaN is left out.
    """
    runs = samples.shape[-1]
    flat = samples.reshape(-1, runs)
    statistics = np.empty((len(STATISTICS), len(flat)))
    stride = max(1, _CHUNK // runs)
    with np.errstate(all="ignore"):
        for start in range(0, len(flat), stride):
            _fill(statistics[:, start : start + stride], flat[start : start + stride])
    return statistics.reshape(len(STATISTICS), *samples.shape[:-1])


def _fill(statistics: Floats, samples: Floats) -> None:
    """Computes the statistics of each row. One sort for all quantiles is much faster than `np.quantile`."""
    runs = samples.shape[1]
    samples.sort(axis=1)
    # A value that every run shares is its own mean, with no rounding and no spread.
    constant = samples[:, 0] == samples[:, -1]
    statistics[0] = np.where(constant, samples[:, 0], samples.mean(axis=1))
    statistics[1] = np.where(constant, 0, samples.std(axis=1, ddof=1)) if runs > 1 else np.nan
    for row, percent in zip(statistics[2:], PERCENTS, strict=True):
        below, part = divmod(percent * (runs - 1), 100)
        low, high = samples[:, below], samples[:, below + (part > 0)]
        row[:] = np.where((low == high) | np.isinf(low), low, low + (high - low) * (part / 100))
    gaps = np.flatnonzero(np.isnan(samples[:, -1]) & ~np.isnan(samples[:, 0]))  # NaN is sorted last.
    counts = np.count_nonzero(~np.isnan(samples[gaps]), axis=1)
    for count in np.unique(counts):
        rows = gaps[counts == count]
        statistics[:, rows] = summarise(samples[rows, :count])


def _samples(result: ResultData, name: str) -> Floats:
    """Returns an observable as a (configuration, run or statistic, time) array."""
    return result[name].reshape(math.prod(config_shape(result)), -1, len(result.time))


def config_means(result: ResultData, name: str) -> Floats:
    """Returns the mean over the runs that have a value, as a (configuration, time) array."""
    samples = _samples(result, name)
    if result.statistics or samples.shape[1] == 1:
        return samples[:, 0]
    known = ~np.isnan(samples)
    with np.errstate(all="ignore"):
        return samples.sum(axis=1, where=known) / known.sum(axis=1)


def config_statistics(result: ResultData, name: str, config: int) -> Floats:
    """Returns the statistics of one configuration as a (statistic, time) array."""
    samples = _samples(result, name)[config]
    return samples if result.statistics else summarise(samples.T.copy())


def config_labels(result: ResultData, config: int) -> list[str]:
    """Returns the scenario, if there are several, and `name = value` for each swept name."""
    scenario, *indices = np.unravel_index(config, config_shape(result))
    swept = [
        f"{name} = {axis[index]:g}" for (name, axis), index in zip(result.sweep.items(), indices, strict=True)
    ]
    return [result.scenarios[scenario], *swept] if len(result.scenarios) > 1 else swept
