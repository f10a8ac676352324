import numpy as np
import pytest

import epika
from support.curves import assert_reference

PEOPLE = ("SU", "SD", "EU", "ED", "IU", "ID", "RU", "RD")


@pytest.fixture(scope="module")
def model():
    return epika.load("seir-tti")


@pytest.mark.parametrize("size", [1, 1e4, 1e10])
def test_figure_6_is_as_accurate_at_any_size(size):
    model = epika.load("seir-tti")
    result = model.run("ode", params={"N": size, "I0": size / 100})
    assert_reference(result, "seir-tti-fig6.csv", scale=size / 1e4)


@pytest.mark.parametrize(
    ("theta", "eta", "peak"),
    [
        (0, 0, 20_181_249),
        (0.05, 0, 12_834_115),
        (0.2, 0, 1_529_955),
        (0.0714, 0, 10_350_778),
        (0.0714, 0.4, 4_742_725),
        (0.0714, 1, 1_817_133),
    ],
)
def test_peaks_of_figures_2_and_4(model, theta, eta, peak):
    result = model.run("ode", params={"theta": theta, "eta": eta})
    assert (result["EU"] + result["IU"]).max() == pytest.approx(peak, rel=1e-5)


def test_scenarios_change_nothing_until_they_start_and_then_prevent_cases(model):
    cases = model.run("ode", scenario=["baseline", "lockdown", "scaleup"], until=72)["IU"]
    np.testing.assert_allclose(cases[1:, :31], cases[[0, 0], :31], rtol=1e-5)
    assert np.all(cases[1:, -1] < cases[0, -1] / 2)


@pytest.mark.parametrize("method", ["ssa", "leap"])
def test_stochastic_runs_keep_everyone_and_follow_the_ode(model, method):
    call = {"params": {"N": 2e5, "I0": 2e4}, "until": 20}
    result, limit = model.run(method, runs=16, seed=1, **call), model.run("ode", **call)
    assert np.all(sum(result[name] for name in PEOPLE) == 2e5)
    for name in result.observables:
        ends = result[name][:, -1]
        allowed = 4.5 * ends.std(ddof=1) / 4 + (0.02 * ends.mean() if method == "leap" else 0)
        assert ends.mean() == pytest.approx(limit[name][-1], abs=allowed), name
