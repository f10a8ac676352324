"""Optima, posteriors and their files, against values from quadrature and from the master equation."""

import json
import math
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from fitting.problems import DECAY, IN_BED, SIR, influenza, with_data
from scipy import stats

import epika
from epika._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:warning.W201")


@pytest.fixture(scope="module")
def posterior():
    with warnings.catch_warnings(action="error"):
        return epika.load("influenza").fit(seed=1)


def assert_moments(fit, name, mean, sd):
    error = 4 * sd / math.sqrt(fit.ess[name])
    assert fit.estimate[name] == pytest.approx(mean, abs=error)
    assert fit.draws[name].std() == pytest.approx(sd, abs=1.5 * error)


def test_the_influenza_posterior(posterior):
    for name, moments in {
        "beta": (1.73493, 0.05286),
        "gamma": (0.54197, 0.04537),
        "phi": (0.13749, 0.07483),
        "R0": (3.2224, 0.276),
    }.items():
        assert_moments(posterior, name, *moments)
    assert (posterior.converged, posterior.draws["R0"].shape) == (True, (4, 1000))
    assert posterior.interval("R0", 0.5) == pytest.approx(np.quantile(posterior.draws["R0"], [0.25, 0.75]))


@pytest.mark.parametrize(
    ("more", "most", "expected"),
    [
        (
            "poisson(I)",
            -76.289077,
            {"beta": (1.68944, 1.65975, 1.71965), "gamma": (0.476117, 0.455106, 0.498071)},
        ),
        (
            "negative_binomial(mean=I, size=k)\n%var: k 3\n%prior: k ~ exponential(1)",
            -60.835014,
            {
                "beta": (1.72664, 1.64163, 1.82156),
                "gamma": (0.541046, 0.470138, 0.62967),
                "k": (11.974, 4.031, 36.02),
            },
        ),
    ],
)
def test_the_influenza_optimum(more, most, expected):
    fit = influenza(
        f"%data: y ~ {more}\n%prior: beta in 0.1..10\n%prior: gamma ~ exponential(1)\n%var: days 1 / gamma"
    ).fit(estimate="mle", seed=1)
    assert (fit.loglik, fit.converged) == (pytest.approx(most, abs=2e-6), True)
    for name, values in expected.items():
        assert (fit.estimate[name], *fit.interval(name)) == pytest.approx(values, rel=2e-4)
    assert fit.interval("days") == pytest.approx(1 / np.array(expected["gamma"][:0:-1]), rel=2e-4)


def test_the_mode_has_no_jacobian():
    """With a gamma prior of shape 4 and rate 2, three Poisson counts give a gamma of shape 16 and rate 5."""
    model = with_data(DECAY + "%var: m 1\n%prior: m ~ gamma(mean=2, sd=1)\n%data: y ~ poisson(m)", [3, 4, 5])
    assert model.fit(estimate="map", seed=1).estimate["m"] == pytest.approx(15 / 5, rel=1e-5)
    assert_moments(model.fit(seed=1), "m", 16 / 5, 4 / 5)


@pytest.mark.parametrize(
    "prior",
    [
        "in 2..5",
        "~ loguniform(0.1, 10) in 0..3",
        "~ normal(mean=1, sd=2) in -inf..0.5",
        "~ beta(2, 5)",
        "~ weibull(mean=2, sd=1)",
        "~ erlang(mean=2, stages=3) in 1..4",
        "~ lognormal(mean=2, sd=1)",
        "~ normal(mean=h, sd=h) in 0..inf",
        "~ lognormal(mean=h, sd=1) in 0..2",
        "~ exponential(h) in 1..3",
        "~ gamma(mean=h, sd=0.7)",
        "~ beta(h, 2)",
        "in h..4",
    ],
)
@pytest.mark.filterwarnings("ignore:warning.W306")
def test_with_data_that_say_nothing_the_posterior_is_the_prior(prior):
    text = f"{DECAY}%var: v 0.5\n%var: h 1\n%prior: h in 0.5..3\n%prior: v {prior}\n%data: y ~ poisson(A)"
    model = with_data(text, [30])
    fit, drawn = model.fit(seed=2, starts=1), model.run(draws=4096, seed=1, until=0).draws
    for name in ("v", "h"):
        assert_moments(fit, name, drawn[name].mean(), drawn[name].std())


def test_a_seed_gives_the_same_fit_on_any_threads_and_on_a_cluster():
    from distributed import Client

    model = influenza()
    fits = [model.fit(seed=3, draws=50, threads=threads) for threads in (1, 3)]
    with Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        fits.append(model.fit(seed=3, draws=50, client=client))
    for each in fits[1:]:
        np.testing.assert_array_equal(each.draws["beta"], fits[0].draws["beta"])


def test_a_likelihood_with_no_gradient_is_fitted_without_one():
    text = (
        DECAY + "%var: start 3.5\n%prior: start in 1..9\n"
        "%timeline: { at floor(start) + 0.5: k = 0 }\n%data: y ~ poisson(A)"
    )
    model = with_data(text, np.rint(4000 * np.exp(-0.3 * np.minimum(np.arange(1, 9), 6.5))))
    best = model.fit(estimate="mle", params={"n": 4000}, seed=1, starts=2)
    assert best.interval("start") == pytest.approx((6, 7), abs=0.05)
    assert "only by jumps" in best.notes[0]
    assert_moments(
        model.fit(params={"n": 4000}, seed=1, starts=2, chains=2, draws=600), "start", 6.5, 12**-0.5
    )


def _seen_exactly():
    """Deaths that are all seen have a binomial likelihood, in which 1 - exp(-k) has a flat prior."""
    text = (
        DECAY.replace("%var: k 0.3", "%var: p 0.3\n%var: k -log(1 - p)")
        + "%prior: p in 0..1\n%data: y ~ exactly(A)"
    )
    return with_data(text, [31, 22, 18, 12]), stats.beta(1 + 28, 1 + 31 + 22 + 18 + 12)


def test_particle_mcmc_has_the_conjugate_posterior():
    model, law = _seen_exactly()
    fit = model.fit(seed=1, chains=2, draws=700, starts=1)
    assert (fit.method, fit.converged) == ("ssa", True)
    assert_moments(fit, "p", law.mean(), law.std())


def test_iterated_filtering_finds_the_maximum():
    fit = _seen_exactly()[0].fit("binomial", estimate="mle", seed=1, starts=2)
    assert fit.estimate["p"] == pytest.approx(28 / 111, abs=0.015)
    with pytest.raises(epika.EpikaError, match="no interval"):
        fit.interval("p")


@pytest.mark.slow
def test_eyam():
    best = epika.load("eyam").fit(estimate="mle", seed=1)
    assert [best.estimate["beta"], best.estimate["gamma"]] == pytest.approx([0.019602, 3.2038], rel=0.04)
    fit = epika.load("eyam").fit(seed=1)
    assert_moments(fit, "beta", 0.019687, 0.001803)
    assert_moments(fit, "gamma", 3.2179, 0.2924)
    assert fit.converged and best.converged


def _ranks(text, method, count, **options):
    """Simulation-based calibration (Talts et al., arXiv:1804.06788): the truth's rank among the draws."""
    made = epika.parse(text).run(method, draws=count, noise=True, seed=1, times=[2, 4, 6, 8])
    for number, values in enumerate(made["y"].reshape(count, -1)):
        fit = with_data(text, values, made.time).fit(method, seed=number, chains=1, starts=1, **options)
        yield [(fit.draws[name] < each[number]).mean() for name, each in made.draws.items()]


@pytest.mark.filterwarnings("ignore:warning.W306")
@pytest.mark.parametrize(
    ("method", "count"),
    [
        ("ode", 30),
        ("binomial", 12),
        pytest.param("ode", 1000, marks=pytest.mark.slow),
        pytest.param("ssa", 200, marks=pytest.mark.slow),
    ],
)
def test_calibration(method, count):
    text = (
        SIR.replace("763", "60").replace("I0 1", "I0 4")
        + """
        %prior: beta ~ lognormal(mean=1, sd=0.3)
        %prior: gamma in 0.1..0.6
        %data: y ~ negative_binomial(mean=I + 0.5, size=20)"""
    )
    options = {"draws": 200} if method == "ode" else {"draws": 120, "warmup": 60, "particles": 60}
    for ranks in np.transpose(list(_ranks(text, method, count, **options))):
        assert stats.kstest(ranks, "uniform").pvalue > 1e-3


def test_a_saved_fit_opens_in_arviz_and_serves_as_draws(posterior, tmp_path):
    import xarray
    from arviz_stats import loo

    posterior.to_netcdf(tmp_path / "fit.nc")
    with xarray.open_datatree(tmp_path / "fit.nc") as saved:
        assert saved.attrs["epika_fit_format"] == "1"
        assert saved.sample_stats["diverging"].dtype == bool
        np.testing.assert_array_equal(saved.posterior["R0"], posterior.draws["R0"])
        np.testing.assert_array_equal(saved.observed_data["in_bed"], IN_BED)
        first = {name: posterior.draws[name][2, 7] for name in posterior.unknowns}
        rows = epika.load("influenza").loglik(params=first).rows["in_bed"]
        np.testing.assert_allclose(saved.log_likelihood["in_bed"][2, 7], rows, rtol=1e-4)
        with warnings.catch_warnings(action="ignore"):
            assert -67 < loo(saved).elpd < -62
    posterior.to_csv(tmp_path / "fit.csv")
    for draws in (
        tmp_path / "fit.nc",
        tmp_path / "fit.csv",
        posterior.to_pandas(),
        pickle.loads(pickle.dumps(posterior)),
    ):
        drawn = epika.load("influenza").run(draws=draws, until=0).draws
        np.testing.assert_array_equal(drawn["phi"], posterior.draws["phi"].ravel())


def test_a_fit_of_format_1_keeps_opening():
    text = DECAY + "%set: g {one two}\n%var: m[u in g] 1\n%obs: both m[one] + m[two]"
    result = epika.parse(text).run(draws=Path(__file__).parents[1] / "data" / "fit-1.nc", until=0)
    assert result["both"].shape == (40, 1)
    assert result.draws["m[two]"].mean() == pytest.approx(30, abs=3)


def test_the_plot(posterior, tmp_path):
    series, *marginals = posterior.plot(tmp_path / "fit.png").axes
    np.testing.assert_array_equal(series.collections[-1].get_offsets()[:, 1], IN_BED)
    assert [each.get_title("left").split()[0] for each in marginals] == ["beta", "gamma", "phi"]


def test_the_command_line(tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fit.epi").write_text(
        "%prior: beta in 0.1..1\n%data: cases ~ poisson(incidence('infection'))\n%data: I ~ poisson(I)"
    )
    assert (
        main(
            [
                "run",
                "sir",
                "fit.epi",
                "--set",
                "beta=0.35",
                "--noise",
                "--seed",
                "1",
                "--step",
                "7",
                "-o",
                "made.csv",
            ]
        )
        == 0
    )
    data = "--data cases=made.csv --data I=made.csv"
    assert main(f"fit sir fit.epi {data} --estimate mle --json -o best.csv --plot best.png".split()) == 0
    (row,) = json.loads(capfd.readouterr().out)["table"]
    assert row["low"] - 0.002 < 0.35 < row["high"] + 0.002
    assert (
        main(f"forecast sir fit.epi {data} --draws best.csv --summary -o next.csv --plot next.png".split())
        == 0
    )
    assert Path("next.csv").read_text().startswith("statistic,time,S,I,R,cases,I_\n")
    assert (
        main(f"fit sir fit.epi {data} -o made.csv".split())
        == main(["fit", "sir", "fit.epi", "--data", "x=made.csv"])
        == 2
    )
    assert main(["fit", "sir", "fit.epi"]) == 1
    assert "there are no data for 'cases'" in capfd.readouterr().err
