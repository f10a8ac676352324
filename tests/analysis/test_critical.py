import numpy as np
import pytest
from analysis.outbreaks import INFECTION, RECOVERY, SIR, analyze
from pytest import approx

import epika


def with_factor(factor, value=0.2):
    return SIR + RECOVERY + f"%var: v {value}\nP(x{{s/i}}), P(x{{i}}) @ beta * ({factor}) / N"


@pytest.mark.parametrize(
    ("factor", "expected"),
    [
        ("1 - v", [2 / 3]),
        ("1e4 * (0.7123 - v)", [0.7123 - 1 / 3e4]),
        ("v / 3e6", [1e6]),
        ("0.3333 + (v - 0.512) ^ 2", [0.512 - (1 / 3 - 0.3333) ** 0.5, 0.512 + (1 / 3 - 0.3333) ** 0.5]),
        ("1 + v", []),
        ("1 / 3 + v", [0]),
    ],
)
def test_every_crossing_is_found(factor, expected):
    found = analyze(with_factor(factor), critical="v")
    assert found.crossings == approx(tuple(expected))
    assert found.critical == (approx(expected[0]) if expected else None)
    assert ("no critical value" in repr(found)) == (not expected)


def test_the_search_ends_where_a_rate_turns_negative():
    text = with_factor("1 - v / 2") + "\nP(x{s/i}), P(x{i}) @ 0.01 * (1 - v) / N"
    assert analyze(text, critical="v").critical is None


def test_an_empty_population_is_no_crossing():
    assert analyze(SIR + INFECTION + RECOVERY, critical="N").critical is None


def test_a_negative_variable():
    assert analyze(with_factor("exp(v)", -0.2), critical="v").critical == approx(-np.log(3))


def test_a_critical_value_at_each_point():
    found = analyze(with_factor("1 - v"), critical="v", sweep={"beta": [0.05, 0.2, 0.4]})
    assert found.critical == approx([np.nan, 0.5, 0.75], nan_ok=True)


def test_a_variable_that_sets_the_start():
    text = SIR.replace("N - I0", "(1 - v) * N") + INFECTION + RECOVERY + "%var: v 0\n%init: v * N P(x{r})"
    assert analyze(text, critical="v").critical == approx(2 / 3)


def test_a_whole_number_that_sizes_the_network():
    model = epika.load("sir-tt", params={"K": 4})
    first = model.analyze(critical="K").critical
    below, above = model.analyze(sweep={"K": [first - 1, first]}).R0
    assert below < 1 <= above + 1e-12
