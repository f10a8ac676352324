"""A fit never fails in silence."""

import _thread
import threading

import numpy as np
import pytest
from fitting.problems import DECAY, IN_BED, RANGES, SIR, influenza, with_data

import epika

pytestmark = pytest.mark.filterwarnings("ignore:warning.W201")


def warned(model, *words, method=None, **options):
    with pytest.warns(epika.EpikaWarning):
        fit = model.fit(method, seed=1, **options)
    text = "\n".join(map(str, fit.warnings))
    assert all(each in text for each in words), text
    return fit


def test_a_row_that_no_particle_can_give():
    model = with_data(DECAY + "%prior: k in 0.1..1\n%data: y ~ exactly(A)", [30, 35, 20])
    with pytest.warns(
        match=r"data\['y'\], row 3, column 2: y is 35, and the model gives exactly\(2\d.*none of the 500"
    ):
        assert model.loglik(particles=500, seed=1).total == -np.inf
    with pytest.raises(epika.EpikaError, match=r"row 3, column 2: y is 35.*no other start did better"):
        model.fit(particles=300, starts=1, seed=1)


@pytest.mark.filterwarnings("ignore:warning.W103")
def test_a_row_that_the_ode_cannot_give():
    model = with_data(
        DECAY + "%prior: k in 0.1..1\n%data: y ~ poisson(incidence('go'))", [2, 9, 7], [0, 1, 2]
    )
    with pytest.raises(epika.EpikaError, match=r"row 2, column 2: y is 2, and the model gives poisson\(0\)"):
        model.fit(seed=1)
    with pytest.raises(epika.EpikaError, match=r"poisson\(-\d.*not valid"):
        with_data(DECAY + "%data: y ~ poisson(A - 35)", [3]).loglik()


def test_a_row_that_dominates():
    warned(
        influenza(values=[*IN_BED[:12], 140, 4]), "row 14, column 2: y is 140", "dominates", estimate="mle"
    )


_TWO_PEAKS = DECAY + "%var: v 1\n%prior: v in -10..10\n%data: y ~ normal(mean=v^2, sd=1)"


def test_chains_that_disagree_and_starts_that_reach_different_optima():
    model = with_data(_TWO_PEAKS, [25, 26, 24])
    assert not warned(model, "the chains disagree on v", draws=200).converged
    assert not warned(model, "different optima", estimate="mle").converged


def test_trajectories_that_diverge():
    text = (
        DECAY
        + """%var: s 1\n%var: v[i in 1..4] 0\n%prior: s ~ lognormal(meanlog=0, sdlog=3)
        %prior: v[i] ~ normal(mean=0, sd=s)\n%data: y ~ normal(mean=v[1], sd=100)"""
    )
    assert not warned(with_data(text, [0]), "trajectories diverged", target_accept=0.6).converged


def test_too_few_particles():
    model = influenza("%data: y ~ poisson(I + 0.1)\n" + RANGES)
    fit = warned(
        model,
        "with 5 particles",
        "stuck",
        method="binomial",
        particles=5,
        starts=1,
        chains=1,
        draws=300,
        warmup=20,
    )
    assert not fit.converged
    chosen = influenza("%data: y ~ negative_binomial(mean=I + 0.1, size=50)").loglik(
        "binomial", dt=0.25, seed=1
    )
    assert chosen.error < 1.6
    assert f"{chosen.particles:,} particles" in repr(chosen)


def test_an_unknown_that_the_data_cannot_fix():
    model = influenza(
        "%data: y ~ poisson(I)\n%var: late 1\n%prior: late ~ exponential(1)\n"
        "%timeline: { at 20: beta = late }\n" + RANGES
    )
    fit = warned(model, "the data cannot fix late: the profile interval is open", estimate="mle")
    assert (fit.interval("late"), fit.is_open("late"), fit.is_open("beta")) == (
        (0, np.inf),
        (True, True),
        (False, False),
    )
    assert "low and high" in repr(fit)
    warned(model, "the data cannot fix late: the posterior is much like the prior", draws=500)


def test_an_interval_that_is_open_at_one_end():
    text = (
        DECAY
        + "%var: size 5\n%prior: size ~ exponential(10)\n%data: y ~ negative_binomial(mean=20, size=size)"
    )
    fit = warned(with_data(text, [20, 18, 23, 21, 19]), "cannot fix size", estimate="mle")
    assert fit.is_open("size") == (False, True)
    assert 1 < fit.interval("size")[0] < 100


@pytest.mark.parametrize("estimate", ["mle", "posterior"])
def test_two_unknowns_that_trade_off(estimate):
    text = SIR.replace("@ beta / N", "@ beta * c / N") + "%var: c 1\n%prior: c ~ lognormal(mean=1, sd=0.5)\n"
    model = with_data(text + "%prior: beta ~ lognormal(mean=2, sd=1)\n%data: y ~ poisson(I)", IN_BED)
    warned(model, "trade off: c and beta", estimate=estimate)


def test_a_mean_just_below_zero_and_failed_runs_are_counted():
    text = (
        DECAY + "%prior: k ~ normal(mean=0.02, sd=0.2)\n%data: y ~ poisson(A)\n%data: z ~ poisson(-1e-9 * A)"
    )
    fit = epika.parse(text, data={"y": ([1, 2], [40, 39]), "z": ([1], [0])}).fit(seed=1)
    assert "The model failed at" in repr(fit)
    assert "just out of range by rounding" in repr(fit)
    assert fit.draws["k"].min() >= 0


@pytest.mark.parametrize("value", [-1, 2.5])
def test_a_count_that_is_negative_or_fractional(value):
    with pytest.raises(
        epika.EpikaError,
        match=f"row 3, column 2: poisson gives only whole numbers from 0, and this is {value}",
    ):
        influenza(values=[3, value])


def test_counts_that_look_cumulative():
    more = "%data: y ~ poisson(incidence('infection'))"
    with pytest.warns(match="row 15, column 2: y never falls up to here, so it looks cumulative"):
        influenza(more, np.cumsum(IN_BED))
    assert not influenza(more, np.rint(1.4 ** np.arange(20))).warnings


def test_an_interrupted_fit_keeps_its_draws(monkeypatch):
    from epika._fit import chains

    metric, once = chains._metric, threading.Timer(0.5, _thread.interrupt_main)

    def after_the_warmup(*arguments):
        once.start()
        return metric(*arguments)

    monkeypatch.setattr(chains, "_metric", after_the_warmup)
    fit = warned(influenza(), "interrupted", draws=1_000_000, warmup=40, chains=1)
    assert fit.interrupted and not fit.converged
    assert 0 < fit.draws["beta"].size < 1_000_000
    assert fit.estimate["beta"] == pytest.approx(1.69, abs=0.03)


@pytest.mark.parametrize(
    ("more", "options", "words"),
    [
        ("%var: m 3\nP(x{b/a}) after erlang(mean=1, stages=m)\n%prior: m in 1..5", {}, "shapes the model"),
        ("P(x{b/a}) after 2 chance 0.5\n%prior: k in 0..1", {}, "agents cannot be fitted"),
        ("", {}, "no %prior"),
        ("%prior: k in 0..1", {"estimate": "best"}, "estimate"),
        ("%prior: k in 0..1", {"particles": 10}, "needs no particles"),
        ("%prior: k in 0..1\n%prior: n ~ weibull(mean=100 * k, sd=3)", {}, "cannot take a weibull prior"),
    ],
)
def test_what_cannot_be_fitted(more, options, words):
    with pytest.raises(epika.EpikaError, match=words):
        with_data(f"{DECAY}%data: y ~ poisson(A)\n{more}", [30]).fit(**options)
