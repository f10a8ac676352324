"""Models with bonds as reaction networks, against closed forms, the method `agents` and other simulators."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from network.tools import model_of, network_of
from scipy import integrate, optimize, stats

import epika
from epika.compiler.ir.complexes import Mixture
from epika.compiler.ir.patterns import Rewrite
from support.curves import assert_curve
from support.sbml import assert_follows
from support.statistics import assert_alike, assert_distributed, assert_mean

pytestmark = pytest.mark.filterwarnings("ignore::epika.EpikaWarning")

PAIRS = """
%agent: P(x{s i}, p)
%var: rho 0.3
%var: sigma 0.05
%var: beta 0.2
%var: gamma 0.02
%var: singles |P(p[.])|
'form' P(p[./1]), P(p[./1]) @ rho / (2 * singles)
'part' P(p[1/.]), P(p[1/.]) @ sigma / 2
'infect' P(x{i}, p[1]), P(x{s/i}, p[1]) @ beta
'clear' P(x{i/s}) @ gamma
%init: 1900 P()
%init: 100 P(x{i})
%obs: I |P(x{i})|
%obs: paired |P(p[_])|
%obs: discordant |P(x{i}, p[1]), P(x{s}, p[1])|
%infected: P(x{i})
"""


def pair_equations(times, rho=0.3, sigma=0.05, beta=0.2, gamma=0.02):
    """The SIS pair-formation model of Kretzschmar and Dietz, without births."""

    def slopes(_, y):
        s, i, ss, si, ii = y
        share = rho / (s + i)
        return [
            -rho * s + sigma * (2 * ss + si) + gamma * i,
            -rho * i + sigma * (2 * ii + si) - gamma * i,
            share * s * s / 2 - sigma * ss + gamma * si,
            share * s * i - (sigma + beta + gamma) * si + 2 * gamma * ii,
            share * i * i / 2 - (sigma + 2 * gamma) * ii + beta * si,
        ]

    start = [1900, 100, 0, 0, 0]
    _, i, ss, si, ii = integrate.solve_ivp(
        slopes, (0, times[-1]), start, t_eval=times, rtol=1e-10, atol=1e-9
    ).y
    return {"I": i + si + 2 * ii, "paired": 2 * (ss + si + ii), "discordant": si}


def test_couples_give_the_pair_equations():
    result = epika.parse(PAIRS).run("ode", until=100, step=10)
    for name, expected in pair_equations(result.time).items():
        assert_curve(result[name], expected, 1e-6, name)


@pytest.mark.parametrize("method", ["ssa", "leap"])
def test_the_stochastic_methods_follow_the_pair_equations(method):
    result = epika.parse(PAIRS).run(method, until=60, step=20, runs=100, seed=1)
    for name, expected in pair_equations(result.time).items():
        assert_mean(result[name], expected, bias=0.01 * expected)


def test_a_reaction_shows_its_symmetry_factor():
    couple, single = "P(x{s}, p[1]), P(x{s}, p[1])", "P(x{s}, p[.])"
    line = f"'part': {couple} -> {single} + {single}  at  sigma / 2 * 2 * copies({couple})"
    assert line in epika.parse(PAIRS).reactions()


def test_agents_stays_the_default_and_keeps_its_columns():
    model = epika.parse(PAIRS.partition("%obs")[0])
    result = model.run(until=1, seed=1)
    assert (result.method, result.observables) == ("agents", ("P(x{s})", "P(x{i})"))
    assert model.run("ode", until=1).observables[1:3] == ("P(x{i}, p[.])", "P(x{s}, p[1]), P(x{s}, p[1])")


def test_the_threshold_and_growth_rate_are_those_of_the_linearised_pair_equations():
    def growth(beta, rho=0.3, sigma=0.05, gamma=0.02):
        rows = [[-rho - gamma, sigma, 2 * sigma], [rho, -sigma - beta - gamma, 2 * gamma]]
        return np.linalg.eigvals([*rows, [0, beta, -sigma - 2 * gamma]]).real.max()

    found = epika.parse(PAIRS).analyze(critical="beta")
    assert found.growth_rate == pytest.approx(growth(0.2), rel=1e-7)
    assert found.critical == pytest.approx(optimize.brentq(growth, 1e-3, 1), rel=1e-6)
    assert "infection within a complex starts no new generation" in str(found)


def test_r0_of_households_is_the_household_reproduction_number():
    """In households of two, R* is the cases in an infected household times the global infections of each."""
    model = epika.parse("""
        %agent: P(x{s i r}, h)
        P(x{i}), P(x{s/i}) @ 1.5 / 2000
        P(x{i}, h[1]), P(x{s/i}, h[1]) @ 3
        P(x{i/r}) @ 1
        %init: 1000 P(h[1]), P(h[1])
        %init: 1 P(x{i}, h[1]), P(h[1])
        %infected: P(x{i})
    """)
    assert pytest.approx((1 + 3 / 4) * 1.5) == model.analyze().R0


def test_a_fit_finds_the_rate_of_infection_within_couples():
    times = np.arange(10.0, 101, 10)
    data = {"y": (times.tolist(), pair_equations(times, beta=0.12)["I"].tolist())}
    text = PAIRS + "%prior: beta in 0.01..1\n%data: y ~ normal(mean=I, sd=5)"
    fit = epika.parse(text, data=data).fit(estimate="mle", seed=1)
    assert fit.estimate["beta"] == pytest.approx(0.12, rel=1e-4)


# Small populations, in which two matches often share a complex, and each construct that counts differently.
HEAD = "%agent: A(x{u v w}, l, r)\n%agent: B(y{u v}, a)\n%token: t\n"
COUNTED = "%obs: V |A(x{v})|\n%obs: W |A(x{w})|\n%obs: free |A(l[.])|\n%obs: BV |B(y{v})|\n%obs: T |t|\n"
DIMERS = "%init: 4 A(l[1]), A(l[1])\n%init: 2 A(x{v}, l[1]), A(l[1])\n%init: 3 A()\n"
TRIPLES = "%init: 3 A(r[1]), A(l[1], r[2]), A(x{v}, l[2])\n"
RULES = {
    "a catalyst in the same complex": DIMERS + "A(x{v}), A(x{u/v}) @ 0.15\nA(x{v/w}) @ 0.5",
    "two catalysts": DIMERS + "A(x{v}), A(x{u}), A(x{u/v}) @ 0.02",
    "two changed agents": DIMERS + "A(x{u/v}), A(x{u/w}) @ 0.04",
    "a symmetric pattern": DIMERS + "A(x{u/v}, l[1]), A(x{u}, l[1]) @ 0.4\nA(l[1/.]), A(l[1/.]) @ 0.2",
    "removal frees the partner": TRIPLES + "A(x{u})- | 1 t @ 0.5\nA(x{v/w}, l[.]) @ 2",
    "a bond is cut from one side": TRIPLES + "A(l[_/.], x{#/w}) @ 0.5",
    "a new partner": DIMERS + "A(x{u/v}, r[./1]), B(a[1], y{v})+ @ 0.5\nB()- @ 0.5",
    "a total rate": DIMERS + "A(x{v}), A(x{u/v}) total 3\nA(x{v/w}, l[1]), A(l[1]) total 1",
    "outcomes": DIMERS + "A(x{u / v: 1, w: 3}, l[1]), A(l[1]) @ 0.7",
    "an instant rule": DIMERS + "A(x{u/v}) @ 0.2\nA(x{v}, l[1/.]), A(x{u/w}, l[1/.]) @ inf",
    "a delay that a partner ends": DIMERS + "A(x{u/w}, l[_]) after erlang(mean=1, stages=3)\nA(x{v})- @ 1",
    "a count in a rate": DIMERS + "A(x{u/v}) @ 0.1 * |A(x{u}, l[1]), A(x{u}, l[1])|",
    "firings of a catalyst": DIMERS + "'r' A(), A(x{u/v}) @ 0.05\n%obs: F fired('r', A(x{v}))",
}
ACTIONS = {
    "move": DIMERS + "%timeline: { at 0.5: move 5 A(x{u/w}) }",
    "move with outcomes": TRIPLES + "%timeline: { at 0.5: move 4 A(x{u / v: 1, w: 2}) }",
    "move by two instances": TRIPLES + "%timeline: { at 0.5: move 2 A(x{=s / w}) }",
    "remove": TRIPLES + DIMERS + "%timeline: { at 0.5: remove 6 A(l[_]) }",
    "remove couples": DIMERS + "%timeline: { at 0.5: remove 3 A(l[1]), A(l[1]) }",
    "add couples": DIMERS + "%timeline: { at 0.5: add 3 A(r[1], x{w}), B(a[1], y{v}) }",
    "split couples": DIMERS + "%mod: alarm 0.5 [T] > 0.1 do $APPLY 3 A(l[1/.]), A(l[1/.]) | 2 t;",
    "give partners": DIMERS + "%mod: alarm 0.5 [T] > 0.1 do $APPLY 4 A(r[./1], x{#/w}), B(a[1], y{v})+;",
}
BOTH = "%obs: both |A(x{w}, l[1]), A(x{w}, l[1])|\n%obs: pairs |A(l[1]), A(l[1])|\n"


@pytest.mark.parametrize("name", [*RULES, *ACTIONS])
def test_ssa_has_the_distribution_of_agents(name):
    model = epika.parse(HEAD + (RULES | ACTIONS)[name] + "\n" + COUNTED + BOTH)
    counted, followed = (model.run(each, until=1, runs=3000, seed=5) for each in ("ssa", "agents"))
    assert any(np.ptp(counted[each]) for each in counted.observables)
    for each in counted.observables:
        assert_alike(counted[each], followed[each])


def test_a_move_picks_agents_without_regard_to_their_complexes():
    """Of 12 agents in 6 couples, 5 are moved. The chance of k whole couples is a matter of counting."""
    text = "%init: 6 A(l[1]), A(l[1])\n%timeline: { at 0.5: move 5 A(x{u/w}) }\n"
    both = epika.parse(HEAD + text + BOTH).run("ssa", until=1, runs=4000, seed=2)["both"][:, -1] / 2
    ways = [math.comb(6, k) * math.comb(6 - k, 5 - 2 * k) * 2 ** (5 - 2 * k) for k in range(3)]
    assert_distributed(both, stats.rv_discrete(values=(range(3), np.array(ways) / math.comb(12, 5))))
    assert epika.parse(HEAD + text + BOTH).run("ode", until=1)["both"][-1] == pytest.approx(
        12 * (5 / 12) ** 2
    )


@pytest.mark.parametrize("name", ["move with outcomes", "remove", "split couples"])
def test_the_exports_follow_the_ode(name):
    model = epika.parse(HEAD + ACTIONS[name] + "\n" + RULES["a symmetric pattern"] + "\n" + COUNTED + BOTH)
    result = model.run("ode", until=2, step=0.4, tolerance=1e-9)
    assert_follows(model.export("sbml", until=2), result)
    module = {"__name__": "exported"}
    exec(model.export("python", until=2), module)
    theirs = module["simulate"](step=0.4)
    for each in result.observables:
        assert_curve(theirs[each], result[each], name=each)


def test_a_unary_rate_closes_rings_and_its_radius_chooses_the_pairs():
    """A chain of three has one pair of free ends, two bonds apart."""
    text = HEAD + TRIPLES + "%obs: free |A(l[.])|\nA(r[./1]), A(l[./1]) @ 0 {0.7:%d}"
    closing, beyond = (epika.parse(text.replace("%d", radius)) for radius in "21")
    assert closing.run("ode", until=1)["free"][-1] == pytest.approx(3 * math.exp(-0.7))
    assert beyond.run("ode", until=1)["free"][-1] == 3


def test_the_ode_picks_evenly_among_the_instant_rules_of_a_kappa_file(tmp_path):
    text = """
        %agent: A(x{u v w z}, l)
        'arrive' A(x{u/z}, l[1]), A(x{u/z}, l[1]) @ 10
        'one' A(x{z/v}, l[1]), A(x{z/v}, l[1]) @ inf
        'other' A(x{z/w}, l[1]), A(x{z/w}, l[1]) @ inf
        %init: 50 A(l[1]), A(l[1])
        %obs: 'V' |A(x{v})|
    """
    (path := tmp_path / "m.ka").write_text(text)
    assert epika.load(path).run("ode", until=5)["V"][-1] == pytest.approx(50)
    path.write_text(text + "'third' A(x{z/u}) @ inf\n%init: 5 A(x{z})")
    with pytest.raises(epika.EpikaError, match="competes evenly with another instant rule"):
        epika.load(path).run("ode", until=5)


@pytest.mark.parametrize(
    ("rules", "reason"),
    [
        (
            "A(r[./1]), A(l[./1]) @ 1\nA(x{u/v}) @ 1\nA(x{v/w}) @ 1",
            r"(?s)more than 50 agents.*l\[1\].*; and so on",
        ),
        ("A(x{v}, r[./1]), A(l[1])+ @ 1\nA(x{u/v}) @ 1\nA(x{v/w}) @ 1", "more than 50 agents"),
        ("%mod: alarm 1 do $APPLY 3 A(l[./1]), A(l[./1]);", "an action on agents that no bond joins"),
    ],
)
def test_what_counts_cannot_hold_is_refused_and_runs_under_agents(rules, reason):
    model = epika.parse(f"{HEAD}%init: 9 A()\n{rules}\n{COUNTED}")
    with pytest.raises(epika.EpikaError, match=reason) as caught:
        model.run("ssa", until=1)
    [fault] = caught.value.diagnostics
    assert (fault.line, "--method agents" in fault.hint) == (5, True)
    assert model.run(until=1, seed=1).method == "agents"


def test_the_rings_of_a_given_size_are_the_necklaces():
    """There are 14 necklaces of six beads in two colours."""
    ring = ", ".join(f"A(l[{at}], r[{(at + 1) % 6}])" for at in range(6))
    assert len(network_of(f"{HEAD}%init: 1 {ring}\nA(x{{u/v}}) @ 1").species) == 14


@st.composite
def written_complexes(draw):
    """A few agents with random bonds, as text in some order and as a graph."""
    size = draw(st.integers(1, 4))
    states = [draw(st.sampled_from("uv")) for _ in range(size)]
    ends = draw(st.permutations(list(itertools.product(range(size), "lr"))))
    pairs = list(zip(ends[::2], ends[1::2], strict=True))[: draw(st.integers(size - 1, size))]
    graph = nx.Graph(pairs)
    for end in ends:
        graph.add_edge(end[0], end)
        graph.nodes[end]["label"], graph.nodes[end[0]]["label"] = end[1], states[end[0]]
    bond = {end: number for number, pair in enumerate(pairs) for end in pair}
    agents = [
        f"A(x{{{states[at]}}}, l[{bond.get((at, 'l'), '.')}], r[{bond.get((at, 'r'), '.')}])"
        for at in range(size)
    ]
    return ", ".join(agents), ", ".join(draw(st.permutations(agents))), graph


@settings(max_examples=60, derandomize=True, deadline=None)
@given(written_complexes(), written_complexes())
def test_complexes_are_equal_just_when_their_graphs_are_isomorphic(first, second):
    model = model_of(HEAD + "".join(f"%init: 1 {text}\n" for text in (*first[:2], second[0])))
    shapes = []
    for init in model.inits:
        mixture = Mixture(model.links)
        mixture.apply(Rewrite(created=init.agents, edges=init.edges), ())
        shapes.append(sorted(mixture.complexes()))
    assert shapes[0] == shapes[1]
    assert (shapes[0] == shapes[2]) == nx.vf2pp_is_isomorphic(first[2], second[2], node_label="label")
