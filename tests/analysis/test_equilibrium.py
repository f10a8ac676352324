"""R0 at the disease-free equilibrium, and how the report presents its numbers."""

import json
import math
import warnings

import pytest
import sympy
from analysis import outbreaks as o
from analysis.outbreaks import INFECTION, RECOVERY, SIR
from pytest import approx

BASE = SIR + INFECTION + RECOVERY
IMMUNE = BASE.replace("N - I0 P(x{s})", "0.1 * N P(x{s})\n%init: 0.9 * N - I0 P(x{r})")
TURNOVER = "%var: mu 1/18250\nP(x{s})+ @ mu * N\nP()- @ mu\n"
WITH_DEATHS = 0.3 / (0.1 + 1 / 18250)
ENDEMIC = """
%agent: P(x{s i r})
%var: N 1e6
%var: mu 1/18250
P(x{s})+ @ mu * N
P()- @ mu
P(x{s/i}), P(x{i}) @ 3.4 / N
P(x{i/r}) @ 0.2
%init: 0.06 * N P(x{s})
%init: 0.001 * N P(x{i})
%init: 0.939 * N P(x{r})
%infected: P(x{i})
"""


def analyze(text, **options):
    with warnings.catch_warnings(action="ignore"):
        return o.model(text).analyze(**options)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (IMMUNE + TURNOVER, WITH_DEATHS),
        (IMMUNE + TURNOVER + "%token: cost\n| 1 cost @ 5", WITH_DEATHS),
        (BASE + TURNOVER + "P(x{s/r}) @ 3 * mu", WITH_DEATHS / 4),
        (IMMUNE + "P(x{r/s}) @ 0.01", 3),
        (IMMUNE + "P(x{r/s}) total 5", 3),
        (IMMUNE + "P(x{r/s}) @ 0.01\n%init: 10000 P(x{i})", 6),
        (BASE + "P(x{s})+ @ 0.02 * S * (1 - S / (2 * N))", 6),
    ],
    ids=["births", "token", "vaccination", "waning", "total", "many cases", "logistic"],
)
def test_r0_at_equilibrium(text, expected):
    found = analyze(text)
    assert (found.R0_at_equilibrium, found.notes) == (approx(expected, rel=1e-6), ())
    assert "\nR at the start  " in repr(found)


def test_r0_keeps_its_value_over_a_sweep():
    found = json.loads(analyze(IMMUNE + TURNOVER, sweep={"beta": [0.3, 0.6]}).to_json())
    assert found["R0"] == approx([WITH_DEATHS / 10, WITH_DEATHS / 5])
    assert found["R0_at_equilibrium"] == approx([WITH_DEATHS, 2 * WITH_DEATHS])


def test_a_start_at_the_only_equilibrium():
    found = analyze(o.BIRTHS)
    assert (found.R0_at_equilibrium, found.starts_at_equilibrium, found.notes) == (found.R0, True, ())


def test_an_equilibrium_that_is_not_unique():
    found = analyze(IMMUNE)
    assert found.R0_at_equilibrium == approx(0.3)
    assert "not unique" in repr(found)


@pytest.mark.parametrize("text", [BASE, o.VECTOR, o.AGES], ids=["sir", "vector", "ages"])
def test_a_wholly_susceptible_start_needs_no_note(text):
    found = analyze(text)
    assert (found.R0_at_equilibrium, found.notes) == (found.R0, ())
    assert "at the start" not in repr(found)


def test_an_endemic_start():
    found = analyze(ENDEMIC)
    r0 = 3.4 / (0.2 + 1 / 18250)
    assert (found.R0, found.R0_at_equilibrium) == approx((0.06 * r0, r0), rel=1e-7)


@pytest.mark.parametrize("births", ["P(x{s})+ @ 10", "P(x{s})+ @ 0.01 * S"])
def test_a_growing_population_has_none(births):
    found = analyze(BASE + births)
    assert math.isnan(found.R0_at_equilibrium)
    assert "no disease-free equilibrium" in repr(found)


def test_formulas_have_exact_fractions():
    found = analyze(SIR + INFECTION + RECOVERY + "P(x{i/r}) @ 0.6 / 7\nP(x{i})- @ 0.4 / 7")
    beta, gamma = sympy.symbols("beta gamma")
    assert found.R0_formula == 7 * beta / (7 * gamma + 1)


def test_the_largest_elasticities_of_plain_numbers_are_shown():
    found = analyze(
        SIR.replace("beta 0.3", "beta 0.3 * a * b ^ 2\n%var: a 1\n%var: b 1") + INFECTION + RECOVERY
    )
    shown = [line.split()[0] for line in repr(found).split("elasticity of R0\n")[1].splitlines()]
    assert (shown[0], set(shown)) == ("b", {"a", "b", "gamma"})


def test_hosts_and_vectors_fire_apart():
    found = analyze(
        o.VECTOR.replace("H(x{s/i})", "'to host' H(x{s/i})").replace("H(x{i/r})", "'cure' H(x{i/r})")
    )
    host, vector = found.firings_by_agent["H"], found.firings_by_agent["M"]
    assert (host["cure"], host["to host"], vector["cure"], vector["to host"]) == approx((1, 0, 0, 0.8))
    assert "one M case's life" in repr(found)
