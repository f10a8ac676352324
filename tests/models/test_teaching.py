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
