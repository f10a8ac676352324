"""One model gives one answer: by every method, and however it is run."""

import numpy as np
import pytest
from agents.running import PERSON, parsed
from hypothesis import given, settings
from hypothesis import strategies as st

from support.statistics import assert_alike, assert_mean

BASE = """%agent: P(x{s i r}, c{=0 / +=2})
%token: T
%var: a 0.5
%var: b a / 2
%init: 30 P()
%init: 10 P(x{i})
%obs: S |P(x{s})|
%obs: I |P(x{i})|
%obs: C |P(c{>=1})|
%obs: U |T|
"""
LINEAR = [
    "P(x{s/i}) @ a",
    "P(x{i/r}) | 1 T @ b",
    "P(x{r/s}) @ a * [T]",
    "P(x{i})- @ b",
    "P()+ @ 10 * a",
    "P(x{i}), P()+ @ b",
    "P(c{+=1}) @ a",
    "P(x{i/s}) after erlang(mean=1.5, stages=2)",
    "P(x{i}) | 1 T after erlang(mean=1, stages=2)",
]
NONLINEAR = [
    "P(x{s/i}), P(x{i}) @ a / 20",
    "P(x{i/r}), P(x{i/s}) @ b / 10",
    "P(x{s/r}), P(c{=0}) | 1 T total 8 * a",
    "P(x{r/i}), P(x{r/s}) @ inf",
    "P(x{s/r}) @ a / (1 + I)",
]
_TIMES = st.sampled_from(["0", "0.5", "1", "1.7"])
_CHANGES = st.sampled_from(["a = 1", "a *= 0.2", "b = 0", "b *= 3"])
_ACTIONS = _CHANGES | st.sampled_from(["add 5 P(x{i})", "move 1000 P(x{i/r})", "stop"])
TIMED = st.one_of(
    st.builds("at {}: {}".format, _TIMES, _ACTIONS),
    st.builds("every 0.8: {}".format, _ACTIONS),
    st.builds("from {} to 2.5: {}".format, _TIMES, _CHANGES | st.just("a -> 0")),
)
STEERED = st.one_of(
    st.builds("when I > 12 after {}: {}".format, _TIMES, _ACTIONS),
    st.builds("whenever S < 25 after 0.3: {}".format, _ACTIONS),
    st.builds("at {}: {}".format, _TIMES, st.sampled_from(["remove 7 P()", "move 8 P(c{+=1})"])),
)


def models(rules, entries):
    return st.builds(
        lambda chosen, timeline: BASE + "\n".join([*chosen, "%timeline: {", *timeline, "}"]),
        st.lists(st.sampled_from(rules), min_size=2, max_size=4, unique=True),
        st.lists(entries, min_size=1, max_size=3),
    )


def samples(model, method, **options):
    result = model.run(method, until=3, **options)
    return np.stack([result[name] for name in "SICU"], axis=-1)


@settings(max_examples=25)
@given(models(LINEAR + NONLINEAR, TIMED | STEERED))
def test_the_stochastic_methods_agree(text):
    model = parsed(text)
    ours = samples(model, "agents", runs=500, seed=1)
    assert_alike(ours, samples(model, "ssa", runs=500, seed=2), errors=5)
    assert_alike(ours, samples(model, "leap", runs=500, seed=3), errors=5)


@settings(max_examples=20)
@given(models(LINEAR, TIMED))
def test_a_linear_model_has_the_ode_as_its_mean(text):
    model = parsed(text)
    means = samples(model, "ode")
    for method in ("agents", "ssa", "leap"):
        found = samples(model, method, runs=500, seed=1)
        # A count that is seldom anything but 0 shows no spread in a sample.
        spread = found.std(axis=0) > 0.2
        assert_mean(found[:, spread], means[spread], errors=5)
        assert found.mean(axis=0)[~spread] == pytest.approx(means[~spread], abs=0.06)


def test_a_path_depends_on_the_seed_and_the_runs_number_alone():
    model = parsed(
        PERSON
        + """%clock: 1
        %var: b 0.3
        %links: g = random_graph(P(), degree=poisson(4))
        %links: h = random_graph(P(), degree=2) redrawn
        %links: d = g, h keep 3
        P(x{i}) -g- P(x{s/e}) @ b * since(x)
        P(x{i}) -h- P(x{s/e}) chance b
        P(x{e/i}) after gamma(mean=1, sd=0.5)
        'test' P(x{i/r}) @ 0.4
        on 'test': P() -d- P(q{n/y}) chance 0.5
        %init: 300 P()
        %init: 5 P(x{i}) aged uniform(0, 1)
        %timeline: { when Q > 20: b = 0.1 }
        %obs: Q |P(q{y})|
        %obs: pairs |P(x{i}) -g- P(x{s})|"""
    )
    usual = {"until": 8, "seed": 5, "runs": 120}
    whole = model.run("agents", threads=2, **usual)["Q"]
    assert len({tuple(row) for row in whole}) > 100
    assert np.array_equal(model.run("agents", **usual | {"runs": 3, "threads": 1})["Q"], whole[:3])
    assert np.array_equal(model.run("agents", step=0.25, observe="Q", **usual)["Q"][:, ::4], whole)
