"""The numbers of Sturniolo et al. (2021) and of Zhang and Britton (2021), from the bundled files alone."""

import numpy as np
import pytest
import sympy
from pytest import approx

import epika


def test_seir_tti_has_the_papers_formula():
    model = epika.load("seir-tti")
    found = model.analyze()
    alpha, beta, c, gamma, theta, eta, chi = sympy.symbols("alpha beta c gamma theta eta chi")
    trace = eta * chi * theta
    expected = beta * c * alpha / ((alpha + trace) * (gamma + theta + trace))
    assert found.R0_formula == expected
    values = {sympy.Symbol(name): value for name, value in model.parameters.items()}
    assert approx(float(expected.subs(values))) == found.R0
    for symbol in expected.free_symbols:
        elasticity = (expected.diff(symbol) * symbol / expected).subs(values)
        assert found.elasticity[symbol.name] == approx(float(elasticity), abs=1e-8)


def test_seir_tti_has_the_papers_critical_testing_rate():
    found = epika.load("seir-tti").analyze(params={"eta": 0}, critical="theta")
    assert found.critical == approx(0.2861, rel=1e-9)


@pytest.mark.parametrize(
    ("params", "component", "individual", "minor"),
    [
        ({"beta": 0.40}, 0.745683, 0.854317, 1),
        ({"beta": 0.50}, 1, 1, 1),
        ({"beta": 0.59}, 1.249204, 1.110796, 0.847458),
        ({"beta": 0.67}, 1.484871, 1.195129, 0.746269),
        ({"beta": 0.75}, 1.732051, 1.267949, 0.666667),
        ({"gamma": 0}, 3, 1.5, 1 / 3),
    ],
)
def test_sir_tt_has_the_papers_table(params, component, individual, minor):
    found = epika.load("sir-tt").analyze(params=params)
    people = 1 + found.firings["join"]
    ours = found.R0, (people - 1 + found.R0) / people, found.extinction_probability
    assert ours == approx((component, individual, minor), abs=1e-6)


def test_a_sweep_has_an_axis_for_each_name():
    model, sweep = epika.load("sir-tt"), {"p": [0, 0.5, 1], "delta": [0, 0.125]}
    found = model.analyze(sweep=sweep)
    assert found.R0.shape == found.firings["join"].shape == found.elasticity["beta"].shape == (3, 2)
    assert found.R0[0] == approx([3, 2])
    assert found.R0[1, 1] == approx(3**0.5)
    assert found.R0[2] == approx([0, 0])


@pytest.mark.filterwarnings("ignore:.*can never fire")
def test_a_sweep_may_size_the_network():
    found = epika.load("sir-tt").analyze(sweep={"K": [1, 100]})
    assert approx([0.5, 3**0.5]) == found.R0


@pytest.mark.filterwarnings("ignore::epika.EpikaWarning")
def test_seir_c_in_the_cases_that_have_closed_forms():
    """Its traced share is 0/0 without cases."""
    model = epika.load("seir-c")
    untested = model.analyze(params={"p_t": 0})
    assert (untested.R0, untested.extinction_probability) == approx((2.5, 0.4**100))
    same = {"R_iso": 2.5, "N": 1e30, "I0": 1}
    assert approx(2.5) == model.analyze(params=same).R0
    assert np.isnan(model.analyze(params={"I0": 1}).extinction_probability)
