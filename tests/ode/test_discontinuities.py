"""Pulses, jumps, and rates that go wrong."""

import math
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import epika

pytestmark = pytest.mark.filterwarnings("ignore::epika.EpikaWarning")


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("exp(-(([T] - 50) / 1e-4)^2)", 1e-4 * math.sqrt(math.pi)),
        ("0.01 + 1e-4 * [T] + 100 * exp(-(([T] - 50) / 1e-3)^2)", 1.5 + 0.1 * math.sqrt(math.pi)),
        ("1e-6 / (1e-12 + ([T] - 50)^2)", math.pi),
        ("max(0, 1 - 1000 * abs([T] - 50))", 1e-3),
        ("sin([pi] * [T])^2", 50),
        ("sin([pi] * [T])^1000", 100 * math.comb(1000, 500) / 2**1000),
        ("if(sin(1000 * [T] / 7 * [pi]) > 0.9999, 1, 0)", 7143 * 2 * math.acos(0.9999) * 7 / 1000 / math.pi),
        ("sqrt([T])", 2000 / 3),
    ],
)
def test_nothing_in_time_is_stepped_over(solve, rate, area):
    assert solve(f". -> P() @ {rate}", until=100, step=100)["S"][-1] == pytest.approx(area, rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "area"),
    [("if(S > 50 && S < 50.001, 1, 0)", 1e-3), ("max(0, 0.01 - abs(S - 50))", 1e-4), ("floor(S)", 4950)],
)
def test_nothing_in_the_state_is_stepped_over(solve, rate, area):
    assert solve(". -> P() @ 1", f". -> P(x{{v}}) @ {rate}", until=100)["V"][-1] == pytest.approx(
        area, rel=1e-6
    )


def test_a_change_below_rounding_still_reaches_a_threshold(solve):
    result = solve("%init: 1e10 P()", "P(x{s/r}) @ 1e-11", ". -> P(x{v}) @ if(S < 1e10 - 1, 1, 0)", until=30)
    assert result["V"][-1] == pytest.approx(20, rel=1e-5)


def test_a_solution_slides_along_a_threshold_and_leaves_it(solve):
    rules = "P(x{s/i}), P(x{i}) @ if(I > 100, 1e-6, 3e-5)", "P(x{i/r}) @ 0.1"
    result = solve(*rules, "%init: 1e4 P()", "%init: 100 P(x{i})", until=700)
    assert_allclose(result["I"][:666], 100, rtol=1e-4)
    assert_allclose(result["S"][:666], 1e4 - 10 * result.time[:666], rtol=1e-4)
    assert result["I"][-1] < 90


@pytest.mark.parametrize("rule", ["total 5", "@ 5 / S", "@ if(S > 0, 5 / S, 0)"])
@pytest.mark.parametrize("births", [0, 1])
def test_an_empty_pool_passes_on_what_arrives(solve, rule, births):
    result = solve(f"P(x{{s/v}}) {rule}", f". -> P() @ {births}", "%init: 100 P()", until=100)
    assert_allclose(result["V"], np.minimum(5 * result.time, 100 + births * result.time), rtol=1e-5)
    assert result["S"].min() >= 0


def test_a_stock_of_tokens_slides_along_zero(solve):
    result = solve("%token: d", "%init: 40 d", "| 1 d @ 1", ". -> P() | -1 d @ if(|d| > 0, 5, 0)", until=100)
    assert_allclose(result["S"], np.minimum(5 * result.time, 40 + result.time), rtol=1e-5)


def test_a_rate_may_come_as_close_to_zero_as_it_likes(solve):
    result = solve("P(), . -> P(), P() @ 1 - S / 1000", "%init: 1 P()", until=1000)
    assert_allclose(result["S"], 1000 / (1 + 999 * np.exp(-result.time)), rtol=1e-5)


@pytest.mark.parametrize(
    ("rule", "code", "time"),
    [
        (". -> P(x{v}) @ 5 - [T]", "E401", 5),
        (". -> P(x{v}) @ 8 - S", "E401", 7),
        (". -> P(x{v}) @ sqrt(8 - S)", "E401", 7),
        (". -> P(x{v}) @ ([T] - 50)^2 - 1e-6", "E401", 49.999),
        ("P(), P(), . -> P(), P(), P() @ 1", "E404", math.pi / 4),
        (". -> P(x{v}) @ 1 / abs([T] - 5.5)", "E404", 5.5),
    ],
)
def test_a_fault_is_reported_at_its_time(solve, rule, code, time):
    with pytest.raises(epika.EpikaError) as caught:
        solve("%init: 1 P()", ". -> P() @ 1", rule)
    assert caught.value.code == code
    assert float(re.search(r"at time ([\d.]+)", str(caught.value))[1]) == pytest.approx(time, rel=1e-5)


def test_endless_chatter_is_an_error(solve):
    with pytest.raises(epika.EpikaError, match="cannot go on"):
        solve(". -> P() @ 1e6", "P() -> . @ 1e9 * floor(S)", "%init: 1 P(x{v})", until=1e6, step=1e6)
