"""Each example runs, draws its pictures, and prints the papers' numbers, which are also the gallery's."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

ROOT = Path(__file__).parents[1]
GALLERY = ROOT / "docs/explanation/gallery.md"


def table(text):
    rows = re.findall(r"^\| (.+?) \| [\d.,]* \| ([\d.,]+) \|$", text, re.MULTILINE)
    return {what: float(ours.replace(",", "")) for what, ours in rows}


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Runs a script, checks that it saves just the named pictures, and gives Epika's column of its table."""

    def run(script, *pictures):
        monkeypatch.syspath_prepend(ROOT / "examples")
        monkeypatch.setattr(sys, "argv", [script, str(tmp_path / "new")])
        runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
        saved, page = sorted((tmp_path / "new").iterdir()), GALLERY.read_text(encoding="utf-8")
        assert [path.name for path in saved] == [f"{name}.png" for name in pictures]
        for path in saved:
            assert 5_000 < path.stat().st_size < 100_000
            assert f"(../images/gallery/{path.name})" in page
        return table(capsys.readouterr().out)

    return run


def assert_in_gallery(ours):
    shown = table(GALLERY.read_text(encoding="utf-8"))
    assert ours == pytest.approx({what: shown[what] for what in ours}, rel=2e-3)


def test_seir_tti(example):
    ours = example("seir_tti.py", *(f"seir-tti-fig{number}" for number in (2, 3, 4, 5)))
    day_30 = [value for what, value in ours.items() if "R(30)" in what]
    assert day_30 == pytest.approx([2.837, 2.411, 1.415, 0.993, 1.341], rel=0.005)
    peaks = [value for what, value in ours.items() if "peak" in what]
    assert peaks == pytest.approx([20_181_249, 1_529_955, 4_742_725 / 10_350_778], rel=2e-4)
    assert_in_gallery(ours)


@pytest.mark.slow
def test_sir_tt_outbreaks(example):
    ours = example("sir_tt_outbreaks.py", "sir-tt-fig2", "sir-tt-fig3", "sir-tt-fig4")
    paper = {1000: (0.6803, 0.5698, 0.0873), 5000: (0.6707, 0.5786, 0.0323), 10000: (0.6622, 0.5793, 0.0224)}
    errors = 4 * np.sqrt(2)  # four standard errors of the difference between two samples of 10,000
    for people, (minor, mean, sd) in paper.items():
        row, majors = f"Table 2, N = {people:,}: ", 10_000 * (1 - minor)
        assert ours[row + "share minor"] == pytest.approx(
            minor, abs=errors * np.sqrt(minor * majors) / 10_000
        )
        assert ours[row + "mean major"] == pytest.approx(mean, abs=errors * sd / np.sqrt(majors))
        assert ours[row + "sd major"] == pytest.approx(sd, abs=errors * sd / np.sqrt(majors))
    assert ours["Table 2, limit: mean major"] == 0.5799
    assert_in_gallery(ours)


@pytest.mark.slow
def test_sir_tt_thresholds(example):
    ours = example("sir_tt_thresholds.py", "sir-tt-fig5", "sir-tt-fig6")
    assert list(ours.values()) == pytest.approx([0.745683, 1, 1.249204, 1.484871, 2 / 3, 1.5], rel=5e-4)
    assert_in_gallery(ours)


def test_seir_c(example):
    ours = example("seir_c.py", "seir-c")
    untested = ours["% ever infected with no testing"] / 100
    assert 1 - np.exp(-2.5 * untested) == pytest.approx(untested, abs=2e-4)
    reference = np.genfromtxt(ROOT / "tests/data/reference/seir-c.csv", delimiter=",", names=True)
    assert ours["% ever infected at p_c = 0.6, tau_t = 2"] == pytest.approx(
        reference["R"][-1] / 1e4, abs=0.01
    )
    assert_in_gallery(ours)


def papers_equations(_time, state, memories):
    """SEIR-TTI with equations 28 to 38 if `memories`, else with 19 to 21, in shares of the population."""
    su, sd, eu, ed, iu, id_, ru, rd, cs, ce, ci, cr = state
    beta, alpha, gamma = 0.033, 0.2, 0.1429
    kappa = theta = gamma
    trace, meet = 0.25 * theta, 13 * iu
    met = meet / (gamma + theta + trace)
    traceable = (cs, ce, ci, cr) if memories else ((1 - beta) * met * su, eu, iu, met * ru)
    s, e, i, r = trace * np.array(traceable)
    return [
        -beta * meet * su - s + kappa * sd,
        s - kappa * sd,
        beta * meet * su - alpha * eu - e,
        e - alpha * ed,
        alpha * eu - (gamma + theta) * iu - i,
        alpha * ed + theta * iu + i - gamma * id_,
        gamma * iu - r + kappa * rd,
        gamma * id_ + r - kappa * rd,
        (1 - beta) * meet * su - (gamma + trace + beta * meet) * cs,
        meet * eu + beta * meet * (su + cs) - (gamma + trace + alpha) * ce,
        meet * iu + alpha * ce - (2 * gamma + theta + trace) * ci,
        meet * ru + gamma * ci - (gamma + trace) * cr,
    ]


def test_seir_tti_variants(example):
    ours = example("seir_tti_variants.py", "seir-tti-variants")
    start = np.zeros(12)
    start[[0, 4]] = 1 - 1 / 670, 1 / 670
    for label, memories in (("constant prevalence", False), ("four memories", True)):
        solved = solve_ivp(
            papers_equations, (0, 300), start, t_eval=range(301), args=[memories], rtol=1e-9, atol=1e-13
        )
        peaks = [ours[f"Peak of {name}: {label}"] for name in ("IU", "SD")]
        assert peaks == pytest.approx(6.7e7 * solved.y[[4, 1]].max(axis=1), rel=1e-4)
    assert_in_gallery(ours)


@pytest.mark.slow
def test_seir_tti_agents(example):
    ours = example("seir_tti_agents.py", *(f"seir-tti-fig{number}" for number in (6, 7, 8, 9)))
    # The authors' means and sds, over at least 20 runs.
    for number, mean, sd in [(6, 1601, 202), (7, 6569, 152), (8, 3404, 114), (9, 205.6, 26.6)]:
        assert abs(ours[f"Fig {number}: RU on day 120, agents"] - mean) < 4.5 * sd * np.sqrt(1 / 10 + 1 / 20)
    assert_in_gallery(ours)


@pytest.mark.slow
def test_covid_ibm(example):
    ours = example("covid_ibm.py", "covid-ibm")
    means = [value for what, value in ours.items() if "mean" in what]
    assert means[0] == pytest.approx(57_282, rel=0.03)
    assert means[0] > 1.5 * means[1] > 10 * means[2]
    assert_in_gallery(ours)


@pytest.mark.slow
def test_siqr(example):
    ours = example("siqr.py", "siqr-fig2", "siqr-fig3")
    assert ours["Table I: measles, c = 0.5"] == pytest.approx(11 / 19, rel=1e-3)
    assert_in_gallery(ours)
