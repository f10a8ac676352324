"""Patterns of several states and changes with outcomes, against closed forms."""

import itertools
from math import exp

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epika
from epika.compiler.ir import patterns
from epika.compiler.printing.compartments import compartments
from epika.compiler.printing.latex import reactions_latex
from epika.compiler.printing.text import spelling
from support import sbml
from support.kappa_export import assert_agrees, exported
from support.statistics import assert_distributed, assert_mean

HEAD = """%set: age {young mid old}
%agent: P(x{s e a i r}, g: age, j: 0..9)
%var: p 0.3
%obs: q p
%obs: S |P(x{s})|
%obs: E |P(x{e})|
%obs: A |P(x{a})|
%obs: I |P(x{i})|
%obs: R |P(x{r})|
"""
SPLIT = "x{e / a: p, i: 1 - p}"
EXPOSED = "\n%init: 100 P(x{e})"
GONE = 100 * (1 - exp(-1))

# Each has the means at time 2.
KNOWN = {
    "a shared total": (
        "P(x{e i / r}) total 10\n%init: 30 P(x{e})\n%init: 90 P(x{i})\n%init: 50 P(x{a})",
        {"R": 20, "E": 25, "A": 50},
    ),
    "a shared move": (
        "%init: 30 P(x{s}), P(x{e}), P(x{a}), P(x{i})\n%timeline: { at 1: move 45 P(x{!e / r}) }",
        {"R": 45, "E": 30, "S": 15},
    ),
    "one clock": (
        "P(x{e i / r}) after erlang(mean=2, stages=3)\nP(x{e/i}) @ 2\nP(x{i/e}) @ 3" + EXPOSED,
        {"R": 100 * stats.gamma.cdf(2, 3, scale=2 / 3)},
    ),
    "members and numbers": (
        "P(x{s/r}, g{!mid}, j{1 4 9 / +=1}) @ 0.5\n"
        "%init: 10 P(g{=u}, j{=n})\n%obs: N |P(j{2 5}, g{young old})|",
        {"R": 0.4 * GONE, "N": 40 + 0.4 * GONE},
    ),
    "a rate": (f"P({SPLIT}) @ 0.5" + EXPOSED, {"A": 0.3 * GONE, "I": 0.7 * GONE}),
    "a priority": (
        f"P({SPLIT}, g{{=u}}) total 40 priority u == old\n%init: 50 P(x{{e}}, g{{=u}})",
        {"A": 24, "I": 56},
    ),
    "a total": (f"P({SPLIT}) total 10" + EXPOSED, {"A": 6, "I": 14}),
    "independent sites": (
        "P(x{e / a: 1, i: 3}, g{young / mid: p, old: 2 * p}) @ 0.5\n%obs: N |P(x{i}, g{old})|" + EXPOSED,
        {"N": GONE * 0.75 * 2 / 3},
    ),
    "the old state": (
        "'try' P(x{e / e: 1, i: 1}) @ 1\n%obs: N fired('try', P(g{young}))" + EXPOSED,
        {"I": GONE, "N": 2 * GONE},
    ),
    "a clock that starts again": (
        "P(x{e / e: 1, i: 1}) after erlang(mean=1, stages=2)" + EXPOSED,
        {"E": 100 * sum(stats.poisson.pmf(k, 4) * 0.5 ** (k // 2) for k in range(60))},
    ),
    "weights by group": (
        "%table: w[age] {0 1 3}\nP(x{e / a: w[u], i: 1}, g{=u}) @ 0.5\n%init: 100 P(x{e}, g{=u})",
        {"A": 1.25 * GONE},
    ),
    "weights in time": ("P(x{e / a: [T], i: 2 - [T] + 2}) total 10" + EXPOSED, {"A": 5}),
    "weights that are counts": (
        "P(x{e / a: S, i: R}) @ (S + R) / 40\n%timeline: { at 1: add 10 P(x{s}); add 30 P(x{r}) }" + EXPOSED,
        {"A": 0.25 * GONE},
    ),
    "weights that round below zero": (
        "%var: u 0.9\n%var: v 0.1\nP(x{e / a: u, i: v, r: 1 - u - v}) @ 0.5" + EXPOSED,
        {"A": 0.9 * GONE, "R": 0},
    ),
    "at once": (
        f"P(x{{s/e}}) @ 0.5\nP({SPLIT}) @ inf\n%init: 100 P()\n%timeline: {{ at 1: add 50 P(x{{e}}) }}"
        + EXPOSED,
        {"A": 0.3 * (150 + GONE), "E": 0},
    ),
    "at once, in a loop and a race": (
        "P(x{e / e: 1 - p, a: p}) @ inf\nP(x{e/i}) @ inf\nP(x{a / r: 1, s: 3}) after 0" + EXPOSED,
        {"I": 100 / 1.3, "R": 25 * 0.3 / 1.3},
    ),
    "at once, by time": ("P(x{e})+ @ 10\nP(x{e / a: [T], i: 4 - [T]}) @ inf", {"A": 5, "I": 15}),
    "at once, by counts": (
        "%token: D\n%obs: N fired('split')\n%obs: M |D|\n'split' P(x{e / a: S, i: R}) | -2 D @ inf\n"
        "P(x{e})+ @ S\n%timeline: { at 1: add 10 P(x{s}); add 30 P(x{r}) }",
        {"A": 2.5, "I": 7.5, "N": 10, "M": -20},
    ),
    "a move": (
        "%init: 100 P()\n%timeline: { at 1: move 150 P(x{s e / a: 200 * p, i: S + E + A - 60, r: 0}) }"
        + EXPOSED,
        {"A": 45, "I": 105, "S": 25},
    ),
}
NOT_IN_KAPPA = [name for name in KNOWN if name.startswith("a move")]


def parsed(text):
    return epika.parse(HEAD + text)


def at_the_end(model, method, runs=150, **options):
    seeded = {} if method == "ode" else {"runs": runs, "seed": 1}
    result = model.run(method, until=2, step=1, **seeded, **options)
    return {name: result[name][..., -1] for name in result.observables}


def refusal(call):
    with pytest.raises(epika.EpikaError) as caught:
        call()
    return str(caught.value)


@pytest.mark.parametrize("name", KNOWN)
def test_known_means(name, method):
    found = at_the_end(parsed(KNOWN[name][0]), method)
    for observable, mean in KNOWN[name][1].items():
        if method == "ode":
            assert found[observable] == pytest.approx(mean, rel=1e-4, abs=1e-6)
        else:
            assert_mean(found[observable], mean)


@pytest.mark.parametrize("name", KNOWN)
def test_the_ode_exports(name):
    model, module = parsed(KNOWN[name][0]), {"__name__": "exported"}
    exec(model.export("python", until=2), module)
    theirs, means = module["simulate"](step=1), KNOWN[name][1]
    assert [theirs[each][-1] for each in means] == pytest.approx([*means.values()], rel=1e-4, abs=1e-6)
    sbml.read(text := model.export("sbml", until=2))
    found = sbml.in_roadrunner(text, [0, 2], means)[:, -1]
    assert found == pytest.approx([*means.values()], rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        *(
            "a shared total",
            "a shared move",
            "one clock",
            "a clock that starts again",
            "weights that are counts",
        ),
        *(name for name in KNOWN if name.startswith("at once")),
    ],
)
def test_kasim_agrees(name):
    assert_agrees(parsed(KNOWN[name][0]), 1.8, 0.9, runs=30, first_row=1)


@pytest.mark.parametrize("name", NOT_IN_KAPPA)
def test_kappa_refuses_an_action_with_outcomes(name):
    message = refusal(lambda: exported(parsed(KNOWN[name][0]), 2))
    assert "E302" in message and "outcomes" in message


@pytest.mark.parametrize("name", KNOWN)
def test_every_view_prints(name):
    model = parsed(KNOWN[name][0])
    network, odes = model._builds.base.network, model.odes()
    text = "".join([*model.reactions(), reactions_latex(network), str(odes), odes.latex()])
    assert "valid" not in text and "gate" not in text and compartments(network).arrows


def test_a_diagram_has_an_arrow_for_each_outcome():
    found = compartments(parsed(f"P({SPLIT}) @ 1" + EXPOSED)._builds.base.network)
    ends = {(found.boxes[each.source].name, found.boxes[each.target].name) for each in found.arrows}
    assert ends == {("E", "A"), ("E", "I")}


def test_shown_rates_are_plain():
    model = parsed(f"%var: k 2\nP({SPLIT}) @ k\n%obs: O |P(x{{!e}}, j{{1 3}})|" + EXPOSED)
    first, second = model.reactions()
    assert "at  p * k * |" in first and "at  (1 - p) * k * |" in second
    rules = model._builds.base.compiled.model
    assert spelling(rules, rules.variables["O"].formula) == "|P(x{!e}, j{1 3})|"


@pytest.mark.parametrize("timing", [f"P({SPLIT}) @ inf", f"%timeline: {{ at 1: move inf P({SPLIT}) }}"])
@pytest.mark.parametrize("method", ["ssa", "agents"])
def test_agents_pick_independently(timing, method):
    assert_distributed(at_the_end(parsed(timing + EXPOSED), method, 1500)["A"], stats.binom(100, 0.3))


@pytest.mark.parametrize("timing", ["@ inf", "@ 50", "after erlang(mean=0.01, stages=2)"])
def test_weights_can_be_swept_without_another_compile(timing):
    model = parsed(f"P({SPLIT}) {timing}" + EXPOSED)
    assert "p" not in model._builds.base.compiled.network.structural
    assert at_the_end(model, "ode", sweep={"p": [0, 0.6, 1]})["A"].ravel() == pytest.approx(
        [0, 60, 100], abs=1e-3
    )


@pytest.mark.parametrize(
    ("rules", "means"),
    [
        (f"P({SPLIT}) every 1.5", {"A": 30}),
        (f"%clock: 1\nP({SPLIT}) chance 0.5", {"A": 22.5}),
        (f"on start: P({SPLIT})", {"A": 30}),
        (f"'tick' P(x{{e}}) after 1\non 'tick': P({SPLIT})", {"A": 30}),
        ("P(x{e / e: 1, i: 1}) after 0.9", {"I": 75}),
        ("P(x{e / e: 1, i: 1}) after 0.9 chance 0.5", {"I": 25}),
        ("P(x{e / e: 1, i: 1}) every 0.9", {"I": 75}),
        (
            "P(x{e}, g{young / mid: 1, old: 1}, j{0 / 1: 1, 2: 1}) @ 9\nP(x{e/r}, g{!old}, j{!1}) after 1.9",
            {"R": 25},
        ),
        ("%agent: Q(k: number)\n%init: 1 Q(k{=3})\nQ(k{=v}), P(x{e / a: v, i: 1}) @ 50", {"A": 75}),
        (f"P({SPLIT}), P({SPLIT}) @ 5", {"A": 30}),
        (
            "%init: 50 P(), P(x{a})\n%links: k = random_graph(P(x{!s e}), degree=4)\n"
            "%obs: N |P() -k- P(x{a i})|",
            {"N": 200},
        ),
    ],
)
def test_individuals(rules, means):
    found = at_the_end(parsed(rules + EXPOSED), "agents")
    for observable, mean in means.items():
        assert_mean(found[observable], mean)


@pytest.mark.parametrize("weights", ["a: p, e: -p", "a: 0, i: 0", "a: 1, i: sqrt(-p)"])
@pytest.mark.parametrize(
    "line",
    [
        "'split' P(x{e / W}) @ 1" + EXPOSED,
        "'split' P(x{e / W}) after erlang(mean=1, stages=2)" + EXPOSED,
        "'split' P(x{e / W}) @ inf" + EXPOSED,
        "'split' P(x{e / W}) @ inf\nP(x{e})+ @ 50",
        "%timeline: { at 1: move 5 P(x{e / W}) }" + EXPOSED,
    ],
)
@pytest.mark.parametrize("method", ["ode", "ssa", "leap", "agents"])
def test_bad_weights_name_the_rule(line, weights, method):
    message = refusal(lambda: at_the_end(parsed(line.replace("W", weights)), method, 1))
    assert f"the outcomes of {'this action' if 'move' in line else 'rule'}" in message and ":10:" in message


def test_a_weight_of_zero_that_closes_a_loop_is_an_error(method):
    model = parsed("'split' P(x{e / e: 1, a: p}) @ inf" + EXPOSED)
    assert "'split' fires without end" in refusal(lambda: at_the_end(model, method, 1, params={"p": 0}))


def test_bad_weights_do_no_harm_until_they_are_used(method):
    text = """P(x{i / a: 0 * p, r: 0}) @ 1\nP(x{a / s: 0 * p, r: 0}) @ inf\nP(x{e / a: 0 * p, i: 0}) @ 0 * p
    %timeline: { at 1: move 0 P(x{e / a: 0 * p, i: 0}) }"""
    assert np.all(at_the_end(parsed(text + EXPOSED), method, 2)["E"] == 100)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("P(x{!=s}) @ 1", "x{!s}"),
        ("P(x{e|i}) @ 1", "{e i}"),
        ("P(x{e i})+ @ 1", "one value"),
        ("%init: 1 P(g{!young mid})", "one value"),
        ("P(x{s}) -> P(x{e i}) @ 1", "one value"),
        ("P(x{!#}) @ 1", "stands alone"),
        ("P(x{e / a: 1, z: 1}) @ 1", "no state 'z'"),
        ("P(x{e}) -> P(x{/ a: 1, i: 1}) @ 1", "no arrow"),
        ("%obs: O |P(x{e / a: 1, i: 1})|", "only selects"),
        ("P(x{e / a: uniform(0, 1), i: 1}) @ 1", "draw"),
        ("%agent: Q(y{!a b})", "lists the site's states"),
        ("%agent: Q(y{a b / a: 1, b: 1})", "lists the site's states"),
        ("%mod: alarm 1 do $APPLY 1 P(x{e / a: 1, i: 1});", "only move"),
        ("P(x{e/a}) after 2 chance p", "P(x{e / a: p, i: 1 - p}) after D"),
        ("P(x{e/a}) @ inf chance p", "P(x{e / a: p, i: 1 - p}) @ inf"),
        ("P(x{e / a: A + 1, i: 1}) @ inf", "weights that depend on the state"),
    ],
)
def test_a_wrong_form_is_explained(text, words):
    assert words in refusal(lambda: at_the_end(parsed(text + EXPOSED), "ode"))


SEIR = """%agent: P(x{s e a i r})
%var: p 0.3
%init: 999999 P()
%init: 1 P(x{e})
%infected: P(x{!s r})
"""


@pytest.mark.parametrize("timing", ["@ 2", "@ inf", "after erlang(mean=3, stages=2)"])
def test_r0_is_the_mean_over_the_outcomes(timing):
    rules = f"P(x{{s/e}}), P(x{{a i}}) @ 0.5 / 1e6\nP({SPLIT}) {timing}\nP(x{{a/r}}) @ 1\nP(x{{i/r}}) @ 0.2"
    found = epika.parse(SEIR + rules).analyze()
    assert pytest.approx(0.5 * (0.3 + 0.7 * 5), rel=1e-5) == found.R0
    # The chance of extinction q solves q = 0.3 / (1 + 0.5 (1 - q)) + 0.7 / (1 + 2.5 (1 - q)).
    q = found.extinction_probability
    assert q < 0.9 and q == pytest.approx(0.3 / (1.5 - 0.5 * q) + 0.7 / (3.5 - 2.5 * q), rel=1e-5)


@pytest.mark.parametrize(
    ("onset", "infectious"),
    [
        (f"P({SPLIT}) after 2", 0.7),
        ("P(x{e / e: 1, a: p, i: 2}) after 2", 2 / 2.3),
        (f"P({SPLIT}) chance 0.4", 0.7),
    ],
)
def test_r0_in_steps(onset, infectious):
    rules = f"%clock: 1\nP(x{{i}}), any P(x{{s / e: 1, r: 1}}) times 4\nP(x{{a i / r}}) chance 0.5\n{onset}"
    assert pytest.approx(infectious * 2 * 2, rel=1e-5) == epika.parse(SEIR + rules).analyze().R0


def test_in_steps_a_rule_with_a_suffix_has_one_try():
    rules = """%clock: 1
    P(x{i}), any P(x{s/e}) times 4
    P(x{i/r}) chance 0.5
    P(x{e / e: p, i: 3 * p}) after 1 chance 0.5
    P(x{e/r}) after 9"""
    assert pytest.approx(0.5 * 0.75 * 4 * 2, rel=1e-5) == epika.parse(SEIR + rules).analyze().R0


@pytest.mark.parametrize("timing", ["@ 1e-6", "chance 1e-6\n%clock: 1"])
def test_the_theory_refuses_negative_weights(timing):
    text = f"P(x{{a i / r}}) after 1\nP(x{{s / a: -p, i: -1}}), P(x{{!s r}}) {timing}"
    assert "-0.3" in refusal(epika.parse(SEIR + text).analyze)


@given(*[st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), max_size=4)] * 2)
def test_a_test_is_the_set_of_its_values(first, second):
    def values(ranges):
        return set(itertools.chain.from_iterable(range(low, high + 1) for low, high in ranges))

    one, other = patterns.Test.of(0, first), patterns.Test.of(0, second)
    both = one and other and one.both(other)
    assert {value for value in range(10) if both and both.holds(value)} == values(first) & values(second)
    assert one == patterns.Test.of(0, ((value, value) for value in values(first)))
