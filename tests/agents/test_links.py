"""Links, their generators, and the rules that others set off."""

import itertools

import EoN
import networkx as nx
import numpy as np
import pytest
from agents.running import last, parsed, path, run
from hypothesis import given, settings
from hypothesis import strategies as st

from support.statistics import assert_alike, assert_mean, assert_variance

ENDS, WEDGES = "|P() -g- P()|", "|P() -g- P() -g- P()|"
TRIANGLES = "|a:P() -g- P() -g- P() -g- a:|"


def edge_file(folder, edges, name="edges.csv"):
    (folder / name).write_text("from,to\n0,0\n" + "".join(f"{a},{b}\n" for a, b in edges))
    return f'"{(folder / name).as_posix()}"'


def shape(generator, people, runs=1):
    result = run(f"%links: g = {generator}\n%init: {people} P()", A=ENDS, B=WEDGES, C=TRIANGLES, runs=runs)
    return [result[name][..., 0] for name in "ABC"]


@pytest.mark.parametrize(("people", "degree"), [(0, 3), (1, 0), (50, 0), (2, 1), (6, 5), (12, 9), (500, 7)])
def test_a_random_graph_is_regular(people, degree):
    ends, wedges, _ = shape(f"random_graph(P(), degree={degree})", people, runs=20)
    assert set(ends) == {people * degree} and set(wedges) == {people * degree * (degree - 1)}


def test_a_random_graph_has_few_triangles():
    assert_mean(shape("random_graph(P(), degree=4)", 400, runs=200)[2] / 6, 3**3 / 6)


def test_given_degrees():
    ends, wedges, _ = shape("random_graph(P(), degree=poisson(3))", 1000, runs=60)
    assert_mean(ends, 3000 - 0.5)
    assert_mean(wedges, 9000 - 3)


@pytest.mark.parametrize("rewire", [0, 0.2, 1])
def test_a_small_world_clusters_as_in_networkx(rewire):
    ends, wedges, triangles = shape(f"small_world(P(), degree=6, rewire={rewire})", 100, runs=80)
    theirs = [nx.transitivity(nx.watts_strogatz_graph(100, 6, rewire, seed=seed)) for seed in range(80)]
    assert set(ends) == {600}
    assert_alike(triangles / wedges, theirs)


def test_households_are_cliques():
    assert shape("households(P(), size=4)", 42) == [10 * 12 + 2, 10 * 24, 10 * 24]
    ends, wedges, triangles = shape("households(P(), size=1 + poisson(1))", 2000, runs=40)
    assert np.array_equal(wedges, triangles)
    assert_mean(ends / 2000, 1.5)


def test_a_generator_keeps_the_links_that_are_there():
    assert path("%links: g = random_graph(P(), degree=0)\n%init: 3 P() +g+ P()", ENDS) == [6, 6]


_PATTERNS = [
    "P(x{i}) -g- P(x{s})",
    "P(x{i}) -d- P()",
    "P() -both- P(x{i}) -d- P()",
    "a:P(x{s}) -g- P() -both- P() -g- a:",
    "a:P() -both- P() -g- a:",
    "a:P() -d- P(x{i}) -d- a:",
]


@pytest.mark.parametrize("pattern", _PATTERNS)
def test_a_count_equals_a_listing_while_everything_changes(pattern):
    text = f"""%clock: 1
    %links: g = random_graph(P(), degree=3)
    %links: h keep 1.5
    %links: d directed
    %links: both = g, h
    P() +g+ P() @ 0.1
    P() +h+ P() @ 0.2
    P() +d+ P() @ 0.2
    P() /d/ P(x{{i}}) @ 0.3
    P(x{{s/i}}) -g- P() @ 0.3
    P(x{{i/s}}) after uniform(0, 2)
    P()- @ 0.2
    P() +g+ P()+ total 3
    'list' {pattern} chance 1
    %init: 12 P()"""
    result = run(text, A=f"|{pattern}|", B="fired('list')", until=12, runs=10)
    assert result["B"].any() and np.array_equal(result["A"][:, 1:], np.diff(result["B"]))


@settings(max_examples=15)
@given(st.sets(st.sampled_from(list(itertools.combinations(range(7), 2))), min_size=1))
def test_counts_against_brute_force(tmp_path_factory, edges):
    graph, file = nx.Graph(edges), edge_file(tmp_path_factory.mktemp("edges"), edges)
    triples = [each for each in itertools.permutations(graph, 3) if nx.is_path(graph, each)]
    closed = [each for each in triples if graph.has_edge(each[0], each[2])]
    assert shape(file, 7) == [2 * len(edges), len(triples), len(closed)]


@pytest.mark.parametrize(
    ("links", "pattern", "matches"),
    [
        ("g = households(P(), size=3)", "P() -g- P() -g- P()", 12),
        ("g = households(P(), size=3) active 0.25", "P() -g- P()", 3),
        ("g = random_graph(P(), degree=1) redrawn", "P() -g- P()", 6),
        (
            "g = households(P(), size=3)\n%links: h = households(P(), size=6)\n%links: u = g, h",
            "P() -u- P()",
            42,
        ),
        (
            "g = households(P(), size=6)\n%links: h = households(P(), size=6)\n%links: u = g, h",
            "a:P() -g- P() -g- P() -u- a:",
            240,
        ),
    ],
)
def test_a_rate_across_links_is_for_each_match(links, pattern, matches):
    text = f"%clock: 1\n%links: {links}\n{pattern} | 1 T @ 0.1\n%init: 6 P()"
    assert_mean(last(text, "|T|", until=5), matches / 2)


def test_sir_on_a_graph_agrees_with_eon(tmp_path):
    graph, times, random = nx.barabasi_albert_graph(150, 2, seed=1), np.arange(9), np.random.default_rng(1)
    text = f"""%links: g = {edge_file(tmp_path, graph.edges)}
    P(x{{i}}) -g- P(x{{s/i}}) @ 0.5
    P(x{{i/r}}) @ 0.6
    %init: 150 P()
    %timeline: {{ at 0: move 6 P(x{{s/i}}) }}"""
    ours = run(text, I="|P(x{i})|", R="|P(x{r})|", until=8, runs=2000)
    paths = (EoN.fast_SIR(graph, 0.5, 0.6, rho=0.04, rng=random) for _ in range(500))
    theirs = np.array(
        [[counts[np.searchsorted(t, times, "right") - 1] for counts in (i, r)] for t, _, i, r in paths]
    )
    assert_alike(ours["I"], theirs[:, 0])
    assert_alike(ours["R"], theirs[:, 1])


RING = "%links: g = small_world(P(), degree=2, rewire=0)\n%init: 20 P()\n%init: 1 P(x{i})\n"


@pytest.mark.parametrize(("depth", "traced"), [("depth 0", 0), ("depth 1", 2), ("depth 3", 6), ("", 20)])
def test_tracing_to_a_depth(depth, traced):
    text = f"'test' P(x{{i/r}}) after 1\n'trace' on 'test'(a), 'trace'(_, a): a:P() -g- P(x{{s/e}}) {depth}"
    assert path(RING + text, "|P(x{e})|") == [0, traced]


def test_recursive_tracing_is_a_geometric_run_each_way():
    text = "'test' P(x{i/r}) after 1\n'trace' on 'test'(a), 'trace'(_, a): a:P() -g- P(x{s/e}) chance 0.4"
    traced = last(RING + text, "|P(x{e})|", runs=2000)
    assert_mean(traced, 2 * 0.4 / 0.6)
    assert_variance(traced, 2 * 0.4 / 0.6**2)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("%links: g keep 2\n%init: 1 P(), P() in g", [2, 2, 0, 0, 0]),
        ("%links: g keep 2\n%init: 1 P(x{i}), P() in g\nP(x{i/r}) +g+ P() after 1", [2, 2, 2, 0, 0]),
        ("%links: g\n%init: 1 P(x{i}), P(), P() in g\nP(x{i})-, P()+ after 1", [6, 2, 2, 2, 2]),
        (
            "%links: g\n%init: 1 P(x{i})\n'a' P(x{i}), P()+ every 2\non 'a'(a, b): a:P() +g+ b:P()",
            [0, 0, 2, 2, 4],
        ),
        (
            "%links: g keep 2\n%init: 1 P(x{i}), P() in g\nP(x{i})- after .5\nP(x{s/r}) +g+ P(x{e})+ after 1",
            [2, 2, 2, 0, 0],
        ),
    ],
)
def test_links_come_and_go(text, expected):
    assert path(text, ENDS, until=4) == expected


def test_a_link_is_cut_once():
    assert path("%clock: 1\n%links: g\n%init: 5 P(), P() in g\nP() /g/ P() | 1 T chance 1", "|T|") == [0, 5]


def test_active_links_are_drawn_each_step_for_both_ends():
    text = "%clock: 1\n%links: g active 0.3\n%init: 50 P(), P() in g\nP() -g- P() | 0.5 T chance 1"
    daily = np.diff(path(text, "|T|", until=1000))
    assert np.array_equal(daily, daily.round())
    assert_mean(daily, 15)
    assert_variance(daily, 10.5)


def test_while_sees_the_start_of_the_step_and_a_diary_remembers_it():
    text = """%clock: 1
    %links: g while P(q{n})
    %links: diary = g keep 3
    P(x{i}, q{n/y}) where [T] == 2
    P(x{i}) -diary- P() | (10^since(diary)) T chance 1
    %init: 1 P(x{i}), P() in g"""
    assert np.diff(path(text, "|T|", until=5)).tolist() == [1, 11, 110, 100, 0]


def test_a_diary_of_fixed_links_counts_from_each_step():
    text = "%clock: 1\n%links: g\n%links: d = g keep 2\nP(x{i}) -d- P() | (10^since(d)) T chance 1"
    assert np.diff(path(text + "\n%init: 1 P(x{i}), P() in g", "|T|", until=3)).tolist() == [1, 11, 11]


def test_redrawn_partners_are_new_each_step():
    text = """%clock: 1
    %links: g = random_graph(P(q{=u}), degree=if(u == n, 1, 0)) redrawn
    P(x{i}) -g- P(x{e}) | 1 T chance 1
    %init: 1 P(x{i}), P(x{e}), P(), P(), P(), P(), P(x{e}, q{y})"""
    met = last(text, "|T|", until=10)
    assert_mean(met, 2)
    assert_variance(met, 1.6)


def test_a_diary_gives_the_contacts_that_were_seen_on_the_day():
    text = """%clock: 1
    %links: g = random_graph(P(), degree=3) redrawn active 0.8 while P(q{n})
    %links: diary = g keep 4
    %token: U
    P(q{n/y}) chance 0.1
    P(x{i}) -g- P(k{=v}) | v T where [T] > 2
    P(x{i}) -diary- P(k{=v}) | v U where [T] == 6
    %init: 5 P(x{i})
    %init: 40 P(k{=(uniform(0, 1))})"""
    result = run(text, A="|T|", B="|U|", until=6, runs=30)
    assert result["A"][:, -1].min() > 0 and result["A"][:, -1] == pytest.approx(result["B"][:, -1])


def test_a_new_agent_takes_over_no_redrawn_links():
    text = """%agent: Q()
    %clock: 1
    %links: g = random_graph(P(), degree=1) redrawn
    P(x{i})- chance 1
    Q()+ chance 1
    P() -g- Q() | 1 T chance 1
    %init: 1 P(), P(x{i})"""
    assert path(text, "|T|", until=2) == [0, 0, 0]


def test_a_new_agent_joins_a_redrawn_graph_at_the_next_step():
    text = """%clock: 1
    %links: g = random_graph(P(), degree=1) redrawn
    P(x{s/i}), P(x{r})+ chance 1
    P(x{i}) -g- P(x{r}) | 1 T chance 1
    %init: 1 P()"""
    assert path(text, "|T|", until=3) == [0, 0, 1, 2]


def test_a_redrawn_graph_follows_births_and_deaths():
    """Everyone lives for two steps. Those born in a lockdown have their full degree after it."""
    model = parsed("""%agent: P(x{s i}, k: number)
    %token: T
    %token: D
    %var: c 2
    %clock: 1
    %links: g = random_graph(P(k{=v}), degree=c * v) redrawn
    %links: diary = g keep 2
    P() -g- P() | 1 T chance 1
    P(x{s}) -diary- P() | 1 D where since(diary) > 0.5
    P(x{i})- chance 1
    P(x{s/i}), P(k{=(1 + 2 * binomial(1, 0.5))})+ chance 1
    %init: 200 P(k{=2}), P(x{i}, k{=2})
    %obs: contacts |T|
    %obs: early |D|
    %timeline: { from 5 to 10: c = 1 }""")
    result = model.run(until=30, runs=40, seed=1)
    daily = np.diff(result["contacts"])
    # With degrees d, about E[d (d - 1)] / E[d] stubs are lost to pairings of an agent with itself.
    assert_mean(daily[:, 6], 400 * 2 - 1.5)
    assert_mean(daily[:, 9], 400 * 4 - 4)
    assert_mean(daily[:, 29], 400 * 4 - 4)
    # From the second step on, those in state s were born after the step before began.
    assert (result["early"][:, -1] == result["early"][:, 1]).all()
