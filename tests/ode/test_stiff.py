import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import epika

pytestmark = pytest.mark.filterwarnings("ignore::epika.EpikaWarning")

FAST_PAIR = "P(x{s}) <-> P(x{e}) @ k, k", "%var: k 1e6", "%init: 1 P()"


@pytest.mark.parametrize("rate", [1e6, 1e12])
def test_a_fast_pair_beside_a_slow_loss(solve, scipy_turns, rate):
    result = solve(*FAST_PAIR, "P(x{e/r}) @ 0.1", params={"k": rate}, until=300)
    assert_allclose(result["S"][1:], np.exp(-0.05 * result.time[1:]) / 2, rtol=1e-5)
    assert len(scipy_turns) == 1


def test_a_fast_transient_needs_no_scipy_however_late(solve, scipy_turns):
    result = solve("P(x{s/e}) @ 1e15", "P(x{e/r}) @ 0.1", "%timeline: { at 50: add 1 P() }", until=100)
    assert_allclose(result["E"][51:], np.exp(-0.1 * np.arange(1, 51)), rtol=1e-5)
    assert not scipy_turns


def test_robertson(solve):
    def slope(_, y):
        first, second, third = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [second - first, first - second - third, third]

    rules = "P(x{s/e}) @ 0.04", "P(x{e/s}), P(x{r}) @ 1e4", "P(x{e/r}), P(x{e}) @ 3e7"
    result = solve(*rules, "%init: 1 P()", until=1e8, step=1e6)
    exact = solve_ivp(slope, (0, 1e8), [1, 0, 0], "LSODA", t_eval=result.time, rtol=1e-11, atol=1e-25).y
    assert_allclose([result[name] for name in "SER"], exact, rtol=1e-5)


def test_rows_between_steps_are_right_in_a_stiff_state(solve):
    result = solve(". -> P() @ 1e7 * (2 + sin([T]))", "P() -> . @ 1e7", until=20, step=0.1)
    assert_allclose(result["S"][1:], 2 + np.sin(result.time[1:]), rtol=1e-5)


def test_a_pulse_is_not_stepped_over(solve):
    result = solve(*FAST_PAIR, "P(x{e/r}) @ 200 * exp(-(([T] - 50) / 0.01)^2) / sqrt([pi])", until=100)
    assert result["R"][-1] == pytest.approx(1 - 1 / math.e, rel=1e-4)


def test_conditions_and_jumps_act_on_time(solve):
    rules = "%var: g 0.1", "P(x{e/r}) @ g", ". -> P(x{v}) @ if(R > 0.25, 1, 0)"
    result = solve(*FAST_PAIR, *rules, "%timeline: { when R >= 0.5: g = 0 }", until=50)
    assert result["R"][-1] == pytest.approx(0.5, rel=1e-12)
    assert result["V"][-1] == pytest.approx(50 + 20 * math.log(0.75), rel=1e-6)


def test_a_bad_rate_is_found(solve):
    with pytest.raises(epika.EpikaError, match=r"at time 13\.86"):
        solve(*FAST_PAIR, "P(x{e/r}) @ 0.1", ". -> P(x{v}) @ 0.5 - R")


def test_overshoot_is_no_bad_rate(solve):
    result = solve(*FAST_PAIR, ". -> P(x{v}) @ 1 - V / 10", until=1000)
    assert_allclose(result["V"], -10 * np.expm1(-result.time / 10), rtol=1e-5)


def test_threads_and_rows_change_nothing(solve):
    options = {"sweep": {"k": [1, 1e5, 1e6, 1e7]}, "until": 20}
    coarse = solve(*FAST_PAIR, "P(x{e/r}) @ 0.1", step=10, threads=2, **options)["R"]
    assert_array_equal(coarse, solve(*FAST_PAIR, "P(x{e/r}) @ 0.1", **options)["R"][:, ::10])


def test_a_large_model(solve, scipy_turns):
    rules = "Q(y{a/b}, g{=u}) @ 1e6", "Q(y{b/a}, g{=u}) @ 1e6", "Q(y{b}, g{=u})- @ u / 100"
    declared = "%agent: Q(y{a b}, g: 1..100)", "%init: 1 Q(g{=u})", "%obs: all |Q()|"
    result = solve(*declared, *rules, until=10)
    assert_allclose(result["all"], np.exp(-np.outer(result.time, np.arange(1, 101)) / 200).sum(1), rtol=1e-5)
    assert scipy_turns
