import datetime
import itertools
import warnings
from importlib import resources

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import epika
from support.curves import assert_curve

FOLDER = resources.files("epika.models")
BUNDLED = sorted(file.name.removesuffix(".epi") for file in FOLDER.iterdir() if file.name.endswith(".epi"))


@pytest.mark.parametrize("name", BUNDLED)
def test_every_bundled_model_compiles_without_a_warning(name):
    with warnings.catch_warnings(action="error"):
        assert not epika.load(name).warnings


@pytest.mark.parametrize(("name", "r0"), [("sir", 3), ("seir", 3.5)])
def test_final_size(name, r0):
    left = brentq(lambda s: s - 9990 * np.exp(-r0 * (1 - s / 10_000)), 1, 5000)
    assert epika.load(name).run("ode", until=1000)["S"][-1] == pytest.approx(left, rel=1e-4)


@pytest.mark.parametrize(("scenario", "school_in_closure"), [("baseline", 10), ("closure", 0)])
def test_seir_age_follows_its_equations(scenario, school_in_closure):
    size = np.array([2e4, 6e4, 2e4])
    outside = np.array([[3, 6, 1], [2, 9, 1], [1, 3, 3]])
    assert np.array_equal(size[:, None] * outside, size * outside.T), "contacts are mutual"

    def slope(time, state):
        s, e, i = state.reshape(3, 3)
        contacts = outside + np.diag([school_in_closure if 40 <= time < 110 else 10, 0, 0])
        infections = 0.025 * s * (contacts @ (i / size))
        return np.concatenate([-infections, infections - e / 5, e / 5 - i / 7])

    result = epika.load("seir-age").run("ode", scenario=scenario)
    cases = np.array([0, 20, 0])
    start = np.concatenate([size - cases, 0 * size, cases])
    expected = solve_ivp(slope, (0, 300), start, t_eval=result.time, rtol=1e-10, atol=1e-8).y
    assert_curve(result["S"], expected[:3].sum(axis=0))
    for group, curve in zip(("child", "adult", "elder"), expected[6:], strict=True):
        assert_curve(result[f"infectious[{group}]"], curve, name=group)


@pytest.mark.parametrize("scenario", ["baseline", "vaccination"])
def test_measles_follows_its_equations_through_leap_years(scenario):
    holidays = [
        ((1, 1), (1, 7)),
        ((4, 10), (4, 26)),
        ((7, 19), (9, 9)),
        ((10, 27), (11, 4)),
        ((12, 21), (13, 1)),
    ]
    mu = 0.02 / 365.25

    def slope(_, state, beta, cover):
        s, e, i = state
        infections = beta * s * i / 5e6
        return [
            mu * 5e6 * (1 - cover) - infections - mu * s,
            infections - (1 / 8 + mu) * e,
            0.1 + e / 8 - (1 / 5 + mu) * i,
        ]

    def regime(day):
        date = datetime.date(2000, 1, 1) + datetime.timedelta(day)
        closed = any(first <= (date.month, date.day) < last for first, last in holidays)
        return 4.2 * (0.6 if closed else 1), 0.9 * (scenario == "vaccination" and date.year >= 2004)

    result, rows = epika.load("measles").run("ode", scenario=scenario, tolerance=1e-9), [[275_000, 0, 1000]]
    for values, days in itertools.groupby(range(3653), regime):
        times = np.arange(1, len(list(days)) + 1)
        rows += list(solve_ivp(slope, (0, times[-1]), rows[-1], t_eval=times, args=values, rtol=1e-10).y.T)
    assert_curve(result["S"], np.array(rows)[:, 0])
    assert_curve(result["I"], np.array(rows)[:, 2])


@pytest.mark.parametrize(("scenario", "a"), [("baseline", 0.3), ("nets", 0.075)])
def test_malaria_reaches_macdonalds_equilibrium(scenario, a):
    survival = (1 + 1 / 8) ** -10
    r0 = 2 * a**2 * 0.5 * 0.5 * survival * 100 * 8
    result = epika.load("malaria").run("ode", scenario=scenario, until=200_000, step=1000)
    assert result["prevalence"][-1] == pytest.approx(max(0, (r0 - 1) / (r0 + a * 0.5 * 8)), abs=1e-5)


def test_the_rollout_follows_its_equations():
    size, fatality = 1e6 * np.array([0.45, 0.35, 0.2]), np.array([0.0002, 0.004, 0.05])

    def slope(_, state, group):
        s, e, i, _r = people = state[:-1].reshape(4, 3, 3)  # by stage, age and vaccine status
        infections = 0.3 * s * i.sum() / 1e6 * [1, 1, 0.2]
        change = np.array([-infections, infections - e / 4, e / 4 - i / 6, i / 6 * (1 - fatality[:, None])])
        if group >= 0:
            doses = 5000 * people[:, group, 0] / people[:, group, 0].sum()
            change[:, group] += doses[:, None] * [-1, 0, 1]
        return [*change.ravel(), i.sum(axis=1) @ fatality / 6]

    def served(_, state, group):
        return state[:-1].reshape(4, 3, 3)[:, group, 0].sum() - 1e-3 if group >= 0 else 1

    served.terminal = True
    start = np.zeros((4, 3, 3))
    start[0], start[2, 0, 1] = size[:, None] * [0.85, 0.15, 0], 100
    time, state = 0, np.append(start, 0)
    for group in (2, 1, 0, -1):
        solution = solve_ivp(slope, (time, 365), state, args=(group,), events=served, rtol=1e-9, atol=1e-9)
        time, state = solution.t[-1], solution.y[:, -1]
    result = epika.load("vaccine-rollout").run("ode", sweep={"order": [1, -1]})
    assert result["deaths"][0, -1] == pytest.approx(state[-1], rel=1e-4)
    assert result["vaccinated[old]"][:, 20] == pytest.approx([100_000, 0], abs=1)
