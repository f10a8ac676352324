"""Against Zhang and Britton's equations and their Table 2."""

import numpy as np
import pytest
import sympy

import epika
from support.curves import assert_reference

PAPERS_RUNS = 10_000
RUNS = 4000


def test_reference():
    assert_reference(epika.load("sir-tt").run("ode"), "sir-tt.csv")


def test_the_ode_is_the_papers_hierarchy():
    top = 6
    odes = epika.load("sir-tt", params={"K": top}).odes()
    size, beta, gamma, delta, nu, p, s = sympy.symbols("N beta gamma delta nu p s")
    sizes = range(1, top + 1)
    i = {j: sympy.Symbol(f"i_{j}") for j in sizes} | {top + 1: 0}
    infectives = sum(i.values())

    paper = {"S": -beta * s * infectives}
    for j in sizes:
        inflow = beta * (1 - p) * infectives * s if j == 1 else j * beta * p * i[j - 1] * s
        paper[f"C_{j}"] = inflow + j * gamma * i[j + 1] - j * (beta * p * s + gamma + delta + nu) * i[j]

    weights = {"S": 1 / size} | {f"C_{j}": j / size for j in sizes}
    counts = {"S": s * size} | {f"C_{j}": i[j] * size / j for j in sizes}
    values = {sympy.Symbol(name): count for name, count in counts.items()} | {sympy.Symbol("K"): top}
    ours = {state.name: rhs for state, rhs in zip(odes.states, odes.rhs, strict=True)}
    assert ours.keys() == paper.keys()
    for name, rhs in ours.items():
        assert sympy.expand(weights[name] * rhs.xreplace(values) - paper[name]) == 0, name


@pytest.mark.parametrize(
    ("size", "minor", "mean", "sd"),
    [(1000, 0.6803, 0.5698, 0.0873), (5000, 0.6707, 0.5786, 0.0323), (10_000, 0.6622, 0.5793, 0.0224)],
)
def test_table_2(size, minor, mean, sd):
    result = epika.load("sir-tt").run("ssa", params={"N": size}, until=400, step=400, runs=RUNS, seed=1)
    assert not result["I"][:, -1].any()
    final = result["R"][:, -1] / size
    major = final[final > 0.1]
    # Four standard errors of the difference between two samples, ours and the paper's.
    errors = 4 * np.sqrt(1 / RUNS + 1 / PAPERS_RUNS)
    assert 1 - len(major) / RUNS == pytest.approx(minor, abs=errors * np.sqrt(minor * (1 - minor)))
    errors /= np.sqrt(1 - minor)
    assert major.mean() == pytest.approx(mean, abs=errors * sd)
    assert major.var(ddof=1) == pytest.approx(sd**2, abs=errors * ((major - major.mean()) ** 2).std())
