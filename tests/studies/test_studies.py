"""Comparisons, sensitivities and optima, against closed forms and a search by brute force."""

import csv
import io
import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import epika
from epika._cli.main import main

SIR = """%agent: P(x{s i r})\n%var: beta 0.3\n%var: start 20\n%var: strength 0.5
P(x{s/i}), P(x{i}) @ beta / 1e4\nP(x{i/r}) @ 0.1\n%init: 9990 P()\n%init: 10 P(x{i})
%obs: I |P(x{i})|\n%obs: R |P(x{r})|\n%until: 300
%scenario: lockdown { from start to start + 30: beta *= 1 - strength }
"""
OUTCOMES = "%outcome: height peak(I)\n%outcome: size final(R)\n%prior: beta in 0.25..0.35\n"
IDLE = "%agent: X()\n%var: x 0\n%var: y 0\n%var: z 0\n%until: 1\n"


def test_differences_are_paired():
    text = "%prior: x in 0..100\n%prior: y in 0..1\n%var: v x\n%outcome: v final(v)\n"
    text += "%scenario: s { at 0: v = v + y }"
    result = epika.parse(IDLE.replace("%var: z 0\n", "") + text).run(
        draws=2048, seed=1, scenario=["baseline", "s"]
    )
    base, changed = (result.compare()[name]["v"] for name in result.scenarios)
    assert_allclose([base.mean, *base.interval, base.difference], [50, 5, 95, 0], atol=0.1)
    assert_allclose([changed.difference, *changed.difference_interval], [0.5, 0.05, 0.95], atol=1e-3)
    assert_allclose(pickle.loads(pickle.dumps(result)).outcomes["v"][0], result.draws["x"])


def test_with_no_outcome_the_observables_are_compared():
    result = epika.parse(SIR).run(scenario=["baseline", "lockdown"], sweep={"start": [10, 20]})
    found = result.compare()["lockdown"]
    assert_allclose(found["peak(I)"].difference, np.diff(result["I"].max(axis=-1), axis=0)[0])
    assert_allclose(found["peak_time(I)"].mean, result["I"][1].argmax(axis=-1))


def test_the_indices_of_the_ishigami_function():
    priors = "".join(f"%prior: {name} in (-[pi])..([pi])\n" for name in "xyz")
    text = "%outcome: f sin(x) + 7 * sin(y)^2 + 0.1 * z^4 * sin(x)\n%outcome: g 2 * x - y^3 / 10"
    found = epika.parse(IDLE + priors + text).sensitivity(samples=4000, seed=1)
    for name, first, total in zip("xyz", (0.3139, 0.4424, 0), (0.5576, 0.4424, 0.2437), strict=True):
        own = found["f"][name]
        assert_allclose([own.first, own.total], [first, total], atol=0.015)
        assert own.first_interval[0] < first < own.first_interval[1] < first + 0.07
        assert own.total_interval[0] < total < own.total_interval[1]
    assert found["g"]["x"].prcc > 0.95 and found["g"]["y"].prcc < -0.8 and abs(found["g"]["z"].prcc) < 0.05


def test_chance_is_a_further_source_of_variance():
    """The count is Poisson, with the variance 6 from chance and 100 / 12 from its mean."""
    text = "%agent: X()\n%var: k 1\nX()+ @ k\n%prior: k in 1..11\n%outcome: n final(|X()|)\n%until: 1"
    found = epika.parse(text).sensitivity("ssa", samples=8192, seed=1)["n"]["k"]
    assert found.first == pytest.approx(100 / 12 / (100 / 12 + 6), abs=0.04)


def test_the_best_start_of_a_lockdown_is_that_of_a_search_by_brute_force():
    model, starts = epika.parse(SIR + OUTCOMES), np.linspace(0, 120, 1201)
    every = model.run(scenario="lockdown", sweep={"start": starts}, times=[300], until=300, observe="R")["R"][
        :, 0
    ]
    heights = model.run(scenario="lockdown", sweep={"start": starts}, step=0.25, observe="I")["I"].max(
        axis=-1
    )
    options = {"vary": {"start": (0, 120)}, "scenario": "lockdown", "seed": 1}
    best = model.optimize(minimize="height", **options)
    assert best.values["start"] == pytest.approx(starts[heights.argmin()], abs=0.1)
    assert best.feasible and best.outcomes["height"] == pytest.approx(best.result["I"].max(), rel=0.01)
    limited = model.optimize(maximize="-size", subject_to="height <= 2000", **options)
    assert limited.values["start"] == pytest.approx(
        starts[np.where(heights <= 2000, every, 1e9).argmin()], abs=0.11
    )
    assert limited.outcomes["height"] <= 2000


def test_the_deepest_of_many_valleys():
    text = "%outcome: f (x - 1)^2 + (y + 2)^2 - 10 * cos(2 * [pi] * x) - 10 * cos(2 * [pi] * y) + z"
    best = epika.parse(IDLE + text).optimize(vary={"x": (-5, 5), "y": (-5, 5)}, minimize="f", seed=1)
    assert_allclose(list(best.values.values()), [1, -2], atol=1e-3)


def test_the_end_of_a_range_gets_whole_numbers():
    model = epika.parse(IDLE + "%var: K 2\n%outcome: f (sum(n for n in 1..K) - 20)^2 + x + y + z")
    assert model.optimize(vary={"K": (1, 9)}, minimize="f", seed=1).values == {"K": 6}


def test_a_quantile_of_draws_as_a_limit():
    model = epika.parse(IDLE + "%prior: z ~ normal(mean=0, sd=1)\n%outcome: f z + y - x")
    limit = "quantile(f, 0.95) <= 0 && y >= 0"
    with pytest.warns(epika.EpikaWarning, match="bound|fresh"):
        best = model.optimize(
            vary={"x": (0, 5), "y": (0, 1)}, minimize="x", subject_to=[limit], draws=512, seed=1
        )
    assert best.values["x"] == pytest.approx(stats.norm.ppf(0.95), abs=0.03)
    assert best.result.seed != 1


def test_it_says_when_no_values_meet_the_limits_or_the_best_is_on_a_bound():
    model, options = epika.parse(IDLE + "%outcome: f x + y + z"), {"vary": {"x": (1, 2)}, "seed": 1}
    with pytest.warns(epika.EpikaWarning, match="no values in the ranges meet"):
        best = model.optimize(minimize="f", subject_to="f >= 3", **options)
    assert not best.feasible and best.values["x"] == pytest.approx(2, abs=1e-3)
    with pytest.warns(epika.EpikaWarning, match="lies on a bound: x = 1"):
        assert model.optimize(minimize="f", **options).feasible


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"minimize": "hieght"}, "height"),
        ({"minimize": "height +"}, "the objective"),
        ({"minimize": "[T]"}, "formula of outcomes"),
        ({"minimize": "I"}, "no outcome or variable"),
        ({"minimize": "quantile(height, 95)"}, "from 0 to 1"),
        ({}, "one objective"),
        ({"minimize": "size", "subject_to": "height"}, "<= or >="),
        ({"minimize": "size", "vary": {"start": (9, 1)}}, "the lower first"),
        ({"minimize": "size", "vary": {"strat": (1, 9)}}, "start"),
        ({"minimize": "size", "params": {"start": 1}}, "both set and varied"),
    ],
)
def test_a_bad_search_is_explained(options, words):
    with pytest.raises(epika.EpikaError, match=words):
        epika.parse(SIR + OUTCOMES).optimize(**{"vary": {"start": (0, 9)}, **options})


def test_the_commands_write_what_python_gives(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.epi").write_text(SIR + OUTCOMES)
    model = epika.load("m.epi")
    result = model.run(draws=8, seed=1, scenario=["baseline", "lockdown"])

    def output(line):
        assert main(line.split()) == 0
        return capsys.readouterr().out

    rows = list(csv.DictReader(io.StringIO(output("run m.epi --draws 8 --seed 1 --outcomes"))))
    assert list(rows[0]) == ["draw", "beta", "height", "size"]
    assert_allclose([float(row["height"]) for row in rows], result.outcomes["height"][0])
    rows = json.loads(output("compare m.epi --draws 8 --seed 1 --json -o c.csv"))
    assert rows[1]["difference"] == pytest.approx(result.compare()["lockdown"]["height"].difference)
    assert (tmp_path / "c.csv").read_text().startswith("outcome,scenario,mean,q05,q95,difference,")
    rows = json.loads(output("sensitivity m.epi --samples 64 --seed 1 --json"))
    assert rows[0]["total"] == pytest.approx(model.sensitivity(samples=64, seed=1)["height"]["beta"].total)
    assert "start" in output(
        "optimize m.epi --scenario lockdown --vary start=0:99 --minimize height --seed 1"
    )


def test_a_comparison_prints_the_date_of_an_outcome_that_is_a_time():
    more = "%outcome: day first_time([T] > 31.5) %outcome: never first_time(I < -1) %outcome: top peak(I)"
    model = epika.parse(f"%start: 2021-01-01\n{SIR}{more}")
    printed = repr(model.run(scenario=["baseline", "lockdown"]).compare())
    assert printed.count("31.5 on 2021-02-01") == printed.count(" on ") == 2


def test_an_outcome_that_no_prior_affects_is_explained(tmp_path):
    model = epika.parse(SIR + "%prior: beta in 0.2..0.4 %outcome: fixed 2 * start")
    with pytest.warns(match="fixed is 40 in every run"):
        found = model.sensitivity(samples=8, seed=1)
    assert found["fixed"]["beta"].total == 0
    assert found.plot(tmp_path / "s.png").axes[0].texts[0].get_text() == "no prior affects this outcome"
