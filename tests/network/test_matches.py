"""Rates against a count of ordered matches on explicit agents."""

import itertools
import math
from collections import Counter, defaultdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from network.tools import network_of, state_of, value

from epika.compiler.expand.matches import Matches
from epika.compiler.ir.expr import Amount, leaves

SITES = {"x": "abc", "y": "uv"}
AGENTS = list(itertools.product(*SITES.values()))


@st.composite
def parts(draw):
    tests = {site: draw(st.sampled_from([None, *states])) for site, states in SITES.items()}
    fate = draw(st.sampled_from(["keep", "keep", "remove", "x", "x", "y"]))
    return tests, fate, draw(st.sampled_from(SITES[fate])) if fate in SITES else None


RULES = st.tuples(
    st.lists(parts(), min_size=1, max_size=4),
    st.lists(st.sampled_from(AGENTS), max_size=1),
    st.sampled_from(["@", "@", "total"]),
    st.sampled_from([0.5, 2.0, 7.0]),
)
POPULATIONS = st.lists(st.sampled_from(AGENTS), max_size=6)


def label(agent):
    return f"P(x{{{agent[0]}}}, y{{{agent[1]}}})"


def written(rules):
    def part(tests, fate, to):
        edits = {site: f"{test or '#'}/{to}" if site == fate else test for site, test in tests.items()}
        return f"P({', '.join(f'{site}{{{edit}}}' for site, edit in edits.items() if edit)})" + "-" * (
            fate == "remove"
        )

    lines = []
    for matched, created, timing, rate in rules:
        agents = [*(part(*each) for each in matched), *(label(each) + "+" for each in created)]
        lines.append(f"{', '.join(agents)} {timing} {rate}")
    return "\n".join(["%agent: P(x{a b c}, y{u v})", *lines, f"%init: 1 {', '.join(map(label, AGENTS))}"])


def jumps_by_hand(rules, population):
    """The rate of each net change."""
    jumps = defaultdict(float)
    for matched, created, timing, rate in rules:
        found = [
            agents
            for agents in itertools.permutations(population, len(matched))
            if all(
                test in (None, has)
                for (tests, _, _), agent in zip(matched, agents, strict=True)
                for test, has in zip(tests.values(), agent, strict=True)
            )
        ]
        for agents in found:
            net = Counter(map(label, created))
            for (_, fate, to), (x, y) in zip(matched, agents, strict=True):
                net[label((x, y))] -= 1
                net[label((to if fate == "x" else x, to if fate == "y" else y))] += fate != "remove"
            if jump := frozenset(change for change in net.items() if change[1]):
                jumps[jump] += rate / (len(found) if timing == "total" else 1)
    return dict(jumps)


def jumps_of(network, state, law):
    jumps = defaultdict(float)
    for reaction in network.reactions:
        rate = value(network, getattr(reaction, law), state)
        assert rate >= 0
        if rate:
            jumps[frozenset((network.labels[slot], change.value) for slot, change in reaction.changes)] += (
                rate
            )
    return dict(jumps)


@settings(max_examples=120)
@given(st.lists(RULES, min_size=1, max_size=3), st.lists(POPULATIONS, min_size=2, max_size=2))
def test_rates_are_those_of_ordered_matches_on_distinct_agents(rules, populations):
    network = network_of(written(rules))
    for population in populations:
        state = state_of(network, Counter(map(label, population)))
        assert jumps_of(network, state, "rate") == pytest.approx(jumps_by_hand(rules, population))


@settings(max_examples=40)
@given(RULES, POPULATIONS)
def test_flows_are_the_limit_of_rates(rule, population):
    network = network_of(written([rule]))
    state = [1e10 * count for count in state_of(network, Counter(map(label, population)))]
    assert jumps_of(network, state, "flow") == pytest.approx(jumps_of(network, state, "rate"), rel=1e-7)


@settings(max_examples=150)
@given(
    st.lists(st.frozensets(st.integers(0, 3), min_size=1), max_size=5),
    st.lists(st.integers(0, 3), max_size=2),
    st.lists(st.integers(0, 3), max_size=6),
)
def test_catalysts_may_overlap_in_any_way(groups, taken, others):
    expected = sum(
        all(slot in group for slot, group in zip(agents, groups, strict=True))
        for agents in itertools.permutations(others, len(groups))
    )
    state = [(taken + others).count(slot) for slot in range(4)]
    assert value(network_of("%agent: A()"), Matches().distinct(groups, taken), state) == expected


def test_many_like_catalysts_are_a_falling_factorial():
    network = network_of(f"%agent: A()\n%token: T\n{', '.join(['A()'] * 60)} | 1 T @ 1\n%init: 1 A()")
    assert value(network, network.reactions[0].rate, [70, 0]) == pytest.approx(math.perm(70, 60))
    assert value(network, network.reactions[0].rate, [59, 0]) == 0


def test_pair_rules_that_are_spelled_out_merge_into_one_reaction_for_each_group():
    groups = [f"g{number}" for number in range(16)]
    lines = [f"%agent: P(x{{s i}}, a{{{' '.join(groups)}}})"]
    lines += [f"%init: 1 P(x{{s}}, a{{{u}}}), P(x{{i}}, a{{{u}}})" for u in groups]
    for (i, u), (j, v) in itertools.product(enumerate(groups), repeat=2):
        source = f"P(x{{i}}, a{{{v}}})"
        lines.append(f"P(x{{s}}, a{{{u}}}), {source} -> P(x{{i}}, a{{{u}}}), {source} @ {i + 2 * j + 1}")
    network = network_of("\n".join(lines))
    assert [len(reaction.rules) for reaction in network.reactions] == [16] * 16
    state = list(range(1, 33))
    for i, reaction in enumerate(network.reactions):
        assert reaction.rate.op == "gate" and reaction.rate.args[0] == Amount((i,))
        assert value(network, reaction.rate, state) == state[i] * sum(
            (i + 2 * j + 1) * state[16 + j] for j in range(16)
        )


def test_a_catalyst_is_one_sum_however_many_species_it_matches():
    network = network_of("%agent: S()\n%agent: I(j: 1..50)\nS()-, I() @ 1\n%init: 1 S(), I(j{=n})")
    [reaction] = network.reactions
    assert Amount(tuple(range(1, 51))) in leaves([reaction.rate])


BAD = """
%agent: P(x{s i j})
%var: k 1
P(x{s})-, P(x{i}) @ k
P(x{s})-, P(x{j}) @ 5 / |P(x{j})|
%init: 1 P(), P(x{i}), P(x{j})
"""


@pytest.mark.parametrize("law", ["rate", "flow"])
def test_a_bad_rate_shows_just_when_its_rule_has_a_match(law):
    network = network_of(BAD)
    [rate] = (getattr(reaction, law) for reaction in network.reactions)
    assert math.isnan(value(network, rate, [1, 1, 1], k=-1))
    assert value(network, rate, [1, 0, 1], k=-1) == 5
    assert value(network, rate, [0, 1, 1], k=math.nan) == 0
    assert value(network, rate, [2, 3, 0]) == 6
