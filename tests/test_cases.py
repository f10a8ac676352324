from functools import cache

import numpy as np
import pytest

import epika
from support.cases import expectations, options
from support.statistics import assert_mean

RUNS = {"ode": {}, "ssa": {"runs": 4000, "seed": 1}}


@cache
def simulated(path, method):
    return epika.load(path).run(method, **options(path), **RUNS[method])


@pytest.mark.parametrize("expected", expectations(), ids=str)
def test_case(expected):
    result = simulated(expected.path, expected.method)
    (row,) = np.flatnonzero(np.isclose(result.time, expected.time, rtol=1e-9, atol=0))
    values = result[expected.observable][..., row]
    if expected.method == "ode":
        assert values == pytest.approx(expected.value, rel=1e-4)
    else:
        assert_mean(values, expected.value, errors=4)
