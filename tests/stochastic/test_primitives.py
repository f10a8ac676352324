"""The kernels' own arithmetic, against numpy and scipy."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import stats

from epika.backends.jit import bytecode, intervals, random
from epika.backends.jit.codegen import NativeFunction, call_native, expression_emitter
from epika.backends.runtime.batch import streams_of
from epika.compiler.ir.evaluate import compute
from epika.compiler.ir.expr import OPERATIONS, Coefficient, apply
from support.statistics import assert_distributed


@njit
def _draws(stream, count, mean):
    return np.array([random.poisson(stream, mean) if mean else random.uniform(stream) for _ in range(count)])


@njit
def _logs(values):
    return np.array([random.minus_log(value) for value in values])


@njit
def _run(table, point, low, high):
    bytecode.execute(table, 0, len(table), point)
    intervals.enclose(table, 0, len(table), low, high)


@njit
def _binomials(stream, count, trials, chance):
    return np.array([random.binomial(stream, trials, chance) for _ in range(count)])


@njit
def _step_back(stream):
    random.step_back(stream)


@njit
def _call(address, inputs, outputs):
    call_native(address, inputs, outputs)


@njit
def _others(stream, count, size):
    drawn = np.empty((count, 3))
    for row in drawn:
        row[:] = random.normal(stream), random.gamma(stream, size), random.heads(stream, size)
    return drawn


@njit
def _quantiles(mean, scores):
    return np.array([random.poisson_quantile(mean, score) for score in scores])


def test_a_step_can_be_undone():
    stream = streams_of(3, np.arange(1))[0]
    first = _draws(stream, 2, 0.0)
    _step_back(stream)
    assert _draws(stream, 1, 0.0) == first[1]


@pytest.mark.parametrize(
    ("trials", "chance"), [(3, 0.4), (1e6, 1e-7), (99, 0.1), (20, 0.5), (5e4, 0.93), (4e9, 0.3)]
)
def test_binomial_draws(trials, chance):
    sample = _binomials(streams_of(1, np.arange(1))[0], 200_000, float(trials), chance)
    assert_distributed(sample, stats.binom(int(trials), chance))


def test_the_generator_gives_the_published_sequence():
    # The first outputs of xoshiro256++ from the state 1, 2, 3, 4.
    words = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205]
    expected = [((word >> 12) + 0.5) / 2**52 for word in words]
    assert _draws(np.arange(1, 5, dtype=np.uint64), 5, 0.0).tolist() == expected


def test_the_logarithm_is_good_to_two_ulps():
    values = np.concatenate([np.random.default_rng(1).random(100_000), [2.0**-53, 1 - 2.0**-53, 0.5]])
    assert np.allclose(_logs(values), -np.log(values), rtol=4.5e-16, atol=0)


def test_neighbouring_runs_and_seeds_start_independently():
    first = np.array(
        [[_draws(each, 1, 0.0)[0] for each in streams_of(seed, np.arange(5000))] for seed in (0, 1)]
    )
    assert stats.kstest(first[0], "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(first[0, 1:], first[0, :-1])[0, 1]) < 4.5 / math.sqrt(5000)
    assert abs(np.corrcoef(first)[0, 1]) < 4.5 / math.sqrt(5000)


@pytest.mark.parametrize("mean", [0.3, 2.9, 3.0, 10.0, 400.0, 1e12])
def test_poisson_draws(mean):
    sample = _draws(streams_of(1, np.arange(1))[0], 200_000, mean)
    assert_distributed(sample, stats.poisson(mean) if mean < 1e9 else stats.norm(mean, math.sqrt(mean)))


@pytest.mark.parametrize("mean", [3.0, 3.7, 5.0, 8.2, 15.0, 51.5, 149.0, 151.0, 1e4])
def test_poisson_quantiles_are_exact_on_each_side_of_every_step(mean):
    counts = np.arange(mean + 9 * math.sqrt(mean))
    steps = stats.norm.ppf(stats.poisson.cdf(counts, mean))
    counts, steps = counts[(steps > -6) & (steps < 5)], steps[(steps > -6) & (steps < 5)]
    assert (_quantiles(mean, steps - 1e-5) == counts).all()
    assert (_quantiles(mean, steps + 1e-5) == counts + 1).all()
    scores = np.linspace(-9, 6, 3001)
    assert (_quantiles(mean, scores) == stats.poisson.ppf(stats.norm.cdf(scores), mean)).all()


@pytest.mark.parametrize("size", [1, 50, 137, 201])
def test_normal_gamma_and_coin_draws(size):
    normal, gamma, heads = _others(streams_of(size, np.arange(1))[0], 500_000, float(size)).T
    assert_distributed(normal, stats.norm)
    assert_distributed(gamma, stats.gamma(size))
    assert_distributed(heads, stats.binom(size, 0.5))
    assert stats.kstest(np.abs(normal[np.abs(normal) > 3.3]), stats.truncnorm(3.3, np.inf).cdf).pvalue > 1e-3


_ARITY = {name: 2 for name in OPERATIONS if name not in ("gate", "valid")} | {"if": 3}
_ARITY |= dict.fromkeys(
    ("neg", "exp", "log", "log10", "sqrt", "sin", "cos", "tan", "abs", "floor", "ceil", "trunc", "not"), 1
)
_TREES = st.recursive(
    st.sampled_from([Coefficient(0), Coefficient(1), Coefficient(2)]),
    lambda inner: st.builds(
        lambda op, args: apply(op, *args[: _ARITY[op]]),
        st.sampled_from(list(_ARITY)),
        st.tuples(inner, inner, inner),
    ),
    max_leaves=9,
)
_RANGES = st.lists(st.integers(-24, 24).map(lambda each: each / 4), min_size=3, max_size=3).map(sorted)


@given(_TREES, _RANGES, _RANGES, st.integers(-3, 3))
def test_bytecode_and_generated_code_agree_with_numpy_and_stay_within_the_bounds(tree, first, second, exact):
    code = bytecode.Bytecode(3)
    result = code.add(tree)
    low, point, high = (code.registers() for _ in range(3))
    for registers, values in zip(
        (low, point, high), zip(first, second, [exact] * 3, strict=True), strict=True
    ):
        registers[:3] = values
    expected = compute(tree, {Coefficient(column): point[column] for column in range(3)})
    _run(code.table(), point, low, high)
    assert point[result] == pytest.approx(expected, rel=1e-9, nan_ok=True)
    assert math.isnan(high[result]) or low[result] <= point[result] <= high[result]
    assert math.isnan(point[result]) or not math.isnan(low[result])

    def body(inputs, outputs):
        outputs.store(
            0, expression_emitter(lambda leaf: inputs.load(4 * leaf.column, 4), inputs.load(0, 4))(tree)
        )

    native, outputs = NativeFunction(body), np.zeros(4)
    _call(native.address, point[:3].repeat(4), outputs)
    assert outputs == pytest.approx([float(expected)] * 4, rel=1e-9, nan_ok=True)
