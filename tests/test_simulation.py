"""`Model.simulation`: a pause changes no path, and copies, assignments and selections mean what they say."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import epika
from support.statistics import assert_mean, assert_variance

SIR = """%agent: P(x{s i r})
%var: N 600
%var: beta 0.5
%var: gamma 0.1
'infection' P(x{s/i}), P(x{i}) @ beta / N
'recovery' P(x{i/r}) @ gamma
%init: N * 0.98 P()
%init: N * 0.02 P(x{i})
%obs: I |P(x{i})|
%obs: B beta
%obs: week fired('infection', last=7)
"""
TIMELINE = """%timeline: { from 4 to 9.5: beta -> 0.2
from 12 to 14: gamma *= 2
every 2.5: add 1.5 P(x{i})
whenever I > N / 8 after 1.25: move N / 50 P(x{i/r}) }
"""
DECAY = "%agent: X()\n%var: k 1\n%var: n 50\nX()- @ k\n%init: n X()\n%obs: X |X()|\n"


def options_for(method, runs=3):
    size = {"params": {"N": 3e6}} if method == "leap" else {}
    return {"until": 20, **size, **({} if method == "ode" else {"runs": runs, "seed": 4})}


def assert_pieces_make_the_run(model, method, pauses, step=1, **options):
    whole, simulation = model.run(method, step=step, **options), model.simulation(method, **options)
    pieces = [simulation.advance(time, step=step) for time in (*sorted(pauses), None)]
    assert_array_equal(np.concatenate([piece.time for piece in pieces]), whole.time)
    for name in whole.observables:
        assert_array_equal(np.concatenate([piece[name] for piece in pieces], axis=-1), whole[name])


def test_a_pause_changes_no_path(method):
    model = epika.parse(SIR + TIMELINE)

    @settings(max_examples=12)
    @given(
        st.lists(st.floats(0, 20) | st.sampled_from([0, 2.5, 4, 9.5, 12, 20]), max_size=6),
        st.sampled_from([1, 40]),
    )
    def check(pauses, runs):
        assert_pieces_make_the_run(model, method, pauses, **options_for(method, runs))

    check()


@pytest.mark.parametrize("method", ["ssa", "leap"])
def test_a_pause_changes_no_path_where_rates_follow_time(method):
    model = epika.parse(SIR.replace("@ beta", "@ (1 + sin([T])) * beta") + TIMELINE)
    assert_pieces_make_the_run(model, method, np.arange(0.1, 20, 0.7), **options_for(method))


def test_a_pause_changes_no_stiff_path():
    model = epika.parse(DECAY + "%agent: Y()\nX() <-> Y() @ 1e7, 2e7")
    assert_pieces_make_the_run(model, "ode", [1e-9, 0.5, 2, 2.001], until=4)


@pytest.mark.parametrize("name", ["seir-tti-fixed", "sir-tt-agents", "siqr-network", "covid-ibm"])
def test_a_copy_of_individuals_goes_on_as_the_original_would(name):
    model, options = epika.load(name), {"until": 5, "runs": 2, "seed": 1}
    whole, simulation = model.run("agents", **options), model.simulation("agents", **options)
    for time in (0, 1, 2.5):
        simulation.advance(time)
        simulation = simulation.copy()
    rest = simulation.advance()
    for observable in whole.observables:
        assert_array_equal(rest[observable], whole[observable][:, 3:])


def test_set_acts_like_a_timeline_entry(method):
    options, ramp = options_for(method), "%timeline: { from 4 to 9.5: beta -> 0.2 }\n"
    simulation = epika.parse(SIR + ramp).simulation(method, **options)
    simulation.advance(6)
    other = simulation.copy()
    other.set({"beta": 0.05})
    assert (other.time, set(other["B"])) == (6, {0.05})
    expected = epika.parse(SIR + ramp + "%timeline: { at 6: beta = 0.05 }").run(method, **options)
    rest = other.advance()
    assert_array_equal(rest["B"], expected["B"][..., 7:])
    assert_allclose(rest["I"], expected["I"][..., 7:], rtol={"ode": 1e-5, "leap": 0.02}.get(method, 0.5))
    unchanged = epika.parse(SIR + ramp).run(method, **options)
    assert_array_equal(simulation.advance()["week"], unchanged["week"][..., 7:])


def test_set_takes_a_value_for_each_run(method):
    rates = np.tile([0.5, 2], 1 if method == "ode" else 300)
    simulation = epika.parse(DECAY).simulation(
        method, until=2, runs=len(rates), seed=None if method == "ode" else 1
    )
    simulation.advance(1)
    simulation.set({"k": rates})
    left, expected = simulation.advance()["X"][:, -1].reshape(-1, 2), 50 * np.exp([-1.5, -3])
    assert_allclose(left[0], expected, rtol=1e-5) if method == "ode" else assert_mean(left, expected)


@pytest.mark.parametrize("method", ["ssa", "leap", "agents"])
def test_repeats_of_a_run_go_on_independently(method):
    model = epika.parse(DECAY)
    simulation = model.simulation(method, until=2, runs=3, seed=1)
    simulation.advance(0.5)
    now = simulation["X"]
    simulation.select([2] * 1000 + [0])
    assert_array_equal(simulation["X"], [now[2]] * 1000 + [now[0]])
    left, chance = simulation.advance()["X"], np.exp(-0.5)
    assert_array_equal(left[[0, -1]], model.run(method, until=2, runs=3, seed=1)["X"][[2, 0], 1:])
    assert_mean(left[:-1, 0], now[2] * chance)
    assert_variance(left[:-1, 0], now[2] * chance * (1 - chance))


def test_a_window_of_firings_reaches_back_past_pauses_at_another_step(method):
    model, options = epika.parse(SIR), options_for(method)
    simulation = model.simulation(method, **options)
    simulation.advance(10, step=5)
    expected = model.run(method, step=0.25, **options)["week"][..., 41:]
    assert_array_equal(simulation.advance(step=0.25, observe="week")["week"], expected)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda s: s.advance(0.5), "copy"),
        (lambda s: s.advance(3), "later until"),
        (lambda s: s["Y"], "observable"),
        (lambda s: s.set({"kk": 1}), "did you mean"),
        (lambda s: s.set({"k": [1, 2]}), "2 values, but there are 3 runs"),
        (lambda s: s.select([3]), "below 3"),
        (lambda s: s.select([]), "runs"),
        (pickle.dumps, "pickle"),
    ],
)
def test_a_bad_call_leaves_the_simulation_usable(call, words):
    simulation = epika.parse(DECAY).simulation("ssa", until=2, runs=3, seed=1)
    simulation.advance(1)
    with pytest.raises(epika.EpikaError, match=words):
        call(simulation)
    assert simulation.advance().time.tolist() == [2]


def test_a_failed_simulation_does_not_go_on():
    simulation = epika.parse(DECAY).simulation("ssa", until=2, seed=1)
    with pytest.raises(epika.EpikaError, match="the rate -1"):
        simulation.set({"k": -1})
    with pytest.raises(epika.EpikaError, match="cannot go on"):
        simulation.advance()
