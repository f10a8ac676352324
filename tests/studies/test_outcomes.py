"""Outcomes: under ode they come from the solver's steps, and under the other methods from the rows."""

import json
import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, minimize_scalar

import epika
from epika._cli.main import main
from epika.backends.methods.ode import stiff

SIR = """%agent: P(x{s i r})
%var: beta 0.3
%var: gamma 0.1
'infection' P(x{s/i}), P(x{i}) @ beta / 10000
'recovery' P(x{i/r}) @ gamma
%init: 9990 P(x{s})
%init: 10 P(x{i})
%obs: S |P(x{s})|
%obs: I |P(x{i})|
%obs: R |P(x{r})|
%until: 200
"""
DECAY = """%agent: P(x{a b}, g{u v})
%var: k 0.1
%var: locked 0
'decay' P(x{a/b}) @ k
%init: 600 P(x{a}, g{u})
%init: 400 P(x{a}, g{v})
%obs: A |P(x{a})|
%obs: B |P(x{b})|
%obs: rules locked
%until: 50
"""


def with_outcomes(text, formulas):
    return epika.parse(text + "".join(f"\n%outcome: o{k} {each}" for k, each in enumerate(formulas)))


def check(text, expected, rel=1e-5, **options):
    outcomes = with_outcomes(text, expected).run("ode", **{"step": 37, **options}).outcomes
    found = {formula: float(outcomes[f"o{k}"]) for k, formula in enumerate(expected)}
    assert found == pytest.approx(expected, rel=rel, abs=1e-12, nan_ok=True)


def decayed(time):
    return 1000 * -math.expm1(-0.1 * max(time, 0))


@pytest.fixture(scope="module")
def sir():
    def slopes(_, y):
        return [-3e-5 * y[0] * y[1], 3e-5 * y[0] * y[1] - 0.1 * y[1], 0.1 * y[1]]

    return solve_ivp(slopes, (0, 200), [9990, 10, 0], "DOP853", rtol=1e-12, atol=1e-12, dense_output=True).sol


def highest(function, low, high):
    best = minimize_scalar(lambda t: -function(t), bounds=(low, high), options={"xatol": 1e-9})
    return -best.fun, best.x


@pytest.mark.parametrize(("tolerance", "rel"), [(None, 1e-5), (1e-10, 1e-8)])
def test_sir_has_its_known_peak_and_final_size(kernels, sir, tolerance, rel):
    threshold = 10000 / 3
    expected = {
        "peak(I)": 10000 - threshold * (1 + math.log(9990 / threshold)),
        "peak_time(I)": brentq(lambda t: sir(t)[0] - threshold, 0, 200),
        "final(R)": brentq(lambda r: 10000 - r - 9990 * math.exp(-r / threshold), 100, 10000),
        "integral(I) * gamma / final(R)": 1,
    }
    check(SIR, expected, rel, tolerance=tolerance, until=400)


def test_ratios_conditions_and_kinks(kernels, sir):
    ratio, ratio_time = highest(lambda t: sir(t)[1] / (sir(t)[0] + 100), 20, 100)
    top, top_time = highest(lambda t: sir(t)[1], 20, 100)
    up, down = (brentq(lambda t: sir(t)[1] - 500, *ends) for ends in ((0, top_time), (top_time, 200)))
    meeting = brentq(lambda t: sir(t)[0] - sir(t)[2], 0, 200)
    expected = {
        "peak(I / (S + 100))": ratio,
        "peak_time(I / (S + 100))": ratio_time,
        "integral(S * I) * beta / 10000": 9990 - sir(200)[0],
        "integral([T] * I)": quad(lambda t: t * sir(t)[1], 0, 200)[0],
        "integral(I > 500)": down - up,
        "integral(I / (S + I + R) > 0.05)": down - up,
        "integral(max(I - 500, 0))": quad(lambda t: sir(t)[1] - 500, up, down)[0],
        "first_time(I > 500)": up,
        "first_time(I < 500 && [T] > 30)": down,
        "first_time(I > 500 && I < 500.001)": up,
        "peak_time(min(I, 500))": up,
        "peak(min(S, R))": sir(meeting)[0],
        "peak_time(min(S, R))": meeting,
        "peak_time(exp(-(R - S) ^ 2))": meeting,
        f"first_time(I > {top + 0.1})": math.inf,
        "first_time(I)": 0,
        "peak(S)": 9990,
        "peak_time(S)": 0,
        "peak_time(R)": 200,
        "peak_time(S + I + R)": 0,
        "peak_time(R / (S + I + R))": 200,
    }
    check(SIR, expected)
    brief = brentq(lambda t: sir(t)[1] - (top - 0.1), 0, top_time)
    check(SIR, {f"first_time(I > {top - 0.1})": brief}, tolerance=1e-9)


def test_functions_of_time_are_resolved_however_long_the_steps():
    expected = {
        "peak(sin([T]))": 1,
        "peak_time(sin([T]))": math.pi / 2,
        "integral(sin(20 * [T]) ^ 2)": 25 - math.sin(2000) / 80,
        "integral(exp(-(([T] - 31) / 0.01) ^ 2))": 0.01 * math.sqrt(math.pi),
        "integral(floor([T]))": 49 * 50 / 2,
        "first_time([T] == 12.3)": 12.3,
        "first_time([T] > 0)": 0,
        "first_time([T] >= 50)": 50,
        "first_time([T] > 50)": math.inf,
        "final([T])": 50,
    }
    check(DECAY, expected, params={"k": 0})


@pytest.mark.parametrize(
    ("timeline", "expected"),
    [
        (
            "from 10.3 to 20.6: k *= 0; locked = 1",
            {
                "integral(locked)": 10.3,
                "peak_time(locked)": 10.3,
                "first_time(locked)": 10.3,
                "peak(locked * B)": decayed(10.3),
                "peak_time(locked * B)": 10.3,
                "peak_time(locked * [T])": 20.6,
                "integral(k * A)": decayed(39.7),
            },
        ),
        ("from 10.3 to 60: k *= 0", {"peak_time(B)": 10.3, "peak(B)": decayed(10.3)}),
        (
            "at 30.5: move 1000 P(x{b/a})",
            {
                "peak(B)": decayed(30.5),
                "peak_time(B)": 30.5,
                "peak(A * ([T] > 1))": 1000,
                "peak_time(A * ([T] > 1))": 30.5,
                "peak_time(A)": 0,
                "peak(B * ([T] >= 30.5))": decayed(19.5),
            },
        ),
        (
            "when B > 900: move 1000 P(x{b/a}); k *= 0.5",
            {"peak(B)": 900, "peak_time(B)": 10 * math.log(10), "first_time(B > 900)": 10 * math.log(10)},
        ),
        ("at 0: move 1000 P(x{a/b})", {"peak(A)": 0, "first_time(B > 1)": 0}),
        ("at 50: move 1000 P(x{a/b})", {"final(B)": 1000, "peak(B)": 1000, "first_time(A < 1)": 50}),
        (
            "when A < 500: stop",
            {
                "final(A)": 500,
                "peak_time(B)": 10 * math.log(2),
                "first_time(A < 500)": 10 * math.log(2),
                "integral(A)": 5000 + 500 * (50 - 10 * math.log(2)),
                "first_time([T] > 40)": 40,
                "final(fired('decay', last=7))": 0,
            },
        ),
    ],
)
def test_timelines(kernels, timeline, expected):
    check(DECAY + f"%timeline: {{ {timeline} }}", expected)


def test_series(tmp_path):
    (tmp_path / "m.csv").write_text("time,m\n5,1\n12.5,4\n20,2\n")
    text = DECAY + '%series: line "m.csv" column "m" linear\n%series: stairs "m.csv" column "m"\n'
    expected = {
        "peak(line)": 4,
        "peak_time(line)": 12.5,
        "integral(line)": 5 + 7.5 * 2.5 + 7.5 * 3 + 60,
        "first_time(line > 2)": 7.5,
        "peak_time(stairs)": 12.5,
        "peak(stairs * B)": 4 * decayed(20),
        "peak_time(stairs * B)": 20,
        "final(stairs)": 2,
    }
    check(text.replace("m.csv", (tmp_path / "m.csv").as_posix()), expected)


def test_firings(kernels, sir):
    top, time = highest(lambda t: sir(t - 7)[0] - sir(t)[0], 10, 100)
    check(SIR, {"peak(fired('infection', last=7))": top, "peak_time(fired('infection', last=7))": time})
    expected = {
        "final(fired('decay'))": decayed(50),
        "peak(fired('decay', P(g{v}), last=2.5))": 0.4 * decayed(2.5),
        "peak_time(fired('decay', P(g{v}), last=2.5))": 2.5,
        "integral(fired('decay', last=7))": quad(decayed, 43, 50)[0],
        "final(fired('decay', last=0.01))": decayed(50) - decayed(49.99),
        "first_time(fired('decay', last=7) < 100 && [T] > 7)": 7 + 10 * math.log(decayed(7) / 100),
    }
    check(DECAY, expected, tolerance=1e-8)


def test_a_window_with_very_many_steps():
    text = DECAY + "%timeline: { every 0.02: locked = 1 - locked }"
    check(text, {"peak(fired('decay', last=30))": decayed(30), "integral(locked)": 25})


def test_a_ratio_that_starts_as_zero_over_zero():
    text = (
        "%agent: P(x{a b c d e f})\n%init: 1000 P(x{a})\n%until: 20\n%obs: F |P(x{f})|\n%obs: L |P(x{e f})|\n"
    )
    text += "".join(f"P(x{{{old}/{new}}}) @ 0.2\n" for old, new in zip("abcde", "bcdef", strict=True))

    def ratio(time):
        tail = sum((0.2 * time) ** n / math.factorial(n) for n in range(5, 60))
        return tail / (tail + (0.2 * time) ** 4 / 24)

    expected = {"peak(F / L)": ratio(20), "integral(F / L)": quad(ratio, 0, 20)[0]}
    check(text, expected | {"peak(if(L > 0, F / L, 0))": ratio(20), "peak(0 * F / (0 * F))": math.nan})


def test_a_stiff_stretch(monkeypatch):
    turns, advance = [], stiff.StiffSolver.advance
    monkeypatch.setattr(stiff.StiffSolver, "advance", lambda *args: turns.append(1) or advance(*args))
    text = """%agent: P(x{a b c}, y{u v})
    'in' P(x{a/b}) @ 0.2
    P(x{b/c}) @ 0.1
    P(y{u/v}) @ 1e6
    P(y{v/u}) @ 1e6
    %init: 1000 P(x{a}, y{u})
    %obs: B |P(x{b})|
    %until: 30
    """
    expected = {
        "peak(B)": 500,
        "peak_time(B)": 10 * math.log(2),
        "integral(B)": 2000 * (5 - 10 * math.exp(-3) + 5 * math.exp(-6)),
        "integral(B > 375)": 10 * math.log(3),
        "final(fired('in', last=20))": 1000 * (math.exp(-2) - math.exp(-6)),
    }
    check(text, expected)
    assert turns


FORMULAS = ["peak(I)", "peak_time(I / S)", "integral(I > 500)", "first_time(R > S)", "final(R)"]


def test_rows_and_neighbours_change_no_outcome_and_measuring_changes_no_curve(kernels):
    model, betas = with_outcomes(SIR, FORMULAS), np.linspace(0.05, 0.6, 19)

    def outcomes(**options):
        return np.array(list(model.run("ode", **options).outcomes.values()))

    together = outcomes(sweep={"beta": betas})
    for options in ({"step": 0.3}, {"step": 200}, {"times": [7, 14]}):
        np.testing.assert_array_equal(outcomes(sweep={"beta": betas}, **options), together)
    for k in (0, 7, 18):
        np.testing.assert_array_equal(outcomes(params={"beta": betas[k]}), together[:, k])
    np.testing.assert_array_equal(model.run("ode")["I"], epika.parse(SIR).run("ode")["I"])


@pytest.mark.parametrize("method", ["ssa", "leap", "agents"])
def test_stochastic_methods_measure_the_rows(method):
    formulas = ["peak(I)", "peak_time(I)", "final(R)", "integral(I)", "first_time(I > 500)"]
    result = with_outcomes(SIR, formulas).run(method, runs=3, seed=1, step=2, until=80)
    infected, time = result["I"], result.time
    expected = [
        infected.max(axis=1),
        time[infected.argmax(axis=1)],
        result["R"][:, -1],
        np.trapezoid(infected, time),
        time[(infected > 500).argmax(axis=1)],
    ]
    assert result.observables == ("S", "I", "R")
    np.testing.assert_allclose(list(result.outcomes.values()), expected)


@pytest.mark.parametrize(
    ("formula", "words"), [("final([E])", "number of events"), ("first_time(I == 500)", "equals a number")]
)
def test_ode_refuses_at_the_line_of_the_outcome(formula, words):
    model = with_outcomes(SIR, [formula])
    with pytest.raises(epika.EpikaError, match=words) as caught:
        model.run("ode")
    assert caught.value.diagnostics[0].line == SIR.count("\n") + 2
    assert model.run("ssa", seed=1).outcomes["o0"] > 0


def test_standard_measures_of_many_observables(tmp_path, capfd):
    text = """%set: group 1..150
    %agent: P(x{a b c}, g: group)
    P(x{a/b}, g{=u}) @ 0.2 * u
    P(x{b/c}, g{=u}) @ 0.1 * u
    %init: 1000 P(x{a}, g{=u})
    %obs: B[u] |P(x{b}, g{=u})|
    %until: 20
    %scenario: same { }
    """
    (path := tmp_path / "groups.epi").write_text(text)
    assert main(["compare", str(path), "--step", "20", "--json"]) == 0
    means = {row["outcome"]: row["mean"] for row in json.loads(capfd.readouterr().out)}
    for group in (1, 70, 150):
        assert means[f"peak(B[{group}])"] == pytest.approx(500, rel=1e-5)
        assert means[f"peak_time(B[{group}])"] == pytest.approx(10 * math.log(2) / group, rel=1e-5)
