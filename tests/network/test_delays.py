"""Hidden stages, against the algebra of phase-type distributions."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from network.tools import fault, network_of, value

from epika.compiler.expand.delays import check_delays


def delayed(delay, more="", **values):
    text = (
        f"%agent: P(x{{e i}})\n%var: m 3\n%var: n 4\n'onset' P(x{{e/i}}) after {delay}\n%init: 1 P()\n{more}"
    )
    return network_of(text, **values)


def generator(network, **values):
    """Of one agent's jumps among the species."""
    matrix = np.zeros((len(network.species),) * 2)
    for reaction in network.reactions:
        [source], [target] = reaction.consumed, reaction.produced
        rate = value(network, reaction.rate, np.ones(len(network.labels)), **values)
        matrix[source, source] -= rate
        matrix[source, target] += rate
    return matrix


def moments(network, **values):
    """The mean and sd of the time that an agent of the first species takes to leave `x{e}`."""
    waiting = [slot for slot, label in enumerate(network.labels) if "x{e}" in label]
    inner = -generator(network, **values)[np.ix_(waiting, waiting)]
    first = np.linalg.solve(inner, np.ones(len(waiting)))
    return first[0], math.sqrt(2 * np.linalg.solve(inner, first)[0] - first[0] ** 2)


@settings(max_examples=60)
@given(st.sampled_from(["gamma", "lognormal", "weibull"]), st.floats(0.01, 100), st.floats(0.12, 20))
def test_stages_have_the_mean_and_sd_asked_for(distribution, mean, variation):
    network = delayed(f"{distribution}(mean=m, sd=n)", m=mean, n=mean * variation)
    assert moments(network) == pytest.approx((mean, mean * variation), rel=1e-7)
    assert network.structural == {"m", "n"}


@pytest.mark.parametrize(
    ("delay", "mean", "sd", "stages", "said"),
    [
        ("erlang(mean=m, stages=n)", 3, 1.5, 4, None),
        ("erlang(mean=m, stages=1)", 3, 3, 1, None),
        ("gamma(mean=3, sd=sqrt(3))", 3, 3**0.5, 3, None),
        ("weibull(mean=2, sd=2)", 2, 2, 1, None),
        ("lognormal(mean=4, sd=2)", 4, 2, 4, "Erlang delay of 4 stages"),
        ("gamma(mean=5, sd=2)", 5, 2, 7, "6 and 7 stages"),
        ("gamma(mean=1, sd=2)", 1, 2, 2, "same mean and variance"),
        ("uniform(1, m)", 2, 2 / 12**0.5, 12, "12 stages"),
        ("m", 3, 3 / 50**0.5, 50, "14.1%"),
        ("uniform(2, 2)", 2, 2 / 50**0.5, 50, "50 stages"),
        ("gamma(mean=1, sd=1e-200)", 1, 1000**-0.5, 1000, "1,000 stages"),
    ],
)
def test_each_distribution_and_what_is_said_of_it(delay, mean, sd, stages, said):
    network = delayed(delay)
    assert moments(network) == pytest.approx((mean, sd))
    assert len(network.species) == stages + 1
    assert [(each.code, each.line, said in each.message) for each in network.warnings] == (
        [("W301", 4, True)] if said else []
    )


def test_the_mean_is_data_unless_it_decides_the_stages():
    erlang = delayed("erlang(mean=m, stages=k)", "%var: k n - 1")
    assert erlang.structural == {"k", "n"}
    assert moments(erlang, m=9) == pytest.approx((9, 9 / 3**0.5))
    assert delayed("m").structural == set()


def test_no_delay_is_an_instant_rule():
    network = delayed("m", m=0)
    assert [each.instant for each in network.reactions] == [True]
    assert (network.labels, network.structural, network.warnings) == (("P(x{e})", "P(x{i})"), {"m"}, ())


@pytest.mark.parametrize(
    ("delay", "code"),
    [
        ("-1", "E210"),
        ("0 / 0", "E210"),
        ("erlang(mean=1, stages=2.5)", "E210"),
        ("erlang(mean=1, stages=0)", "E210"),
        ("erlang(mean=1, stages=inf)", "E210"),
        ("erlang(mean=1, stages=1e9)", "E104"),
        ("gamma(mean=0, sd=1)", "E210"),
        ("gamma(mean=1, sd=inf)", "E210"),
        ("uniform(3, 1)", "E210"),
        ("[Tmax] / 2", "E302"),
    ],
)
def test_bad_delays_are_refused_at_their_line(delay, code):
    found = fault(delayed, delay)
    assert (found.code, found.line) == (code, 4)


def test_the_clock_runs_on_while_other_sites_change_and_other_clocks_run():
    network = network_of("""
        %agent: P(x{e i}, m{a b})
        P(x{e/i}) after erlang(mean=3, stages=3)
        P(m{a/b}) after erlang(mean=1, stages=2)
        P(m{b/a}) @ 5
        %init: 1 P()
    """)
    assert moments(network) == pytest.approx((3, 3**0.5))
    assert network.labels[1] == "P(x{e}, m{a}) [line 3: 1/3] [line 4: 2/2]"


@pytest.mark.parametrize(
    "rules",
    [
        "P(x{e/i}, m{=u}) after erlang(mean=2, stages=2)",
        "P(x{e/i}, m{a}) after erlang(mean=2, stages=2)\nP(x{e/i}, m{b}) after erlang(mean=2, stages=2)",
    ],
)
def test_the_clock_starts_again_in_another_instance_or_rule(rules):
    text = (
        f"%set: s {{a b}}\n%agent: P(x{{e i}}, m: s)\n{rules}\nP(m{{a}}) <-> P(m{{b}}) @ 3, 3\n%init: 1 P()"
    )
    unbroken = (1 / (1 + 3)) ** 2  # the chance that both stages end before the next flip
    assert moments(network_of(text))[0] == pytest.approx((1 - unbroken) / (3 * unbroken))


def test_a_transfer_that_breaks_the_match_resets_the_clock():
    network = delayed(
        "erlang(mean=1, stages=2)", "%timeline: {\nat 1: move 1 P(x{e/i})\nat 2: move 1 P(x{i/e})\n}"
    )
    assert network.labels == ("P(x{e}) [onset 1/2]", "P(x{e}) [onset 2/2]", "P(x{i})")
    assert [effect.parts for effect in network.effects.values()] == [(((0, 2), (1, 2)),), (((2, 0),),)]


def test_a_rule_that_still_matches_starts_again_and_only_its_end_is_a_firing():
    network = network_of("""
        %agent: A()
        %agent: B()
        'lay' A(), B()+ after erlang(mean=1, stages=3)
        %init: 1 A()
        %obs: n fired('lay') + [E]
    """)
    changes = [{slot: change.value for slot, change in each.changes} for each in network.reactions]
    assert changes == [{0: -1, 1: 1}, {1: -1, 2: 1}, {2: -1, 0: 1, 3: 1, 4: 1, 5: 1}]


def test_a_timeline_cannot_change_a_delay_that_agents_are_waiting_in():
    erlang = "erlang(mean=2 * m, stages=n)"
    found = fault(delayed, erlang, "%timeline: { at 5: m = 1 }")
    assert (found.code, found.line) == ("E302", 6)
    scenarios = (
        "%scenario: late { at 5: m = 1 }\n%scenario: early { at 0: m = 1 }\n%scenario: shape { at 0: n = 2 }"
    )
    network = delayed(erlang, scenarios)
    check_delays(network, "early")
    assert [fault(check_delays, network, name).line for name in ("late", "shape")] == [6, 8]
