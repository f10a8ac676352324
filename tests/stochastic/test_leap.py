"""Tau-leaping against exact simulation and closed forms."""

import numpy as np
import pytest

import epika
from support.statistics import assert_alike, assert_mean, assert_variance


def test_an_epidemic_agrees_with_exact_simulation():
    model, options = (
        epika.load("sir"),
        {"until": 100, "step": 12.5, "runs": 400, "params": {"N": 1e5, "I0": 3}},
    )
    leaped, exact = model.run("leap", seed=1, **options), model.run("ssa", seed=2, **options)
    assert_alike(leaped["I"], exact["I"])
    assert (leaped["S"] + leaped["I"] + leaped["R"] == 1e5).all()
    assert (leaped["I"] == np.floor(leaped["I"])).all()


def test_the_spread_at_rest_is_right():
    model = epika.parse("%agent: X()\n. -> X() @ 1e7\nX() -> . @ 10\n%init: 1e6 X()\n%obs: X |X()|")
    last = model.run("leap", until=3, runs=3000, seed=1)["X"][:, -1]
    assert_mean(last, 1e6)
    assert_variance(last, 1e6)


def test_the_bias_falls_with_the_square_of_the_tolerance():
    model = epika.parse("%agent: X()\nX(), X()+ @ 1\n%init: 1e12 X()\n%obs: X |X()|")
    ends = [model.run("leap", until=5, seed=1, tolerance=each)["X"][0, -1] for each in (0.1, 0.05)]
    coarse, fine = 1 - np.array(ends) / (1e12 * np.exp(5))
    assert coarse / fine == pytest.approx(4, rel=0.1)


def test_counts_never_go_below_zero_and_doses_run_out():
    text = "%agent: P(x{s v})\nP(x{s/v}) total 1e5\nP(x{s})- @ 2\n%init: 1e5 P()\n%obs: S |P(x{s})|"
    left = epika.parse(text).run("leap", until=1, step=0.01, runs=100, seed=1, tolerance=0.5)["S"]
    assert left.min() == 0
    assert not left[:, -1].any()


def test_a_threshold_and_a_pulse_are_not_leaped_over():
    text = """%agent: X()
    %agent: Y()
    %var: k 1
    X()- @ k
    Y()+ @ 1e7 * exp(-(([T] - 7.3) / 0.01)^2)
    %init: 1e8 X()
    %obs: X |X()|
    %obs: Y |Y()|
    %timeline: { when X <= 1e6: k = 0 }"""
    result = epika.parse(text).run("leap", until=20, step=20, runs=30, seed=1)
    assert (result["X"][:, -1] == 1e6).all()
    assert result["Y"][:, -1].mean() == pytest.approx(1e5 * np.sqrt(np.pi), rel=3e-3)


def test_rows_do_not_change_a_path():
    model = epika.load("seir-tti")
    fine, coarse = (model.run("leap", seed=5, step=step)["IU"] for step in (0.5, 30))
    assert np.array_equal(fine[:, ::60], coarse)


@pytest.mark.parametrize(
    "rate",
    [
        "if(X < 1e6, 2e4, 0)",
        "max(0, 1e6 - X)",
        "3 * X * (1 - X / 1e6)",
        "1e3 * sqrt(1e6 - X)",
        "min(2e4, 1e6 - X)",
    ],
)
def test_a_cap_is_never_passed(rate):
    model = epika.parse(f"%agent: X()\n%obs: X |X()|\nX()+ @ {rate}\n%init: 9e5 X()")
    options = {"until": 8, "step": 0.25}
    leaped = model.run("leap", runs=50, seed=1, **options)["X"]
    assert leaped.max() <= 1e6
    assert_alike(leaped[:, [4, 12, 32]], model.run("ssa", runs=50, seed=2, **options)["X"][:, [4, 12, 32]])


def test_a_steep_balance_has_the_right_spread():
    model = epika.parse(
        "%agent: X()\n%obs: X |X()|\nX()+ @ 1e9 + 1e3 * (1e12 - X)\nX()- total 1e9\n%init: 1e12 X()"
    )
    last = model.run("leap", until=0.02, step=0.02, runs=1000, seed=1)["X"][:, -1] - 1e12
    assert_mean(last, 0)
    assert_variance(last, 1e6)


@pytest.mark.parametrize("rule", ["A(), Y()+ @ 1e6", "Y()+ @ if(|A()| > 0, 1e6, 0)"])
def test_a_fast_rate_that_one_agent_switches(rule):
    model = epika.parse(f"%agent: A()\n%agent: Y()\n%init: 1 A()\nA()- @ 1\n{rule}\n%obs: Y |Y()|")
    assert_mean(model.run("leap", until=3, step=3, runs=20_000, seed=1)["Y"][:, -1], 1e6 * (1 - np.exp(-3)))
