"""Priors, draws, chosen times, sums of scenarios, and summaries that hold only some runs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import epika
from epika._output.summary import summarise
from epika._running.running_summary import RunningSummary
from support.statistics import assert_mean

DECAY = "%agent: X()\n%var: k 1\n%var: n 50\nX()- @ k\n%init: n X()\n%obs: X |X()|\n%until: 2\n"
SHOWN = "%agent: X()\n%var: s 2\n%var: v 1\n%obs: V v * s\n%until: 0\n"


@pytest.mark.parametrize(
    ("written", "law"),
    [
        ("in 1..3", stats.uniform(1, 2)),
        ("~ normal(mean=0.1, sd=0.2) in 0..inf", stats.truncnorm(-0.5, np.inf, 0.1, 0.2)),
        ("~ normal(mean=0, sd=1) in 10..11", stats.truncnorm(10, 11)),
        ("~ lognormal(meanlog=1, sdlog=0.5)", stats.lognorm(0.5, scale=np.e)),
        ("~ gamma(mean=6, sd=3)", stats.gamma(4, scale=1.5)),
        ("~ erlang(mean=6, stages=3)", stats.gamma(3, scale=2)),
        ("~ weibull(mean=2, sd=2)", stats.expon(scale=2)),
        ("~ exponential(s)", stats.expon(scale=2)),
        ("~beta(2, 5)", stats.beta(2, 5)),
        ("~ loguniform(0.01, 10)", stats.loguniform(0.01, 10)),
    ],
)
def test_a_prior_has_its_distribution(written, law):
    result = epika.parse(f"{SHOWN}%prior: v {written}").run(draws=1024, seed=1)
    assert stats.kstest(result.draws["v"], law.cdf).statistic < 1.01 / 1024
    assert_array_equal(result["V"][:, 0], 2 * result.draws["v"])


@pytest.mark.parametrize("name", ["lognormal", "weibull"])
def test_a_prior_has_its_mean_and_sd(name):
    values = epika.parse(f"{SHOWN}%prior: v~{name}(mean=3, sd=1)").run(draws=4096, seed=1).draws["v"]
    assert_allclose([values.mean(), values.std()], [3, 1], rtol=5e-3)


def test_priors_may_depend_on_each_other_and_a_set_value_is_held():
    text = """%agent: X()\n%var: s 1\n%var: b[w in 1..4] 0\n%obs: B b[4]\n%until: 0
    %prior: b[w] ~ normal(mean=if(w > 1, b[w - 1], 0), sd=s)\n%prior: s in 1..2"""
    model = epika.parse(text)
    assert model.run(draws=4096, seed=1)["B"].var() == pytest.approx(4 * 7 / 3, rel=0.03)
    held = model.run(draws=4096, seed=1, params={"s": 0.5, "b[1]": 7})
    assert list(held.draws) == ["b[2]", "b[3]", "b[4]"]
    assert_allclose([held["B"].mean(), held["B"].var()], [7, 0.75], rtol=0.02)
    with pytest.raises(epika.EpikaError, match="depends on s"):
        model.run(draws=4, sweep={"s": [1, 2]})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("%prior: v", "a distribution, or a finite range"),
        ("%prior: v in 0..inf", "a finite range"),
        ("%prior: v ~ normel(mean=0, sd=1)", "normal"),
        ("%prior: v ~ gamma(2, 3)", "mean="),
        ("%prior: V in 0..1", "only a %var"),
        ("%prior: v in 0..1\n%prior: v in 0..2", "given twice"),
        ("%prior: v in 0..s\n%prior: s in 0..v", "depends on itself"),
        ("%prior: v ~ exponential([T])", "cannot depend on time"),
        ("%prior: v ~ gamma(mean=1, sd=-1)", "cannot take"),
        ("%prior: v ~ exponential(1) in -2..-1", "no weight"),
        ("", "no %prior"),
        ("%outcome: a |X()|", "peak"),
        ("%outcome: a peak(final(V))", "measured again"),
        ("%obs: a peak(V)", "only an %outcome"),
    ],
)
def test_a_mistake_is_explained(text, words):
    with pytest.raises(epika.EpikaError, match=words):
        epika.parse(SHOWN + text).run(draws=4)


def test_each_draw_has_its_own_values_and_streams_in_every_scenario(method):
    model = epika.parse(DECAY + "%scenario: late { at 2: add 5 X() }")
    options = {"runs": 300, "seed": 1} if method != "ode" else {}
    options |= {"draws": {"k": [0.5, 0.5, 1]}, "sweep": {"n": [40, 80]}, "scenario": ["baseline", "late"]}
    result = model.run(method, **options)
    assert result.dims == ("scenario", "n", "draw", *["run"] * (method != "ode"), "time")
    final = result["X"][..., -1].reshape(2, 2, 3, -1)
    expected = np.outer([40, 80], np.exp(-2 * np.array([0.5, 0.5, 1])))
    if method == "ode":
        assert_allclose(final[0, ..., 0], expected, rtol=1e-5)
    else:
        assert_mean(np.moveaxis(final[0], -1, 0), expected)
        assert (final[0, :, 0] != final[0, :, 1]).any()
    assert_allclose(final[1], final[0] + 5)
    assert_array_equal(model.run(method, threads=1, **options)["X"], result["X"])


def test_a_draw_that_fails_is_named_and_costs_no_other(method):
    model, options = epika.parse(DECAY + "%outcome: left final(X)"), {} if method == "ode" else {"seed": 1}
    rates = np.linspace(0.1, 1, 70)
    with pytest.warns(epika.EpikaWarning, match=r"(?s)2 of 70 draws failed.*draw 3, with k = -1") as caught:
        result = model.run(
            method, draws={"k": np.where(np.isin(np.arange(70), [3, 41]), -1, rates)}, **options
        )
    assert len(caught) == 1 and list(result.failures) == [3, 41]
    assert np.isnan(result["X"][[3, 41]]).all() and np.isnan(result.outcomes["left"][3]).all()
    sound = model.run(method, draws={"k": rates}, **options)["X"]
    assert_array_equal(np.delete(result["X"], [3, 41], 0), np.delete(sound, [3, 41], 0))
    with pytest.raises(epika.EpikaError, match="draw 0, with k = -1"):
        model.run(method, draws={"k": [-1, -2]})


def test_a_draw_may_shape_the_model():
    text = "%agent: X(j: 1..K)\n%var: K 2\n%init: 1 X(j{=n})\n%obs: N |X()|\n%until: 1"
    with pytest.warns(epika.EpikaWarning, match="whole number.*draw 2"):
        result = epika.parse(text).run(draws={"K": [3, 5, 2.5, 3]}, summary=True)
    assert result["N"][0, 0] == pytest.approx(11 / 3)


def test_rows_at_chosen_times(method):
    model, options = (
        epika.parse(DECAY + "%start: 2020-03-01\n%obs: end [Tmax]"),
        {} if method == "ode" else {"seed": 1},
    )
    result = model.run(method, times=["2020-03-03", 0.5], until=4, **options)
    assert result.time.tolist() == [0.5, 2] and (result["end"] == 4).all()
    assert_array_equal(result["X"], model.run(method, until=4, step=0.5, **options)["X"][..., [1, 4]])


def test_a_sum_of_scenarios_acts_in_its_order():
    text = "%scenario: a { at 0: v *= 3 }\n%scenario: b { at 0: v = v + 1 }\n%scenario: 'a+a' { at 0: v = 9 }"
    model = epika.parse(SHOWN + text)
    assert model.run(scenario=["a+b", "b+a", "a+a"])["V"].ravel().tolist() == [8, 12, 18]
    with pytest.raises(epika.EpikaError, match="no scenario called 'c'"):
        model.run(scenario="a+c")


def test_a_summary_pools_draws_and_runs_and_may_hold_only_some(monkeypatch):
    model, options = epika.parse(DECAY + "%prior: k in 0.1..1"), {"draws": 3000, "runs": 10, "seed": 1}
    every = model.run("ssa", **options)["X"].reshape(-1, 3)
    expected = [
        every.mean(axis=0),
        every.std(axis=0, ddof=1),
        *np.percentile(every, [5, 25, 50, 75, 95], axis=0),
    ]
    assert_allclose(model.run("ssa", summary=True, **options)["X"], expected, rtol=1e-12)
    monkeypatch.setattr("epika._output.summary.EXACT_NUMBERS", 1)
    with pytest.warns(epika.EpikaWarning, match="quantiles are approximate"):
        one, two = (model.run("ssa", summary=True, threads=threads, **options)["X"] for threads in (1, 2))
    assert_array_equal(one, two)
    assert_allclose(one, expected, rtol=1e-7)


@settings(max_examples=10)
@given(st.integers(0, 99), st.permutations(range(8)))
def test_a_running_summary_is_close_in_any_order(seed, order):
    random = np.random.default_rng(seed)
    values = np.column_stack(
        [random.lognormal(0, 2, 40_000), 1e9 + random.normal(size=40_000), random.poisson(0.01, 40_000)]
    )
    values[random.random(40_000) < 0.2, 0] = np.nan
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("epika._output.summary.EXACT_NUMBERS", 1)
        running = RunningSummary(40_000, 3)
    assert [running.add(5000 * part, values[5000 * part :][:5000]) for part in order] == [False] * 7 + [True]
    (found, left_out), exact = running.finish(), summarise(values.T.copy())
    assert_array_equal(left_out, np.isnan(values).sum(axis=0))
    assert_allclose(found[:2], exact[:2], rtol=1e-5)
    assert_array_equal(found[2:, 2], exact[2:, 2])
    for column in (0, 1):
        known = np.sort(values[~np.isnan(values[:, column]), column])
        assert_allclose(
            known.searchsorted(found[2:, column]) / len(known), [0.05, 0.25, 0.5, 0.75, 0.95], atol=8e-4
        )
