"""The sensitivity equations, against finite differences of the solver that runs use."""

import numpy as np
import pytest
from fitting.problems import with_data
from hypothesis import given, settings
from hypothesis import strategies as st

# A gradient that fell back on finite differences warns.
pytestmark = pytest.mark.filterwarnings("ignore:warning.W([12]|306)", "error:.*the sensitivity equations")
BASE = """
%agent: P(x{s e i r v})
%token: doses
%var: beta 0.9
%var: gamma 0.25
%var: I0 6
%var: a 7.1
%var: b 0.4
%var: c 5.3
%var: push 1
'infection' P(x{s/e}), P(x{i}) @ beta * push / 1000
P(x{e/i}) @ 0.5
P(x{i/r}) @ gamma
P(x{r/v}) @ 0.01
%init: 1000 - I0 P(x{s})
%init: I0 P(x{i})
%init: 10 * c doses
%obs: I |P(x{i})|
%obs: V |P(x{v})|
%data: y ~ normal(mean=I + incidence('infection') + 0.3 * V + 0.1 * |doses| + 5 * push, sd=20 + b)
"""
_TIMES, _VALUES = [2, 5, 9, 13, 16.5, 20, 26, 33], [20, 50, 130, 200, 260, 180, 90, 40]
_NAMES = ("beta", "gamma", "I0", "a", "b", "c")
ENTRIES = [
    "at a: push = b",
    "at 2 * a: push *= 1 + b",
    "from a to a + c: push *= b",
    "from a to 3 * a: push -> b",
    "from c to c + 1.5 every a: push *= b",
    "every a from 0.5 * c: move 20 * b P(x{s/v})",
    "at a + 1: move 0.5 * b * |P(x{s})| P(x{s/v: b, r: 1})",
    "at 1.6 * a: move 2000 P(x{i/r})",
    "at c + 0.5: add a P(x{i}); remove 30 * b P()",
    "every 3 if I > 10 * a: push *= 1 - b / 4",
    "when I > 9 * a: push = b",
    "when I > 12 * c after a / 3: move 100 * b P(x{s/v})",
    "when I > 40 for c / 2: gamma *= 1 + b",
    "whenever I > 10 * a: push = b / 4\nwhenever I < 8 * c: push = 1",
    "when [T] > a + 0.5 && I > c: push = I / 200",
    "when I < 10 * c && [T] > 14: stop",
]


def assert_exact(text, params=None, tolerance=2e-5, step=2e-6, names=_NAMES):
    model = with_data(text, _VALUES, _TIMES)
    own = {name: model.parameters[name] for name in names} | (params or {})
    like = model.loglik("ode", params=own, gradient=True)
    for name, value in own.items():
        totals = [
            model.loglik(params=own | {name: value * (1 + h)}, tolerance=5e-7 * step).total
            for h in (-step, step)
        ]
        assert like.gradient[name] * value == pytest.approx(
            np.diff(totals)[0] / (2 * step), rel=tolerance, abs=2e-4
        ), name


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_timeline_entry(entry):
    assert_exact(f"{BASE}%timeline: {{\n{entry}\n}}")


@pytest.mark.parametrize(
    "more",
    [
        "P(x{s/v}) @ if([T] > a, b / 10, 0)",
        "P(x{s/v}) @ b / 50 * floor([T] / (a + 0.1)) * (1 + sin([T] / c))",
        "P(x{s/v}) @ if(I > 10 * a, b / 20, 0)",
        "P(x{s/v}) @ if(sin([T] * c / 9) > b, 0.02, 0)",
        "P(x{s/v}) @ b * exp(-((([T] - a) / 0.05) ^ 2))",
        "P(x{i/r}) @ min(b, c / (I + 1)) + I ^ b / 1000",
        "P(x{s/v}) | -1 doses @ b * |doses| / 1e3",
        "P(x{i/v}) total a * b",
        "P(x{s/v}) total 15 * c",
        "P(x{v/s: b, r: c}) @ inf\n%init: a P(x{v})\n%timeline: { at c + 1: move 50 P(x{s/v}) }",
        "P(x{r/s}) after erlang(mean=a, stages=3)",
        "P(x{s/v}) @ 1e5 * b\nP(x{v/s}) @ 1e5 * c",
        "P(x{e/i}) @ 1e7 * b\n%timeline: { when I > 20 * a: push = b }",
    ],
)
def test_a_kind_of_rate(more):
    stiff = "total" in more or "1e5" in more or "1e7" in more
    assert_exact(BASE + more, None, *([1e-3, 1e-3, ("beta", "b")] if stiff else []))


def test_a_large_model_is_interpreted(monkeypatch):
    monkeypatch.setattr("epika.backends.inference.gradient.equations.MOST_GENERATED", -1)
    assert_exact(BASE + "P(x{s/v}) @ b * |P(x{!s})| / 1e4\n" + f"%timeline: {{ {ENTRIES[11]} }}")


def test_events_that_meet_at_round_values():
    """Here an entry falls on another and on a row. Each derivative is the mean of its two sides."""
    assert_exact(
        BASE + "%timeline: {\nat a: beta *= b\nat 9: gamma *= 2\nevery 3: move c P(x{s/v})\n}",
        {"a": 9.0},
        1e-4,
    )


@settings(max_examples=8)
@given(st.lists(st.sampled_from(ENTRIES), min_size=2, max_size=4, unique=True), st.integers(0, 10**6))
def test_random_timelines(entries, seed):
    scales = np.exp(np.random.default_rng(seed).normal(size=3) * 0.2) * [7, 0.4, 5]
    assert_exact(
        BASE + "%timeline: {\n" + "\n".join(entries) + "\n}", dict(zip("abc", scales, strict=True)), 1e-4
    )


def test_a_solution_that_slides_has_its_gradient_from_differences():
    text = (
        BASE.replace("beta * push", "beta * if(I > 10 * a, 0.01, 1)")
        .replace("s/e", "s/i")
        .replace("P(x{e/i}) @ 0.5", "")
    )
    with pytest.warns(match="finite differences"):
        assert_exact(text, tolerance=1e-2, step=1e-3, names=("beta", "a"))
