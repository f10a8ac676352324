import datetime
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from language.reading import PERSON, faults, read, value

from epika.compiler.front import read_number
from epika.compiler.ir.dates import Calendar
from epika.compiler.ir.expr import INFINITY, EndTime, Var
from epika.compiler.ir.model import Events, Fired
from epika.dsl.diagnostics import EpikaError


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("10 - 3 + 2 - 1", 8),
        ("8 / 2 / 2", 2),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("2 * 7 [mod] 4", 6),
        ("-7 [mod] 4", -3),
        ("[int] -2.5", -2),
        ("floor(-2.5) + ceil(2.1) + abs(-4)", 4),
        ("[max] 1 [min] 5 3", 3),
        ("max(1, 7, 3) - min(4, 2, 3)", 5),
        ("[exp] 1 ^ 2", math.e**2),
        ("sqrt(16) + [sqrt] 9 + log(exp(2)) + sin([pi] / 2) + [cos] 0 + tan(0)", 11),
        ("1 > 2 [?] 10 [:] 20", 20),
        ("if(1 <= 1 && 2 >= 3 || 1 != 2, 10, 20)", 10),
        ("[not] 1 > 5", 1),
        ("[not] (1 < 5) || [true]", 1),
        ("(1 = 1) + (1 == 2) + (1 <> 2) + (2 > 2) + (2 >= 2)", 3),
        ("1.E2 + .5e+1 + 1e-1 + 2.", 107.1),
        ("1 / 0", math.inf),
        ("-INF", -math.inf),
        ("[T] * 2", 6),
        ("3 − 1 × 2", 1),
        ("1 /* a /* nested */ comment */ + // to the end\n 2", 3),
    ],
)
def test_arithmetic(text, expected):
    assert value(read(f"%obs: v {text}"), "v", time=3.0) == pytest.approx(expected)


def _joined(parts):
    operator = st.sampled_from(["+", "-", "*", "/", " - ", " + "])
    return st.tuples(parts, operator, parts).map("".join) | parts.map("({})".format) | parts.map("-{}".format)


@given(st.recursive(st.sampled_from(["a", "b", "2.0", "0.5", "a^2", "2^b", "3e1"]), _joined))
def test_precedence_is_pythons(text):
    try:
        expected = eval(text.replace("^", "**"), {"a": 3.0, "b": -1.5})
    except ZeroDivisionError:
        return
    assert value(read(f"%var: a 3 %var: b -1.5 %obs: v {text}"), "v") == pytest.approx(expected)


@pytest.mark.parametrize(
    "name",
    [
        "E",
        "I",
        "N",
        "S",
        "T",
        "gamma",
        "lambda",
        "time",
        "at",
        "total",
        "stop",
        "exp",
        "β",
        "from",
        "to",
        "when",
        "add",
        "in",
        "for",
        "sum",
        "if",
        "step",
        "column",
        "after",
    ],
)
def test_everyday_words_are_names(name):
    model = read(
        f"{PERSON}%var: {name} 3\nP(x{{s/e}}) @ {name}\nP(x{{e/i}}) after {name}\n%obs: v {name} * exp(0)\n"
        f"%init: {name} P()\n%timeline: {{ at {name}: {name} = {name}; {name} *= 2\n"
        f"from {name} to {name}: {name} -> 1 }}"
    )
    assert value(model, "v") == 3
    assert [len(entry.actions) for entry in model.entries] == [2, 1]
    assert not model.warnings


def test_a_sign_is_part_of_a_name_only_if_that_name_is_declared():
    model = read("%var: a 5 %var: b 2 %obs: x a-b %obs: y c-d-b %obs: z a+b-1 %var: c-d 10")
    assert [value(model, name) for name in "xyz"] == [3, 8, 6]


def test_quoted_names():
    assert value(read("%var: 'do' 2\n'a b' = 3\n%obs: 'x<y' 'do' * 'a b'"), "x<y") == 6


def test_counts_of_several_agents_multiply():
    model = read(PERSON + "%token: T %obs: v |P(), P(x{i})| + |P(x{#}, q[.]{y})| * |T|")
    assert value(model, "v", counts={(0, 0): 3, (2, 1): 2}, tokens={"T": 100}) == 5 * 2 + 200


def test_leaves_that_stay_symbolic():
    model = read(
        PERSON + "'r' P(x{s}) <-> P(x{e}) @ 1, 1 %var: w 7\n"
        "%obs: a [E] %obs: b [Tmax] %obs: c [Emax] %obs: d fired('r') %obs: e fired('r_op', last=w) %obs: f w"
    )
    formulas = [model.variables[name].formula for name in model.observables]
    assert formulas == [Events(), EndTime(), INFINITY, Fired("r"), Fired("r_op", 7), Var("w")]
    assert model.structural == {"w"}


def test_dates_count_days_from_the_start():
    model = read(
        "%obs: v 2020-03-23 - 2020-02-28 %start: 2020-03-01 %until: 2021-03-01 %obs: w 2020 - 03 - 23"
    )
    assert (value(model, "v"), value(model, "w"), model.until.value) == (24, 1994, 365)


def test_variables_come_after_what_they_use_however_long_the_chain():
    lines = [f"%var: v{n} v{n + 1} + 1" for n in range(3000)]
    model = read("\n".join([*lines, "%var: v3000 0", "%agent: C(j: 1..v0)"]))
    assert list(model.variables) == [f"v{n}" for n in range(3000, -1, -1)]
    assert model.agent_types[0].sites[0].high == 3000
    assert len(model.structural) == 3001


def test_a_long_sum_is_not_deep():
    assert value(read("%var: a 1 %obs: v " + " + a - 2 * a" * 2000), "v") == -2000


def test_a_circle_is_named_once():
    (fault,) = faults("%var: a b + 1\n%var: b c\n%var: c a\n%obs: d c")
    assert (fault.code, fault.line) == ("E204", 1)
    assert "a -> b -> c -> a" in fault.message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.25", 0.25),
        ("1/8", 0.125),
        (" -1e3 ", -1000),
        ("inf", math.inf),
        ("2020-03-23", 22),
        ("2^10", 1024),
    ],
)
def test_read_number(text, expected):
    assert read_number(text, Calendar(datetime.date(2020, 3, 1))) == expected


@pytest.mark.parametrize(
    "text", ["", "beta", "1,5", "0/0", "[T]", "2020-03-23", "2020-3-1", "1 %var: a 2", "|P()|", "if(1, 2, x)"]
)
def test_read_number_refuses(text):
    with pytest.raises(EpikaError) as caught:
        read_number(text, None)
    assert caught.value.code == "E501"
    assert f"'{text}'" in str(caught.value)
