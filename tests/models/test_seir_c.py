import numpy as np
import pytest

import epika
from support.curves import assert_curve, assert_reference


@pytest.fixture(scope="module")
def model():
    return epika.load("seir-c")


def test_reference(model):
    assert_reference(model.run("ode"), "seir-c.csv")


def test_the_ode_conserves_the_population(model):
    result = model.run("ode", sweep={"p_c": [0, 0.6, 1], "p_t": [0.02, 0.3]}, until=2000)
    np.testing.assert_allclose(sum(result[name] for name in result), 1e6, rtol=1e-9)


def test_stochastic_runs_conserve_the_population(model):
    result = model.run("ssa", params={"N": 2000, "I0": 20}, runs=2, seed=1)
    assert np.all(sum(result[name] for name in result) == 2000)
    assert result["NIp"].any()


def test_without_testing_it_is_seir(model):
    result = model.run("ode", params={"p_t": 0})
    plain = epika.load("seir").run("ode", params={"N": 1e6, "I0": 100, "beta": 2.5 / 7}, until=400)
    for name in result:
        assert_curve(result[name], plain[name] if name in plain else 0 * plain.time, name=name)
