"""What kernels lower directly, without numba's own code, means what it does in Python."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epika.backends.jit.cache import load_kernel
from epika.backends.jit.subroutines import inlined, subroutine
from epika.compiler.ir.arrays import Floats, Matrix


@subroutine
def checked(value):
    if value == 13:
        raise ValueError("unlucky")
    return value


@inlined
def doubled(value):
    return 2 * checked(value)


def kernel(table: Matrix, row: int, column: int, x: float, y: float, out: Floats) -> None:
    out[0], out[1], out[-1] = table[row, column], table[row][column], table[-1, 1]
    table[row, column] = row
    out[2], out[3], out[4] = min(x, y), max(x, y, row), int(table[0, 0] - 7.5)
    out[5] = doubled(column)


@given(
    st.integers(-3, 2), st.integers(-5, 4), *[st.floats(-9, 9) | st.sampled_from([math.nan, math.inf])] * 2
)
def test_indices_and_builtins(row, column, x, y):
    results = []
    for function in (kernel, load_kernel(kernel)):
        table, out = np.arange(15.0).reshape(3, 5), np.zeros(7)
        function(table, row, column, x, y, out)
        results.append(np.append(table, out))
    np.testing.assert_array_equal(*results)


def test_an_exception_passes_through_subroutines():
    out = np.zeros(7)
    with pytest.raises(ValueError, match="unlucky"):
        load_kernel(kernel)(np.ones((2, 14)), 0, 13, 0.0, 0.0, out)
    assert out[5] == 0 and out[0] == 1
