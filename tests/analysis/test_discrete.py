import json
import math

import numpy as np
import pytest
import sympy
from analysis.outbreaks import analyze, model
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, stats

import epika
from epika._cli.main import main

SIQR = epika.load("siqr-branching")
HEAD = """%clock: 1
%agent: P(x{s e i q r}, a{y o})
%var: N 1e6
%var: I0 1
%var: p 0.1
%var: g 0.25
%var: D 3
%init: N - I0 P(x{s})
%init: I0 P(x{i})
%infected: P(x{e}), P(x{i})
%obs: I |P(x{e})| + |P(x{i})|
"""
SPREAD = "'spread' P(x{i}), any P(x{s/e}) times poisson(5) chance p\n"
END = "'end' P(x{i/r}) chance g\n"
ONSET = "'onset' P(x{e/i}) chance 1\n"


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def least_root(generating):
    return optimize.brentq(lambda z: generating(z) - z, 0, 1 - 1e-6, xtol=1e-14)


@settings(derandomize=True, max_examples=10, deadline=None)
@given(*[st.floats(0.01, 1)] * 3, st.integers(1, 30), st.floats(1, 30), st.integers(0, 1))
def test_lambda_and_r_eff(rho, nu, c, mu, d, uniform):
    found = SIQR.analyze(params={"rho": rho, "nu": nu, "c": c, "mu": mu, "d": d, "uniform_contacts": uniform})
    factor = 1 + rho * mu * (1 - c * nu) - nu - (1 - nu) / d
    assert found.growth_factor == approx(factor, rel=1e-9)
    assert approx(rho * mu * d * (1 - c * nu) / (1 + nu * (d - 1)), rel=1e-9) == found.R0


@pytest.mark.parametrize(
    ("number", "d"), [(4.5, 14), (1.4, 7), (12, 14), (4.28, 12), (5, 7), (1.08, 14), (5, 21), (20, 7)]
)
def test_table_one(number, d):
    found = SIQR.analyze(params={"rho": number / 10 / d, "d": d}, sweep={"c": [0, 0.5]}, critical="nu")
    least = (number - 1) / (np.array([0, 0.5]) * number + d - 1)
    assert found.critical == approx(np.where(least <= 1, least, np.nan), abs=1e-9, nan_ok=True)


def test_formula_firings_and_elasticities():
    found = SIQR.analyze()
    rho, mu, d, nu, c = sympy.symbols("rho mu d nu c")
    assert sympy.simplify(found.R0_formula - rho * mu * d * (1 - c * nu) / (1 + nu * (d - 1))) == 0
    assert (found.firings["test"], found.firings["recovery"]) == approx((1.4 / 2.3, 0.9 / 2.3))
    expected = {"rho": 1, "mu": 1, "d": 0.9 / 2.3, "c": -0.05 / 0.95, "nu": -0.05 / 0.95 - 1.3 / 2.3}
    assert {name: found.elasticity[name] for name in expected} == approx(expected, abs=1e-6)


@pytest.mark.parametrize("uniform", [0, 1])
def test_extinction_depends_on_the_spread_of_contacts(uniform):
    counts = np.arange(21)
    shares = np.full(21, 1 / 21) if uniform else stats.binom.pmf(counts, 20, 0.5)

    def day(z):
        tested, free = (shares @ (1 - p + p * z) ** counts for p in (0.025, 0.05))
        return 0.1 * tested + 0.9 * free * (1 + 13 * z) / 14

    found = SIQR.analyze(params={"rho": 0.05, "I0": 2, "uniform_contacts": uniform})
    assert found.extinction_probability == approx(least_root(day) ** 2, rel=1e-9)
    assert SIQR.analyze(params={"nu": 0.5}).extinction_probability == 1


@pytest.mark.parametrize(
    "rule",
    [
        SPREAD,
        "P(x{i}), P(x{s/e}) chance 5 * p / N\n",
        "P(x{s/e}) chance 1 - exp(-5 * p * |P(x{i})| / |P()|)\n",
        "P(x{e})+ times poisson(5 * p * |P(x{i})|)\n",
        "'meet' P(x{s}), any P() times 5\non 'meet'(a, b): a:P(x{s/e}), b:P(x{i}) chance p\n",
        "'meet' P(x{i}), any P() times poisson(5)\non 'meet'(_, b): b:P(x{s/e}) chance uniform(0, 2 * p)\n",
        "P(x{i}), P(x{q})+ times poisson(5)\nP(x{q/e}) chance p\nP(x{q})- chance 1\n",
    ],
)
def test_ways_to_write_one_outbreak(rule):
    found = analyze(HEAD + rule + END + ONSET)
    ending = least_root(lambda z: math.exp(0.5 * (z - 1)) * (0.25 + 0.75 * z))
    assert (found.R0, found.growth_factor, found.extinction_probability) == approx(
        (2, 1.25, ending), rel=1e-5
    )


@pytest.mark.parametrize(
    ("times", "generating"),
    [
        ("geometric(1 / 6) - 1", lambda z: 1 / (6 - 5 * z)),
        ("negative_binomial(mean=5, sd=sqrt(30))", lambda z: 1 / (6 - 5 * z)),
        ("poisson(5 * gamma(mean=1, sd=1))", lambda z: 1 / (6 - 5 * z)),
        ("1 + 2 * poisson(2)", lambda z: z * math.exp(2 * (z * z - 1))),
        ("4.6", lambda z: z**5),
    ],
)
def test_generating_functions(times, generating):
    found = analyze(HEAD + SPREAD.replace("poisson(5)", times) + END + ONSET)
    ending = least_root(lambda z: generating(0.9 + 0.1 * z) * (0.25 + 0.75 * z))
    assert (found.R0, found.extinction_probability) == approx((2, ending))


def test_the_order_of_rules_matters():
    assert approx(1.5) == analyze(HEAD + END + SPREAD + ONSET).R0
    assert analyze(HEAD + ONSET + SPREAD + END).growth_factor == approx(1.25)
    slow = analyze(HEAD + SPREAD + END + ONSET.replace("1", "0.4"))
    assert slow.growth_factor == approx(radius([[0.6, 0.5 * 0.6], [0.4, 0.75 + 0.5 * 0.4]]))


def test_delays_are_whole_steps():
    found = analyze(HEAD + SPREAD + "P(x{i/r}) after D\nP(x{e/i}) after 2\n", sweep={"D": [2.5, 4]})
    assert approx([1.5, 2]) == found.R0
    assert 0.5 * (found.growth_factor[0] ** -np.arange(3.0, 6)).sum() == approx(1)
    assert "D" not in found.elasticity
    assert approx(2) == analyze(HEAD + SPREAD + "P(x{i/r}) after geometric(g)\n" + ONSET).R0


def test_strata():
    text = HEAD + "%init: N / 2 P(x{s}, a{o})\nP(x{i}, a{y}), any P(x{s/e}) times 6 chance p\n"
    found = analyze(text + "P(x{i}, a{o}), any P(x{s/e}, a{y}) times 2 chance p\n" + END + ONSET)
    new = np.array([[0.4, 0.2], [0.2, 0]])
    assert (found.R0, found.growth_factor) == approx((radius(new) * 4, radius(new) + 0.75))


def test_a_scenario_and_a_longer_step():
    text = (
        HEAD.replace("clock: 1", "clock: 7") + SPREAD + END + ONSET + "%scenario: half { at 0: p *= 0.5 }\n"
    )
    assert analyze(text).growth_rate == approx(math.log(1.25) / 7)
    found = analyze(text, scenario="half")
    assert (found.R0, found.growth_factor, found.extinction_probability) == approx((1, 1, 1))


MIXED = """%clock: 1
%agent: P(x{e a i t})
%init: 1 P(x{e})
%infected: P()
%obs: I |P()|
'test' P(x{i/t}) times 2 chance 0.1
'trace' on 'test': P(), P(x{e})+ times uniform_count(0, 2) chance 0.3
'spread' P(x{i}), P(x{e})+ times negative_binomial(mean=4, sd=4) chance 0.3
on 'spread'(_, b): b:P()- chance 0.2
P(x{a}), P(x{e})+ every 2 chance 0.5
P(x{e/a}) after 2 chance 0.3
P(x{e/i}) after 2
P(x{a})- after geometric(0.3)
P(x{i})- after 4
P(x{t})- after 0 chance 0.5
P(x{t/i}) chance 1
"""


def test_against_agents():
    found = analyze(MIXED)
    runs = model(MIXED).run(method="agents", runs=3000, seed=1, until=24, step=1)["I"]
    ending = found.extinction_probability
    assert (runs[:, -1] == 0).mean() == approx(ending, abs=4 * math.sqrt(ending * (1 - ending) / 3000))
    gap = runs[:, 24] - found.growth_factor**6 * runs[:, 18]
    assert abs(gap.mean()) < 4 * gap.std() / math.sqrt(3000)


def test_extinction_may_not_be_available():
    with pytest.warns(epika.EpikaWarning, match="not available"):
        found = model(HEAD + SPREAD.replace("(5)", "(lognormal(mean=5, sd=2))") + END + ONSET).analyze()
    assert (found.R0, found.extinction_probability) == approx((2, math.nan), nan_ok=True)


@pytest.mark.parametrize(
    ("rule", "message"),
    [("P(x{s/e}) chance 1e-6", "no case causes"), ("P(x{s/r}) chance 0.01", "at rest")],
)
def test_what_is_left_out_is_said(rule, message):
    with pytest.warns(epika.EpikaWarning, match=message):
        assert approx(2) == model(HEAD + SPREAD + END + ONSET + rule).analyze().R0


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ("%links: met", "a link"),
        ("P(x{i/r}) @ 1", "has a rate"),
        ("P(x{i/r}) chance min(1, since(x) / 9)", "since"),
        ("P(x{i/r}) chance 20 * p", "chance 2,"),
        ("P(x{i/r}) chance uniform(0, 1.5)", "chance 1.5,"),
        ("P(x{i/r}) after gamma(mean=3, sd=1)", "the delay"),
        ("P(x{i}), P(x{e})+ times min(3, poisson(2))", "linearly"),
        ("P(x{i}), P(x{e})+ times gamma(mean=3, sd=1)", "rounded"),
        ("P(x{i}), P(x{e})+ times poisson(2) * p", "no exact mean"),
        ("P(x{i/r}) times poisson(lognormal(mean=1, sd=1)) chance p", "no exact mean"),
        ("any P(x{i/q}) times 100", "who are few"),
        ("P(x{i}), P(x{e/q}) chance 0.5", "two cases"),
        ("P(x{s/e}) chance p where I > 0", "jumps"),
        ("P(x{s/e}), P(x{i}) every 2 chance p / N", "in their own time"),
        ("on 'spread': P(x{i/q}) chance p", "several firings"),
        ("P(x{s/r}) after 0 chance p", "at once"),
        ("P(a{y/o}) after 30", "clock starts before"),
        ("on start: P(x{s/r}) chance p", "on start"),
    ],
)
def test_refusals(rule, reason):
    before = HEAD + SPREAD + END + ONSET
    with pytest.raises(epika.EpikaError, match=reason) as caught:
        model(before + rule).analyze()
    assert caught.value.diagnostics[0].line == before.count("\n") + 1


@pytest.mark.parametrize(
    ("name", "reason"), [("siqr-branching", "%clock"), ("siqr-network", "link"), ("sir-tt-agents", "link")]
)
def test_there_is_no_rt_for_individuals(name, reason):
    with pytest.raises(epika.EpikaError, match=reason):
        epika.load(name).run(rt=True)


def test_every_model_has_a_growth_factor(capfd):
    for name, factor in (("sir", math.exp(0.2)), ("siqr-branching", 1.0257142857)):
        assert main(["analyze", name, "--json"]) == 0
        assert json.loads(capfd.readouterr().out)["growth_factor"] == approx(factor)
