"""Times that are equal on paper are equal."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epika.compiler.ir.times import MOMENT, snap, snap_time


@pytest.mark.parametrize("parts", [3, 7, 10, 12, 24, 52, 365, 8766])
def test_multiples_of_a_fraction_are_the_exact_fractions(parts):
    counts = np.arange(20_000)
    assert (snap(counts * (1 / parts)) == counts / parts).all()
    later = counts[1:] / parts
    assert (snap(later - 1 / parts, later) == counts[:-1] / parts).all()


@given(st.floats() | st.fractions(-1000, 1000, max_denominator=1000).map(float))
def test_a_number_and_an_array_snap_alike_and_barely_move(time):
    snapped = snap_time(time)
    np.testing.assert_array_equal(snap(np.array([time])), [snapped])
    assert snapped == pytest.approx(time, rel=MOMENT, abs=1e-280, nan_ok=True)
