import math
from unittest import mock

import numpy as np
import pytest
import sympy
from analysis import outbreaks as o
from analysis.outbreaks import INFECTION, RECOVERY, SIR, analyze
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize

import epika


def test_seir_with_births_and_frequency_dependence():
    found = analyze(o.BIRTHS)
    beta, gamma, mu, sigma = sympy.symbols("beta gamma mu sigma")
    assert found.R0_formula == beta * sigma / ((gamma + mu) * (mu + sigma))
    assert approx(0.3 * 0.25 / (0.12 * 0.27)) == found.R0
    assert found.growth_rate == approx(max(np.roots([1, 0.39, 0.12 * 0.27 - 0.075])))
    assert found.doubling_time == approx(math.log(2) / found.growth_rate)
    assert found.extinction_probability == approx(1 / found.R0)


def test_a_formula_keeps_its_routes_apart():
    text = (
        "%var: f 0.4\n%var: weak 0.5\n%var: onset 0.2\nP(x{e/i}) @ onset * f\nP(x{e/r}) @ onset * (1 - f)\n"
    )
    found = analyze(SIR + RECOVERY + text + "P(x{s/e}) @ beta * (I + weak * |P(x{e})|) / N")
    beta, gamma, f, weak, onset = sympy.symbols("beta gamma f weak onset")
    assert found.R0_formula == beta * (f / gamma + weak / onset)


def test_host_and_vector():
    found = analyze(o.VECTOR)
    a, b, c, r, mu, hosts, vectors = sympy.symbols("a b c r mu NH NM")
    assert found.R0_formula == sympy.sqrt(a**2 * b * c * vectors / (hosts * r * mu))
    from_host, from_vector = 0.3 * 0.5 * 5 / 0.2, 0.3 * 0.4 / 0.15
    assert approx(math.sqrt(from_host * from_vector)) == found.R0
    assert found.extinction_probability == approx(((from_vector + 1) / (from_vector * (from_host + 1))) ** 2)
    assert (found.elasticity["a"], found.elasticity["NM"]) == approx((1, 0.5))


def test_age_groups():
    found = analyze(o.AGES, params={"size[old]": 5000})
    sizes = np.array([10000, 5000])
    expected = 0.25 * np.array([[6, 2], [1, 3]]) * sizes[:, None] / sizes
    assert approx(max(np.linalg.eigvals(expected)), rel=1e-12) == found.R0
    assert float(found.R0_formula.subs({"beta": 0.05, "gamma": 0.2})) == approx(found.R0)


def test_an_empty_group_plays_no_part():
    assert approx(1.5) == analyze(o.AGES, params={"size[old]": 0, "I0[old]": 0}).R0


@pytest.mark.parametrize("stages", [4, 300])
def test_erlang_stages(stages):
    found = analyze(o.STAGES, params={"k": stages})

    def transform(rate):
        return (1 + rate * 10 / stages) ** -stages

    assert (found.R0, found.firings["recovery"], found.elasticity["gamma"]) == approx((3, 1, -1))
    assert found.growth_rate == approx(optimize.brentq(lambda r: 0.3 * (1 - transform(r)) - r, 0.01, 1))
    assert found.extinction_probability == approx(
        optimize.brentq(lambda q: transform(0.3 * (1 - q)) - q, 0, 0.9)
    )


def test_a_variable_that_shapes_a_delay_has_an_elasticity_and_a_critical_value():
    text = SIR + INFECTION + "%var: days 6\n%var: sd 4\nP(x{i/r}) after gamma(mean=days, sd=sd)"
    with pytest.warns(epika.EpikaWarning, match="approximated"):
        found = o.model(text).analyze(critical="days")
    assert (found.elasticity["days"], found.elasticity["sd"], found.critical) == approx(
        (1, 0, 1 / 0.3), abs=1e-6
    )


def test_two_strains():
    found = analyze(o.STRAINS)
    assert (found.R0, found.growth_rate, found.extinction_probability) == approx((2, 0.2, 1 / 3))
    assert found.R0_formula.subs({"beta_a": 5, "beta_b": 1, "gamma": 1}) == 5


@pytest.mark.parametrize(
    "infection",
    [
        "P(x{s/i}) total beta * I",
        "P(x{s/i}) @ beta * I / (S + I)",
        "P(x{s/i}) @ 1 - exp(-beta * I / N)",
        "P(x{s/i}) @ 1 - (1 - beta / N / 1e3) ^ (1e3 * I)",
        "P(x{s/i}) @ beta * log(1 + I / N)",
        "P(x{s/i}), P(x{i}) @ beta / N * (1 - I / N) / (1 + I)",
        "P(x{s/i}) @ min(beta * I, 50) / N",
        "P(x{i}), P(x{s}) -> P(x{i}), P(x{i}) @ beta / N",
        "P(x{s/i}), P(x{i}) @ if(I > 100, 0, beta / N)",
        INFECTION + "P(x{s/i}), P(x{i}), P(x{i}) @ 5",
        INFECTION + "P(x{i/r}), P(x{i/r}) @ 5",
        INFECTION + "P(x{r/i}), P(x{i}) @ 5",
    ],
)
def test_every_way_to_write_sir(infection):
    found = analyze(SIR + RECOVERY + infection)
    assert (found.R0, found.growth_rate, found.extinction_probability) == approx((3, 0.2, 1 / 3))
    assert found.R0_formula is not None


def test_a_total_rate_that_counts_the_cases():
    assert approx(3) == analyze(SIR + INFECTION + "P(x{i/r}) total min(20, gamma * I)").R0


def test_shares_that_cancel():
    text = SIR + "%var: all I + |P(x{e})|\nP(x{s/e}) @ beta * all / N * (I / all)\nP(x{e/i}) @ 1\n" + RECOVERY
    found = analyze(text)
    assert (found.R0, found.extinction_probability) == approx((3, 1 / 3))


def test_a_mix_of_cases_grows_as_the_equations_do():
    text = (
        SIR
        + INFECTION
        + "P(x{i/e}) @ 0.2 * I / (I + |P(x{e})|)\nP(x{e/r}) @ 0.1\nP(x{s/i}), P(x{e}) @ 0.05 / N"
    )
    model = o.model(text)
    with pytest.warns(epika.EpikaWarning, match="mix of cases"):
        found = model.analyze()
    cases = model.run("ode", until=100, params={"N": 1e30})["I"]
    assert found.growth_rate == approx(math.log(cases[-1] / cases[-11]) / 10, rel=1e-4)


def test_infection_through_water():
    found = analyze(o.WATER)
    assert str(found.R0_formula) == "2*beta*shed/(decay*gamma)"
    assert found.growth_rate == approx(max(np.roots([1, 4.1, 0.4 - 1.2])))


def test_instant_rules_pass_infection_on():
    found = analyze(o.FORK)
    assert (found.R0, found.growth_rate, found.extinction_probability) == approx((3, 0.2, 1 / 3))
    assert (found.firings["takes"], found.firings["fails"]) == approx((3, 3))


def test_a_case_that_changes_as_it_infects_is_still_the_parent():
    found = analyze(SIR + RECOVERY + "'once' P(x{s/i}), P(x{i/e}) @ beta / N\nP(x{e/r}) @ 1")
    assert approx(0.75) == found.R0


def test_a_case_that_infects_for_ever():
    with pytest.warns(epika.EpikaWarning, match="R0 is infinite"):
        found = o.model(SIR + INFECTION).analyze()
    assert (found.R0, found.growth_rate, found.extinction_probability) == approx((math.inf, 0.3, 0))
    assert found.firings["infection"] == math.inf


def test_a_lasting_state_that_infects_nobody():
    found = analyze(SIR + INFECTION + "P(x{i/e}) @ gamma")
    assert (found.R0, found.extinction_probability) == approx((3, 1 / 3))


@pytest.mark.parametrize("excess", [-1e-3, 0, 1e-10, 1e-7, 1e-3])
def test_extinction_near_criticality(excess):
    params = {"beta": 0.12 * 0.27 / 0.25 * (1 + excess), "I0": 1000}
    assert analyze(o.BIRTHS, params=params).extinction_probability == approx(
        max(1 + excess, 1) ** -1000, abs=1e-9
    )


def test_the_timeline_acts_at_time_0():
    text = SIR + INFECTION + RECOVERY + "%timeline: {\n at 0: move N / 4 P(x{s/r})\n at 1: beta = 0\n}\n"
    text += "%scenario: half { from 0 to 10: beta *= 0.5 }"
    assert approx(2.25) == analyze(text).R0
    assert approx(1.125) == analyze(text, scenario="half").R0


@pytest.mark.parametrize("action", ["add 2 P(x{i})", "move 2 P(x{s/i})"])
def test_cases_from_the_timeline(action):
    found = analyze(SIR + INFECTION + RECOVERY + f"%timeline: {{ at 0: {action} }}", params={"I0": 0})
    assert (found.R0, found.extinction_probability) == approx((3, 1 / 9))


def test_only_a_bare_variable_counts_as_zero():
    text = SIR.replace("I0 P(x{i})", "abs(I0) P(x{i})") + INFECTION + RECOVERY
    assert approx(2.7) == analyze(text, params={"I0": 1000}).R0


def test_elasticities_follow_formulas():
    found = analyze(SIR.replace("beta 0.3", "beta R0 * gamma\n%var: R0 3") + INFECTION + RECOVERY)
    assert str(found.R0_formula) == "R0"
    assert found.elasticity == approx({"N": 0, "I0": 0, "R0": 1, "beta": 1, "gamma": 0}, abs=1e-8)


def test_many_strata():
    text = """
    %agent: P(x{s e i r}, g: 1..300)
    P(x{s/e}, g{=u}), P(x{i}, g{=u}) @ 0.2 / 1000
    P(x{s/e}), P(x{i}) @ 0.1 / 3e5
    P(x{e/i}) @ 0.5
    P(x{i/r}) @ 0.1
    %init: 1000 P(x{s}, g{=u})
    %init: 1 P(x{i}, g{7})
    %infected: P(x{e}), P(x{i})
    """
    found = analyze(text)
    assert (found.R0, found.extinction_probability) == approx((3, 1 / 3))
    assert found.growth_rate == approx(max(np.roots([1, 0.6, 0.05 - 0.15])))


RATES = st.lists(st.sampled_from([0, 0.1, 0.5, 1, 2.5]), min_size=9, max_size=9).map(
    lambda x: np.reshape(x, (3, 3))
)
GENERAL = o.model(
    """
    %set: g {a b c}
    %agent: I(x: g)
    %var: f[u in g, v in g] 1
    %var: t[u in g, v in g] 1
    I(x{=v}), I(x{=u})+ @ f[u, v]
    I(x{=v}) -> ., I(x{=u}) @ t[u, v]
    I()- @ 1
    %init: 1 I(x{a})
    %infected: I()
    """
)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(RATES, RATES)
@example(births=np.diag([0, 1, 2.5]), moves=np.array([[0, 0, 0], [0, 0, 0.1], [0.1, 0, 0]]))
def test_any_three_types(births, moves):
    params = {
        f"{name}[{u},{v}]": rates[i, j]
        for name, rates in (("f", births), ("t", moves))
        for i, u in enumerate("abc")
        for j, v in enumerate("abc")
    }
    with mock.patch("epika.backends.theory.continuous._FORMULA_TYPES", 0):
        found = GENERAL.analyze(params=params)
    leaving = np.diag(1 + moves.sum(axis=0)) - moves
    assert approx(np.abs(np.linalg.eigvals(births @ np.linalg.inv(leaving))).max(), abs=1e-7) == found.R0
    ending = np.zeros(3)
    for _ in range(3000):
        before, ending = ending, (1 + ending @ moves) / (1 + moves.sum(axis=0) + (1 - ending) @ births)
    # If any class is critical, the iteration converges only as a power of n, from n^-1 to n^-1/4.
    unconverged = 8 * 3000 * (ending - before)[0]
    assert found.extinction_probability == approx(ending[0], abs=1e-8 + abs(unconverged))
