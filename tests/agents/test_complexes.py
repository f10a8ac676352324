"""Unary rates and bonds within one agent, against counts by brute force and the real KaSim."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path

import epika
from support.kappa_export import exported, quietly
from support.kasim import run_kasim
from support.marks import slow_if
from support.statistics import assert_alike, assert_mean

_HEAD = "%agent: A(l, r, t, x{u v w})\n%token: n\n%obs: N |n|\n%obs: V |A(x{v})|\n"
_CHAIN = "A(x{v}, r[1]), A(l[1], r[2]), A(l[2], r[3]), A(l[3], x{w})"
_ONE_AND_TWO = "%init: 6 A(l[1], r[1])\n%init: 10 A(l[1], r[2]), A(l[2], r[1])\n"
"""Rings of one agent and of two, whose agents differ only in where their bonds lead."""


def _run(text, runs=1, until=1, name="model", **options):
    model = quietly(epika.parse, _HEAD + text, name=name)
    return quietly(model.run, "agents", until=until, step=1, runs=runs, seed=1, **options)


def _last(text, observable="N", **options):
    return _run(text, **options)[observable][..., -1]


def _agents(size, bonds, marked):
    """Writes a graph in which each bond joins the sites (agent, name) of a pair."""
    labels = {end: label for label, pair in enumerate(bonds, 1) for end in pair}
    sites = [[f"{s}[{label}]" for (at, s), label in labels.items() if at == agent] for agent in range(size)]
    return ", ".join(
        f"A({', '.join([*own, 'x{v}' if marked[at] else 'x{u}'])})" for at, own in enumerate(sites)
    )


@st.composite
def _graphs(draw):
    size = draw(st.integers(2, 8))
    ends = draw(st.permutations(range(size)))
    bonds = [((at, "r"), (ends[at], "l")) for at in range(size) if draw(st.booleans())]
    ends = draw(st.permutations(range(size)))
    bonds += [((ends[at], "t"), (ends[at + 1], "t")) for at in range(0, draw(st.integers(0, size - 1)), 2)]
    return size, bonds, draw(st.lists(st.booleans(), min_size=size, max_size=size))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(_graphs(), st.sampled_from([1, 2, 3, math.inf]), st.booleans())
def test_each_match_fires_at_the_rate_for_its_distance(graph, radius, swapped):
    """The graph is reached by cutting bonds and changing states, so the counts are updated on the way."""
    size, bonds, marked = graph
    adjacent = np.zeros((size, size))
    for (one, _), (other, _) in bonds:
        adjacent[one, other] = 1
    distance = shortest_path(adjacent, directed=False)
    pairs = [
        (one, other) for (one, site), (other, _) in bonds if site == "r" and one != other and marked[other]
    ]
    apart = [distance[at, pair].min() for pair, at in itertools.product(pairs, range(size)) if at not in pair]
    near = sum(each <= min(radius, size) for each in apart)
    groups = ["A(r[1]), A(l[1], x{v})", "A()"][:: -1 if swapped else 1]
    limit = f":{radius}" if radius < math.inf else ""
    taken = {end for pair in bonds for end in pair}
    spare = [at for at in range(size) if (at, "t") not in taken]
    hub = ", ".join(
        f"H(a[{100 + at}], b[{200 + k}], c[{200 + (k + 1) % len(spare)}])" for k, at in enumerate(spare)
    )
    written = _agents(size, bonds, marked).split("), ")
    written = [
        each.replace("A(", f"A(t[{100 + at}], ") if at in spare else each for at, each in enumerate(written)
    ]
    text = f"""
        %agent: H(a, b, c)
        %token: far
        %obs: F |far|
        %init: 1 {", ".join(filter(None, ["), ".join(written), hub]))}
        H()- @ 1e9
        {", ".join(groups)} | 1 n @ 0 {{2000{limit}}}
        {", ".join(groups)} | 1 far @ 2000 {{0{limit}}}"""
    result = _run(text)
    for name, matches in (("N", near), ("F", len(apart) - near)):
        assert abs(result[name].ravel()[-1] - 2000 * matches) <= 4.5 * math.sqrt(2000 * matches)


@pytest.mark.parametrize("radius, chance", [("", 1 - math.exp(-1)), (":2", 0)])
def test_a_unary_rate_is_first_order_in_the_complexes(radius, chance):
    closed = _last(f"%init: 400 {_CHAIN}\nA(l[./1]), A(r[./1]) | 1 n @ 0 {{1{radius}}}", runs=20)
    assert_mean(closed, 400 * chance)


@pytest.mark.parametrize("cut", range(5))
@pytest.mark.parametrize("joining", [False, True])
def test_a_bond_anywhere_on_the_path_changes_the_rate(cut, joining):
    """The roots of the two components are at the ends of a chain of six, and the radius just suffices."""
    states = ["v", "u", "u", "u", "u", "w"]
    bonds = [".", *("." if joining and at == cut else at + 1 for at in range(5)), "."]
    marks = {cut: "t[8]", cut + 1: "t[9]"}
    chain = (
        f"A(x{{{x}}}, l[{bonds[at]}], r[{bonds[at + 1]}], {marks.get(at, 't[.]')})"
        for at, x in enumerate(states)
    )
    edit = "./1" if joining else "1/."
    text = f"""%agent: H(a, b)
        %init: 1 {", ".join(chain)}, H(a[8]), H(b[9])
        %mod: alarm 0.1 do $APPLY 1 A(t[a.H], r[{edit}]), A(t[b.H], l[{edit}]);
        A(x{{v}}, r[1]), A(l[1]), A(x{{w}}, l[2]), A(r[2]) | 1 n @ 0 {{1000:3}}"""
    assert_mean(_last(text, runs=10), 900 if joining else 100)


def test_the_partner_is_drawn_evenly_from_those_that_are_near():
    text = f"%init: 300 {_CHAIN}\nA(x{{v/u}}), A(t[./1], l[_]), A(t[1])+ @ 0 {{inf:2}}\n%obs: X "
    second, last = "|A(l[.], r[1]), A(l[1], t[_])|", "|A(x{w}, t[_])|"
    assert_mean(_last(text + second, "X", runs=20), 150)
    assert not _last(text + last, "X", runs=2).any()


@pytest.mark.parametrize(
    "text, firings",
    [
        ("%init: 50000 A()\n%init: 7 A(r[1]), A(l[1])\nA(l[./1]), A(r[./1]) | 1 n @ 0 {1e15}", 7),
        ("%init: 200 A()\nA(l[./1]), A(r[./1]) | 1 n @ 1e15 {0}", 199),
        ("%init: 200 A()\nA(l[./1]), A(r[./1]) | 1 n @ inf {0}", 199),
        ("%init: 200 A()\nA(l[./1]), A(r[./1]) | 1 n @ inf {1e9}", 200),
        (f"%init: 9 {_CHAIN}\nA(l[./1]), A(r[./1]) | 1 n @ 0 {{inf:3}}", 9),
        (f"%init: 9 {_CHAIN}\nA(l[./1]), A(r[./1]) | 1 n @ 0 {{inf:2}}", 0),
    ],
)
def test_a_huge_rate_costs_nothing_once_it_has_no_match(text, firings):
    assert _last(text) == firings


def test_instant_rates_compete_by_their_matches():
    """The first end has one partner in its own chain and three elsewhere."""
    text = f"""%init: 1 {_CHAIN}
        %init: 3 A(x{{w}})
        A(x{{v/u}}), A(x{{w}}, t[./1]), A(t[1])+ @ inf {{inf}}
        %obs: X |A(t[_], l[_])|"""
    assert_mean(_last(text, "X", runs=1000), 1 / 4)


def test_a_unary_rate_may_read_an_agent_and_follow_the_timeline():
    text = """
        %agent: P(h, x{s i}, k: number)
        %var: rate 0
        P(x{s/i}, k{=k}), P(x{i}) | 1 n @ 0 {rate * k}
        %init: 100 P(h[1], k{=(0.5)}), P(h[1], x{i})
        %timeline: {
            at 1: rate = 1; add 100 P(h[1], k{=(2)}), P(h[1], x{i})
        }"""
    assert_mean(_last(text, runs=40, until=2), 200 - 100 * (math.exp(-0.5) + math.exp(-2)))


def test_a_bad_unary_rate_is_reported_at_its_line():
    with pytest.raises(epika.EpikaError, match="-3") as caught:
        _run(f"%init: 1 {_CHAIN}\nA(x{{v}}), A(x{{w}}) | 1 n @ 1 {{|A(x{{u}})| - 5}}")
    assert caught.value.diagnostics[0].line == 6


@pytest.mark.parametrize(
    "text, changed",
    [
        ("A(l[1], r[1], x{u/v}) @ inf", 6),
        ("A(l[1], x{u/v}), A(r[1]) @ inf", 20),
        ("A(l[r.A], x{u/v}) @ inf", 26),
        ("A(l[1], r[1], x{u/v}) after 0.5", 6),
        ("%timeline: {\n at 0.5: move 99 A(l[1], r[1], x{#/v})\n}", 6),
        ("%timeline: {\n at 0.5: move 4 A(l[1/.], r[1/.], x{#/v})\n}", 4),
        ("%timeline: {\n at 0.5: add 3 A(l[1], r[1], x{v}); remove 99 A(l[1], r[1], x{u})\n}", 3),
        ("%mod: alarm 0.5 do $APPLY 99 A(l[1], r[1], x{u/v});", 6),
    ],
)
def test_a_bond_within_one_agent_differs_from_a_bond_between_two(text, changed):
    assert set(_last(_ONE_AND_TWO + text, "V", runs=3)) == {changed}


def test_bonds_within_one_agent_reach_their_equilibrium():
    text = "%init: 50 A()\nA(l[.], r[.]) <-> A(l[1], r[1]) @ 3, 1\n%obs: X |A(l[1], r[1])|"
    assert_mean(_last(text, "X", runs=100), 50 * 0.75 * (1 - math.exp(-4)))


_SHAPES = """
    %obs: free |A(l[.])|
    %obs: one |A(l[1], r[1])|
    %obs: two |A(l[1], r[2]), A(l[2], r[1])|
    %obs: three |A(l[3], r[1]), A(l[1], r[2]), A(l[2], r[3])|
"""
_MODELS = {
    "chains that close": """
        %init: 20 A()
        A(l[.]), A(r[.]) <-> A(l[1]), A(r[1]) @ 0.1 {3}, 1""",
    "a radius in a changing network": """
        %init: 14 A()
        %init: 2 A(x{v})
        A(l[.]), A(r[.]) <-> A(l[1]), A(r[1]) @ 0.3 {0.05:2}, 0.5
        A(t[.]), A(t[.]) <-> A(t[1]), A(t[1]) @ 0.03 {0.4}, 1
        A(x{u/v}), A(x{v}) | 1 n @ 0.01 {0.7:2}
        A(x{v})- @ 0.3
        A(r[./1]), A(l[1])+ @ 0.3""",
    "a component of two agents": f"""
        %init: 5 {_CHAIN}
        A(l[1/.]), A(r[1/.]) @ 0.3
        A(x{{u/v}}), A(r[1]), A(l[1], x{{w}}) | 1 n @ 0.02 {{2:1}}
        A(l[./1]), A(r[./1]) @ 0 {{inf:1}}""",
    "bonds within one agent": """
        %init: 6 A(l[1], r[1])
        %init: 8 A()
        A(l[.], r[.]) <-> A(l[1], r[1]) @ 1, 0.5
        A(l[./1]), A(r[./1]) @ 0.2 {2}
        A(l[1/2], r[1/.]), A(r[./2]) @ 0.1
        A(l[1], r[1], x{u/v}), A(l[2], r[2]) | 1 n @ 0.1
        A(x{v})- @ 0.5
        A(l[_/.]) @ 0.2
        %mod: alarm 0.5 do $ADD 3 A(l[1], r[1]);
        %mod: alarm 1.5 do $DEL 2 A(l[1], r[1]);""",
}
_BEYOND_KAPPA = {
    "a wildcard whose partner may be its own agent": _ONE_AND_TWO
    + """A(l[#/.], r[_], x{u/v}) | 1 n @ 0.5
        A(l[_], r[_], x{u/w}) @ 0.2
        %timeline: {
            at 0.5: move 3 A(l[1], r[1], x{#/v})
        }""",
    "instant rates that compete": f"""
        %init: 2 {_CHAIN}
        %init: 3 A(x{{w}})
        A(x{{v/u}}), A(x{{w}}, t[./1]), A(t[1])+ @ inf {{inf:3}}
        A(l[./1]), A(r[./1]) | 1 n @ 0 {{inf}}
        %obs: X |A(t[_], l[_])|""",
    "wildcards and a unary rate that changes": f"""
        %init: 5 {_CHAIN}
        A(l[_], x{{u/v}}), A(r[_], x{{v}}) | 1 n @ 0.01 {{[T] > 0.7 [?] 1 [:] 0}}""",
}


def _assert_same(model, first, second):
    assert_alike(*(np.hstack([each[name][:, 1:] for name in model.observables]) for each in (first, second)))


@pytest.mark.parametrize("name", slow_if(_MODELS, "a component"))
def test_a_kappa_model_runs_as_in_kasim(name):
    text = _MODELS[name] + _SHAPES
    ours = _run(text, 600, 2, "model.ka")
    _assert_same(ours, ours, run_kasim(_HEAD + text, 2, 1, 100))


@pytest.mark.parametrize("name", slow_if(_MODELS | _BEYOND_KAPPA, "chains", "a component"))
def test_an_export_runs_in_kasim_and_reads_back(name):
    text = _HEAD + (_MODELS | _BEYOND_KAPPA)[name] + _SHAPES
    model = quietly(epika.parse, text, name="model.ka" if name in _MODELS else "model")
    text = exported(model, 2)[0]
    back = quietly(epika.parse, text, name="back.ka")
    ours, again = (quietly(each.run, "agents", until=2, step=1, runs=500, seed=1) for each in (model, back))
    _assert_same(model, ours, run_kasim(text, 2, 1, 80))
    _assert_same(model, ours, again)


def test_the_export_refuses_a_radius_that_a_written_out_partner_would_shift():
    model = epika.parse(f"{_HEAD}%init: 2 {_CHAIN}\nA(l[_], x{{u/v}}), A(r[_]) @ 0 {{1:2}}")
    with pytest.raises(epika.EpikaError, match="shifts the radius"):
        exported(model, 1)
