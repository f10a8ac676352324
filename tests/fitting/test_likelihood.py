"""Log-likelihoods, against scipy's densities, closed forms and the master equation."""

import json
import math

import numpy as np
import pytest
from fitting.problems import DECAY, SIR, influenza, with_data
from scipy import linalg, stats

import epika
from epika._cli.main import main
from support.statistics import assert_mean

pytestmark = pytest.mark.filterwarnings("ignore:warning.W201")
_VALUES = np.array([7, 0, 3, 12])
_DENSITIES = {
    "poisson(a)": lambda y, a, b, c: stats.poisson.logpmf(y, a),
    "negative_binomial(mean=a, size=b)": lambda y, a, b, c: stats.nbinom.logpmf(y, b, b / (a + b)),
    "negative_binomial(size=1e4 * b, mean=a)": lambda y, a, b, c: stats.nbinom.logpmf(
        y, 1e4 * b, 1e4 * b / (a + 1e4 * b)
    ),
    "binomial(12, c)": lambda y, a, b, c: stats.binom.logpmf(y, 12, c),
    "beta_binomial(12, c, b)": lambda y, a, b, c: stats.betabinom.logpmf(y, 12, c * b, (1 - c) * b),
    "normal(mean=a, sd=b)": lambda y, a, b, c: stats.norm.logpdf(y, a, b),
    "student_t(mean=a, scale=b, df=10 * c)": lambda y, a, b, c: stats.t.logpdf(y, 10 * c, a, b),
    "gamma(mean=a, sd=b)": lambda y, a, b, c: stats.gamma.logpdf(y, (a / b) ** 2, scale=b * b / a),
    "lognormal(meanlog=c, sdlog=b)": lambda y, a, b, c: stats.lognorm.logpdf(y, b, scale=math.exp(c)),
    "lognormal(mean=a, sd=b)": lambda y, a, b, c: stats.lognorm.logpdf(
        y, math.log1p((b / a) ** 2) ** 0.5, scale=a * a / math.hypot(a, b)
    ),
}


@pytest.mark.parametrize("written", _DENSITIES)
def test_each_distribution_and_its_gradient(written):
    values, given = _VALUES + 0.5 * ("gamma" in written or "lognormal" in written), np.array([5.2, 2.3, 0.4])
    text = f"{DECAY}%var: a 5.2\n%var: b 2.3\n%var: c 0.4\n%data: y ~ {written}"
    like, density = with_data(text, values).loglik(gradient=True), _DENSITIES[written]
    np.testing.assert_allclose(like.rows["y"], density(values, *given), rtol=1e-9)
    for name, step in zip("abc", 1e-4 * np.eye(3), strict=True):
        slope = (density(values, *(given + step)) - density(values, *(given - step))).sum() / 2e-4
        assert like.gradient[name] == pytest.approx(slope, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("written", _DENSITIES)
def test_simulated_data_follow_their_density(written):
    model = epika.parse(f"{DECAY}%var: a 5.2\n%var: b 2.3\n%var: c 0.4\n%data: y ~ {written}")
    drawn = model.run("ode", noise=True, seed=1, until=99, runs=200)["y"].ravel()
    whole = (drawn % 1 == 0).all()
    grid = np.arange(80.0) if whole else np.sinh(np.linspace(-12, 12, 200_001))
    weights = np.exp(_DENSITIES[written](grid, 5.2, 2.3, 0.4)) * (1 if whole else np.gradient(grid))
    for edge in (2, 5, 9):
        assert_mean(drawn <= edge, weights[grid <= edge].sum())


def test_influenza():
    like = influenza().loglik("ode", gradient=True)
    assert like.total == pytest.approx(-78.556054, abs=2e-6)
    assert [like.gradient["beta"], like.gradient["gamma"]] == pytest.approx([-4.98192, -183.10186], rel=2e-6)
    assert (like.error, like.rows["y"].sum()) == (0, pytest.approx(like.total))
    like = epika.load("influenza").loglik(params={"phi": 0.1}, gradient=True)
    assert like.total == pytest.approx(-61.625590, abs=2e-6)
    slopes = [like.gradient[name] for name in ("beta", "gamma", "phi")]
    assert slopes == pytest.approx([8.91601, 28.31069, -4.4108], rel=2e-5)


def test_incidence_counts_since_the_previous_row_whatever_it_holds():
    times, values = [3, 4, 6, 9, 9.5], [5, None, 6, 4, 0]
    model = with_data(DECAY + "%data: y ~ poisson(incidence('go'))", values, times)
    means = -np.diff(40 * np.exp(-0.3 * np.array([2, *times])))
    expected = [
        0 if y is None else stats.poisson.logpmf(y, mean) for y, mean in zip(values, means, strict=True)
    ]
    np.testing.assert_allclose(model.loglik().rows["y"], expected, rtol=1e-7)


def test_windows_that_overlap_and_series(tmp_path):
    (tmp_path / "tests.csv").write_text("time,tests\n0,10\n3,20\n")
    text = f"""{DECAY}%series: tests "{(tmp_path / "tests.csv").as_posix()}"
        %data: y ~ poisson(tests / 10 * fired('go', last=2.5) + [T])"""
    times, values = np.arange(1.0, 8), [9, 20, 40, 30, 22, 19, 14]
    firings = 40 * (np.exp(-0.3 * np.maximum(times - 2.5, 0)) - np.exp(-0.3 * times))
    expected = stats.poisson.logpmf(values, np.where(times < 3, 1, 2) * firings + times)
    np.testing.assert_allclose(with_data(text, values).loglik().rows["y"], expected, rtol=1e-7)


def _master_equation(times, observe, step=None):
    """The likelihood of an SIR of 8 people, by the forward algorithm. `step` gives other transitions."""
    states = [(s, i) for s in range(7) for i in range(9 - s)]
    generator = np.zeros((len(states),) * 2)
    for row, (s, i) in enumerate(states):
        for new, rate in (((s - 1, i + 1), 1.7 * s * i / 8), ((s, i - 1), 0.5 * i)):
            if rate:
                generator[row, states.index(new)] += rate
                generator[row, row] -= rate
    weights = np.eye(len(states))[states.index((6, 2))]
    for row, gap in enumerate(np.diff([0, *times])):
        move = step(states, row) if step else linalg.expm(generator * gap)
        weights = weights @ (move * [[observe(row, old, new) for new in states] for old in states])
    return weights.sum()


_TIMES, _CASES = [1, 2, 2.5, 4], [1, 2, 0, 1]


def _reported(row, old, new):
    return stats.binom.pmf(_CASES[row], max(old[0] - new[0], 0), 0.7)


def _tiny():
    return with_data(SIR + "%data: y ~ binomial(incidence('infection'), 0.7)", _CASES, _TIMES)


def _likelihoods(method, **options):
    model, options = _tiny(), {"params": {"N": 8, "I0": 2}, "particles": 12, "threads": 1, **options}
    return np.exp([model.loglik(method, seed=seed, **options).total for seed in range(600)])


@pytest.mark.filterwarnings("ignore:warning.W306")
@pytest.mark.parametrize("method", ["ssa", "leap"])
def test_the_filter_is_unbiased(method):
    assert_mean(_likelihoods(method), _master_equation(_TIMES, _reported))


@pytest.mark.filterwarnings("ignore:warning.W306")
def test_binomial_steps_are_cut_at_the_rows_of_data():
    def one(states, dt):
        def chance(s, i, later_s, later_i):
            infected = s - later_s
            exits = stats.binom.pmf(infected, s, -math.expm1(-1.7 * i / 8 * dt))
            return exits * stats.binom.pmf(i + infected - later_i, i, -math.expm1(-0.5 * dt))

        return np.array([[chance(*old, *new) for new in states] for old in states])

    def step(states, row):
        return (
            one(states, 1) if row < 2 else one(states, 0.5) if row == 2 else one(states, 0.5) @ one(states, 1)
        )

    assert_mean(_likelihoods("binomial"), _master_equation(_TIMES, _reported, step))


def test_eyam():
    like = epika.load("eyam").loglik(particles=100_000, seed=1)
    assert (like.method, like.total) == ("ssa", pytest.approx(-40.545819, abs=0.6))
    assert sum(each.sum() for each in like.rows.values()) == pytest.approx(like.total)


def test_threads_change_no_number_and_the_error_is_that_of_one_filter():
    model = influenza("%data: y ~ negative_binomial(mean=I + 0.1, size=10)")
    alike = [model.loglik("binomial", dt=0.25, particles=3000, seed=5, threads=n).total for n in (1, 3)]
    assert alike[0] == alike[1]
    many = [model.loglik("binomial", dt=0.25, particles=100, seed=seed) for seed in range(40)]
    assert 0.5 < many[0].error / np.std([each.total for each in many]) < 2


def test_the_command_line(capfd):
    assert main(["fit", "influenza", "--loglik", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["total"] == pytest.approx(-61.625590)
    assert main(["fit", "influenza", "--loglik", "--chains", "2"]) == 2
    assert main(["fit", "sir"]) == main(["fit", "influenza", "--method", "agents"]) == 2
    assert "agents cannot be fitted" in capfd.readouterr().err
