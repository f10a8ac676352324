"""Event batches give whole distributions exactly: forced on in small models, and as they come in large."""

import itertools

import numpy as np
import pytest
from conftest import force_batches
from numpy.testing import assert_array_equal
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

import epika
from support.marks import slow_if
from support.statistics import assert_distributed

SIR = """%agent: P(x{s i r})
%var: N 120
%var: beta 1.5
'infection' P(x{s/i}), P(x{i}) @ beta / N
P(x{i/r}) @ 0.5
%init: N * 0.95 P()
%init: N * 0.05 P(x{i})
%obs: S |P(x{s})|
%obs: I |P(x{i})|
"""


def run(text, runs=3000, **options):
    return epika.parse(text).run("ssa", runs=runs, seed=1, **options)


def sir_chances(time, size=120):
    """Solves the master equation. The state (s, i) has the index s * (size + 1) + i."""
    generator = sparse.dok_array(((size + 1) ** 2,) * 2)
    for s, i in itertools.product(range(size + 1), range(1, size + 1)):
        here = s * (size + 1) + i
        for there, rate in ((here - size, 1.5 * s * i / size), (here - 1, 0.5 * i)):
            if rate and s + i <= size:
                generator[there, here] += rate
                generator[here, here] -= rate
    return expm_multiply(generator.tocsc() * time, np.eye(1, (size + 1) ** 2, 114 * (size + 1) + 6)[0])


@pytest.mark.parametrize("margin", slow_if([-0.3, 0.3, 1.0], "-0.3", "1.0"))
def test_a_small_epidemic_follows_its_master_equation(margin, monkeypatch, kernels):
    """With the smallest margin, nearly every batch is cut. The first row lies within a batch."""
    single = run(SIR, 10, until=4)["I"]
    force_batches(monkeypatch, margin)
    result = run(SIR, 60_000, until=4, step=2)
    assert (run(SIR, 10, until=4)["I"] != single).any()
    for row in (1, 2):
        expected = sir_chances(result.time[row]) * 60_000
        states = (result["S"][:, row] * 121 + result["I"][:, row]).astype(int)
        found, common = np.bincount(states, minlength=len(expected)), expected > 10
        found, expected = ([*each[common], each[~common].sum()] for each in (found, expected))
        assert common.sum() > 500
        assert stats.chisquare(found, expected).pvalue > 1e-3


def test_a_yule_process(kernels):
    result = run("%agent: X()\nX(), . -> X(), X() @ 1\n%init: 3 X()\n%obs: X |X()|", until=12, step=6)
    assert_distributed(result["X"][:, 2] - 3, stats.nbinom(3, np.exp(-12)))
    assert_distributed(result["X"][:, 1] - 3, stats.nbinom(3, np.exp(-6)))


def test_a_chain_of_decays(kernels):
    text = "%agent: X(n{a b c})\nX(n{a/b}) @ 1\nX(n{b/c}) @ 2\n%init: 2e6 X()\n"
    result = run(text + "%obs: A |X(n{a})|\n%obs: B |X(n{b})|", until=1, step=0.5)
    for row in (1, 2):
        left = np.exp(-result.time[row])
        assert_distributed(result["A"][:, row], stats.binom(2_000_000, left))
        assert_distributed(result["B"][:, row], stats.binom(2_000_000, left - left**2))


def test_a_seasonal_rate():
    result = run("%agent: X()\nX()- @ 0.2 * (1 + sin(3 * [T]))\n%init: 1e6 X()\n%obs: X |X()|", until=2)
    for time in (1, 2):
        hazard = 0.2 * (time + (1 - np.cos(3 * time)) / 3)
        assert_distributed(result["X"][:, time], stats.binom(1_000_000, np.exp(-hazard)))


@pytest.mark.parametrize("rate", [1e3, 1e13])
def test_rows_within_one_batch_have_independent_increments(rate):
    """No run could fire 1e13 events one by one."""
    text = f"%agent: X()\n%token: W\n. -> X() | 0.5 W @ {rate}\n%obs: X |X()|\n%obs: T |W|"
    result = run(text, 1000, until=10, step=0.25)
    steps, mean = np.diff(result["X"]), rate / 4
    assert_distributed(steps.ravel(), stats.poisson(mean) if rate < 1e9 else stats.norm(mean, mean**0.5))
    assert abs(np.corrcoef(steps[:, 1:].ravel(), steps[:, :-1].ravel())[0, 1]) < 4.5 / steps.size**0.5
    assert_array_equal(result["T"], result["X"] / 2)


def test_a_threshold_is_met_on_the_exact_count(kernels):
    text = "%agent: X()\n%var: t 0\n. -> X() @ 1e9\n%obs: X |X()|\n%obs: T t\n"
    result = run(text + "%timeline: { when X >= 1234567891: t = [T]; stop }", 1000, until=2)
    assert (result["X"][:, -1] == 1234567891).all()
    assert_distributed(result["T"][:, -1], stats.gamma(1234567891, scale=1e-9))


def test_a_pool_with_a_total_rate_runs_exactly_empty(kernels):
    text = "%agent: P(v{n y})\nP(v{n/y}) total 1e8\n%init: 1e8 P()\n%obs: Y |P(v{y})|"
    result = run(text, 1000, until=1.5, step=0.75)
    assert_distributed(result["Y"][:, 1], stats.poisson(7.5e7))
    assert (result["Y"][:, 2] == 1e8).all()


def test_an_instant_rule_and_a_token_change_see_the_state_at_a_rare_event(kernels):
    text = """%agent: X()\n%agent: A(x{a b c})\n%token: early\n%token: late
    . -> X() @ 1e10
    A(x{a/b}) | |X()| early @ 20
    A(x{b/c}) | |X()| late @ inf
    %init: 1 A()\n%obs: E |early|\n%obs: L |late|"""
    result = run(text, until=2, step=2)
    assert_array_equal(result["E"], result["L"])
    assert_distributed(result["E"][:, 1], stats.geom(20 / (20 + 1e10)))


def test_a_count_too_large_to_hold_exactly_stops_the_run():
    with pytest.raises(epika.EpikaError, match="without bound"):
        run("%agent: X()\n. -> X() @ 1e17", 1, until=1)


def test_steps_threads_pauses_and_other_runs_change_no_path(kernels):
    timeline = "%timeline: { from 2 to 3.5: beta *= 0.2\nwhen I > N / 5: beta *= 0.9 }"
    model, options = epika.parse(SIR + timeline), {"until": 30, "seed": 2, "params": {"N": 1e6}}
    whole = model.run("ssa", runs=20, **options)["I"]
    assert_array_equal(model.run("ssa", runs=20, step=0.125, threads=2, **options)["I"][:, ::8], whole)
    assert_array_equal(model.run("ssa", runs=2, **options)["I"], whole[:2])
    simulation = model.simulation("ssa", runs=20, **options)
    pieces = [simulation.advance(time)["I"] for time in (0, 1e-9, 0.7, 2, 2.001, 5, 17.3, None)]
    assert_array_equal(np.concatenate(pieces, axis=-1), whole)


def test_a_rate_may_read_a_sum_that_no_firing_changes(kernels):
    text = "%agent: X(n{a b})\nX(n{a/b}) @ |X()| / 1e6\n%init: 1e6 X()\n%obs: A |X(n{a})|"
    assert_distributed(run(text, 1000, until=1)["A"][:, 1], stats.binom(1_000_000, np.exp(-1)))
