"""A fault in the call is status 2; one in the model or the run is status 1."""

import datetime
import math

import numpy as np
import pytest

import epika
from epika._cli.main import main


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--method sssa", "did you mean 'ssa'"),
        ("--method ode --runs 100", "--method ssa"),
        ("--method ode --summary", "--method ssa"),
        ("--until -1", "until must be"),
        ("--until inf", "until must be"),
        ("--until nan", "not a number"),
        ("--until 2020-03-01", "%start"),
        ("--step 0", "step must be"),
        ("--runs 0", "runs must be"),
        ("--runs 2.5", "runs must be"),
        ("--seed -1", "seed must be"),
        ("--seed 1e30", "seed must be"),
        ("--threads 0", "threads must be"),
        ("--threads 1e30", "threads must be"),
        ("--tolerance 0", "tolerance must be"),
        ("--set k", "NAME=VALUE"),
        ("--set k=", "NAME=VALUE"),
        ("--set k=fast", "not a number"),
        ("--set k=0/0", "not a number"),
        ("--set kk=1", "did you mean 'k'"),
        ("--set k=1 --set k=2", "twice"),
        ("--set k=1 --sweep k=1,2", "both set and swept"),
        ("--sweep kk=1,2", "did you mean 'k'"),
        ("--sweep k=0:1", "LO:HI:COUNT"),
        ("--sweep k=0:1:0.1", "COUNT"),
        ("--sweep k=0:1:1", "COUNT"),
        ("--sweep k=0:inf:3", "finite"),
        ("--sweep k=1,,2", "not a number"),
        ("--sweep k=1,1.0", "twice"),
        ("--sweep k=1 --sweep k=2", "twice"),
        ("--scenario hatl", "did you mean 'halt'"),
        ("--scenario halt --scenario halt", "twice"),
        ("--observe Of", "did you mean 'Off'"),
        ("--observe On,On", "twice"),
        ("--plot x.jpg", ".png"),
        ("-o x.xlsx", ".csv"),
        ("-o nowhere/x.csv", "no folder nowhere"),
        ("-o .", "folder"),
        ("-o decay.epi", "own files"),
        ("--untill 3", "--until"),
        ("decay.epi", "twice"),
    ],
)
def test_bad_option(cli, folder, options, said):
    done = cli(f"run decay.epi {options}")
    assert (done.status, done.out) == (2, "")
    assert "error[E501]" in done.err and said in done.err
    assert [path.name for path in folder.iterdir()] == ["decay.epi"]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("", "Commands:"),
        ("run", "MODEL"),
        ("walk sir", "walk"),
        ("run seir_tti", "did you mean 'seir-tti'"),
        ("run decay", "did you mean 'decay.epi'"),
        ("check zzz", "the bundled models are: "),
        ("run .", "is a folder"),
        ("show sir ode", "did you mean 'odes'"),
        ("models sirr", "did you mean 'sir'"),
        ("models -o here", "name of a model"),
    ],
)
def test_bad_command(cli, line, said):
    done = cli(line)
    assert (done.status, done.out) == (2, "") and said in done.err


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--set k=-1", "decay.epi:4"),
        ("--runs 200 --sweep k=1,-1 --threads 2", "decay.epi:4"),
        ("--step 1e-9", "too many rows"),
        ("--runs 1e12", "too many runs"),
        ("--sweep k=0:1:1e12", "too many values"),
        ("--runs 1e8 --until 1e6", "needs 1,600,001.6 GB"),
        ("--sweep k=0:1:1e4 --sweep n=1:9:1e4 --until 1e6", "a coarser --sweep"),
        ("--runs 1e8 --until 1e6 --summary", "fewer --runs"),
    ],
)
def test_a_run_at_fault(cli, options, said):
    done = cli(f"run decay.epi {options}")
    assert (done.status, done.out) == (1, "") and said in done.err


def test_an_unexpected_exception_is_a_short_message(monkeypatch, capsys):
    monkeypatch.delenv("EPIKA_DEBUG", raising=False)
    monkeypatch.setattr("epika._cli.run.make_plan", lambda *_: 1 / 0)
    assert main(["run", "sir"]) == 1
    assert capsys.readouterr().err.startswith("internal error: ZeroDivisionError")


@pytest.mark.parametrize(
    "options",
    [
        {"method": 3},
        {"until": math.nan},
        {"until": [1]},
        {"until": datetime.date(2020, 1, 1)},
        {"runs": True},
        {"runs": math.inf},
        {"seed": 0.5},
        {"params": [("k", 1)]},
        {"params": {1: 1}},
        {"params": {"k": None}},
        {"params": {"k": 1j}},
        {"params": {"k": 10**400}},
        {"params": {"k": np.float64("nan")}},
        {"params": {"k": np.arange(3)}},
        {"sweep": {"k": "12"}},
        {"sweep": {"k": []}},
        {"sweep": {"k": {1, 2}}},
        {"sweep": {"k": np.eye(2)}},
        {"scenario": []},
        {"scenario": [None]},
        {"observe": 1},
        {"summary": "no"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_bad_argument(model, options):
    with pytest.raises(epika.EpikaError) as caught:
        model.run(**options)
    assert caught.value.code == "E501"


@pytest.mark.parametrize(
    "call",
    [epika.load, lambda: epika.load(3), lambda: epika.load("%agent: A()\n"), lambda: epika.parse(b"A")],
)
def test_bad_model_argument(call):
    with pytest.raises(epika.EpikaError, match="E501"):
        call()
