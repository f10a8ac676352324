"""`epika run`: its options, columns and numbers."""

import math
import re
import sys

import pytest
from pytest import approx

DATED = "%start: 2020-02-27\n%var: day 3\n%timeline: { at day: k = 0 }\n"


def test_default_is_the_ode_to_the_models_own_end(cli):
    done = cli("run decay.epi")
    assert (done.status, done.err, done.header) == (0, "", ["time", "On", "Off"])
    assert done.out.splitlines()[1] == "0,1000,0"
    assert done.column("On") == approx([1000 * math.exp(-0.1 * t) for t in range(11)], rel=1e-4)


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ("--until 1 --step 0.3", "0 0.3 0.6 0.9 1"),
        ("--until 0.3 --step 0.1", "0 0.1 0.2 0.3"),
        ("--until 2 --step 7", "0 2"),
        ("--until 1/2 --step 1/4", "0 0.25 0.5"),
        ("--until 0", "0"),
    ],
)
def test_the_end_time_is_the_last_row(cli, options, times):
    assert cli(f"run decay.epi {options}").column("time", str) == times.split()


def test_until_is_100_or_follows_set(cli, observed):
    assert cli("run m.epi", text=observed).column("time")[-1] == 100
    assert cli("run m.epi --set k=1/4", text=observed + "%until: 2 / k").column("time")[-1] == 8


def test_column_order(cli, observed):
    text = observed + DATED + "%scenario: more { at 1: k *= 2 }\n"
    line = "run m.epi --until 1 --runs 2 --seed 1 --sweep k=0,1 --sweep n=5,7"
    line += " --scenario more --scenario baseline"
    done = cli(line, text=text)
    assert done.header == ["scenario", "k", "n", "run", "time", "date", "On", "Off"]
    assert done.out.splitlines()[1:6] == [
        "more,0,5,0,0,2020-02-27,5,0",
        "more,0,5,0,1,2020-02-28,5,0",
        "more,0,5,1,0,2020-02-27,5,0",
        "more,0,5,1,1,2020-02-28,5,0",
        "more,0,7,0,0,2020-02-27,7,0",
    ]
    assert done.column("scenario", str) == ["more"] * 16 + ["baseline"] * 16
    summary = cli(line + " --summary")
    assert summary.header[3] == "statistic"
    assert summary.column("statistic", str)[:14:2] == ["mean", "sd", "q05", "q25", "q50", "q75", "q95"]


def test_one_scenario_has_no_column(cli):
    done = cli("run decay.epi --scenario halt")
    assert done.header == ["time", "On", "Off"]
    assert done.column("On")[-1] == approx(1000 * math.exp(-0.5), rel=1e-4)


def test_dates_in_options(cli, observed):
    done = cli("run m.epi --until 2020-03-03 --set day=2020-03-01", text=observed + DATED)
    assert done.column("date", str)[2::3] == ["2020-02-29", "2020-03-03"]
    assert done.column("On")[-1] == approx(1000 * math.exp(-0.3), rel=1e-4)
    for sweep in ("2020-02-28:2020-03-01:3", "2020-02-28,2020-02-29,2020-03-01"):
        swept = cli(f"run m.epi --until 9 --step 9 --sweep day={sweep}")
        assert swept.column("On")[1::2] == approx([1000 * math.exp(-0.1 * d) for d in (1, 2, 3)], rel=1e-4)


def test_a_sweep_has_round_values(cli):
    expected = ["0", *(f"0.{digit}" for digit in range(1, 10)), "1"]
    assert cli("run decay.epi --until 0 --sweep k=0:1:11").column("k", str) == expected
    assert cli("run decay.epi --until 0 --sweep", "k=min(1, 2), 1/4").column("k") == [1, 0.25]


def test_clashing_names_get_an_underscore(cli, decay):
    text = decay + "%var: run 1\n%obs: time run\n%obs: time_ 2\n%obs: date 3\n"
    done = cli("run m.epi --method ssa --seed 1 --until 0 --sweep run=7", text=text)
    assert done.out.splitlines() == ["run_,run,time,time__,time_,date", "7,0,0,7,2,3"]


def test_names_do_not_become_formulas(cli, decay):
    names = ["=1+1", "+x", "-x", "@x", 'a,"b"', "β"]
    done = cli("run m.epi --until 0", text=decay + "".join(f"%obs: '{name}' -1\n" for name in names))
    assert done.header == ["time", "'=1+1", "'+x", "'-x", "'@x", 'a,"b"', "β"]
    assert done.out.splitlines()[1] == "0" + ",-1" * 6


def test_observe(cli, decay):
    text = decay + "%set: g {a b}\n%obs: v[u in g, w in g] 1\n%obs: last 2\n"
    assert cli("run decay.epi --observe Off,On").header == ["time", "On", "Off"]
    every = cli("run m.epi --until 0", text=text).header
    assert cli("run m.epi --until 0 --observe v").header == every[:5]
    assert cli("run m.epi --until 0 --observe", f"{every[2]},last").header == ["time", every[2], "last"]


def test_with_no_observable_every_species_is_reported(cli, decay):
    assert cli("run m.epi --until 0", text=decay).header == ["time", "A(x{on})", "A(x{off})"]
    assert cli("run m.epi --until 0 --observe A(x{off})").out == "time,A(x{off})\n0,0\n"


def test_a_drawn_seed_is_shown_and_repeats_the_run(cli):
    first = cli("run decay.epi --method ssa")
    [seed] = re.findall(r"seed: (\d+)", first.err)
    again = cli(f"run decay.epi --method ssa --seed {seed}")
    assert (again.out, again.err) == (first.out, "")


def test_runs_choose_a_stochastic_method_and_say_so(cli):
    done = cli("run decay.epi --runs 3 --seed 1")
    assert (set(done.column("run")), done.err) == (
        {0, 1, 2},
        "method: ssa, since --runs 3 needs a stochastic method\n",
    )


def test_default_passes_over_a_method_that_cannot_run_the_model(cli, observed):
    done = cli("run m.epi --seed 1 --until 1", text=observed + "%obs: events [E]\n")
    assert done.status == 0 and done.err.startswith("method: ssa, since ode cannot run it: ")
    assert done.column("events") == done.column("Off")
    refused = cli("run m.epi --method ode")
    assert refused.status == 1 and "E302" in refused.err


@pytest.mark.parametrize("options", ["--seed 1", "--method ssa --tolerance 0.1", "--summary"])
def test_an_option_with_no_effect_gets_a_warning(cli, options):
    done = cli(f"run decay.epi {options}")
    assert done.status == 0 and done.err.count("warning[W501]") == 1


def test_tolerance_reaches_the_solver(cli):
    def miss(tolerance):
        return abs(
            cli(f"run decay.epi --set k=1 --tolerance {tolerance}").column("On")[2] - 1000 * math.exp(-2)
        )

    assert miss(1e-11) < 1e-7 < miss(1e-2)


def test_set_rescues_a_model_that_is_too_large(cli):
    text = "%var: K 1e7\n%agent: C(j: 1..K)\nC(j{=n / +=1}) @ 1\n%init: 1 C()\n"
    assert cli("check m.epi", text=text).status == 1
    assert cli("run m.epi --set K=2 --until 0").out.splitlines()[1] == "0,1,0"


def test_nan_gets_a_warning(cli, observed):
    done = cli("run m.epi --until 1", text=observed + "%obs: ratio Off / Off\n%obs: big 1 / Off\n")
    assert done.out.splitlines()[1] == "0,1000,0,NaN,Inf"
    assert done.status == 0 and re.search(r"W302\]: ratio .* time 0\n.*m.epi:8", done.err)


def test_a_terminal_gets_a_table_and_a_chart(cli, monkeypatch):
    monkeypatch.setattr(type(sys.stdout), "isatty", lambda stream: stream is sys.stdout)
    monkeypatch.setenv("COLUMNS", "80")
    lines = cli("run decay.epi --until 300").out.splitlines()
    assert len(lines) < 25 and max(map(len, lines)) <= 80
    assert ["30", "49.79", "950.2"] in map(str.split, lines)
    assert any(re.fullmatch(r"On +█.*▁ +peak 1,000 at 0", line) for line in lines)
    many = cli("run decay.epi --runs 5 --sweep k=0:1:30 --scenario halt --scenario baseline").out.splitlines()
    assert len(many) < 30 and "means over runs" in many[0]
    assert len(cli("run decay.epi --until 300 -o -").out.splitlines()) == 302
