"""Random Kappa models give the same distribution here as in KaSim."""

import random
import warnings

import numpy as np
import pytest

import epika
from support.kasim import run_kasim
from support.statistics import assert_alike

_HEAD = """%agent: A(x{a b c}, y{u v})
%agent: B(n{=0 / +=3})
%token: t
%var: 'k' 0.8
%init: 14 A()
%init: 6 A(x{b}, y{v})
%init: 5 B()
%obs: 'a' |A(x{a})|
%obs: 'bv' |A(x{b}, y{v})|
%obs: 'pairs' |A(x{c}), A(y{u})|
%obs: 'high' |B(n{>=1})|
%obs: 'T' |t|
"""
# KaSim miscounts an agent with no sites, `A()`, in a model that has counters, so no rule has one.
_RULES = [
    "A(x{P/Q}) @ 'k'",
    "A(x{P}) <-> A(x{Q}) @ 0.5, 0.3",
    "A(x{P/Q}), A(x{P}) @ 0.04",
    "A(x{P/Q}), A(y{u/v}) | 1 t @ 0.03",
    "A(x{P/Q}), A(y{u}), A(y{u})- @ 0.001",
    "A(x{#/Q}, y{v/u}) @ 'k' * [exp] (0 - |A(x{P})| / 9)",
    "A(x{P})+ | 0.5 t @ 3",
    "A(x{P}), B(n{=0 / +=2}) @ 0.05",
    "B(n{>=1 / -=1}), A(x{P/Q}) @ 0.1",
    "B(n{=m}), A(x{P})+ @ 0.3 * m",
    "A(x{c/a}, y{v/u}) | 2 t @ inf",
]
_MODS = [
    "%mod: alarm 0.75 do $ADD 4 A(x{Q});",
    "%mod: alarm 0.35 [T] > 0.5 do $DEL 2 A(y{u}); repeat [true]",
    "%mod: |A(x{a})| < 11 do $UPDATE 'k' 3;",
    "%mod: |A(x{P})| > 15 do $DEL 3 A(x{P}); repeat [true]",
    "%mod: [true] do $UPDATE 'k' |A(x{Q})| / 10; repeat [true]",
    "%mod: alarm 1.25 do $APPLY 5 A(x{P/Q}), A(y{#/v});",
]


@pytest.mark.parametrize("seed", range(6))
def test_a_random_model(seed, kernels):
    choose = random.Random(seed)
    lines = [_RULES[0], *_RULES[1 + seed :: 6], *choose.sample(_RULES[1:], 2), _MODS[seed]]
    text = _HEAD
    for line in lines:
        first, second = choose.sample("abc", 2)
        text += line.replace("{P", "{" + first).replace("Q}", second + "}") + "\n"
    theirs = run_kasim(text, until=2, step=1, runs=250)
    with warnings.catch_warnings(action="ignore", category=epika.EpikaWarning):
        ours = epika.parse(text, name="random.ka").run("ssa", until=2, runs=4000, seed=seed)
    names = ["a", "bv", "pairs", "high", "T"]
    assert_alike(
        np.hstack([ours[name][:, 1:] for name in names]), np.hstack([theirs[name][:, 1:] for name in names])
    )
