"""NaN and rounding mean the same under every method, and a run-time error names its true cause."""

import numpy as np
import pytest

import epika

pytestmark = pytest.mark.filterwarnings("ignore::epika.EpikaWarning")
HEAD = "%agent: P(x{s m h})\n%init: 100 P()\n%var: v 1\n%obs: V v\n%obs: M |P(x{m})|\n%obs: H |P(x{h})|\n"


def last(text, method, **options):
    result = epika.parse(HEAD + text).run(
        method, until=4, **({} if method == "ode" else {"seed": 1}), **options
    )
    return {name: result[name].ravel()[-1] for name in result.observables}


@pytest.mark.parametrize(
    ("condition", "fires"),
    [
        ("H / M > 0.2", False),
        ("H / M <= [T]", False),
        ("H / M != 1", False),
        ("[not] (H / M > 0.2) && [T] * [T] > 1", True),
        ("H / M > 1 || sin([T]) < 0", True),
        ("sqrt([T] - 3) < 9", True),
        ("log([T] * [T] - 25) < 9", False),
        ("([T] - 5) ^ 0.5 + M < 9", False),
        ("max(H / M, 1) > 0", False),
    ],
)
def test_a_comparison_with_nan_is_false(condition, fires, method):
    text = f"P(x{{h/m}}) @ 1\nP(x{{m/h}}) @ 1\nP(x{{s}})- @ 0.01\n%timeline: {{ when {condition}: v = 2 }}"
    assert last(text, method)["V"] == 1 + fires


def test_nan_in_the_test_of_a_rate(method):
    assert last("P(x{s/m}) @ if(H / H > 0.5 * sin([T]), 0, 9)\nP(x{h/m}) @ 1", method)["M"] == pytest.approx(
        100
    )


@pytest.mark.parametrize(
    "text",
    [
        "P(x{s/m}) @ 1e20 * (1 - 0.9 - 0.1)",
        "P(x{s/m}) @ 1 - 1/3 - 2/3",
        "%var: a 0.999999\n%var: b 1e-6\n%var: rest 1 - a\nP(x{s/m}) @ sqrt(b - rest)",
        "%var: a 0.9\n%var: b 0.1\n%init: 1e10 * (1 - a - b) P(x{m})",
        "%var: a 0.9\n%var: k 0\nP(x{s/m}) @ k\n%timeline: { at 1: k = 1 - a - 0.1 }",
        "%init: 3 P(x{h})\nP(x{s/m}) @ 0.3 - 0.1 * H",
    ],
)
def test_what_is_zero_but_for_rounding_is_zero(text, method):
    assert last(text, method)["M"] == 0


@pytest.mark.parametrize("method", ["ssa", "leap", "agents"])
@pytest.mark.parametrize("dose", ["0.1", "0.1 * v"])
def test_a_token_that_is_used_up_in_tenths(dose, method):
    assert last(f"%token: W\n%init: 0.3 W\nP(x{{s/m}}) | (-{dose}) W @ 10 * |W|", method)["M"] == 3


@pytest.mark.parametrize(
    "rate", ["-1e-30", "1 - 0.9 - 0.1000001", "1e-20 * (0.3 - 0.1 * v - 0.2001)", "H - 1e-14"]
)
def test_a_truly_negative_rate_stops_the_run(rate, method):
    with pytest.raises(epika.EpikaError, match="rate"):
        last(f"P(x{{s/m}}) @ {rate}", method)


def test_a_token_change_that_is_not_a_number_names_its_rule(method):
    with pytest.raises(epika.EpikaError, match="'shed'"):
        last("%token: W\n'fast' P(x{s})+ @ 1e3 + 0 * |W|\n'shed' P(x{s}) | H / H W @ 0.1", method)


@pytest.mark.parametrize("method", ["ssa", "leap", "agents"])
def test_a_condition_that_cannot_be_followed_is_named(method):
    with pytest.raises(epika.EpikaError, match="this condition") as caught:
        last("P(x{s/m}) @ 1\n%timeline: { when sin([T]) - sin([T]) > 0: v = 2 }", method)
    assert caught.value.diagnostics[0].line == 8


def test_a_small_true_difference_is_kept():
    model = epika.parse(HEAD + "%var: n 1e15\nP(x{s/m}) @ 1e9 * (v - 0.999999999) * (n + 1 - n)")
    assert model.run("ode", until=1)["M"][-1] == pytest.approx(100 * (1 - np.exp(-1)), rel=1e-5)


def test_the_ode_warns_that_inf_rules_act_between_actions():
    text = "%agent: P(x{s i r})\nP(x{r/i}) @ inf\n%init: 9 P(x{i})\n%obs: S |P(x{s})|\n"
    model = epika.parse(text + "%timeline: { at 1: move 5 P(x{i/r}); move 2 P(x{r/s}) }")
    assert model.run("ssa", until=1, seed=1)["S"][..., -1] == 2
    with pytest.warns(epika.EpikaWarning, match="finds no agents"):
        model.run("ode", until=1)
