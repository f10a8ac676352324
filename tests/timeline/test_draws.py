"""Random draws in actions and initial amounts, and policies that follow random firings."""

import numpy as np
import pytest

import epika
from support.statistics import assert_mean, assert_variance

_MOMENTS = {
    "uniform(1, 4)": (2.5, 0.75),
    "exponential(2)": (2, 4),
    "gamma(mean=2, sd=1)": (2, 1),
    "erlang(mean=2, stages=8)": (2, 0.5),
    "lognormal(mean=2, sd=0.5)": (2, 0.25),
    "weibull(mean=2, sd=1)": (2, 1),
    "normal(mean=-1, sd=2)": (-1, 4),
    "uniform_count(1, 6)": (3.5, 35 / 12),
    "poisson(4)": (4, 4),
    "binomial(10, 0.2)": (2, 1.6),
    "negative_binomial(mean=2, sd=2)": (2, 4),
    "geometric(0.5)": (2, 2),
    "poisson(gamma(mean=3, sd=2))": (3, 7),
    "sum(sum(poisson(1) for j in 1..2) for i in 1..3)": (6, 6),
}
_NOISY = """
%agent: P(a: 1..2)
%var: w[u in 1..2] 1
'go' P(a{=u})- @ 0.1 * w[u]
%init: poisson(20) P(a{=u})
%obs: N[u] |P(a{=u})|
%obs: W[u] w[u]
%timeline: { every 1: w = gamma(mean=1, sd=0.3); add poisson(0.4) P(a{=u}) }
"""


@pytest.mark.parametrize("draw", _MOMENTS)
def test_moments(draw):
    text = f"%agent: A()\n%token: T\n%init: {draw} T\n%var: v 0\n%obs: V v\n%obs: T0 |T|\n"
    result = epika.parse(text + f"%timeline: {{ at 1: v = {draw} }}").run(until=1, runs=4000, seed=1)
    for name in ("V", "T0"):
        assert_mean(result[name][:, 1], _MOMENTS[draw][0])
        assert_variance(result[name][:, 1], _MOMENTS[draw][1])


@pytest.mark.parametrize("method", ["ssa", "leap", "agents"])
def test_draws_are_independent_and_repeatable(method):
    model, options = epika.parse(_NOISY), {"until": 3, "runs": 600, "seed": 2}
    result = model.run(method, threads=1, **options)
    assert_variance(result["N[1]"][:, 0] - result["N[2]"][:, 0], 40)
    assert_variance(result["W[1]"][:, 1] - result["W[2]"][:, 1] + result["W[1]"][:, 2], 0.27)
    other = model.run(method, threads=2, step=0.5, **options)
    assert np.array_equal(other["N[1]"][:, ::2], result["N[1]"])
    simulation = model.simulation(method, **options)
    simulation.advance(1.5)
    assert np.array_equal(simulation.advance()["N[1]"], result["N[1]"][:, 2:])


def test_ssa_is_chosen_and_the_others_refuse():
    model = epika.parse(_NOISY + "%infected: P(a{=1})")
    assert model.run(until=1).method == "ssa"
    exports = [lambda name=name: model.export(name) for name in ("kappa", "sbml", "python")]
    for call in (lambda: model.run("ode"), model.analyze, *exports):
        with pytest.raises(epika.EpikaError, match="random draw") as caught:
            call()
        assert caught.value.diagnostics[0].line == 5


@pytest.mark.parametrize("line", ["%init: poisson(k) A()", "%timeline: { at 1: add (poisson(k) > 1) A() }"])
def test_invalid_arguments(line):
    text = f"%agent: A()\n%var: k -1\n{line}"
    with pytest.raises(epika.EpikaError, match="invalid arguments") as caught:
        epika.parse(text).run(until=2)
    assert caught.value.diagnostics[0].line == 3
    guarded = text.replace("poisson(k)", "if(k > 0, poisson(k), 2)")
    assert epika.parse(guarded).run(until=2)["A()"][0, -1] > 0


@pytest.mark.parametrize("last", [0.5, 2, 7])
def test_a_policy_sees_what_the_observable_shows(method, last):
    text = f"%agent: A()\n'r' A()+ @ 5\n%obs: cases fired('r', last={last})\n%var: v 0\n%obs: V v\n"
    options = {} if method == "ode" else {"runs": 5, "seed": 1}
    result = epika.parse(text + "%timeline: { every 2: v = cases }").run(method, until=20, step=2, **options)
    assert result["V"] == pytest.approx(result["cases"])
    assert result["V"].sum() > 0
