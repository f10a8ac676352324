"""Both exact algorithms against closed forms."""

import math
from importlib.resources import files

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import epika
from support.statistics import assert_mean, assert_variance


@pytest.fixture
def simulate(kernels):
    return lambda text, runs=8000, **options: epika.parse(text).run("ssa", runs=runs, seed=1, **options)


def test_birth_and_death(simulate):
    result = simulate(
        "%agent: X()\nX(), . -> X(), X() @ 1\nX() -> . @ 0.7\n%init: 20 X()\n%obs: X |X()|", until=5
    )
    growth = np.exp(0.3 * result.time)
    assert_mean(result["X"], 20 * growth)
    assert_variance(result["X"], 20 * 1.7 / 0.3 * growth * (growth - 1))


def test_immigration_and_death_is_poisson(simulate):
    result = simulate("%agent: X()\n. -> X() @ 90\nX() -> . @ 0.5\n%obs: X |X()|", until=4)
    mean = 180 * (1 - np.exp(-0.5 * result.time))
    assert_mean(result["X"], mean)
    assert_variance(result["X"], mean)


def test_dimerisation_follows_its_master_equation(simulate):
    text = "%agent: A()\n%agent: D()\nA(), A() <-> D() @ 0.01, 0.3\n%init: 60 A()\n%obs: D |D()|"
    dimers = np.arange(31)
    up, down = 0.01 * (60 - 2 * dimers) * (59 - 2 * dimers), 0.3 * dimers
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    chances = np.array([linalg.expm(generator * time)[0] for time in range(4)])
    result = simulate(text, until=3)
    assert_mean(result["D"], chances @ dimers)
    assert_variance(result["D"], chances @ dimers**2 - (chances @ dimers) ** 2)


def test_instant_rules_share_by_matches_and_leave_nothing_behind(simulate):
    text = """%agent: P(x{new a b})
    . -> P() @ 30
    P(x{new/a}) @ inf
    P(x{new/b}) @ inf
    P(x{new/b}) @ inf
    %init: 9 P()
    %obs: new |P(x{new})|
    %obs: a |P(x{a})|"""
    result = simulate(text, until=2)
    assert not result["new"].any()
    assert_mean(result["a"], 3 + 10 * result.time)


def test_a_condition_stops_a_run_at_the_very_event(simulate):
    text = "%agent: X()\n%var: t 0\n. -> X() @ 100\n%obs: X |X()|\n%obs: T t\n"
    text += "%timeline: { when X >= 150: t = [T]; stop }"
    result = simulate(text, until=5)
    assert (result["X"][:, -1] == 150).all()
    assert stats.kstest(result["T"][:, -1], stats.gamma(150, scale=0.01).cdf).pvalue > 1e-3


def test_token_changes_see_the_state_before_the_firing(simulate):
    text = "%agent: X()\n%token: a\n%token: b\nX()- | 1 a, |a| b @ 9\n%init: 10 X()\n%obs: B |b|"
    assert (simulate(text, runs=20, until=50, step=50)["B"][:, -1] == 45).all()


@pytest.mark.parametrize(
    ("rules", "code", "words"),
    [
        ("X()+ @ 5 - 2 * |X()|", "E401", "the rate -1"),
        ("%var: idle 1\nX() @ idle\nX()+ @ 5 - 2 * |X()|", "E401", "the rate -1"),
        ("X(s{a/b}) @ inf\nX(s{b/a}) @ inf", "E402", "without end"),
    ],
)
def test_a_run_that_cannot_go_on_names_its_rule(simulate, rules, code, words):
    with pytest.raises(epika.EpikaError, match=words) as caught:
        simulate(f"%agent: X(s{{a b}})\n%init: 1 X()\n{rules}", runs=1)
    assert caught.value.code == code
    assert caught.value.diagnostics[0].line >= 3


def test_a_rule_with_no_match_may_divide_by_zero(simulate):
    result = simulate("%agent: X()\nX()- @ 3 / |X()|\n%init: 4 X()\n%obs: X |X()|", runs=3, until=90, step=90)
    assert (result["X"][:, -1] == 0).all()


def test_a_path_does_not_depend_on_lanes_rows_or_threads(simulate):
    text = files("epika.models").joinpath("sir.epi").read_text()
    text += "%timeline: { from 20 to 31.5: beta *= 0.4\n whenever I > 900 after 2: remove 50 P() }"
    many = simulate(text, runs=70, until=60, step=0.5, threads=2)
    few = simulate(text, runs=3, until=60, step=20, threads=1, observe="I")
    assert np.array_equal(many["I"][:3, ::40], few["I"])


@pytest.mark.parametrize(
    ("rate", "function"),
    [
        ("40 * exp(-(([T] - 7.3) / 0.01)^2)", lambda t: 40 * math.exp(-(((t - 7.3) / 0.01) ** 2))),
        ("2 * (1 + cos(5 * [T]))", lambda t: 2 * (1 + math.cos(5 * t))),
        ("if(sin([T]) > 0.5, 3, 0)", lambda t: 3 * (math.sin(t) > 0.5)),
        ("[T] [mod] 0.7", lambda t: t % 0.7),
        ("[T] * [T] - 2 * [T] + 1", lambda t: (t - 1) ** 2),
        ("sqrt(abs([T] - 4)) + floor([T] / 3)", lambda t: math.sqrt(abs(t - 4)) + t // 3),
    ],
)
def test_a_rate_that_follows_time_gives_its_integral(rate, function):
    result = epika.parse(f"%agent: X()\n. -> X() @ {rate}\n%obs: X |X()|").run(
        "ssa", until=10, step=10, runs=4000, seed=2
    )
    grid = np.linspace(0, 10, 200_001)
    expected = integrate.trapezoid([function(time) for time in grid], grid)
    assert_mean(result["X"][:, -1], expected)
    assert_variance(result["X"][:, -1], expected)


def test_a_rate_that_turns_negative_with_time_is_caught():
    with pytest.raises(epika.EpikaError, match=r"at time 2(\.0\d*)?\n"):
        epika.parse("%agent: X()\n. -> X() @ 2 - [T]").run("ssa", until=10, seed=1)


def test_drawing_from_billions_is_hypergeometric():
    text = "%agent: P(x{a b})\n%init: 3e9 P()\n%init: 1e9 P(x{b})\n%obs: B |P(x{b})|\n"
    text += "%timeline: { at 1: remove 3e9 P() }"
    result = epika.parse(text).run("ssa", until=1, runs=2000, seed=3)
    assert_mean(result["B"][:, -1], 2.5e8)
    assert_variance(result["B"][:, -1], 3e9 * 0.25 * 0.75 * 0.25)
