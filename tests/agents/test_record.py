"""The record of who infected whom, and links that come from Python."""

import pickle

import networkx
import numpy as np
import pandas
import pytest

import epika
from epika._cli.main import main

SPREAD = """\
%agent: P(x{s i r})
%links: g
%var: n 30
%var: k 1
'infection' P(x{i}) -g- P(x{s/i}) @ k
'recovery' P(x{i/r}) @ 0.3
%init: 1 P(x{i})
%init: n - 1 P(x{s})
%obs: S |P(x{s})|
%obs: R |P(x{r})|
%obs: ends |P() -g- P()|
%scenario: halt { at 2: k = 0 }
%start: 2020-03-01
%until: 6
"""
GRAPH = networkx.barabasi_albert_graph(30, 2, seed=1)
BOTH = ["recovery", "infection"]


@pytest.fixture(scope="module")
def model():
    return epika.parse(SPREAD, links={"g": GRAPH})


def test_infections_form_a_tree_along_the_graph_that_explains_the_counts(model):
    result = model.run(runs=10, seed=1, record=BOTH)
    assert result.events.columns == ("run", "time", "date", "rule", "first", "second")
    assert len(result.events) > 100 and result.events["time"].max() <= 6
    for run, rows in result.events.to_pandas().groupby("run"):
        ill, seen = {0}, {0}
        for row in rows.itertuples():
            assert row.first in ill and row.date == pandas.Timestamp(2020, 3, 1 + int(row.time))
            if row.rule == "recovery":
                assert row.second == -1
                ill.remove(row.first)
            else:
                assert GRAPH.has_edge(row.first, row.second) and row.second not in seen
                ill.add(row.second)
                seen.add(row.second)
        infected = np.searchsorted(rows.time[rows.rule == "infection"], result.time)
        assert np.array_equal(result["S"][run], 29 - infected)


def test_recording_changes_no_path_and_threads_change_no_record(model):
    asked = {"runs": 70, "seed": 2, "sweep": {"k": [1, 2, 0]}, "scenario": ["baseline", "halt"]}
    one, three = (model.run(**asked, record="infection", threads=threads) for threads in (1, 3))
    assert np.array_equal(one["S"], model.run(**asked)["S"])
    frame = one.events.to_pandas()
    assert frame.equals(three.events.to_pandas())
    assert frame.equals(model.run(**asked, record="infection", summary=True).events.to_pandas())
    counts = frame.groupby(["scenario", "k"], observed=True).size()
    assert counts["halt", 2] == (29 - one["S"][1, 1, :, -1]).sum() and 0 not in set(frame.k)


@pytest.mark.parametrize("k", [1, 0])
def test_files_hold_the_table_even_if_it_is_empty(model, tmp_path, k):
    events = model.run(seed=3, runs=3, record="infection", params={"k": k}).events
    events.to_csv(tmp_path / "e.csv")
    events.to_parquet(tmp_path / "e.parquet")
    text = pandas.read_csv(tmp_path / "e.csv", converters={"time": float})
    for frame in (text, pandas.read_parquet(tmp_path / "e.parquet")):
        assert tuple(frame.columns) == events.columns
        assert all(list(frame[name]) == list(events[name]) for name in ("run", "time", "rule", "second"))
    assert list(text.date) == list(map(str, events["date"]))
    assert f"of {len(events)}" in events._repr_html_()


def test_the_command_line_picks_agents_and_writes_the_same_table(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    line = "run sir --set N=200 --seed 1 --record infection,recovery --events e.csv"
    assert main(line.split()) == 0
    assert "method: agents, since --record" in capsys.readouterr().err
    epika.load("sir").run(params={"N": 200}, seed=1, record=BOTH).events.to_csv("same.csv")
    assert (tmp_path / "e.csv").read_bytes() == (tmp_path / "same.csv").read_bytes()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--record infektion --events e.csv", "did you mean 'infection'"),
        ("--record infection --events e.csv --method ssa", "use --method agents"),
        ("--record infection", "add --events"),
        ("--events e.csv", "add --record"),
        ("--record infection --events e.nc", ".csv or .parquet"),
        ("--record infection --events e.csv -o e.csv", "both name"),
        ("--record infection --events -", "share standard output"),
    ],
)
def test_bad_calls(tmp_path, monkeypatch, capsys, options, said):
    monkeypatch.chdir(tmp_path)
    assert main(["run", "sir", *options.split()]) == 2
    assert said in capsys.readouterr().err


def reached(edges, declaration="g"):
    model = epika.parse(SPREAD.replace("%links: g", f"%links: {declaration}"), links={"g": edges})
    events = model.run(seed=1, record="infection", params={"k": 1e6}).events
    return list(zip(events["first"].tolist(), events["second"].tolist(), strict=True))


def test_nodes_become_agents_by_value_or_else_in_order():
    assert reached(networkx.Graph([(2, 1), (0, 2)])) == [(0, 2), (2, 1)]
    assert reached(networkx.Graph([(3, 1), (1, 2)])) == [(0, 1), (1, 2)]
    assert reached([("b", "a"), ("c", "a")]) == [(0, 1), (1, 2)]
    assert reached(np.array([[7, 0]]), 'g = "absent.csv"') == [(0, 7)]
    assert reached(networkx.DiGraph([(0, 1), (2, 0)]), "g directed") == [(0, 1)]
    assert reached([]) == []


def test_loops_and_repeats_make_no_links():
    assert epika.parse(SPREAD, links={"g": [(0, 1), (1, 0), (0, 1), (2, 2)]}).run(seed=1)["ends"][0, 0] == 2


def test_a_graph_is_part_of_the_model(model):
    assert pickle.loads(pickle.dumps(model)).digest == model.digest
    assert epika.parse(SPREAD, links={"g": [(0, 1)]}).digest != model.digest
    with pytest.warns(epika.EpikaWarning, match="no weights"):
        epika.parse(SPREAD, links={"g": networkx.karate_club_graph()})


@pytest.mark.parametrize(
    ("links", "said"),
    [
        ({"g": networkx.DiGraph([(0, 1)])}, "to_undirected"),
        ({"g": [(0, 1)], "gg": [(0, 1)]}, "no link called 'gg'"),
        ({"g": [(0, 1, 2)]}, "a pair of nodes"),
        ({"g": [(0, -1)]}, "whole number from 0"),
        ({"g": [(0, "a")]}, "whole number from 0"),
        ({"g": "edges.csv"}, "a networkx graph or a list"),
        ({"g": [(0, 30)]}, "more people"),
        (GRAPH, "a dict"),
    ],
)
def test_bad_graphs(links, said):
    with pytest.raises(epika.EpikaError, match=said):
        epika.parse(SPREAD, links=links).run(seed=1)
