"""A statement in a `.ka` file gives the real KaSim's answer. In a `.epi` file it keeps Epika's."""

import math

import numpy as np
import pytest
from language.reading import faults, marked, read

import epika
from support.kappa_export import exported, quietly
from support.kasim import run_kasim
from support.statistics import assert_alike, assert_mean

ARRIVALS = "%agent: I()\n%var: c 10\n%obs: o c\nI()+ @ 20\n"
BEDS = "%agent: B(x{a b})\n%obs: o |B()|\n"
AGES = "%agent: P(x{s i}, age{=0 / +=3})\n%init: 4 P(age{=1})\n%init: 2 P(x{i}, age{=2})\n%obs: o |P(x{i})|\n"
NAN = "%agent: B()\n%var: nan |B()| / |B()|\n"
# These count the firings of a repeating %mod that no reaction causes.
ALARMED = (
    "%agent: B()\n%agent: C()\n%agent: F()\n%agent: I()\n%var: v 1\n%var: w 1\nI()+ @ 9\n"
    "%obs: o |F()| - |I()|\n"
)

# Each has the value of `o` at time 2 in a .ka file, and then in a .epi file, where None is an error.
CASES = {
    "the later of two conditions runs first": (
        ARRIVALS + "%mod: |I()| > 3 do $UPDATE c 3;\n%mod: |I()| > 3 do $UPDATE c 7;",
        3,
        7,
    ),
    "a condition on a count runs before one on a variable": (
        ARRIVALS + "%var: v |I()|\n%mod: v > 3 do $UPDATE c 3;\n%mod: |I()| > 3 do $UPDATE c 7;"
        "%mod: v > 3 do $UPDATE c c + 1;",
        3,
        8,
    ),
    "a condition on a later variable runs first": (
        ARRIVALS + "%var: v |I()|\n%var: w |I()|\n%mod: v > 3 do $UPDATE c 3;\n%mod: w > 3 do $UPDATE c 7;",
        3,
        7,
    ),
    "what an update makes true runs at once": (
        ARRIVALS + "%mod: |I()| > 3 do $UPDATE c c * 2;\n%mod: c < 5 do $UPDATE c 6;"
        "%mod: |I()| > 3 do $UPDATE c 1;",
        12,
        6,
    ),
    "at the start they run as written": (
        ARRIVALS + "%mod: |I()| < 3 do $UPDATE c 3;\n%mod: do $UPDATE c c + 1;"
        "%mod: |I()| < 3 do $UPDATE c c * 2;",
        8,
        8,
    ),
    "at the start too, what an update makes true runs at once": (
        ARRIVALS + "%mod: do $UPDATE c 1;\n%mod: do $UPDATE c c + 1;\n%mod: c < 5 do $UPDATE c c * 10;",
        11,
        20,
    ),
    "conditions on time run as written, after an alarm": (
        ARRIVALS + "%mod: [T] > 1 do $UPDATE c 3;\n%mod: [T] > 1 do $UPDATE c c * 2;"
        "%mod: alarm 1 do $UPDATE c 7;",
        6,
        7,
    ),
    "a condition runs between two alarms": (
        ARRIVALS + "%mod: alarm 1 do $UPDATE c 1;\n%mod: alarm 1 do $UPDATE c c + 1;"
        "%mod: c < 5 do $UPDATE c c * 10;",
        11,
        20,
    ),
    "repeating conditions run backwards too": (
        ARRIVALS
        + "%mod: |I()| > 3 do $UPDATE c 3; repeat [true]\n%mod: |I()| > 3 do $UPDATE c 7; repeat [true]",
        3,
        7,
    ),
    "%init rounds up": (BEDS + "%var: n 12.01\n%init: n B()", 13, 12),
    "%init rounds up its rounding errors": (
        BEDS + "%init: 0.07 * 100 B()\n%init: 100 * (1 - 0.93) B()",
        15,
        14,
    ),
    "effects round up": (
        BEDS + "%var: n 1e-3\n%mod: alarm 1 do $ADD 9 + n B(); $APPLY 2.001 B(x{a/b}); $DEL 6 + n B(x{a});",
        3,
        ...,
    ),
    "negative amounts do nothing": (
        BEDS + "%init: 5 B()\n%init: -2 B()\n%mod: alarm 1 do $ADD 3 - |B()| B(); $DEL -1 B();",
        5,
        None,
    ),
    "NaN amounts do nothing": (NAN + "%obs: o |B()|\n%mod: alarm 1 do $ADD nan B();", 0, None),
    "NaN is below every number": (
        NAN + "%obs: o (nan < -1 [?] 1 [:] 0) + (1 > nan [?] 2 [:] 0) + (nan <> 1 [?] 4 [:] 0)"
        " + (nan = nan [?] 8 [:] 0) + (nan < nan [?] 16 [:] 0) + (nan > 1 [?] 32 [:] 0)",
        15,
        0,
    ),
    "[min] and [max] pass over a first NaN": (NAN + "%obs: o [min] nan 3 + [max] nan 4", 7, math.nan),
    "$UPDATE stores NaN": (
        NAN + "%var: v 5\n%obs: o v < 0 [?] 1 [:] 0\n%mod: alarm 1 do $UPDATE v nan;",
        1,
        None,
    ),
    "a minus binds before a power": (BEDS.replace("|B()|", "-3.0^2.0"), 9, -9),
    "a line comment hides the start of a block comment": (BEDS + "/*\n//*****\n*/\n%init: 2 B()", 2, None),
    "an initial complex may be large": (
        "%agent: A(l, r)\n%obs: o |A(l[_])|\n%init: 1 "
        + ", ".join(f"A(l[{n}], r[{(n + 1) % 150}])" for n in range(150)),
        150,
        150,
    ),
    "a date is a subtraction": (BEDS.replace("|B()|", "2000-10-10"), 1980, None),
    "a sign may repeat what an effect does": (
        BEDS + "%init: 3 B()+\n%mod: alarm 1 do $ADD 1 B()+; $DEL 2 B()-;",
        2,
        None,
    ),
    "a counter's name does not ask for equal values": (
        AGES + "P(x{s/i}, age{=a}), P(x{i}, age{=a}) @ 50",
        6,
        2,
    ),
    "a counter's name may stand between bars": (AGES + "P(x{s/i}, age{=a}) @ 50 * |a|", 6, None),
    "a counter's name hides a variable": (AGES + "%var: a 0\nP(x{s/i}, age{=a}) @ 50 * a", 6, None),
    "a counter's name starts at its first value": (
        "%agent: P(x{s i}, n{=2 / +=5})\n%init: 1 P(n{=1})\n%init: 2 P()\n%obs: o |P(x{i})|\n"
        "P(x{s/i}, n{=a}) @ 50",
        2,
        3,
    ),
    "a counter's name keeps it within its bound": (
        AGES.replace("x{i})|", "age{=3})|") + "P(age{=a / +=1}) @ 50",
        6,
        6,
    ),
    "an alarm that changes a count tests a repeating %mod again": (
        ALARMED
        + "%mod: alarm 0.75 do $ADD 1 B(); repeat [true]\n%mod: |B()| > -1 do $ADD 1 F(); repeat [true]",
        3,
        1,
    ),
    "an alarm that updates a variable tests it again": (
        ALARMED + "%mod: alarm 0.75 do $UPDATE v 1; repeat [true]\n%mod: v > 0 do $ADD 1 F(); repeat [true]",
        3,
        1,
    ),
    "an alarm tests it again through another %mod": (
        ALARMED + "%mod: alarm 1 do $UPDATE w 2;\n%mod: w > 1 do $ADD 1 B();"
        "%mod: |B()| > -1 do $ADD 1 F(); repeat [true]",
        2,
        1,
    ),
    "an alarm that changes something else does not": (
        ALARMED + "%mod: alarm 0.75 do $ADD 1 C(); $UPDATE w 2; repeat [true]\n"
        "%mod: |B()| < v do $ADD 1 F(); repeat [true]",
        1,
        1,
    ),
    "$DEL matches again after each removal": (
        "%agent: P(h)\n%init: 20 P(h[1]), P(h[1])\n%mod: alarm 1 do $DEL 30 P(h[_]);\n%obs: o |P()|",
        20,
        10,
    ),
}


def _final(text, name, method, runs=3):
    model = quietly(epika.parse, text, name=name)
    return quietly(model.run, method, until=2, step=2, runs=runs, seed=1)["o"][..., -1]


@pytest.mark.parametrize("name", CASES)
def test_a_kappa_file_gets_kasims_answer(name):
    text, expected, _ = CASES[name]
    assert run_kasim(text, 2, 2, 1)["o"][0, -1] == expected
    for method in ("agents",) if "[1]" in text else ("ssa", "agents"):
        assert (_final(text, "m.ka", method) == expected).all(), method


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case[2] is not ...])
def test_an_epika_file_keeps_its_meaning(name):
    text, _, expected = CASES[name]
    method = "agents" if "[1]" in text else "ssa"
    if expected is None:
        with pytest.raises(epika.EpikaError):
            _final(text, "m.epi", method)
    else:
        np.testing.assert_array_equal(_final(text, "m.epi", method), expected)


def test_each_statement_has_the_meaning_of_its_own_file(tmp_path):
    (tmp_path / "a.ka").write_text(BEDS + "%init: 10.1 B()")
    (tmp_path / "b.epi").write_text("%init: 100.1 B()")
    model = epika.load(tmp_path / "a.ka", tmp_path / "b.epi")
    assert model.run("ssa", until=1, step=1, runs=2, seed=1)["o"][0, 0] == 111


def test_the_ode_rounds_an_effect_and_an_initial_amount_but_not_a_count():
    text = BEDS + "%init: 2.5 B()\n%var: n |B()|\n%mod: alarm 1 do $ADD n B(); $ADD 0.2 B(); $ADD 1 - n B();"
    assert quietly(quietly(epika.parse, text, name="m.ka").run, "ode", until=2, step=2)["o"][..., -1] == 7


@pytest.mark.parametrize("method", ["ssa", "agents"])
def test_instant_rules_are_picked_evenly(method):
    text = """%agent: A(x{u b c})\n%agent: B()\n%agent: C()\n%init: 20 A()\n%init: 90 B()\n%init: 10 C()
        A(x{u/b}), B() @ inf\nA(x{u/c}), C() @ inf\n%obs: o |A(x{b})|"""
    assert_mean(run_kasim(text, 2, 2, 20)["o"][:, -1], 10)
    assert_mean(_final(text, "m.ka", method, 200), 10)
    assert_mean(_final(text, "m.epi", method, 200), 18)


@pytest.mark.parametrize(
    "text", ["%agent: A(x~u~p)", "A(x~u) -> A(x~p) @ 1", "%init: 1 A(x!1), A(x!1)", "# rules"]
)
def test_kappa_3_is_refused_by_name(text):
    assert "Kappa 3" in faults(text, "m.ka")[0].message


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("%obs: a 10^6 + |B()|^2 + 2^3 + 10^-2 + 2.0^2 + 2^0.5 + (1/2)^2", ["10^6", "|B()|^2"]),
        ("%var: n 3 %var: x 3.0 %obs: a n^2 + x^2", ["n^2"]),
        ("%var: k [T] B(x{a/b}) @ k", ["B(x{a/b}) @ k"]),
        ("%mod: [T] > 1 do $STOP; %mod: alarm 1 [T] > 1 do $STOP;", ["%mod: [T] > 1 do $STOP;"]),
        ("%obs: a [E-]", ["[E-]"]),
        ("%agent: C(n{=0 / +=2}) %mod: do $APPLY 1 C(n{>=0 / +=1});", ["$APPLY 1 C(n{>=0 / +=1})"]),
        ("%var: k 1 %mod: alarm 1 do $UPDATE k 2; %mod: do $UPDATE k 3; repeat [true]", ["$UPDATE k 3"]),
        ("%token: t %mod: alarm 1 do $APPLY 2 | |t| t; $APPLY 1 | |t| t;", ["$APPLY 2 | |t| t"]),
    ],
)
def test_each_departure_from_kasim_has_a_warning(text, places):
    warnings = read(BEDS + "%init: 1 B()\n" + text, "m.ka").warnings
    assert [marked(each) for each in warnings if each.code == "W102"] == places


@pytest.mark.parametrize(
    "rule", ["P(n{+=2}) @ 3", "P(n{>=1 / +=1}) @ 3", "P(x{s}) -> P(x{s}, n{+=1}) @ 3", "P(n{=1 / +=3}) @ 3"]
)
def test_a_counter_that_passes_its_bound_ends_the_run(rule):
    text = f"%agent: P(x{{s}}, n{{=1 / +=3}})\n%init: 1 P()\n%obs: o |P()|\n{rule}\n"
    text += "%mod: alarm 0.5 do $ADD 1 P();"
    assert "the run stops" in read(text, "m.ka").warnings[0].message
    theirs = ~np.isnan(run_kasim(text.replace("do $ADD 1", "do $ADD 0"), 0.5, 0.5, 150)["o"][:, -1])
    ours = _final(text, "m.ka", "ssa", 2000) == 2
    assert_alike(ours[:, None] * 1.0, theirs[:, None] * 1.0)
    assert (_final(text, "m.epi", "ssa") == 2).all()


@pytest.mark.parametrize(
    "rule",
    [
        "B() -> .",
        "B()-",
        "B()+",
        "C(n{=0})+, B()-",
        "B(x)-",
        ". -> B()",
        "B(x{a})-, B()",
    ],
)
def test_a_rule_that_kasim_drops_has_a_warning(rule):
    text = BEDS + f"%agent: C(n{{=0 / +=1}})\n%init: 5 B()\n{rule} @ 1"
    warned = any("drops" in each.message for each in read(text, "m.ka").warnings)
    assert warned == (run_kasim(text, 2, 2, 1)["o"][0, -1] == 5)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_an_export_of_a_kappa_file_keeps_its_answer(name):
    text, expected, _ = CASES[name]
    written, warnings = exported(quietly(epika.parse, text, name="m.ka"), 2)
    warned = any("waits for the same time" in str(each) for each in warnings)
    assert warned == name.startswith("conditions on time")
    assert warned or run_kasim(written, 2, 2, 1)["o"][0, -1] == expected


def test_a_comment_may_end_with_the_file():
    assert "never closed" in read(BEDS + "%init: 1 B() /* %init: 1 B()", "m.ka").warnings[0].message


def test_the_ode_rounds_an_initial_amount_up_unless_it_is_fitted(tmp_path):
    (kappa := tmp_path / "m.ka").write_text("%agent: A()\n%var: n 12.01\n%init: n A()\n%obs: a |A()|")
    (prior := tmp_path / "prior.epi").write_text("%prior: n in 1..20")
    assert epika.load(kappa).run("ode", until=1, params={"n": 2.5})["a"][0] == 3
    assert epika.load(kappa, prior).run("ode", until=1)["a"][0] == 12.01
