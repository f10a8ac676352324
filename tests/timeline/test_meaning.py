"""What timelines mean, worked out by hand. One scheduler serves every method."""

import numpy as np
import pytest

import epika
from support.statistics import assert_mean, assert_variance
from support.timelines import KNOWN

_HEAD = "%agent: X()\n%var: base 2\n%var: k 4 * base\n. -> X() @ k\n%obs: K k\n%obs: X |X()|\n"


def _run(entries, method="ode", until=5, **options):
    return epika.parse(f"{_HEAD}%timeline: {{\n{entries}\n}}").run(method, until=until, **options)


@pytest.mark.parametrize(
    ("entries", "values", "integral"),
    [
        ("at 1: k *= 0.5\nat 3: base = 1", [8, 4, 4, 2, 2, 2], 20),
        ("at 1: k = k\nat 3: base = 1", [8] * 6, 40),
        ("from 1 to 4: k = 1\nfrom 2 to 3: k = 5", [8, 1, 5, 1, 8, 8], 23),
        ("from 2 to 4: k = 5\nfrom 1 to 3: k = 1; k *= 2", [8, 2, 10, 5, 8, 8], 33),
        ("from 1 to 3: k = base\nat 2: base = 1", [8, 2, 2, 4, 4, 4], 20),
        ("from 1 to 3: k -> 0", [8, 8, 4, 0, 0, 0], 16),
        ("from 0 to 4: k -> 0\nat 2: k = 1", [8, 6, 1, 1, 1, 1], 15),
        ("from 0 to 4: k -> 0\nfrom 1 to 2: k *= 2", [8, 12, 4, 2, 0, 0], 21),
        ("from 0 to 4: k -> 0\nwhen k < 4: k = 1", [8, 6, 1, 1, 1, 1], 15),
        ("every 2: k *= 0.5", [8, 8, 4, 4, 2, 2], 26),
        ("every 1 from 0 to 2: k = k - 1", [7, 6, 5, 5, 5, 5], 28),
        ("at 1: k = 1\nat 1: k = k + 2", [8, 3, 3, 3, 3, 3], 20),
        ("at -1: k = 1\nat -3: k = 2\nfrom -9 to 2: k *= 3", [3, 3, 1, 1, 1, 1], 9),
        ("when k > 0: k = 1\nwhen [T] == 2: k = 3", [1, 1, 3, 3, 3, 3], 11),
        ("whenever [T] [mod] 2 > 1: k *= 0.5", [8, 4, 4, 2, 2, 1], 20),
        ("whenever [T] [mod] 1 < 0.1 after 2.5: k = k + 1", [8, 8, 8, 9, 10, 11], 44.5),
        ("at 2: stop\nat 3: k = 1", [8] * 6, 16),
    ],
)
def test_a_variable_and_its_integral(entries, values, integral, method):
    result = _run(entries, method, **({} if method == "ode" else {"runs": 40, "seed": 1}))
    assert np.allclose(result["K"], values)
    error = 1e-5 if method == "ode" else 4.5 * np.sqrt(integral / 40)
    assert result["X"][..., -1].mean() == pytest.approx(integral, abs=error)


@pytest.mark.parametrize("name", KNOWN)
def test_a_timeline_with_one_outcome(name, method):
    text, expected = KNOWN[name]
    result = epika.parse(text).run(method, until=10)
    assert {each: result[each].ravel()[-1] for each in expected} == pytest.approx(expected)


def test_each_point_of_a_sweep_has_its_own_times():
    result = _run("from base to 2 * base: k = 0", until=10, sweep={"base": [1, 2.5, 7]})
    assert result["X"][:, -1] == pytest.approx([4 * 9, 10 * 7.5, 28 * 7])


def test_whenever_fires_at_each_crossing(kernels):
    result = _run("whenever X >= 13: remove 10 X()")
    assert result["X"] == pytest.approx([0, 8, 6, 4, 12, 10])


@pytest.mark.parametrize("method", ["ssa", "leap", "agents"])
def test_a_move_takes_matches_at_random(method):
    text = """%agent: P(x{s v}, a{young old})
    %init: 30 P()
    %init: 10 P(a{old})
    %obs: old |P(x{v}, a{old})|
    %obs: all |P(x{v})|
    %timeline: { at 1: move 20 P(x{s/v})
                 at 2: move 99 P(x{s/v}) }"""
    model = epika.parse(text)
    result = model.run(method, until=2, runs=4000, seed=1)
    assert (result["all"] == [0, 20, 40]).all()
    assert_mean(result["old"][:, 1], 5)
    assert_variance(result["old"][:, 1], 20 * 0.25 * 0.75 * 20 / 39)
    assert model.run("ode", until=2)["old"] == pytest.approx([0, 5, 10])


@pytest.mark.parametrize("method", ["ssa", "leap", "agents"])
def test_a_fractional_amount_is_rounded_at_random(method):
    text = "%agent: P(x{a b})\n%obs: P |P()|\n%obs: B |P(x{b})|\n%init: 50 P()\n"
    text += "%timeline: { every 1: add 0.4 P(); remove 0.1 P(x{a}); move 1.3 P(x{a/b}) }"
    result = epika.parse(text).run(method, until=10, runs=1000, seed=1)
    assert_mean(result["P"], 50 + 0.3 * result.time)
    assert_mean(result["B"], 1.3 * result.time)
    assert_variance(result["B"], 0.21 * result.time)


def test_initial_counts_round_halves_upward():
    model = epika.parse("%agent: X()\n%var: n 0\n%init: n * 100 X()\n%obs: X |X()|")
    assert model.run("ssa", until=1, seed=1, sweep={"n": [0.29, 0.285, 0.004]})["X"][:, 0, 0].tolist() == [
        29,
        29,
        0,
    ]


def test_kappa_s_level_mods_keep_their_written_order():
    mods = (
        "%mod: [T] > 2 do $UPDATE k 1; repeat [true]\n%mod: [T] > 1 && [T] < 4 do $UPDATE k 3; repeat [true]"
    )
    assert epika.parse(_HEAD + mods).run("ode", until=5)["K"].tolist() == [8, 3, 3, 3, 1, 1]


@pytest.mark.parametrize(
    ("entries", "code"),
    [
        ("whenever k > 1: k = 0\nwhenever k < 1: k = 2", "E402"),
        ("every base - 2: k = 1", "E208"),
        ("every 1e-9: k = 1", "E104"),
        ("at 1: add base - 3 X()", "E403"),
        ("at 1: k = sqrt(-base)", "E403"),
        ("when X == 3: k = 1", "E302"),
    ],
)
def test_a_faulty_entry_is_named(entries, code):
    with pytest.raises(epika.EpikaError) as caught:
        _run(entries)
    assert caught.value.code == code
    assert caught.value.diagnostics[0].line >= 8


@pytest.mark.parametrize("method", ["ode", "ssa", "leap"])
def test_stages_refuse_a_scenario_that_changes_their_delay(method):
    text = "%agent: X()\n%var: m 3\nX()- after erlang(mean=m, stages=2)\n%init: 9 X()\n"
    with pytest.raises(epika.EpikaError, match="sets the delay"):
        epika.parse(text + "%scenario: late { at 1: m = 1 }").run(method, scenario="late")


def test_a_repeating_mod_fires_each_time_its_condition_turns_true_with_no_event_between():
    text = """%agent: P()
    %init: 10 P()
    %obs: A |P()|
    %mod: alarm 1 [T] > 0 do $ADD 2 P(); repeat [true]
    %mod: A > 13 do $DEL 4 P(); repeat [true]"""
    assert epika.parse(text).run("ssa", until=6, seed=1)["A"].tolist() == [[10, 12, 10, 12, 10, 12, 10]]
