"""Firings by group, priorities, tokens for each member and the added functions, against closed forms."""

import math

import numpy as np
import pytest
from scipy import special

import epika
from support import sbml
from support.kappa_export import exported
from support.kasim import run_kasim
from support.statistics import assert_mean

HEAD = "%set: age {y m o}\n%agent: P(x{s i}, a: age)\n%table: size[age] {300 200 100}\n"
PEOPLE = HEAD + "%init: size[u] P(a{=u})\n"
BY_GROUP = {
    "before the change": ("'r' P(a{y/m}) @ 1\n%obs: F fired('r', P(a{y}))", 300 * (1 - math.exp(-1))),
    "the changed agent": (
        "%init: 2 P(x{i}, a{o})\n'r' P(x{i}), P(x{s})- @ 0.5\n%obs: F fired('r', P(a{m}))",
        200 * (1 - math.exp(-1)),
    ),
    "an arrow": (
        "%agent: Q()\n%init: 1 Q()\n'r' Q(), P(x{s}) -> Q(), P(x{i}) @ 1\n%obs: F fired('r', P(a{>=m}))",
        300 * (1 - math.exp(-1)),
    ),
    "a new agent": ("'r' P(a{=u})+, P(a{o})- total 5\n%obs: F fired('r', P(a{y}))", 5),
    "no change": ("'r' P() @ 0.1\n%obs: F fired('r', P(a{o})) + 2 * fired('r', P(a{m}))", 50),
    "a delay": (
        "'r' P(x{s/i}) after erlang(mean=1, stages=2)\n%obs: F fired('r', P(a{o}))",
        100 * (1 - 3 * math.exp(-2)),
    ),
    "a tie": (
        "%table: k[age] {2 1 2}\nP(x{s/i}, a{=u}) total 100 priority k[u]\n%obs: F |P(x{i}, a{o})|",
        25,
    ),
    "what is left": (
        "%table: k[age] {2 1 3}\nP(x{s/i}, a{=u}) total 250 priority k[u]\n%obs: F |P(x{i}, a{y})|",
        150,
    ),
    "what flows in": (
        "%table: k[age] {2 1 3}\nP(x{s/i}, a{=u}) total 300 priority k[u]\nP(a{o})+ @ 40\n"
        "%obs: F |P(x{i}, a{y})|",
        160,
    ),
    "a logarithm": ("P(x{s/i}, a{o}) @ log10(|P(a{o})|)\n%obs: F |P(x{i})|", 100 * (1 - math.exp(-2))),
    "tokens": (
        "%token: W[age, 1..2]\n%init: size[u] W[u, 2]\n%init: 1 W\nP(a{=u}) | 2 W[u, 1] @ 0.1\n"
        "%obs: w[u] |W[u, 1]| + |W[u, 2]|\n%obs: F w[m]",
        242,
    ),
}


@pytest.mark.parametrize("name", BY_GROUP)
def test_each_method_gives_the_closed_form(name, method):
    text, expected = BY_GROUP[name]
    options = {} if method == "ode" else {"runs": 400, "seed": 1}
    found = epika.parse(PEOPLE + text).run(method, until=1, **options)["F"][..., -1]
    if method == "ode":
        assert found == pytest.approx(expected, rel=1e-4)
    else:
        # A few of those who flow in are still waiting.
        assert_mean(found, expected, bias=0.2 * (name == "what flows in"))


@pytest.mark.parametrize("name", BY_GROUP)
def test_the_exports_give_the_closed_form(name):
    text, expected = BY_GROUP[name]
    model, module = epika.parse(PEOPLE + text), {"__name__": __name__}
    exec(model.export("python"), module)
    assert module["simulate"](until=1)["F"][-1] == pytest.approx(expected, rel=1e-4)
    found = sbml.in_roadrunner(model.export("sbml", until=1), [0, 1], ["F"])
    assert found[0, -1] == pytest.approx(expected, rel=1e-4)
    assert_mean(run_kasim(exported(model, 1)[0], 1, 1, 30)["F"][:, 1], expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("%agent: Q()\n'r' P(x{s/i}), Q() @ 1\n%obs: F fired('r', Q())", "changes no Q"),
        ("'r' P(x{s/i}) @ 1\n%obs: F fired('r', P(a{=u}))", "nothing binds 'u'"),
        ("P(x{s/i}, a{=u}) @ 1 priority size[u]", "one total rate"),
        ("P(x{s/i}, a{=u}) total size[u] priority size[u]", "the same for all"),
        ("P(x{s/i}, a{=u}) total 1 priority [T]", "cannot depend on time"),
        ("%token: W[age]\n%obs: F |W|", r"sum\(\|W\[u\]\|"),
        ("%token: W[age]\n%init: 1 W[old]", "no entry for 'old'"),
        ("%obs: F |P(x{s|i})|", r"x\{e i\}"),
        ("%obs: F logistik(1)", "logistic"),
    ],
)
def test_a_wrong_form_is_explained(text, words):
    with pytest.raises(epika.EpikaError, match=words):
        epika.parse(HEAD + text)


def test_the_functions():
    names = ("tanh(v)", "logistic(v)", "logit(v / 9)", "log10(10^(4 * v))", "round(v)", "logistic(-1e4 * v)")
    text = "%agent: P()\n%var: v 1\n" + "".join(f"%obs: F{k} {each}\n" for k, each in enumerate(names))
    v = np.array([0.25, 0.75, 2.5, 3.25])
    result = epika.parse(text).run("ode", until=1, sweep={"v": v})
    expected = (np.tanh(v), special.expit(v), special.logit(v / 9), 4 * v, [0, 1, 3, 3], 0 * v)
    for k, values in enumerate(expected):
        assert result[f"F{k}"][:, 0] == pytest.approx(values, rel=1e-14)
    assert (result["F3"][:, 0] == 4 * v).all()


def test_declared_names_win_over_the_new_words():
    text = """%agent: priority(x{a b})\n%var: round 3\n%var: for 1\n%init: round(priority())
    priority(x{a/b}) total 0
    priority:priority(x{b/a}) @ for
    %timeline: { at 1: round = 2;
    for = 2 }
    %obs: F |priority()| + for"""
    assert epika.parse(text).run("ode", until=1)["F"][-1] == 5
