"""Where KaSim's own order or choice differs from Epika's, an exported file has Epika's."""

import random

import numpy as np
import pytest

import epika
from support.kappa_export import exported, quietly
from support.kasim import run_kasim
from support.marks import slow_if
from support.statistics import assert_alike, assert_mean


def _in_kasim(text, runs, name="model"):
    """Each observable's values at time 2."""
    text, warnings = exported(quietly(epika.parse, text, name=name), 2)
    assert not warnings
    return {name: values[:, 1] for name, values in run_kasim(text, 2, 2, runs).items()}


_DOSES = """
%agent: A(g{big small}, x{no yes other}, n: 0..3)
%agent: Dose()
%init: 9000 A()
%init: 1000 A(g{small}, n{=1})
%init: 20 Dose()
%obs: given |A(g{big}, x{yes})|
"""
_RIVALS = "Dose()-, A(g{big}, x{no/yes}) @ inf\nDose()-, A(g{small}, x{no/yes}) @ inf"


@pytest.mark.parametrize(
    ("rules", "mean"),
    [
        (_RIVALS, 18),
        (_RIVALS.replace("inf", "r") + "\n%var: r 0\n%timeline: { at 1: r = inf }", 18),
        (_RIVALS.replace("@", "total"), 18),
        ("Dose()-, A(n{<2}, x{no/yes}) @ inf", 18),
        ("Dose()-, A(g{big}, x{no / yes: 1, other: 3}) @ inf", 5),
        ("A(g{big}, x{no/yes}) @ if(|A(x{yes})| < 20, inf, 0)\nA(g{small}, x{no/yes}) @ inf", 18),
    ],
)
def test_instant_rules_are_picked_by_their_matches(rules, mean):
    assert_mean(_in_kasim(_DOSES + rules, 20)["given"], mean)


def test_the_instant_rules_of_a_kappa_file_are_still_picked_evenly():
    """The export splits the first rule in three, which must not make it more likely."""
    text = """
        %agent: A(n{=0 / +=3}, x{no yes})\n%agent: Dose()
        Dose()-, A(n{>=1}, x{no/yes}) @ INF
        Dose()-, A(n{=0}, x{no/yes}) @ INF
        %init: 50 A(n{=0}), A(n{=1}), A(n{=2}), A(n{=3})\n%init: 20 Dose()
        %obs: given |A(n{=0}, x{yes})|"""
    assert_mean(_in_kasim(text, 20, "model.ka")["given"], 10)


_COUPLES = """
%agent: P(h, g, a: 1..2, x{u v})
%agent: Q(h)
%init: 10 P(h[1]), P(h[1], a{=2})
%init: 4 P(h[1]), Q(h[1])
%init: 4 P(h[1]), P(g[1], a{=2})
%obs: all |P()|
%obs: single |P(h[.])|
%obs: moved |P(x{v})|
%obs: old |P(a{=2})|
%obs: held |Q(h[_])|
"""


@pytest.mark.parametrize(
    "action",
    [
        "remove 12 P(h[_])",
        "remove inf P(h[h.P])",
        "remove 6.5 P(h[.])",
        "remove 7 P(h[_], a{=n})",
        "move 12 P(h[_/.], x{u/v})",
        "move 5 P(h[_/.], a{=n}, x{u/v})",
        "move 12 P(h[_/1], x{u/v}), Q(h[1])+",
    ],
)
def test_an_action_takes_its_bound_agents_from_the_state_before_it(action):
    text = f"{_COUPLES}%timeline: {{ at 1: {action} }}"
    ours, theirs = quietly(epika.parse(text).run, until=2, step=2, runs=300, seed=1), _in_kasim(text, 40)
    names = ours.observables
    assert_alike(np.column_stack([ours[n][:, 1] for n in names]), np.column_stack([theirs[n] for n in names]))


_ARRIVALS = """
%agent: P()
%agent: Q()
P()+ @ (|P()| < 4) [?] 50 [:] 0
%var: n |P()|
%var: k 1
%obs: K k
%obs: Qs |Q()|
"""


@pytest.mark.parametrize(
    "entries",
    [
        "%timeline: { when n > 3: k = 3 \n when n > 3: k = 7 }",
        "%timeline: { when n > 3: k = k + 1 \n whenever 2 * |P()| > 7: k = 2 * k \n when n == 4: k = k^2 }",
        "%timeline: { when k > 2: k = 10 * k \n when n > 3: k = 3 \n when n > 3: k = k + 1 }",
        "%timeline: { when n > 3: remove 1 P(); k = 2 \n when n > 3 && k < 2: k = 9 }",
        "%timeline: { whenever |Q()| > 0: remove 1 Q(); k = 2 * k \n"
        + "when n > 3: add 1 Q(); k = k + 1 \n" * 3
        + "}",
        "%timeline: { at 1: add 1 Q() \n at 1: k = 3 \n when |Q()| > 0: k = k + 1 }",
        "%timeline: { at 1: add 1 Q() \n when |Q()| > 0: k = k + 1 \n at 1: k = 3 * k }",
        "%timeline: { every 0.75: add 1 Q() \n every 1.5: k *= 3 \n whenever |Q()| [mod] 2 > 0: k = k + 1 }",
        "%timeline: { when [T] >= 1: k = k + 1 \n at 1: k = 3 * k \n from 0.5 to 1: k *= 5 }",
        "%timeline: { when k > 0: add 1 Q() \n at 0: k = 5 \n when |Q()| > 0: k = 2 * k }",
        "%timeline: { at -1: add 1 Q() \n when |Q()| > 0: k = 2 * k \n at -0.5: k = 5 }",
        "Q()- @ inf\n%timeline: { every 0.75: add 5 Q() \n at 1.5: k = |Q()| }",
        "Q()- @ inf\nQ()-, P() @ inf\n%timeline: { at 1: add 5 Q() \n at 1: k = |Q()| }",
        "%mod: n > 3 do $UPDATE k 3; repeat [true]\n%mod: n > 3 do $UPDATE k 7; repeat [true]",
        "%mod: n > 3 do $UPDATE k 3; repeat [true]\n%timeline: { when n > 3: add k Q(); k = 9 }",
        "%mod: n > 1 do $UPDATE k k + 1; repeat n < 3\n%mod: n > 1 do $UPDATE k 2 * k; repeat [true]",
    ],
)
def test_entries_that_are_due_together_run_in_the_order_written(entries):
    model = quietly(epika.parse, _ARRIVALS + entries)
    ours, theirs = quietly(model.run, "ssa", until=2, step=2, seed=1), _in_kasim(_ARRIVALS + entries, 3)
    back = quietly(epika.parse, exported(model, 2)[0], name="back.ka")
    again = quietly(back.run, "ssa", until=2, step=2, seed=1)
    for name in model.observables:
        assert {*theirs[name]} == {ours[name][0, 1]}, name
        # Epika tests a condition on time after all alarms of that time, where KaSim does so after the first.
        assert "[T]" in entries or again[name][0, 1] == ours[name][0, 1], name


def _random_entry(choose):
    test = choose(["n > 3", "n > 1", "k > 2", "k < 5", "|Q()| > 0", "|Q()| < 2", "n > 2 && |Q()| > 1"])
    triggers = [f"when {test}"] * 3 + [f"whenever {test}"] * 2 + ["at 0", "at 1.5", "every 0.75"]
    actions = ["k = k + 1", "k = 2 * k", "k = |Q()|", "add 1 Q()", "remove 1 Q()", "add k Q(); k = 1"]
    return choose([f"{choose(triggers)}: {choose(actions)}"] * 8 + ["from 0.75 to 1.5: k *= 3"])


@pytest.mark.parametrize("seed", slow_if(range(80), *map(str, range(10, 80))))
def test_a_random_timeline_runs_in_the_order_written(seed):
    choose = random.Random(seed).choice
    text = _ARRIVALS + "%timeline: {\n" + "".join(_random_entry(choose) + "\n" for _ in range(5)) + "}"
    model = quietly(epika.parse, text)
    ours = quietly(model.run, "ssa", until=2, step=2, seed=1)
    theirs = run_kasim(exported(model, 2)[0], 2, 2, 1)
    assert [theirs[name][0, 1] for name in ("K", "Qs")] == [ours[name][0, 1] for name in ("K", "Qs")], text


@pytest.mark.parametrize(
    ("entries", "name", "words"),
    [
        ("whenever n > 3: remove 1 P() \n whenever n < 2: add 1 P() }", "model", "more than 2 times"),
        ("when n > 3: k = 2 }\n%mod: n > 3 do $UPDATE k 3;", "model.ka", "may not keep the order"),
    ],
)
def test_an_order_that_kasim_may_not_keep_gets_a_warning(entries, name, words):
    warnings = exported(quietly(epika.parse, f"{_ARRIVALS}%timeline: {{ {entries}", name=name), 2)[1]
    assert warnings and all(words in each.message for each in warnings)


@pytest.mark.parametrize(("second", "warned"), [("1", True), ("1.5", False)])
def test_a_kappa_file_is_warned_of_instant_rules_between_its_alarms(second, warned):
    text = f"{_ARRIVALS}Q()- @ INF\n%mod: alarm 1 do $ADD 5 Q();\n%mod: alarm {second} do $UPDATE k |Q()|;"
    model = quietly(epika.parse, text, name="model.ka")
    ours = quietly(model.run, "ssa", until=2, step=2, seed=1)["K"][0, 1]
    assert (ours != run_kasim(text, 2, 2, 1)["K"][0, 1]) == warned
    assert any("between alarms" in each.message for each in model.warnings) == warned


def test_the_statements_of_a_kappa_file_keep_the_order_that_kasim_gives_them():
    text = _ARRIVALS + "%mod: n > 3 do $UPDATE k 3;\n%mod: n > 3 do $UPDATE k 7;"
    assert run_kasim(text, 2, 2, 1)["K"][0, 1] == _in_kasim(text, 1, "model.ka")["K"][0] == 3
