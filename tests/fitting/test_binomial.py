"""The method `binomial`, against the distributions that define it."""

import math

import numpy as np
import pytest
from fitting.problems import DECAY, SIR
from scipy import stats

import epika
from support.statistics import assert_mean


@pytest.fixture(params=["generated", "tables"])
def either(request, monkeypatch):
    if request.param == "tables":
        monkeypatch.setattr("epika.backends.methods.binomial.solver.MOST_GENERATED", -1)


def assert_follows(values, law):
    for edge in np.unique(law.ppf([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])):
        assert_mean(values <= edge, law.cdf(edge))


@pytest.mark.parametrize(
    ("n", "k"), [(3, 0.4), (40, 0.3), (40, 3.0), (600, 0.1), (700, 0.1), (1e9, 2e-8), (1e9, 1.0)]
)
def test_exits_are_binomial(n, k):
    left = epika.parse(DECAY).run("binomial", until=1, runs=20_000, seed=1, params={"n": n, "k": k})["A"][
        :, 1
    ]
    assert_follows(n - left, stats.binom(int(n), -math.expm1(-k)))


def test_exits_are_shared_and_nobody_moves_twice(either):
    model = epika.parse("""
        %agent: P(x{a b c d})
        %token: cost
        P(x{a/b}) | 2.5 cost @ 0.2
        P(x{a/c}) @ 0.5
        P(x{a})- @ 0.1
        P(x{b/d}) @ 100
        P(x{d})+ @ 3 + [T]
        %init: 50 P(x{a})
        %obs: b |P(x{b})|
        %obs: c |P(x{c})|
        %obs: d |P(x{d})|
        %obs: paid |cost|
    """)
    result, leaves = model.run("binomial", dt=2, step=2, until=2, runs=20_000, seed=2), -math.expm1(-1.6)
    assert_follows(result["b"][:, 1], stats.binom(50, leaves * 2 / 8))
    assert_follows(result["c"][:, 1], stats.binom(50, leaves * 5 / 8))
    assert_follows(result["d"][:, 1], stats.poisson(6))
    np.testing.assert_array_equal(result["paid"], 2.5 * result["b"])


def test_a_step_is_cut_at_an_entry_and_conditions_wait_for_its_end(either):
    cut = epika.parse(DECAY + "%timeline: { at 1.25: k = 0.1 }").run("binomial", until=3, runs=5000, seed=3)
    assert_follows(cut["A"][:, 3], stats.binom(40, math.exp(-0.3 * 1.25 - 0.1 * 1.75)))
    stopped = epika.parse(DECAY + "%timeline: { when A < 40: k = 0 }").run(
        "binomial", until=3, runs=5000, seed=3
    )
    assert_follows(stopped["A"][:, 3], stats.binom(40, math.exp(-0.3)))


def test_rows_threads_neighbours_and_pauses_on_a_step_change_no_path():
    model, options = epika.parse(SIR), {"until": 12, "seed": 4, "dt": 0.1}
    whole = model.run("binomial", runs=100, threads=1, **options)["I"]
    np.testing.assert_array_equal(
        model.run("binomial", runs=70, step=3, threads=2, **options)["I"], whole[:70, ::3]
    )
    simulation = model.simulation("binomial", runs=5, **options)
    np.testing.assert_array_equal(
        np.hstack([simulation.advance(end)["I"] for end in (0.3, 4, 12)]), whole[:5]
    )


def test_what_it_cannot_do():
    for rule, words in (("P(x{b/a}) @ inf", "rate inf"), ("P(x{a/b}), P(x{a/b}) @ 1", "several agents")):
        with pytest.raises(epika.EpikaError, match=words) as caught:
            epika.parse(DECAY + rule).run("binomial")
        assert caught.value.diagnostics[0].line == DECAY.count("\n") + 1
    with pytest.raises(epika.EpikaError, match="rule 'go' has the rate -1 at time 2"):
        epika.parse(DECAY + "%timeline: { at 2: k = -1 }").run("binomial", seed=1)
    with pytest.raises(epika.EpikaError, match="cannot go on"):
        epika.parse(DECAY + "P(), P()+ @ 5").run("binomial", seed=1)
    with pytest.raises(epika.EpikaError, match="step of the method binomial"):
        epika.parse(DECAY).run(dt=0.5)
    with pytest.warns(match="falls within a step"):
        assert epika.parse(DECAY).run("binomial", dt=2, seed=1)["A"][0, 1] == 40
