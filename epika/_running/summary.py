"""Statistics over runs."""

import numpy as np

from epika.compiler.ir.arrays import Floats

_PERCENTS = (5, 25, 50, 75, 95)
STATISTICS = ("mean", "sd", *(f"q{percent:02}" for percent in _PERCENTS))
_CHUNK = 2**17  # values at a time, which stay in the processor's cache


def summarise(samples: Floats) -> Floats:
    """From (..., run) to (statistic, ...). The samples are sorted in place."""
    runs = samples.shape[-1]
    flat = samples.reshape(-1, runs)
    statistics = np.empty((len(STATISTICS), len(flat)))
    stride = max(1, _CHUNK // runs)
    with np.errstate(all="ignore"):
        for start in range(0, len(flat), stride):
            _fill(statistics[:, start : start + stride], flat[start : start + stride])
    return statistics.reshape(-1, *samples.shape[:-1])


def _fill(statistics: Floats, samples: Floats) -> None:
    """One sort serves all the quantiles, which is several times quicker than `np.quantile`."""
    runs = samples.shape[1]
    samples.sort(axis=1)
    # A value that every run shares is its own mean, with no rounding and no spread.
    constant = samples[:, 0] == samples[:, -1]
    statistics[0] = np.where(constant, samples[:, 0], samples.mean(axis=1))
    statistics[1] = np.where(constant, 0, samples.std(axis=1, ddof=1)) if runs > 1 else np.nan
    for row, percent in zip(statistics[2:], _PERCENTS, strict=True):
        below, part = divmod(percent * (runs - 1), 100)
        low, high = samples[:, below], samples[:, below + (part > 0)]
        row[:] = np.where((low == high) | np.isinf(low), low, low + (high - low) * (part / 100))
    statistics[:, np.isnan(samples[:, -1])] = np.nan
