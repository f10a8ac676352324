"""Each timeline construct does in the real KaSim what it does here."""

import numpy as np
import pytest

import epika
from support.kappa_export import exported, quietly, simulated
from support.kasim import run_kasim
from support.statistics import assert_mean
from support.timelines import KNOWN

_HEAD = """
%agent: P(x{a b})
%init: 10 P()
%var: k 2
%var: m 3 * k + |P(x{b})|
%obs: K k
%obs: M m
%obs: A |P(x{a})|
%obs: B |P(x{b})|
"""
_EXACT = [
    "at 1: k = k + A; m = 7",
    "at 1: m *= 2 \n at 2: k *= 3 \n at 3: m = m + 1 \n at 4: m *= 2",
    "at 0: k = 5 \n at -1: k = 9 \n at -2: m = k \n at inf: k = 0",
    "at A / 5: k = 1 \n at [Tmax] / 5: k = 4",
    "from 1 to 4: k = 5 \n from 2 to 3: k = k + 1 \n at 2.5: k = 9",
    "from 1 to 3: k = 5 \n from 2 to 4: k = 7 \n from 2 to 2: k = 1",
    "from 1 to 3: m *= k \n from 2 to 4: m *= 0.5; k = 1 \n at 2.5: m = 8",
    "at 2: m = k \n from 2 to 3: k = k + 1 \n from 1 to 2: k = 7",
    "from -3 to -1: k = 5 \n from -2 to 2: k *= 3 \n from 3 to inf: k *= 2",
    "from 1 to 3: k -> 10 \n from 2 to 4: k *= 2",
    "from 1 to 4: m -> 0 \n at 2: m *= 2 \n from 3 to 5: m -> 2 * m",
    "from 1 to 4: k -> 8 \n at 2: k = 1 \n from 3 to 3: k -> 6",
    "every 1: add 1 P()",
    "every 1.5 from 0.5 to 3.5: k *= 2",
    "every 0.1 from 0 to 0.3: add 1 P() \n at 0.3: k = A",
    "every 0.3 from -1: add 1 P()",
    "every 1 from [pi] / 3: add 1 P()",
    "every 1 from 2 to 2: add 1 P() \n every 1 from 3 to 2: add 5 P()",
    "every 1: add 1 P() \n when A >= 12: k = [T]",
    "when A == 10: k = 1",
    "when [T] > 1.25: add 1 P() \n when [T] >= 2.25: add 2 P() \n when [T] == 3.25: add 4 P()",
    "every 1: add 2 P() \n whenever A > 13: remove 4 P(); k = k + 1",
    "whenever [T] [mod] 2 > 1: add 1 P()",
    "at 1: add 1 P() \n when A > 10 after 1.5: k = 7",
    "every 1: add 1 P() \n every 1 from 1.5: remove 1 P() \n whenever A > 10 after 2.25: k = k + 1",
    "at 1: add 3 P() \n at 2: add k / 2 P() \n at 3: remove 1 P() \n at 4: remove 99 P()",
    "at 1: move floor(A / 3) P(x{a/b}) \n at 2: move inf P(x{#/b}) \n at 3: remove inf P()",
]
_MODS = [
    "%mod: alarm 1 [T] > 1.5 do $APPLY 2 P(x{a/b}); repeat B < 5",
    "%token: t\n%obs: T |t|\n%mod: alarm 1 do t <- 5;\n%mod: alarm 2 do $APPLY 3 P(x{a/b}) | A t;",
    "%mod: A > 5 do $UPDATE k 1; repeat [true]\n%timeline: { at 2: k = 9 }",
    "%timeline: { at 1: remove 2 P(), P() }",
    "%var: late A * ([T] > 2)\n%timeline: { at 3: k = late }",
    "%var: r inf\nP(x{b/a}) @ r\n%timeline: { from 1 to 3: r *= 0\n at 2: move 4 P(x{a/b}) }",
]
_STEP = 0.4301


@pytest.mark.parametrize("text", [*(f"%timeline: {{ {each} }}" for each in _EXACT), *_MODS])
def test_a_timeline_with_one_outcome(text):
    model, until = quietly(epika.parse, _HEAD + text), 12 * _STEP
    theirs, ours = run_kasim(exported(model, until)[0], until, _STEP, 1), simulated(model, until, _STEP, 1)
    for name in model.observables:
        # KaSim works out a row's formulas at the time of the event or alarm before it.
        np.testing.assert_allclose(theirs[name], ours[name], atol=0.1 if "->" in text else 1e-9, err_msg=name)


@pytest.mark.parametrize("name", KNOWN)
def test_a_timeline_with_a_known_outcome(name):
    text, expected = KNOWN[name]
    rows = run_kasim(exported(quietly(epika.parse, text), 10)[0], 10, 10, 2)
    assert {each: set(rows[each][:, 1]) for each in expected} == {each: {n} for each, n in expected.items()}


@pytest.mark.parametrize(
    ("entry", "line"),
    [
        ("%timeline: { at 30: k = 0.1 }", "%mod: alarm 30.0 do $UPDATE 'k' 0.1;"),
        ("%timeline: { when B > 3: k *= 0.5 }", "%mod: 'B' > 3.0 do $UPDATE 'k' 'k' * 0.5;"),
        (
            "%mod: alarm 2 do $UPDATE k 1; repeat B < 3",
            "%mod: alarm 2.0 do $UPDATE 'k' 1.0; repeat 'B' < 3.0",
        ),
    ],
)
def test_a_plain_entry_is_one_plain_line(entry, line):
    text = exported(quietly(epika.parse, _HEAD + entry), 50)[0]
    assert [each for each in text.splitlines() if each.startswith("%mod")] == [line]


def test_stop():
    model = quietly(epika.parse, _HEAD + "%timeline: { at 1.5: stop }")
    rows = run_kasim(exported(model, 3)[0], 3, 1, 1)["A"]
    np.testing.assert_array_equal(rows, [[10, 10, np.nan, np.nan]])


@pytest.mark.parametrize(
    ("rate", "more", "mean", "approximate"),
    [
        ("if([T] > 1, 30, 0)", "", 90, False),
        ("if([T] <= 0.5 || 3 * [T] > 10, 0, 30)", "", 85, False),
        ("10 * floor([T])", "", 60, False),
        ("10 * ceil([T])", "", 100, True),
        ("if([T] [mod] 1 > 0.9, 200, 0)", "", 80, False),
        ("s", '%series: s "s.csv"', 40, False),
        ("s", '%series: s "s.csv" linear', 60, True),
        ("k", "%var: k 0\n%timeline: { from 1 to 2: k -> 40\n from 2 to 3: k -> 0 }", 40, True),
        ("40 * sin([pi] * [T])^2", "", 80, True),
    ],
)
def test_a_rate_that_changes_with_time(rate, more, mean, approximate, tmp_path):
    (tmp_path / "s.csv").write_text("time,s\n0,0\n1,0\n2,40\n3,0\n3.5,0\n4,80\n")
    (tmp_path / "m.epi").write_text(f"%agent: X()\n. -> X() @ {rate}\n%obs: X |X()|\n{more}")
    text, warnings = exported(epika.load(tmp_path / "m.epi"), 4)
    assert_mean(run_kasim(text, 4, 4, 25)["X"][:, 1], mean)
    assert [(each.code, each.line) for each in warnings] == [("W301", 2)] * approximate
    assert all(each.message in text for each in warnings)


def test_a_full_queue_stops_the_run_and_says_so():
    text = """%timeline: { every 0.02: add 1 P()
                           whenever A > 10 after 9: k = 0
                           every 0.02 from 0.03: remove 1 P() }"""
    text, warnings = exported(quietly(epika.parse, _HEAD + text), 2)
    assert any("stops the run" in each.message for each in warnings)
    np.testing.assert_array_equal(run_kasim(text, 2, 1, 1)["K"], [[2, 2, np.nan]])


@pytest.mark.parametrize(
    ("action", "name", "trials", "chance"),
    [
        ("add 0.4 P(x{b})", "B", 200, 0.4),
        ("add k / 100 P(x{b})", "B", 200, 0.02),
        ("add 1 P(x{b}); remove A / 40 P(x{b})", "B", 200, 0.75),
        ("add 0.5 Q(j{=n})", "Qs", 400, 0.5),
    ],
)
def test_a_fractional_amount_is_rounded_at_random(action, name, trials, chance):
    text = f"{_HEAD}%agent: Q(j: 1..2)\n%obs: Qs |Q()|\n%timeline: {{ every 1 to 200: {action} }}"
    text, warnings = exported(quietly(epika.parse, text), 201)
    counts, mean = run_kasim(text, 201, 201, 20)[name][:, 1], trials * chance
    assert_mean(counts, mean)
    assert_mean((counts - mean) ** 2, mean * (1 - chance))
    assert not warnings


@pytest.mark.parametrize("amount", ["k / 2", "min(A - 1, 2 * B)", "inf"])
def test_a_whole_amount_needs_no_random_number(amount):
    model = quietly(epika.parse, f"{_HEAD}%timeline: {{ every 1: remove {amount} P() }}")
    assert "uniform" not in exported(model, 5)[0]


def test_a_file_with_a_random_number_reads_back(tmp_path):
    model = quietly(epika.parse, f"{_HEAD}%timeline: {{ every 1: add 0.4 P(x{{b}}) }}")
    (tmp_path / "m.ka").write_text(exported(model, 50)[0])
    assert_mean(simulated(quietly(epika.load, tmp_path / "m.ka"), 50, 50, 40)["B"][:, 1], 20)
