"""The fits that the benchmarks time, each with data that the model itself simulates from known values."""

import tempfile
from pathlib import Path

import numpy as np

import epika

_AGES = """
%start: 2020-03-01
%set: age {child adult elder}
%set: weeks 0..28
%agent: P(x{s e i d r}, a: age)
%table: people[age] {2e5 6e5 2e5}
%table: contacts[age, age] {7 4 1  1.33 7 1  1 3 3}
%table: lethality[age] {0.0002 0.004 0.06}

%var: I0 100
%var: wander 0.12
%var: b[w in weeks] -3.3
%var: reported 0.3
%var: phi 0.03
%var: beta 0
%timeline: { for w in weeks at 7 * w: beta = exp(b[w]) }

'infection' P(x{s/e}, a{=u}), P(x{i}, a{=v}) @ beta * contacts[u, v] / people[v]
'onset'     P(x{e/i}) @ 1 / 3
P(x{i/d: lethality[u], r: 1 - lethality[u]}, a{=u}) @ 1 / 5
'death'     P(x{d})- @ 1 / 10
%init: people[u] P(x{s}, a{=u})
%init: I0 P(x{e}, a{adult})
%obs: I |P(x{i})|

%prior: I0 ~ lognormal(meanlog=4.5, sdlog=1)
%prior: wander ~ lognormal(meanlog=-2, sdlog=0.5)
%prior: b[w] ~ normal(mean=if(w > 0, b[w - 1], -3.3), sd=if(w > 0, wander, 0.5))
%prior: reported ~ beta(2, 4)
%prior: phi ~ exponential(0.1)
%data: cases[u in age] ~ negative_binomial(mean=reported * incidence('onset', P(a{=u})), size=1 / phi)
%data: deaths ~ poisson(incidence('death'))
%until: 200
"""
_TESTING = """
%prior: c ~ lognormal(mean=12, sd=4)
%prior: theta in 0..0.5
%data: positives ~ negative_binomial(mean=theta * IU, size=20)
%data: isolated ~ negative_binomial(mean=ID + 0.1, size=20)
"""
MEASLES = """
%agent: P(x{s i r})
%var: beta 2.14
'infection' P(x{s/i}), P(x{i}) @ beta / 38000
'recovery'  P(x{i/r}) @ 1 / 14
%init: 2280 P(x{s})
%init: 1 P(x{i})
%init: 35719 P(x{r})
%data: reports ~ negative_binomial(mean=0.5 * incidence('recovery') + 0.01, size=10)
"""
Truth = dict[str, float]


def ages(seed: int = 1) -> tuple[epika.Model, Truth]:
    """SEIR in three age groups, with daily cases and weekly deaths, gaps, dates and a weekly random walk."""
    generator = np.random.default_rng(seed)
    walk = -3.2 - 0.7 * (1 - np.exp(-np.arange(29) / 6)) + np.cumsum(generator.normal(0, 0.08, 29))
    truth = {"I0": 150.0, "reported": 0.35, "phi": 0.04} | {f"b[{w}]": each for w, each in enumerate(walk)}
    model = epika.parse(_AGES)
    daily = model.run(params=truth, noise=True, seed=seed, times=range(1, 201))
    weekly = model.run(params=truth, noise=True, seed=seed + 1, times=range(7, 200, 7))
    gaps = generator.random(daily["cases"].shape) < 0.05
    cases = dict(zip(("child", "adult", "elder"), np.where(gaps, np.nan, daily["cases"]), strict=True))
    data = {"cases": {"date": daily.dates, **cases}, "deaths": (weekly.dates, weekly["deaths"])}
    return epika.parse(_AGES, data=data), truth


def testing_and_tracing(seed: int = 1) -> tuple[epika.Model, Truth]:
    truth = {"c": 11.0, "theta": 0.09}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "fit.epi")).write_text(_TESTING)
        made = epika.load("seir-tti", path).run(params=truth, noise=True, seed=seed, times=range(1, 151))
        data = {name: (made.time, made[name]) for name in ("positives", "isolated")}
        return epika.load("seir-tti", path, data=data), truth


def measles() -> tuple[epika.Model, list[float]]:
    """An SIR of 38,000 people with 42 weekly counts, from the first seed that gives a large outbreak."""
    made = epika.parse(MEASLES).run("binomial", noise=True, seed=1, runs=20, times=range(7, 295, 7))
    reports = next(each for each in made["reports"] if each.sum() > 300).tolist()
    return epika.parse(MEASLES, data={"reports": (made.time, reports)}), reports
