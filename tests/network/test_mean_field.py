"""Infinite and total rates, and what the large-population limit makes of them."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from network.tools import drift, fault, network_of, state_of, value

from epika.compiler.expand.mean_field import check_entries, mean_field_of

HEAD = "%agent: P(x{a b c d})\n%init: 5 P()\n%var: k 1\n"


def ends(network):
    return {
        network.labels[slot]: {network.labels[to]: value(network, share) for to, share in shares}
        for slot, shares in mean_field_of(network).settle
    }


@pytest.mark.parametrize(
    ("rate", "more", "instant", "structural"),
    [
        ("inf", "", [True], set()),
        ("k * j", "%var: j inf", [True], {"j", "k"}),
        ("k / j", "%var: j 0", [True], {"j", "k"}),
        ("if(k > 0, inf, 2)", "", [True], {"k"}),
        ("if(k < 0, inf, [T])", "", [False], {"k"}),
        ("if([T] > k, inf, 2)", "", [True, False], set()),
        ("2 * k", "%timeline: { at 1: k = inf }", [True, False], set()),
        ("k", "%var: j 1\n%timeline: {\nat 2: k = j\nat 1: j = inf\n}", [True, False], set()),
        ("1 / k", "%timeline: { at 1: k = 0 }", [False], set()),
        ("1 / |P(x{c})|", "", [False], set()),
        (
            "min(j, |P()|) + if([T] < j, 1, 2) + |P()| / j + max(0, ([T] - j) / 7)",
            "%var: j inf",
            [False],
            set(),
        ),
    ],
)
def test_which_rates_are_instant(rate, more, instant, structural):
    network = network_of(f"{HEAD}P(x{{a/b}}) @ {rate}\n{more}")
    assert [each.instant for each in network.reactions] == instant
    assert network.structural == structural


def test_a_rate_that_is_infinite_at_times_is_instant_then_and_timed_otherwise():
    network = network_of(HEAD + "P(x{a/b}) @ if([T] > 1, inf, 2 / k)")
    rates = [each.rate for each in network.reactions]
    assert [value(network, rate, [3, 0], time=0) for rate in rates] == [0, 6]
    assert [value(network, rate, [3, 0], time=2) for rate in rates] == [3, 0]
    assert math.isnan(value(network, rates[1], [3, 0], k=0))


def test_instant_rules_split_what_reaches_them_by_their_number():
    network = network_of(f"""{HEAD}%token: T
        P(x{{a/b}}) @ k
        'cure' P(x{{b/c}}) | (6 * k) T @ inf
        P(x{{b/d}}) @ inf
        P(x{{b/d}}) @ inf
        P(x{{b/a}}) @ 100
        %obs: cured fired('cure')
    """)
    shares = {"P(x{c})": 1 / 3, "P(x{d})": 2 / 3, "T": 2, "fired('cure')": 1 / 3}
    assert ends(network) == {"P(x{b})": pytest.approx(shares)}
    slopes = drift(network, mean_field_of(network).reactions, state_of(network, {"P(x{a})": 1}))
    assert slopes == pytest.approx({"P(x{a})": -1, "P(x{b})": 0, **shares})


@settings(max_examples=80)
@given(
    st.lists(st.tuples(st.integers(0, 3), st.lists(st.integers(0, 4), max_size=2)), min_size=1, max_size=7)
)
def test_settling_is_the_mean_of_the_branching_chain(rules):
    lines = [
        ", ".join([f"C(j{{={old}}})-", *(f"C(j{{={each}}})+" for each in new)]) + " @ inf"
        for old, new in rules
    ]
    network = network_of("\n".join(["%agent: C(j: 0..4)", "%init: 1 C(j{=n})", *lines]))
    step, vanishing = np.zeros((5, 5)), sorted({old for old, _ in rules})
    for old, new in rules:
        np.add.at(step[old], new, 1 / sum(old == other for other, _ in rules))
    inner = step[np.ix_(vanishing, vanishing)]
    if max(abs(np.linalg.eigvals(inner))) > 1 - 1e-6:
        assert fault(mean_field_of, network).code == "E402"
        return
    expected = np.linalg.solve(np.eye(len(inner)) - inner, step[vanishing])
    expected[:, vanishing] = 0
    found = [[shares.get(label, 0) for label in network.labels] for shares in ends(network).values()]
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    "rules", ["P(x{a}) <-> P(x{b}) @ inf, inf", "P(x{a/a}) @ inf", "P(x{a}), P(x{b})+ @ inf"]
)
def test_an_instant_loop_with_no_way_out_is_endless(rules):
    found = fault(mean_field_of, network_of(HEAD + rules))
    assert (found.code, found.line) == ("E402", 4)


@pytest.mark.parametrize(
    "line",
    [
        "P(x{a/b}), P(x{a}) @ inf",
        "P()+ @ inf",
        "P(x{a/b}) @ if(|P(x{a})| > 3, inf, 1)",
        "P(x{a/b}) | |P(x{a})| T @ inf\n%token: T",
        "P(x{a/b}) @ e\n%var: e [E]",
        "%obs: e [E]",
        "%mod: [E] > 5 do $STOP;",
        "%mod: |P()| > 1 do $DEL 1 P(); repeat [true]",
        "%mod: [T] > 1 do $APPLY 3 P(), P()+;",
        "%timeline: { at 1: remove 1 P(), P(x{a}) }\n%init: 1 P(x{b})",
    ],
)
def test_what_has_no_limit_is_refused_at_its_line(line):
    found = fault(mean_field_of, network_of(HEAD + line))
    assert (found.code, found.line) == ("E302", 4)
    assert "ssa" in found.hint


def test_a_scenario_is_refused_only_when_it_is_chosen():
    network = network_of(f"""{HEAD}P(x{{a/b}}) @ k
        %scenario: rush {{ at 1: k = inf }}
        %scenario: count {{ when [E] > 3: k = 2 }}
        %scenario: calm {{ at 1: k = 0; remove 1 P(x{{a}}), P(x{{b}}) }}
    """)
    assert drift(network, mean_field_of(network).reactions, [2, 0, 0])["P(x{b})"] == 2
    check_entries(network, "calm")
    assert [fault(check_entries, network, name).line for name in ("rush", "count")] == [5, 6]


def test_a_rate_that_only_a_scenario_makes_finite_is_instant_without_it():
    network = network_of(HEAD + "P(x{a/b}) @ k\n%scenario: slow { at 0: k = 1 }", k=math.inf)
    assert ends(network) == {"P(x{a})": {"P(x{b})": 1}}
    assert "k" in network.structural
    assert fault(check_entries, network, "slow").line == 5


def test_dividing_by_the_size_of_an_empty_group_does_no_harm():
    network = network_of("""
        %set: g {full empty}
        %table: size[g] {100 0}
        %agent: P(x{s i}, a: g)
        P(x{s/i}, a{=u}), P(x{i}, a{=v}) @ 2 / size[v]
        %init: size[u] / 2 P(a{=u}), P(x{i}, a{=u})
    """)
    reactions = mean_field_of(network).reactions
    assert list(drift(network, reactions, [50, 0, 50, 0]).values()) == [-50, 0, 50, 0]
    assert math.isnan(drift(network, reactions, [50, 0, 50, 1])["P(x{s}, a{full})"])


def flows(text, counts, **values):
    network = network_of(text)
    return [value(network, each.flow, state_of(network, counts), **values) for each in network.reactions]


@pytest.mark.parametrize("scale", [1e-30, 1, 1e12])
def test_a_total_rate_holds_at_any_scale_until_nothing_is_left(scale):
    text = HEAD + "P(x{a/b}) total k"
    assert flows(text, {"P(x{a})": 1e-5 * scale}, k=scale) == [scale]
    assert flows(text, {"P(x{a})": 0}, k=scale) == [0]
    assert flows(text, {"P(x{a})": 1e-9 * scale}, k=scale) == pytest.approx([1e-3 * scale], abs=0)


def test_total_rules_share_a_scarce_supply_by_their_rates():
    first, second = flows(HEAD + "P(x{a/b}) total 1\nP(x{a/c}) total 3", {"P(x{a})": 1e-9})
    assert second == pytest.approx(3 * first) and 0 < first < 1e-3


def test_a_total_rule_waits_for_each_agent_but_needs_little_of_a_catalyst():
    text = HEAD + "P(x{a/b}), P(x{c})-, P(x{d}) total 1e7\n%init: 1 P(x{c}), P(x{d})"
    counts = {"P(x{a})": 1e9, "P(x{c})": 1e3, "P(x{d})": 1e-3}
    assert flows(text, counts) == [1e7]
    assert [flows(text, {**counts, label: 0}) for label in counts] == [[0]] * 3
    assert flows(HEAD + "P()+ total 4", {}) == [4]


def test_a_total_rate_of_zero_stays_zero_when_a_solver_overshoots():
    text = HEAD + "P()-, P()- total k\n%init: 1 P(x{b})"
    assert flows(text, {"P(x{a})": 1e-20, "P(x{b})": -1e-15}, k=0) == [0, 0, 0]
