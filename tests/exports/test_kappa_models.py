"""Exported models run in the real KaSim, and give the distribution that `ssa` gives."""

import numpy as np
import pytest

import epika
from support import cases
from support.kappa_export import assert_agrees, exported, quietly, simulated
from support.kasim import run_kasim
from support.marks import slow_if
from support.statistics import assert_mean

_BUNDLED = [
    (name, scenario)
    for name in ("sir", "seir", "seir-age", "seir-c", "seir-tti", "sir-tt")
    for scenario in (None, *epika.load(name).scenarios)
]
_CASES = [
    path for path in cases.suitable_for("ssa") if not path.stem.startswith(("huge-", "leap-", "random-"))
]
"""KaSim would take minutes over the large populations."""


@pytest.mark.parametrize(("name", "scenario"), _BUNDLED)
def test_a_bundled_model(name, scenario):
    # Slow enough that the epidemic is still under way when the scenario acts.
    slower = {"seir-tti": {"alpha": 0.05}, "seir-age": {"alpha": 0.05}, "sir-tt": {"K": 6}}.get(name, {})
    model = epika.load(name, params={"N": 200, "I0": 12, **slower})
    until = 6 if name == "sir-tt" else 81 if model.scenarios else 27
    assert_agrees(model, until, until / 3, runs=50, scenario=scenario)


@pytest.mark.parametrize(
    "path", slow_if(_CASES, "small-imports", "weekly-review"), ids=lambda path: path.stem
)
def test_a_case_with_a_known_answer(path):
    options = cases.options(path)
    model = quietly(epika.load, path, params=options["params"])
    # Each row comes just after the time in question, and so after any alarm at it.
    until, step = options["until"], options.get("step", 1)
    text, warnings = exported(model, until)
    runs = 12 if path.stem in ("erlang-delay", "contact-matrix", "short-pulse") else 80
    theirs = run_kasim(text, until * (1 + 1e-9), step * (1 + 1e-9), runs)
    known = [each for each in cases.expectations(path) if each.method == "ssa"]
    kept = [each for each in known if each.observable in theirs]
    assert len(kept) == len(known) or "last=" in path.read_text()  # Kappa has no windows of firings.
    assert known
    for name in {each.observable for each in known} - {*theirs}:
        assert any(f"'{name}' is left out" in each.message for each in warnings)
    for each in kept:
        assert_mean(theirs[each.observable][:, round(each.time / step)], each.value)


_RULES = {
    "total over overlapping patterns": """
        P(x{a/b}), P(y{u}), P(x{a}) total 6
        P(y{u/v}) total 3
        . -> P() total 2""",
    "ranges and steps": """
        P(n{>=1 / -=2}) @ 0.4
        P(n{<2 / +=1}), P(n{>0}) @ 0.05
        P(x{a/b}, n{=k}) @ 0.2 * abs(k)""",
    "a delay that restarts": """
        P(x{a/b}, y{u}) after erlang(mean=1, stages=4)
        P(y{u}) <-> P(y{v}) @ 1, 3""",
    "a delay over a range": """
        P(x{a/b}, n{>=0}) after erlang(mean=1, stages=3)
        P(n{+=1}) @ 2
        P(n{-=1}) @ 2""",
    "fitted delays for each value": """
        P(x{a/b}, n{=k}) after gamma(mean=1 + abs(k), sd=0.7)
        P(y{u/v}) after lognormal(mean=1, sd=2)
        P(n{+=1}) @ 0.5""",
    "instant rules": """
        P(x{a/b}) @ 0.5
        P(x{b}, y{u/v}), P(x{b}, y{u/v}) @ inf""",
    "tokens and firings": """
        %token: cost
        %init: 2.5 cost
        'r' P(x{a/b}) | (|P(x{a})| / 2) cost @ 0.5
        'd' P(y{u/v}) after erlang(mean=1, stages=2)
        'tick' | -1 cost @ 2
        'look' P(x{a}) @ 0.3
        %obs: spent |cost|
        %obs: firings fired('r') + 100 * fired('d') + 10 * fired('look')
        %obs: events [E]""",
    "a variable that follows the state": """
        %var: k 4
        %init: k P(x{b})
        P(x{a/b}) @ k
        %mod: [true] do $UPDATE k |P(x{a})| / 40; repeat [true]""",
    "a mod that acts after each event": """
        P(x{a/b}) @ 0.5 * (1 + sin([T]))
        %mod: |P(x{b})| > 3 do $ADD 1 P(y{v}); repeat [true]""",
    "a move from several states": """
        P(n{+=1}) @ 1
        %timeline: { at 1.5: move 7 P(n{>=0 / -=1}); remove 4 P(n{<2}); move 9 P(y{#/v}) }""",
    "a threshold crossed many times": """
        P(x{a}) <-> P(x{b}) @ 1, 1
        %timeline: { whenever |P(x{b})| >= 8: move 1 P(y{u/v})
                     whenever |P(x{b})| >= 9 after 0.4: move 1 P(n{+=1}) }""",
}


@pytest.mark.parametrize("name", _RULES)
def test_a_kind_of_rule(name):
    head = """
        %agent: P(x{a b}, y{u v}, n: -1..3)
        %init: 12 P(n{=0})
        %init: 8 P(n{=2})
        %obs: b |P(x{b})|
        %obs: v |P(y{v})|
        %obs: high |P(n{>=1})|
    """
    assert_agrees(quietly(epika.parse, head + _RULES[name]), 2, 1)


def test_a_model_with_no_observables_reports_every_species():
    assert_agrees(epika.parse("%agent: A(x{a b})\n%token: t\nA(x{a/b}) | 1 t @ 1\n%init: 9 A()"), 1, 1)


def test_a_wide_counter_gets_only_the_states_that_it_can_reach():
    model = epika.parse("%agent: A(n{=2 / +=1000000})\nA(n{>0 / -=1}) @ 1\n%init: 9 A()\n%obs: z |A(n{=0})|")
    assert "%agent: A(n{n2 n0 n1})" in exported(model, 1)[0]
    assert_agrees(model, 2, 1)


def test_every_operation():
    formulas = [
        *("a^b", "b^a", "-a^2", "(-a)^b", "2^-a", "a / b", "a - (b - 1)", "a / (b * 2)", "-7.5 [mod] b"),
        *(f"{name}({x})" for name in ("floor", "ceil", "abs") for x in ("a / b", "-a / b", "-a")),
        *(f"{name}(a)" for name in ("exp", "log", "sqrt", "sin", "cos", "tan")),
        *(f"(a {sign} {x}) + 1" for sign in ("<", "<=", ">", ">=", "==", "!=") for x in ("3", "b")),
        *("min(a, b, 7)", "max(-a, -b)", "[int] (-a / b)", "if(a - 3, 1, 2)", "[not] a", "[Tmax]"),
        *("(a || b < 1) && b > 2", "a < 1 && b < 1 || b", "(a - 3) / (b - 2) >= 0", "1e-7 * a", "[T] == 0"),
    ]
    text = "%agent: A()\n%agent: B()\n%init: 2.5 A()\n%init: 2.01 B()\n%var: a |A()|\n%var: b |B()|\n"
    model = quietly(epika.parse, text + "".join(f"%obs: o{n} {each}\n" for n, each in enumerate(formulas)))
    theirs, ours = run_kasim(exported(model, 1)[0], 1, 1, 1), simulated(model, 1, 1, 1)
    for name, formula in zip(model.observables, formulas, strict=True):
        np.testing.assert_allclose(theirs[name], ours[name], rtol=1e-12, err_msg=formula)
