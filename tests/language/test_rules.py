import operator

import pytest
from hypothesis import given
from hypothesis import strategies as st
from language.reading import PERSON, read, rewrites, value

from epika.compiler.ir import patterns as p
from epika.compiler.ir.expr import Const, Var
from epika.compiler.ir.model import Delay

S, E, INFECTIOUS = (p.Pattern(0, (p.Test(0, n, n),)) for n in range(3))


def test_an_edit_with_a_catalyst():
    assert rewrites(PERSON + "P(x{s/e}), P(x{i}) @ 1") == [
        p.Rewrite((p.Part(S, (p.Change(0, 1),)), p.Part(INFECTIOUS)))
    ]


@pytest.mark.parametrize(
    ("arrow", "edit"),
    [
        ("P(x{s}, q{n}), P(x{i}) -> P(q{n} x{e}), P(x{i})", "P(x{s/e}, q{n}), P(x{i})"),
        ("P(x{#}) -> P(x{r})", "P(x{#/r})"),
        ("P() -> P(x{r})", "P(x{/r})"),
        ("P(x{s}, q{y}) -> P(x{e})", "P(x{s/e}, q{y})"),
        ("P(x{i}), . -> ., P(q{y})", "P(x{i})-, P(q{y})+"),
        ("P(x{i}) ->", "P(x{i})-"),
        ("-> P()", "P(x{s}, q{n})+"),
        ("P(x{s}), P(x{i}) -> C(), P(x{i}), C()", "P(x{s})-, P(x{i}), C()+, C()+"),
        ("P(x[.]{s}) → P(x{e}[.])", "P(x{s/e})"),
        ("C(c{>=2}) -> C(c{-=1})", "C(c{> = 2 / - = 1})"),
        ("C(c{=n}) -> C(c{=(n + 1)})", "C(c{=n / +=1})"),
        ("P() | 2 T -> P() | 5 T", "P() | 3 T"),
        ("| 2 T ->", "| -2 T"),
    ],
)
def test_arrows_and_edits_agree(arrow, edit):
    head = PERSON + "%agent: C(c{=1 / +=4}) %token: T\n"
    assert rewrites(f"{head}{arrow} @ 1") == rewrites(f"{head}{edit} @ 1") != []


def test_a_created_agent_takes_first_states_and_a_counters_start():
    (rewrite,) = rewrites("%agent: A(x{b a}, c{=2 / +=5}, j: 3..4, bare) . -> A() @ 1")
    assert rewrite.created == (p.Species(0, (0, 2, 3, 0)),)


@pytest.mark.parametrize(
    ("site", "held"), [("{=2 / +=5}", (0, 5)), ("{=-2 / +=5}", (-2, 5)), (": -1..1", (-1, 1))]
)
def test_ranges_of_numeric_sites(site, held):
    (declared,) = read(f"%agent: A(c{site})").agent_types[0].sites
    assert (declared.low, declared.high) == held


def test_the_way_back_undoes_agents_and_tokens():
    model = read(PERSON + "%token: T 'r' P(x{s}) | 1 T <-> P(x{e}) total 2, 3")
    assert [(rule.name, rule.timing, rule.instances[0].rate) for rule in model.rules] == [
        ("r", "total", Const(2)),
        ("r_op", "total", Const(3)),
    ]
    assert model.rules[1].instances[0].rewrite == p.Rewrite(
        (p.Part(E, (p.Change(0, 0),)),), (), (("T", Const(1)),)
    )


_TESTS = {"=": operator.eq, ">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}
_CHANGES = {"+=": operator.add, "-=": operator.sub, "=": lambda old, new: new}
_NUMBERS = st.integers(-4, 7)


@given(st.sampled_from(list(_TESTS)), _NUMBERS, st.sampled_from(list(_CHANGES)), _NUMBERS)
def test_a_change_out_of_range_is_no_match(test, bound, change, step):
    found = rewrites(f"%agent: C(j: -2..5) C(j{{{test}{bound} / {change}{step}}}) @ 1")
    everyone = [p.Species(0, (j,)) for j in range(-2, 6)]
    moves = {
        each.values[0]: rewrite.parts[0].outcome(each).values[0]
        for rewrite in found
        for each in everyone
        if rewrite.parts[0].pattern.matches(each)
    }
    expected = {j: _CHANGES[change](j, step) for j in range(-2, 6) if _TESTS[test](j, bound)}
    assert moves == {old: new for old, new in expected.items() if -2 <= new <= 5}


def test_a_bound_counter_gives_one_instance_for_each_value_that_can_change():
    model = read("%agent: C(j: 1..K) %var: K 4 %var: g 0.5 %token: T C(j{=n / -=1}) | n T @ g * n")
    instances = model.rules[0].instances
    assert [each.bindings for each in instances] == [(("n", n),) for n in "234"]
    assert [value(model, each.rate) for each in instances] == [1, 1.5, 2]
    assert [each.rewrite.tokens for each in instances] == [(("T", Const(n)),) for n in (2, 3, 4)]
    assert model.structural == {"K"}


@pytest.mark.parametrize(
    ("written", "distribution", "arguments"),
    [
        ("gamma", "fixed", (Var("gamma"),)),
        ("gamma(sd=2, mean=gamma)", "gamma", (Var("gamma"), Const(2))),
        ("erlang(mean=3, stages=2 + 2)", "erlang", (Const(3), Const(4))),
        ("lognormal(mean=3, sd=1)", "lognormal", (Const(3), Const(1))),
        ("weibull(mean=3, sd=1)", "weibull", (Const(3), Const(1))),
        ("uniform(1, 2)", "uniform", (Const(1), Const(2))),
        ("uniform(hi=2, lo=1)", "uniform", (Const(1), Const(2))),
    ],
)
def test_delays(written, distribution, arguments):
    (rule,) = read(f"{PERSON}%var: gamma 5 P(x{{e/i}}) after {written}").rules
    assert (rule.timing, rule.instances[0].rate) == ("after", Delay(distribution, arguments))


def test_initial_amounts_and_infected_patterns():
    model = read(
        PERSON + "%token: T %token: U %init: 2 P(), P(x{i}) %init: 3 (P(q{=u})) %init: 4 T, U %init: T <- 5\n"
        "%infected: P(x{e}), P(x{i})"
    )
    assert [(each.amount.value, [a.values for a in each.agents], each.tokens) for each in model.inits] == [
        (2, [(0, 0), (2, 0)], ()),
        (3, [(0, 0)], ()),
        (3, [(0, 1)], ()),
        (4, [], ("T", "U")),
        (5, [], ("T",)),
    ]
    assert model.infected == (E, INFECTIOUS)
