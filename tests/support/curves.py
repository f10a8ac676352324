"""Comparisons of whole curves."""

from pathlib import Path

import numpy as np

REFERENCE = Path(__file__).parents[1] / "data" / "reference"


def assert_curve(values, expected, share=1e-4, name=""):
    """Equal to within a share of the expected curve's peak."""
    np.testing.assert_allclose(values, expected, rtol=0, atol=share * np.abs(expected).max(), err_msg=name)


def assert_reference(result, file, scale=1):
    """The result has the file's columns, and follows each of them when they are multiplied by `scale`."""
    table = np.genfromtxt(REFERENCE / file, delimiter=",", names=True)
    assert ("time", *result.observables) == table.dtype.names
    rows = np.searchsorted(result.time, table["time"])
    assert np.array_equal(result.time[rows], table["time"])
    for name in result.observables:
        assert_curve(result[name][rows], scale * table[name], name=name)
