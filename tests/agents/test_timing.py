"""When rules fire, against closed forms."""

import numpy as np
import pytest
from agents.running import last, path, run
from scipy import optimize, special, stats

from support.statistics import assert_mean, assert_variance

_SHAPE = optimize.brentq(lambda k: special.gamma(1 + 2 / k) / special.gamma(1 + 1 / k) ** 2 - 1.25, 0.1, 20)
CONTINUOUS = {
    "uniform(1, 4)": stats.uniform(1, 3),
    "exponential(2)": stats.expon(scale=2),
    "gamma(mean=2, sd=1)": stats.gamma(4, scale=0.5),
    "gamma(mean=1, sd=2)": stats.gamma(0.25, scale=4),
    "gamma(mean=2, sd=1e-4)": stats.gamma(4e8, scale=5e-9),
    "erlang(mean=3, stages=2)": stats.gamma(2, scale=1.5),
    "lognormal(mean=2, sd=1)": stats.lognorm(np.sqrt(np.log(1.25)), scale=2 / np.sqrt(1.25)),
    "weibull(mean=2, sd=1)": stats.weibull_min(_SHAPE, scale=2 / special.gamma(1 + 1 / _SHAPE)),
    "normal(mean=3, sd=0.4)": stats.norm(3, 0.4),
}
COUNTS = {
    "uniform_count(1, 4)": stats.randint(1, 5),
    "poisson(2)": stats.poisson(2),
    "poisson(40) / 16": stats.poisson(40),
    "binomial(6, 0.3)": stats.binom(6, 0.3),
    "binomial(100, 0.4) / 16": stats.binom(100, 0.4),
    "negative_binomial(mean=2, sd=2)": stats.nbinom(2, 0.5),
    "geometric(0.4)": stats.geom(0.4),
}
N = 20_000


def assert_shares(counts, expected):
    assert np.all(
        np.abs(np.array(counts) - N * expected) <= 4.5 * np.sqrt(N * expected * (1 - expected)) + 2
    ), (counts, N * expected)


@pytest.mark.parametrize("delay", CONTINUOUS | COUNTS)
def test_a_delay_has_its_law(delay):
    counts = path(f"P(x{{s/r}}) after {delay}\n%init: {N} P()", "|P(x{r})|", until=5, step=0.25)
    times = np.arange(21) / 4 * (16 if "/ 16" in delay else 1)
    assert_shares(counts, (CONTINUOUS | COUNTS)[delay].cdf(times))


@pytest.mark.parametrize("name", CONTINUOUS)
def test_a_distribution_function(name):
    found = path(f"P() | cdf({name}, since(x)) T every 0.5\n%init: 1 P()", "|T|", until=8, step=0.5)
    assert np.diff(found) == pytest.approx(CONTINUOUS[name].cdf(np.arange(1, 17) / 2), abs=1e-7)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("P(x{s/r}) after 2", [0, 0, 1, 1, 1]),
        ("P(x{s/e}) after 0.1\nP(x{e/i}) after 0.2\nP(x{i/r}) after 0.7", [0, 1, 1, 1, 1]),
        ("P(x{s/r}) after 2\nP(q{n/y}) after 1", [0, 0, 1, 1, 1]),
        ("P(x{s/r}, q{n}) after 2\nP(q{n/y}) after 1 where [T] < 2\nP(q{y/n}) after 1", [0, 0, 0, 0, 1]),
        ("P(x{s/r}) after exponential(1 / 0)", [0] * 5),
        ("P(x{s/r}) after gamma(mean=2, sd=1e-200)", [0, 0, 1, 1, 1]),
        ("P(x{s}), P(x{r})+ after 1.5", [0, 0, 1, 2, 2]),
        ("P(x{s}), P(x{r})+ after 1 times 3", [0, 3, 3, 3, 3]),
        ("P(x{s}), P(x{r})+ every 0.1", [0, 10, 20, 30, 40]),
        ("%clock: 1\nP(x{s}), P(x{r})+ every 1.2", [0, 0, 1, 1, 2]),
        ("%clock: 0.1\nP(x{s}), P(x{r})+ every 0.3", [0, 3, 6, 10, 13]),
        ("%clock: 1\nP(x{s/e}) chance 1\nP(x{e/r}) chance 1", [0, 1, 1, 1, 1]),
        ("%clock: 1\nP(x{e/r}) chance 1\nP(x{s/e}) chance 1", [0, 0, 1, 1, 1]),
        ("%clock: 1\nP(x{r})+ times 2", [0, 2, 4, 6, 8]),
        ("%clock: 1\nP(x{r})+ where [T] > 2", [0, 0, 0, 1, 2]),
        ("%clock: 1\n%var: v 0\nP(x{r})+ chance v\n%timeline: { from 2 to 4: v = 1 }", [0, 0, 1, 2, 2]),
        ("P(x{s}), P(x{r})+ every 1\n%timeline: { at 2.5: stop }", [0, 1, 2, 2, 2]),
        ("P(x{s/r}) after 2\n%timeline: { at 1: remove 1 P(); add 1 P() }", [0, 0, 0, 1, 1]),
        ("%init: 1 P(x{i}) aged 2\nP(x{i/r}) after 3", [0, 1, 1, 1, 1]),
        ("%init: 1 P(x{i}) aged 9\nP(x{i/r}) after 3", [1] * 5),
        ("%init: 1 P(x{i}) aged 5\nP(x{i}), P(x{r})+ every 2", [0, 1, 1, 2, 2]),
        ("%init: 1 P(x{i}) aged 5\nP(x{i/r}) every 1 where since(x) > 7", [0, 0, 0, 1, 1]),
        ("on start: P(k{/=3})\nP(x{s/r}, k{=v}) after v", [0, 0, 0, 1, 1]),
    ],
)
def test_clocks(text, expected):
    assert path(text + "\n%init: 1 P()", "|P(x{r})|", until=4) == expected


def test_the_instances_of_a_rule_have_their_own_clocks():
    head = "%agent: C(j: 1..2)\n%agent: D(j: 1..2)\n%token: T\n"
    text = "C(j{>=(n)}), D(j{=n}) | 1 T after 2\nC(j{2/1}) after 1\n%init: 1 C(j{2}), D(j{1})"
    assert path(text, "|T|", head=head, until=2) == [0, 0, 1]


def test_a_chance_is_taken_once_a_spell():
    assert_shares(path(f"P(x{{s/r}}) after 1 chance 0.3\n%init: {N} P()", "|P(x{r})|", until=3)[1:], 0.3)


@pytest.mark.parametrize(
    ("rule", "mean", "variance"),
    [
        ("P(x{i}) | 1 T times 10 chance 0.3", 3, 2.1),
        ("P(x{i}) | 1 T times poisson(4) chance 0.5", 2, 2),
        ("P(x{i}), P(x{s}) | 1 T chance 0.2", 2, 1.6),
        ("P(x{i}), P(x{s}) | 1 T chance uniform(0, 0.4)", 2, 1.6),
        ("P(x{i}), any P(x{s}) | 1 T chance 0.2", 0.2, 0.16),
        ("P(x{i}), any P(x{s/e}) | 1 T times 2", 1.9, 0.09),
        ("P(x{i}), any P(x{i}) | 1 T chance 1", 0, 0),
        ("P(x{i}), any P(x{r}) | 1 T chance 1", 0, 0),
        ("P(x{s}), P(x{s}) | 1 T chance 0.1", 9, 8.1),
        ("P(x{s}), P(x{i/r}) | 1 T chance 0.1", 1 - 0.9**10, 0.9**10 * (1 - 0.9**10)),
    ],
)
def test_chances_tries_and_any(rule, mean, variance):
    fired = last(f"%clock: 1\n{rule}\n%init: 1 P(x{{i}})\n%init: 10 P()", "|T|", runs=1500)
    assert_mean(fired, mean)
    assert_variance(fired, variance)


@pytest.mark.parametrize(
    ("text", "hazard"),
    [
        (f"P(x{{s/r}}) @ 3 / 2 * (since(x) / 2)^2\n%init: {N} P()", lambda t: (t / 2) ** 3),
        (f"P(x{{s/r}}) @ since(x) / 4\n%init: {N} P() aged 2", lambda t: t / 2 + t**2 / 8),
        (f"P(x{{s/r}}, k{{=v}}) @ v * [T]\n%init: {N} P(k{{=0.5}})", lambda t: t**2 / 4),
        (
            f"P(x{{s/r}}) @ 2 chance 0.25 where since(x) > 1\n%init: {N} P()",
            lambda t: np.maximum(t - 1, 0) / 2,
        ),
        (
            f"P(x{{s/r}}, k{{=v}}) @ v\nP(k{{+=0.2}}) every 2\n%init: {N} P(k{{=0.1}})",
            lambda t: 0.1 * t + 0.2 * np.maximum(t - 2, 0),
        ),
        (f"P(x{{s/r}}, k{{=v}}) @ v\n%init: {N} P(k{{=(exponential(1))}})", np.log1p),
        (
            f"%links: g\nP(x{{s/r}}) -g- P(x{{i}}) @ since(g)\n%init: {N} P(), P(x{{i}}) in g",
            lambda t: t**2 / 2,
        ),
    ],
)
def test_a_rate_of_an_agents_own(text, hazard):
    assert_shares(path(text, "|P(x{r})|", until=4), -np.expm1(-hazard(np.arange(5.0))))


def test_total_and_instant_rules_need_distinct_agents():
    text = "P(x{s}), P(q{n}) | 1 T total 5\n%init: 1 P()\n%timeline: { at 1: add 1 P(x{r}) }"
    fired = run(text, X="|T|", until=2, runs=300)["X"]
    assert_mean(fired, [0, 0, 5])
    assert path("P(x{s/r}), P(q{n/y}) @ inf\n%init: 1 P()", "|P(x{r})|") == [0, 0]


def test_instant_pairing_never_lists_all_pairs():
    text = "P(x{s/r}), P(x{s/r}) @ inf\n%init: 20001 P()\nP(x{i/i}), P(x{i/i}) @ inf"
    assert set(last(text, "|P(x{s})|", runs=100)) == {1}


def test_a_large_population_can_leave_at_one_moment():
    assert path("P()- @ inf\n%init: 2.3e6 P()", "|P()|", head="%agent: P()\n") == [0, 0]


def test_a_counter_may_be_wide():
    text = "C(c{+=3e9}) every 1\n%init: 1 C()"
    assert path(text, "|C(c{>=6e9})|", head="%agent: C(c{=0 / +=1e12})\n", until=3) == [0, 0, 1, 1]
