"""The equilibrium, against closed forms."""

import json
import math
import pickle

import numpy as np
import pytest
from scipy.special import lambertw

import epika
from epika._cli.main import main
from support.marks import slow_if

SIR = """
%agent: P(x{s i r})
%var: beta 0.4
%var: gamma 0.2
%var: mu 0.001
%var: I0 10
'infection' P(x{s/i}), P(x{i}) @ beta / 1e6
P(x{i/r}) @ gamma
P(x{s})+ @ mu * 1e6
P()- @ mu
%init: 1e6 - I0 P(x{s})
%init: I0 P(x{i})
%obs: S |P(x{s})|
%obs: I |P(x{i})|
%obs: R |P(x{r})|
%obs: weekly fired('infection', last=7)
%obs: total fired('infection')
"""
SIS = """
%agent: P(x{s i})
%var: beta 0.3
'infection' P(x{s/i}), P(x{i}) @ RATE / 1000
P(x{i/s}) @ 0.1
%init: 990 P(x{s})
%init: 10 P(x{i})
%obs: I |P(x{i})|
"""


def sis(more="", rate="beta"):
    return epika.parse(SIS.replace("RATE", rate) + more)


@pytest.fixture(scope="module")
def sir():
    return epika.parse(SIR)


@pytest.mark.parametrize("mu", [1e-3, 1 / (80 * 365)])
def test_endemic_sir(sir, mu):
    """With the longer life, the cases after the first epidemic are too few for floating point."""
    found, r0 = sir.equilibrium(params={"mu": mu}), 0.4 / (0.2 + mu)
    cases = 1e6 * mu * (r0 - 1) / 0.4
    assert [found["S"], found["I"]] == pytest.approx([1e6 / r0, cases], rel=1e-9)
    assert found["weekly"] == pytest.approx(7 * cases * (0.2 + mu), rel=1e-9)
    assert found["total"] == math.inf
    assert found.exists is found.stable is True
    assert found.decay_time == pytest.approx(2 / (mu * r0))
    assert found.period == pytest.approx(
        2 * math.pi / math.sqrt(mu * (r0 - 1) * (0.2 + mu) - (mu * r0 / 2) ** 2)
    )


def test_the_final_size(sir):
    found = sir.equilibrium(params={"mu": 0})
    left = -5e5 * lambertw(-2 * (1 - 1e-5) * math.exp(-2)).real
    assert [found[name] for name in found] == pytest.approx([left, 0, 1e6 - left, 0, 1e6 - 10 - left], 1e-7)
    assert found.stable
    assert math.isnan(found.period)
    assert "continuum" in found.notes[0]


def test_without_cases_the_disease_free_state_is_unstable(sir):
    found = sir.equilibrium(params={"I0": 0})
    assert (found["S"], found["I"], found.stable) == (1e6, 0, False)


def test_measles_rests_only_without_terms():
    model = epika.load("measles")
    found = model.equilibrium(params={"holiday": 1, "imports": 0})
    beta, alpha, gamma, mu = 4.2, 1 / 8, 1 / 5, 0.02 / 365.25
    r0 = beta * alpha / ((alpha + mu) * (gamma + mu))
    force = mu * (r0 - 1)
    assert [found["S"], found["I"]] == pytest.approx([5e6 / r0, 5e6 * force / beta], rel=1e-9)
    slopes = [[-force - mu, 0, -beta / r0], [force, -alpha - mu, beta / r0], [0, alpha, -gamma - mu]]
    mode = max(np.linalg.eigvals(slopes), key=lambda each: each.imag)
    assert (found.period, found.decay_time) == pytest.approx((2 * math.pi / mode.imag, -1 / mode.real))
    forced = model.equilibrium()
    assert not forced.exists
    assert math.isnan(forced["I"])
    assert "no equilibrium: the timeline never ends" in repr(forced)


@pytest.mark.parametrize(("scenario", "a"), [(None, 0.3), ("nets", 0.075)])
def test_ross_macdonald(scenario, a):
    found = epika.load("malaria").equilibrium(scenario=scenario)
    r0 = 2 * a**2 * 0.25 * (1 / 1.125) ** 10 / (0.01 * 0.125)
    assert found["prevalence"] == pytest.approx(max(r0 - 1, 0) / (r0 + a * 0.5 / 0.125), rel=1e-9, abs=0)
    assert found.stable


def test_a_sweep_of_sis(tmp_path):
    found = sis().equilibrium(sweep={"beta": [0.05, 0.1, 0.2, 0.5]})
    np.testing.assert_allclose(found["I"], [0, 0, 500, 800], rtol=1e-9, atol=1e-6)
    np.testing.assert_allclose(found.decay_time[[0, 2, 3]], [20, 10, 2.5])
    assert json.loads(found.to_json())["stable"] == [True] * 4
    assert found.plot(tmp_path / "sweep.png").axes[0].lines[0].get_ydata()[-1] == pytest.approx(800)


@pytest.mark.parametrize(
    ("more", "rate", "cases"),
    slow_if(
        [
            ("%timeline: { at 5000: beta = 0.2 }", "beta", 500),
            ("%timeline: { from 10 to 5000: beta = 0.01 }", "beta", 2000 / 3),
            ("%timeline: { at 50: move 1000 P(x{i/s}) }", "beta", 0),
            ("%timeline: { when I > 600 after 9000: beta = 0.2 }", "beta", 500),
            ("%timeline: { when [T] > 9000: beta = 0.2 }", "beta", 500),
            ("%token: c\nP(x{i}) | 1 c @ 1\n%timeline: { when |c| > 1e7: beta = 0.2 }", "beta", 500),
            ("", "beta * if([T] > 7000, 2/3, 1)", 500),
            ("", "(beta - 0.1 / (1 + exp((9000 - [T]) / 50)))", 500),
            ("", "beta * if(I > 300, 0.1, 1)", 300),
            ("", "beta / 6 * (1 + 0.5 * sin([T]))", 0),
        ],
        "I > 300",
    ),
)
def test_the_state_after_all_changes(more, rate, cases):
    assert sis(more, rate).equilibrium()["I"] == pytest.approx(cases, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("more", "rate", "words"),
    slow_if(
        [
            ("", "beta * (1 + 0.2 * sin([T] / 58))", "seasonal forcing"),
            ("%timeline: { every 30: move 100 P(x{i/s}) }", "beta", "line 9 keeps acting"),
            (
                "%timeline: { whenever I > 300: beta = 0\n whenever I < 100: beta = 0.3 }",
                "beta",
                "keeps acting",
            ),
            ("%timeline: { when I > 300: stop }", "beta", "stops the run"),
            ("P(), P(x{s})+ @ 0.01", "beta", "grows without bound"),
            ("P(x{s})+ @ 1", "beta", "grows without bound"),
        ],
        "without bound",
    ),
)
def test_no_equilibrium(more, rate, words):
    found = sis(more, rate).equilibrium()
    assert not (found.exists or found.stable)
    assert words in found.notes[0]


def test_a_cycle_around_an_unstable_point():
    """The Brusselator rests at (1, b), where its Jacobian has the trace b - 2 and the determinant 1."""
    model = epika.parse("""
        %agent: X()
        %agent: Y()
        %var: b 2.5
        X()+ @ 1
        X()- @ 1
        X()-, Y()+ @ b
        Y()-, X()+ @ x * x
        %init: 2 X()
        %obs: x |X()|
        %obs: y |Y()|
    """)
    found = model.equilibrium(sweep={"b": [1.99, 2.5]})
    np.testing.assert_allclose([found["x"], found["y"]], [[1, 1], [1.99, 2.5]], rtol=1e-9)
    np.testing.assert_allclose(found.period, 2 * math.pi / np.sqrt(1 - np.array([0.005, 0.25]) ** 2))
    np.testing.assert_allclose(found.decay_time, [200, np.nan])
    assert found.stable.tolist() == [True, False]
    assert "keeps oscillating" in found.notes[0]


def test_a_cycle_beside_a_stable_equilibrium_does_not_deny_it():
    model = epika.parse("""
        %agent: P(x{s i r})
        P(x{s/i}), P(x{i}) @ 2 / 7
        P(x{i/r}) @ 1 / 7
        P(x{r/s}) after erlang(mean=365, stages=8)
        %init: 0.9999 P(x{s})
        %init: 0.0001 P(x{i})
        %obs: S |P(x{s})|
    """)
    # The endemic equilibrium is stable, with a leading eigenvalue of real part -0.00058, but is not reached.
    far = model.equilibrium()
    assert not far.exists and far.notes[0].startswith("From this start, the model keeps oscillating")


def test_instant_rules_and_what_feeds_nothing():
    found = epika.parse("""
        %agent: P(x{a b c d})
        %token: cost
        P(x{a})+ @ 6
        'leave' P(x{a/b}) | 5 cost @ 2
        P(x{b/c}) @ inf
        P(x{c/d}) @ 3
        %obs: C |P(x{c})|
        %obs: D |P(x{d})|
        %obs: each |cost| / fired('leave')
        %obs: wave sin([T])
    """).equilibrium()
    np.testing.assert_allclose(list(found.values.values()), [2, np.inf, 5, np.nan])
    assert found.decay_time == pytest.approx(0.5)


def test_what_ode_refuses_is_refused_at_its_line():
    with pytest.raises(epika.EpikaError) as caught:
        sis("P(x{i/s}) after 5 chance 0.5").equilibrium()
    assert caught.value.diagnostics[0].line == 9


def test_the_result(sir, tmp_path):
    found = pickle.loads(pickle.dumps(sir.equilibrium()))
    assert isinstance(found, epika.Equilibrium)
    assert "period of" in found._repr_html_()
    with pytest.raises(KeyError, match="weekly"):
        found["weakly"]
    curve, level = found.plot(tmp_path / "sir.svg").axes[0].lines
    assert level.get_ydata()[0] == found["S"] == pytest.approx(curve.get_ydata()[-1], rel=0.02)


def test_the_command_line(tmp_path, capfd):
    (path := tmp_path / "sis.epi").write_text(SIS.replace("RATE", "beta"))
    words = ["analyze", str(path), "--set", "beta=0.5", "--json", "--plot", str(tmp_path / "sis.png")]
    assert main([*words, "--equilibrium"]) == 0
    assert json.loads(capfd.readouterr().out)["values"]["I"] == pytest.approx(800)
    assert (tmp_path / "sis.png").stat().st_size
    assert main(words) == main([*words, "--equilibrium", "--critical", "beta"]) == 2
