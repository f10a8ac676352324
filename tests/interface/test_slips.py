"""Calls and models that look right and are not."""

import warnings

import pytest

import epika

LOOP = """\
%agent: A(x{a b c d})
%var: k 1
A(x{c/a}) @ k
'there' A(x{a/b}) @ inf
'back' A(x{b/a}) @ inf
%init: 10 A(x{c})
"""


@pytest.mark.parametrize(
    "call", ["run --set On=5", "run --sweep On=5,6", "check --set On=5", "export --to kappa --set On=5"]
)
def test_setting_a_count_warns_once(cli, call):
    outcome = cli(call, "decay.epi")
    assert outcome.status == 0
    assert outcome.err.count("setting the observable 'On'") == 1


def test_setting_a_count_warns_in_python(model, observed):
    with pytest.warns(epika.EpikaWarning, match="changes no count"):
        model.run(params={"On": 5})
    with pytest.warns(epika.EpikaWarning, match="changes no count"):
        epika.parse(observed, params={"On": 5})


def test_an_observed_parameter_may_be_set(cli, observed):
    outcome = cli("run m.epi --set k=0 --until 1", text=observed.replace("%var: k", "%obs: k"))
    assert (outcome.err, outcome.column("On")) == ("", [1000, 1000])


def test_a_tolerance_below_rounding_is_raised_with_a_warning(model):
    with pytest.warns(epika.EpikaWarning, match="1e-14"):
        assert model.run(tolerance=1e-30).tolerance == 1e-14


@pytest.mark.parametrize("date", ["23/03/2020", "3/23/2020", "2020/03/23", "23-03-2020", "23/03/20"])
def test_a_date_is_not_taken_for_arithmetic(cli, date):
    for option in ("--until ", "--set k=", "--sweep k=1,"):
        outcome = cli(f"run decay.epi {option}{date}")
        assert outcome.status == 2 and "a date or arithmetic" in outcome.err


@pytest.mark.parametrize(
    ("text", "value"), [("1/7/24", 1 / 168), ("1/50/365", 1 / 18250), ("1 / 2 / 2000", 1 / 4000)]
)
def test_two_divisions_are_still_a_number(observed, text, value):
    assert epika.parse(observed, params={"k": text}).parameters["k"] == pytest.approx(value)


def test_a_scenario_that_acts_after_the_end_warns(observed):
    model = epika.parse(observed + "%var: day 20\n%scenario: late { at day: k = 0 }")
    with pytest.warns(epika.EpikaWarning, match="scenario late has no effect"):
        model.run(scenario="late", until=10)
    with warnings.catch_warnings(action="error"):
        model.run(scenario="late", until=20)
        model.run(scenario="late", until=10, sweep={"day": [5, 20]})


def test_a_window_that_ends_before_it_starts_warns(observed):
    model = epika.parse(observed + "%var: last 2\n%timeline: { from 5 to last: k = 0 }")
    with pytest.warns(epika.EpikaWarning, match="ends before it starts"):
        model.run(until=10)
    with warnings.catch_warnings(action="error"):
        model.run(until=10, params={"last": 5})


def test_a_table_is_called_a_table(observed):
    model = epika.parse(observed + "%set: s {a}\n%table: t[s] {1}\n%obs: u t[a]")
    with pytest.raises(epika.EpikaError, match="'t' is a table"):
        model.run(params={"t": 2})


@pytest.mark.parametrize("text", [LOOP, LOOP.replace("A(x{b/a})", "A(x{b}), A(x{d})+")])
def test_check_refuses_a_loop_with_no_way_out(cli, text):
    outcome = cli("check m.epi", text=text)
    assert outcome.status == 1 and "would fire for ever" in outcome.err


@pytest.mark.parametrize(
    "text",
    [
        LOOP + "A(x{b/d}) @ inf",
        LOOP + "A(x{b/d}), A(x{c}) @ inf",
        LOOP.replace("k 1", "k 0"),
        LOOP.replace("A(x{b/a})", "A(x{b/a}), A(x{c/d})"),
    ],
)
def test_check_passes_a_loop_that_ends_or_is_never_entered(cli, text):
    assert cli("check m.epi", text=text).status == 0


def test_pi_is_shown_as_pi(cli, observed):
    text = observed.replace("@ k", "@ k * (1 + cos(2 * [pi] * [T] / 365))")
    assert "cos(2 * [pi] * t / 365)" in cli("show m.epi odes", text=text).out
