from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import epika
from support.cases import FOLDER, expectations, options
from support.statistics import assert_mean

RUNS = {"ode": {}, "ssa": {"runs": 4000, "seed": 1}, "agents": {"runs": 1000, "seed": 1}}
TOO_LARGE = "huge-population"
EXPECTED = expectations()
EXPECTED += [
    replace(each, method="agents")
    for each in EXPECTED
    if each.method == "ssa" and each.path.stem != TOO_LARGE
]


@cache
def simulated(path, method):
    return epika.load(path).run(method, **options(path), **RUNS[method])


@pytest.mark.parametrize("expected", EXPECTED, ids=str)
def test_case(expected):
    result = simulated(expected.path, expected.method)
    (row,) = np.flatnonzero(np.isclose(result.time, expected.time, rtol=1e-9, atol=0))
    values = result[expected.observable][..., row]
    if expected.method == "ode":
        assert values == pytest.approx(expected.value, rel=1e-4)
    else:
        assert_mean(values, expected.value, errors=4)


def test_too_many_agents_are_refused_before_the_kernel_is_called(monkeypatch):
    monkeypatch.delattr("epika.backends.methods.agents.population.Populations._call")
    with pytest.raises(epika.EpikaError, match="too many agents: 8,000,000,000"):
        simulated(FOLDER / f"{TOO_LARGE}.epi", "agents")
