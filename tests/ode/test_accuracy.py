import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.stats import gamma

import epika

pytestmark = pytest.mark.filterwarnings("ignore::epika.EpikaWarning")


def logistic(people, cases):
    return (
        f"P(x{{s/i}}), P(x{{i}}) @ 0.5 / {people}",
        f"%init: {people - cases} P()",
        f"%init: {cases} P(x{{i}})",
    )


@pytest.mark.parametrize("people", [1e-20, 1, 1e10])
def test_accuracy_does_not_depend_on_scale(solve, people):
    result = solve(*logistic(people, people * 1e-10), until=100)
    odds = np.exp(0.5 * result.time) / (1e10 - 1)
    assert_allclose(result["I"], people * odds / (1 + odds), rtol=2e-5)
    assert_allclose(result["S"], people / (1 + odds), rtol=2e-5)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-12])
def test_error_follows_the_tolerance(solve, tolerance):
    result = solve(*logistic(1, 0.01), until=20, step=0.1, tolerance=tolerance)
    assert_allclose(result["I"], 1 / (1 + 99 * np.exp(-0.5 * result.time)), rtol=20 * tolerance)


def test_an_epidemic_rebounds_from_next_to_nothing(solve):
    growth = "P(x{i}), . -> P(x{i}), P(x{i}) @ b", "P(x{i/r}) @ 1", "%var: b 0", "%init: 1 P(x{i})"
    result = solve(*growth, "%timeline: { at 70: b = 2 }", until=140)
    assert_allclose(result["I"], np.exp(np.abs(result.time - 70) - 70), rtol=1e-4)


def test_a_sudden_fall_that_ends_in_time_is_followed(solve):
    growth = "P(x{i}), . -> P(x{i}), P(x{i}) @ 1", "P(x{i/r}) @ g", "%var: g 0", "%init: 1 P(x{i})"
    result = solve(*growth, "%timeline: { from 0 to 1e-6: g = 1e8 }", until=100)
    assert result["I"][-1] == pytest.approx(1, rel=1e-4)


def test_a_trickle_into_an_empty_state_takes_off_on_time(solve):
    result = solve("P(x{i}), . -> P(x{i}), P(x{i}) @ 1", ". -> P(x{i}) @ 1e-30", "%init: 1e9 P()", until=60)
    assert_allclose(result["I"], 1e-30 * np.expm1(result.time), rtol=1e-4)


def test_the_chance_of_infection_keeps_its_digits(solve):
    result = solve("P(x{s/i}) @ 1 - exp(-I / 1e20)", "%init: 1e20 P()", "%init: 1 P(x{i})", until=10)
    assert_allclose(result["I"], np.exp(result.time), rtol=1e-5)


def test_a_long_chain_from_zero_may_feed_a_rate(solve):
    chain = "P(x{s/r}) after erlang(mean=10, stages=40)", "%init: 1 P()"
    result = solve(*chain, "%token: w", "| 1 w @ R", ". -> P(x{v}) @ |w|", until=30)
    assert_allclose(result["R"], gamma.cdf(result.time, 40, scale=0.25), atol=1e-6)
    assert result["R"].min() >= 0
    assert result["V"][-1] == pytest.approx((20**2 + 2.5) / 2, rel=1e-6)


def test_a_token_whose_flows_cancel_stays_at_zero(solve):
    flows = "| 1 w @ 0.3 * S", "| -3 w @ 0.1 * S", "P(x{s/r}) @ 0.1", "%init: 1e9 P()", "%init: 1e-9 P(x{v})"
    assert np.abs(solve("%token: w", "%obs: W |w|", *flows)["W"]).max() < 1e-4


def test_a_token_may_change_sign_and_by_a_formula(solve):
    result = solve("%token: w", "%obs: W |w|", "%init: 8 w", ". -> P() | (-S) w @ 1", until=10)
    assert_allclose(result["W"], 8 - result.time**2 / 2, atol=1e-9)


@settings(max_examples=15)
@given(st.lists(st.sampled_from([0, 0.01, 0.3, 2, 50]), min_size=6, max_size=6))
def test_linear_models_match_the_matrix_exponential(rates):
    pairs = [(a, b) for a in range(3) for b in range(3) if a != b]
    matrix = np.zeros((3, 3))
    lines = ["%agent: P(x: 0..2)", "%init: 1 P()", "%obs: X[u] |P(x{=u})|"]
    for (a, b), rate in zip(pairs, rates, strict=True):
        matrix[[a, b], a] += -rate, rate
        lines.append(f"P(x{{{a}}}) -> P(x{{{b}}}) @ {rate}")
    result = epika.parse("\n".join(lines)).run("ode", until=5)
    found = np.array([result[f"X[{k}]"] for k in range(3)]).T
    assert_allclose(found, [expm(matrix * time)[:, 0] for time in result.time], rtol=2e-4, atol=1e-12)


class TestLanes:
    """Sweeps, in which the generated kernel takes several runs side by side."""

    text = """
        %agent: P(x{s i r})
        %var: beta 0.3
        %var: level 1e9
        P(x{s/i}), P(x{i}) @ beta * (1 + 0.5 * sin([T] / 9)) / 1e6
        P(x{i/r}) @ 0.1
        %init: 1e6 P()
        %init: 10 P(x{i})
        %obs: S |P(x{s})|
        %obs: I |P(x{i})|
        %timeline: { when I > level: beta *= 0.5 }
    """

    @pytest.fixture(autouse=True)
    def _load(self):
        self.model = epika.parse(self.text)

    def test_matches_scipy(self):
        def slope(time, y, beta):
            infections = beta * (1 + 0.5 * math.sin(time / 9)) * y[0] * y[1] / 1e6
            return [-infections, infections - 0.1 * y[1]]

        betas = np.linspace(0.15, 0.5, 11)
        result = self.model.run("ode", until=200, sweep={"beta": betas}, threads=1)
        for k, beta in enumerate(betas):
            exact = solve_ivp(
                slope, (0, 200), [1e6, 10], "DOP853", result.time, args=(beta,), rtol=1e-12, atol=0
            )
            assert_allclose([result["S"][k], result["I"][k]], exact.y, rtol=3e-5)

    def test_a_run_does_not_depend_on_its_neighbours(self):
        betas, levels = np.linspace(0, 2, 11), [1e3, 1e9]
        together = self.model.run("ode", sweep={"beta": betas, "level": levels}, threads=1)["I"]
        for k, beta in enumerate(betas):
            alone = self.model.run("ode", sweep={"beta": [beta], "level": levels}, threads=2)["I"]
            assert_array_equal(alone[0], together[k])

    def test_nothing_depends_on_the_rows_asked_for(self):
        sweep = {"beta": np.linspace(0, 2, 11)}
        fine = self.model.run("ode", step=0.25, sweep=sweep, threads=1)["I"]
        coarse = self.model.run("ode", step=25, sweep={"beta": sweep["beta"][::-1]}, observe=["I"], threads=1)
        assert_array_equal(coarse["I"][::-1], fine[:, ::100])

    def test_tables_agree(self, monkeypatch):
        options = {"sweep": {"level": np.geomspace(20, 1e6, 11)}, "threads": 1}
        generated = self.model.run("ode", **options)["I"]
        monkeypatch.setattr("epika.backends.methods.ode.solver.MOST_GENERATED", 0)
        assert_allclose(epika.parse(self.text).run("ode", **options)["I"], generated, rtol=1e-9)
