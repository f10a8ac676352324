"""The Python API."""

import datetime
import math
import pickle

import numpy as np
import pytest
from pytest import approx

import epika

CHAIN = """\
%var: K 2
%var: k 1
%agent: C(j: 0..K)
C(j{=n / +=1}) @ k
%init: 1 C(j{=0})
%obs: done |C(j{=(K)})|
"""


def test_only_the_promised_names_are_public():
    assert dir(epika) == sorted(epika.__all__)
    assert all(getattr(epika, name) for name in epika.__all__)


def test_axes_and_values_of_a_grid(model):
    sweep = {"k": np.array([0.3, 0.1, 0.2]), "n": range(10, 30, 10)}
    result = model.run(sweep=sweep, scenario=["baseline", "halt"], threads=2)
    assert result.dims == ("scenario", "k", "n", "time")
    elapsed = np.array([result.time, np.minimum(result.time, 5)])[:, None, None]
    assert result["On"] == approx(
        np.array([[10], [20]]) * np.exp(-sweep["k"][:, None, None] * elapsed), rel=1e-4
    )
    assert model.run()["On"].shape == (11,)
    assert model.run("ssa")["On"].shape == (1, 11)
    assert model.run(runs=9, summary=True, sweep={"k": [1]})["On"].shape == (1, 7, 11)


def test_a_result_records_what_made_it(observed):
    model = epika.parse(observed, params={"n": 50})
    result = model.run("ssa", params={"k": "1/4"}, runs=3)
    assert (result.digest, result.method, result.version) == (model.digest, "ssa", epika.__version__)
    assert result.parameters == {"n": 50, "k": 0.25}
    assert model.parameters == {"n": 50, "k": 0.1}
    again = epika.parse(observed).run(result.method, params=result.parameters, seed=result.seed, runs=3)
    assert np.array_equal(again["On"], result["On"])


def test_a_result_is_like_a_dict(model):
    result = model.run()
    assert list(result) == list(dict(result)) == ["On", "Off"] and "time" not in result
    for kind in (KeyError, epika.EpikaError):
        with pytest.raises(kind, match="did you mean 'Off'"):
            result["Of"]


def test_dates(observed):
    model = epika.parse(observed + "%start: 2020-02-27\n%var: day 1\n%timeline: { at day: k = 0 }")
    days = [datetime.date(2020, 2, 29), datetime.datetime(2020, 3, 1, 12), np.datetime64("2020-03-02")]
    result = model.run(until=datetime.date(2020, 3, 5), step=3.5, sweep={"day": days})
    assert result["On"][:, -1] == approx(1000 * np.exp(-0.1 * np.array([2, 3.5, 4])), rel=1e-4)
    assert result.dates.astype(str).tolist() == ["2020-02-27", "2020-03-01", "2020-03-05"]


def test_until_follows_params_and_sweeps(observed):
    model = epika.parse(observed + "%var: life 1 / k\n%until: 2 * life")
    assert model.run().time[-1] == 20
    assert model.run(params={"k": 0.5}).time[-1] == 4
    assert model.run(sweep={"k": [0.5, 0.25, 1]}).time[-1] == 8


def test_a_sweep_may_size_the_model():
    result = epika.parse(CHAIN).run(until=1, sweep={"k": [1, 2], "K": [1, 2]})
    erlang = [[1 - math.exp(-k), 1 - math.exp(-k) * (1 + k)] for k in (1, 2)]
    assert result["done"][..., -1] == approx(np.array(erlang), rel=1e-4)


def test_a_sweep_may_not_change_the_columns():
    with pytest.raises(epika.EpikaError, match="--observe"):
        epika.parse(CHAIN.partition("%obs")[0]).run(sweep={"K": [1, 2]})


def test_a_value_may_be_infinite(model, observed):
    result = model.run(until=1, sweep={"k": [1, math.inf, 0]})
    assert result["On"][:, -1] == approx([1000 / math.e, 0, 1000], rel=1e-4)
    slowed = epika.parse(observed, params={"k": math.inf}).run(until=1, params={"k": 1})
    assert slowed["On"][-1] == approx(1000 / math.e, rel=1e-4)


def test_a_value_replaces_a_formula_that_follows_the_state(observed):
    model = epika.parse(observed + "%mod: [true] do $UPDATE k On; repeat [true]")
    assert model.run(until=1, params={"k": 1})["On"][-1] == approx(1000 / math.e, rel=1e-4)


def test_a_member_wins_over_its_family(decay):
    text = decay + "%set: g {a b}\n%var: v[u in g] 1\n%obs: a v[a]\n%obs: b v[b]\n"
    result = epika.parse(text).run(until=0, params={"v[a]": 7}, sweep={"v": [2, 3]})
    assert (result["a"].tolist(), result["b"].tolist()) == ([[7], [7]], [[2], [3]])
    later = epika.parse(text, params={"v[a]": 7}).run(until=0, params={"v": 2})
    assert (later["a"].tolist(), later["b"].tolist()) == ([2], [2])


def test_warnings_point_at_the_caller(observed):
    with pytest.warns(epika.EpikaWarning, match="W201") as loading:
        model = epika.parse(observed + "%var: spare 1\n%obs: ratio Off / Off")
    with pytest.warns(epika.EpikaWarning, match="W302") as running:
        model.run(until=1)
    assert [each.filename for each in (*loading, *running)] == [__file__] * 2


def test_load_takes_paths(folder):
    (folder / "more.epi").write_text("%obs: all On + Off")
    for model in (epika.load("decay.epi", folder / "more.epi"), epika.load(["decay.epi", "more.epi"])):
        assert (model.name, model.observables, model.scenarios) == ("decay", ("On", "Off", "all"), ("halt",))


def test_models_results_and_errors_can_be_pickled(model):
    result = pickle.loads(pickle.dumps(model)).run("ssa", seed=1)
    assert np.array_equal(pickle.loads(pickle.dumps(result))["On"], model.run("ssa", seed=1)["On"])
    with pytest.raises(epika.EpikaError) as caught:
        epika.parse("A(", name="mine")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value) and "mine:1" in str(
        caught.value
    )


def test_reactions_and_odes(model):
    assert len(model.reactions()) == 1
    odes = model.odes()
    assert len(odes.states) == 2 and sum(odes.rhs) == 0


def test_display_escapes_users_text(decay):
    model = epika.parse(decay.replace("'decay'", "'<script>'") + "%obs: '<script>&' n", name="<script>")
    result = model.run("ssa", runs=2, seed=1)
    for thing in (model, result):
        assert "<script>&" in repr(thing)
        assert "<script>" not in thing._repr_html_() and "&lt;script&gt;&amp;" in thing._repr_html_()
    assert "run: 2, time: 101" in repr(result)
