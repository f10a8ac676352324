"""The theory against simulations, and the reproduction number along them."""

import numpy as np
import pytest
from analysis import outbreaks as o
from analysis.outbreaks import INFECTION, RECOVERY, SIR
from pytest import approx

import epika

RUNS = 4000
LOCKDOWN = SIR + RECOVERY + "P(x{s/i}), P(x{i}) @ beta / |P()|\n%timeline: { from 20 to 40: beta *= 0.5 }"


@pytest.mark.parametrize("name", ["BIRTHS", "VECTOR", "AGES", "STAGES", "STRAINS", "WATER", "FORK"])
def test_extinction_is_the_share_of_runs_that_die_out(name):
    text = getattr(o, name)
    patterns = (
        next(line for line in text.splitlines() if line.startswith("%infected")).split(": ")[1].split(", ")
    )
    cases = " + ".join(f"|{each}|" for each in patterns)
    model = o.model(f"{text}\n%obs: cases {cases}\n%timeline: {{ when cases > 40: stop }}")
    expected = model.analyze().extinction_probability
    until = 150 if name == "BIRTHS" else 1000
    last = model.run("ssa", until=until, step=until, runs=RUNS // (8 if name == "BIRTHS" else 1), seed=1)[
        "cases"
    ][:, -1]
    assert abs((last == 0).mean() - expected) < 4 * np.sqrt(expected * (1 - expected) / len(last))


@pytest.mark.parametrize("method", ["ode", "ssa", "leap"])
def test_rt_follows_the_state_and_the_timeline(method):
    model = o.model(LOCKDOWN)
    options = {"until": 90, "sweep": {"gamma": [0.1, 0.15]}} | (
        {} if method == "ode" else {"runs": 5, "seed": 2}
    )
    result, plain = model.run(method, rt=True, **options), model.run(method, **options)
    assert result.observables == ("S", "I", "Rt")
    assert np.array_equal(result["I"], plain["I"])
    beta = np.where((result.time >= 20) & (result.time < 40), 0.15, 0.3)
    for place, gamma in enumerate([0.1, 0.15]):
        assert result["Rt"][place] == approx(beta / gamma * result["S"][place] / 10000)


def test_rt_with_helper_compartments():
    model = epika.load("seir-tti")
    result = model.run("ode", rt=True, observe="SU", params={"theta": 0.05})
    assert result["Rt"] == approx(model.analyze(params={"theta": 0.05}).R0 * result["SU"] / 6.7e7)


def test_an_observable_called_rt_gives_way():
    result = o.model(SIR + INFECTION + RECOVERY + "%obs: Rt 7").run("ssa", until=1, seed=1, rt=True)
    assert (result["Rt_"][0, 0], result["Rt"][0, 0]) == approx((7, 2.9997))
