"""The indices of observables and outcomes as axes of arrays and dimensions of datasets."""

import pickle

import numpy as np
import pytest

import epika

TEXT = """\
%set: region {north 'south, east' west}
%agent: A(x{on off}, r: region, age{young old})
%var: k 0.1
%table: size[region] {100 200 300}
'decay' A(x{on/off}) @ k
%init: size[u] A(x{on}, r{=u}, age{young})
%init: 2 * size[u] A(x{on}, r{=u}, age{old})
%obs: all |A(x{on})|
%obs: On[u, v] |A(x{on}, r{=u}, age{=v})|
%obs: Off[w] |A(x{off}, r{=w})|
%obs: ratio[u in region, v in region] size[u] / size[v]
%obs: time[n in 2..3] n * [T]
%outcome: left[u in region] final(On[u, old])
%until: 3
"""
REGIONS = ["north", "south, east", "west"]


@pytest.fixture(scope="module")
def strata():
    return epika.parse(TEXT)


def test_each_index_is_an_axis_before_time(strata):
    result = strata.run(sweep={"k": [0.1, 0.5]})
    decay = np.exp(-np.outer([0.1, 0.5], result.time))
    sizes = np.outer([100, 200, 300], [1, 2])
    assert result["On"] == pytest.approx(np.einsum("ra,kt->krat", sizes, decay), rel=1e-5)
    assert np.shares_memory(result["On"], result["On[west,old]"])
    assert "On" in result and "On" not in list(result) and "Of" not in result
    assert result.outcomes["left"] == pytest.approx(np.outer(decay[:, -1], sizes[:, 1]), rel=1e-5)
    assert "left" in result.outcomes


def test_summaries_pauses_and_pickles_have_the_axes(strata):
    summary = strata.run(runs=3, seed=1, summary=True, observe="Off")
    assert summary["Off"].shape == pickle.loads(pickle.dumps(summary))["Off"].shape == (7, 3, 4)
    assert "On" not in summary
    simulation = strata.simulation()
    assert simulation.advance(1)["On"].shape == (3, 2, 2)
    assert pickle.loads(pickle.dumps(simulation.advance(1.5)))["On"].shape == (3, 2, 0)


def test_some_members_make_a_smaller_grid_or_none(strata):
    result = strata.run(observe=["On[north,old]", "On[west,old]", "ratio[north,west]", "ratio[west,north]"])
    assert result["On"][..., 0].tolist() == [[200], [600]]
    assert result.strata["On"]["region"].tolist() == ["north", "west"]
    with pytest.raises(KeyError, match="do not fill a grid"):
        result["ratio"]
    assert list(result.to_xarray(strata=True)) == ["On", "ratio[north,west]", "ratio[west,north]"]


def test_dimensions_are_named_after_sets_and_sites(strata):
    data = strata.run().to_xarray(strata=True)
    assert {name: each.dims for name, each in data.items()} == {
        "all": ("time",),
        "On": ("region", "age", "time"),
        "Off": ("region", "time"),
        "ratio": ("region", "region_", "time"),
        "time_": ("n", "time"),
    }
    assert data["region"].values.tolist() == REGIONS
    assert data["ratio"].sel(region="west", region_="south, east", time=0) == 1.5
    assert data["time_"].sel(n=3, time=2) == 6


def test_a_plain_observable_wins_and_plotted_members_keep_the_order_of_their_set(decay):
    text = decay + "%var: v[i in 1..2] i\n%plot: v[2]\n%plot: v[1]\n%obs: Rt[i in 1..2] i\n"
    text += "%obs: 'w[1]' 0\n%infected: A(x{on})\nA(x{off/on}), A(x{on}) @ 1e-4\n%init: 9 A(x{off})\n"
    result = epika.parse(text).run(until=1, rt=True)
    assert result["v"].tolist() == [[1, 1], [2, 2]]
    assert result["Rt"].shape == (2,) and "w" not in result


def test_a_result_of_an_earlier_release_takes_its_indices_from_the_names(strata):
    new = strata.run(observe=["On[north,young]", "On[north,old]", "On[west,young]", "On[west,old]", "Off"])
    old = pickle.loads(pickle.dumps(new))
    for name in ("_declared_strata", "_outcome_strata", "_deferred"):
        del vars(old)[name]
    assert np.array_equal(old["On"], new["On"]) and np.array_equal(old["Off"], new["Off"])
    assert old.to_xarray(strata=True)["Off"].coords["index__"].values.tolist() == REGIONS
