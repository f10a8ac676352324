"""The papers' agent models against their authors' programs, their tables and exact moments."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import epika
from support.marks import slow_if
from support.statistics import ERRORS, assert_alike, assert_mean, assert_variance

_REFERENCE = Path(__file__).parents[1] / "data" / "reference"


def _rows(name, **chosen):
    with (_REFERENCE / name).open() as file:
        return [row for row in csv.DictReader(file) if chosen.items() <= row.items()]


def _errors(sample, row):
    """The gap from a reference sample, in standard errors of the difference."""
    variance = max(float(row["sd"]) ** 2, sample.var(ddof=1), 1e-9)
    return abs(sample.mean() - float(row["mean"])) / np.sqrt(
        variance * (1 / int(row["runs"]) + 1 / len(sample))
    )


@pytest.mark.parametrize(
    ("figure", "model", "params"),
    [
        ("6", "seir-tti-agents", {}),
        ("7", "seir-tti-agents", {"theta": 0.02}),
        ("8", "seir-tti-fixed", {}),
        ("9", "seir-tti-fixed", {"theta": 0.4, "theta0": 0.4}),
    ],
)
def test_seir_tti_agrees_with_the_authors_program(figure, model, params):
    result = epika.load(model).run(until=120, runs=20, seed=1, params=params)
    gaps = {
        (row["observable"], row["time"]): _errors(result[row["observable"]][:, int(row["time"])], row)
        for row in _rows("seir-tti-agents.csv", figure=figure)
    }
    assert len(gaps) >= 32
    assert {where: gap for where, gap in gaps.items() if gap > ERRORS} == {}


def test_sir_tt_gives_table_2_and_agrees_with_its_lumped_form():
    options = {"until": 400, "step": 10, "runs": 4000, "params": {"N": 1000}}
    agents = epika.load("sir-tt-agents").run(seed=1, **options)
    final = agents["R"][:, -1] / 1000
    both = ERRORS * np.sqrt(1 + 4000 / 10_000)  # the paper's figures are from 10,000 runs
    assert_mean(final <= 0.1, 0.6803, both)
    assert_mean(final[final > 0.1], 0.5698, both)
    assert_variance(final[final > 0.1], 0.0873**2, both)
    lumped = epika.load("sir-tt").run("ssa", seed=2, **options)
    for name in ("S", "I"):
        assert_alike(agents[name][:, 1:5], lumped[name][:, 1:5])


def _branching_moments(contacts, rho=0.02, d=14, nu=0.1, c=0.5, cases=10, days=5):
    """Of a Galton-Watson process in which a case's offspring include itself, if it stays."""
    mean = square = 0.0
    for chance, stays, infects in (
        (nu, 0, rho * (1 - c)),
        ((1 - nu) / d, 0, rho),
        ((1 - nu) * (1 - 1 / d), 1, rho),
    ):
        new = contacts.mean() * infects
        mean += chance * (stays + new)
        square += chance * ((stays + new) ** 2 + new * (1 - infects) + contacts.var() * infects**2)
    return cases * mean**days, cases * (square - mean**2) * mean ** (days - 1) * (mean**days - 1) / (mean - 1)


def test_the_exact_moments_are_those_published():
    assert _branching_moments(stats.binom(20, 0.5)) == pytest.approx((11.3536, 19.9884), abs=1e-4)


@pytest.mark.parametrize(("uniform", "contacts"), [(0, stats.binom(20, 0.5)), (1, stats.randint(0, 21))])
def test_siqr_branching_has_the_exact_mean_and_variance(uniform, contacts):
    params = {"uniform_contacts": uniform, "rho": 0.1}  # with more infections, the two spreads differ clearly
    cases = epika.load("siqr-branching").run(until=5, runs=6000, seed=1, params=params)["I"][:, -1]
    mean, variance = _branching_moments(contacts, rho=0.1)
    assert_mean(cases, mean)
    assert_variance(cases, variance)


def test_siqr_network_matches_a_separate_simulation():
    result = epika.load("siqr-network").run(until=5, runs=700, seed=1)
    assert _errors(result["I"][:, -1], {"mean": 9.86, "sd": 4.0, "runs": 4000}) < ERRORS
    assert (sum(result[name] for name in "SIQR") == 10_000).all()


@pytest.mark.parametrize(
    ("scenario", "runs"), slow_if([("baseline", 2), ("self_isolation", 4), ("app_tracing", 4)], "app_tracing")
)
def test_covid_ibm_reaches_the_repaired_program(scenario, runs):
    rows = {row["quantity"]: row for row in _rows("covid-ibm.csv", scenario=scenario)}
    final = rows["cumulative_infections_day_200"]
    params = {"n_seed_infection": int(final["seed_cases"])}
    result = epika.load("covid-ibm").run(scenario=scenario, runs=runs, seed=1, params=params)
    lasting = result["infected"][:, -1] > 500  # as all of the reference's runs were
    samples = {
        "cumulative_infections_day_200": result["infected"][lasting, -1],
        "cumulative_deaths_day_200": result["dead"][lasting, -1],
        "peak_in_hospital": result["in_hospital"][lasting].max(axis=1),
        "peak_in_quarantine": result["in_quarantine"][lasting].max(axis=1),
    }
    assert {name: sample for name, sample in samples.items() if _errors(sample, rows[name]) > ERRORS} == {}


def test_covid_ibm_has_the_tabled_contacts_by_age(tmp_path):
    counting = tmp_path / "count.epi"
    ages = ("child", "adult", "elderly")
    lines = [
        f"'{age}' P(a{{{age}}}) -contact- P() chance 1\n%obs: {age}_met fired('{age}') / |P(a{{{age}}})|"
        for age in ages
    ]
    counting.write_text("\n".join(lines))
    result = epika.load("covid-ibm", counting).run(until=1, seed=1)
    assert [result[f"{age}_met"][0, 1] for age in ages] == pytest.approx([15.2, 13.0, 6.7], abs=0.15)
