"""Scripts, command lines and stored files written for release 0.1.0 still work.

The calls here are frozen: add to them, but never edit one to make it pass. Their expected values are in
data/released, written by `python tests/test_released.py` with release 0.1.0 installed. Seeded paths may
change between releases, so only the shape and the invariants of a stochastic run are compared. A later
release may add keys to a dict, and may reword text that is meant for people.
"""

import contextlib
import csv
import datetime
import io
import json
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Mapping
from importlib.metadata import entry_points
from pathlib import Path

import matplotlib.pyplot
import networkx
import numpy as np
import pandas
import pyarrow.parquet
import pytest
import sympy
import xarray
from distributed import Client, LocalCluster

import epika

STORED = Path(__file__).resolve().parent / "data" / "released"
SIR = """\
%agent: P(x{s i r})
%var: N 200
%var: beta 0.5
%var: gamma 0.2
%var: begin 2
'infection' P(x{i}), P(x{s/i}) @ beta / N
'recovery' P(x{i/r}) @ gamma
%init: N - 5 P(x{s})
%init: 5 P(x{i})
%obs: S |P(x{s})|
%obs: I |P(x{i})|
%obs: R |P(x{r})|
%infected: P(x{i})
%start: 2020-03-01
%until: 4
"""
POLICY = "%scenario: closure { at begin: beta = 0.1 }\n"
CHAIN = """\
%agent: P(x{s i})
%links: school
'infection' P(x{i}) -school- P(x{s/i}) @ 1
%init: 1 P(x{i})
%init: 4 P(x{s})
%obs: I |P(x{i})|
"""
WAVE = f'%series: wave "{STORED / "wave.csv"}"\nP(x{{r/s}}) @ wave * [T]\n'
PAIRS = [(0, 1), (1, 2), (2, 3), (3, 4)]
BUNDLED = (
    "covid-ibm seir seir-age seir-c seir-tti seir-tti-agents seir-tti-fixed siqr-branching siqr-network \
sir sir-tt sir-tt-agents"
)
SIGNATURES = {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}


def sir(**options):
    return epika.parse(SIR + POLICY, **options)


def grid():
    scenarios = ["baseline", "closure"]
    return sir().run("ode", params={"N": 300}, sweep={"beta": [0.4, 0.6]}, scenario=scenarios, tolerance=1e-9)


def chain_events(links=PAIRS):
    return epika.parse(CHAIN, links={"school": links}).run(seed=1, record="infection").events


def members(value, names):
    return {name: getattr(value, name) for name in names.split()}


def of_model(model):
    found = members(model, "name digest observables parameters scenarios start")
    return {**found, "warnings": [each.code for each in model.warnings]}


def of_result(result, numbers=None):
    """Describes a result. By default its numbers are included only if they are not random."""
    found = members(result, "time dates dims coords observables columns scenarios sweep runs statistics")
    found |= members(result, "model digest method parameters seed tolerance start")
    found |= {"names": [list(result), result.keys(), "I" in result], "events": result.events is not None}
    found |= {"shape": result["I"].shape, "dtype": str(result["I"].dtype)}
    if numbers or result.seed is None:
        found["values"] = {name: result[name] for name in result}
    elif {"S", "R"} <= set(result) and not result.statistics:
        found["total"] = result["S"] + result["I"] + result["R"]
    return found


def of_events(events):
    found = {name: events[name] for name in events if name != "time"}
    return {**found, "names": [events.columns, events.keys()], "rows": len(events)}


def of_analysis(analysis):
    found = members(analysis, "model digest scenario parameters sweep R0 growth_rate growth_factor firings")
    found |= members(analysis, "doubling_time extinction_probability elasticity crossings")
    found |= members(analysis, "critical critical_variable")
    as_json = json.loads(analysis.to_json())
    formulas = [at_primes(analysis.R0_formula), at_primes(as_json.pop("R0_formula"))]
    return {**found, "json": as_json, "formulas": formulas}


def at_primes(formula):
    """Evaluates a formula at fixed values, so that an equivalent form of it compares equal."""
    values = {"beta": 2, "gamma": 3, "N": 5, "S": 7, "I": 11, "R": 13}
    return formula and float(sympy.sympify(str(formula), values))


def of_odes(odes):
    found = {name: [str(each) for each in getattr(odes, name)] for name in ("states", "parameters")}
    point = {symbol: place + 2 for place, symbol in enumerate([*odes.states, *odes.parameters])}
    for name in ("rhs", "jacobian"):
        found[name] = np.array(sympy.Matrix(getattr(odes, name)).subs(point), float)
    return {**found, "latex": r"\beta" in odes.latex()}


def of_frame(frame, without=()):
    cells = {name: frame[name].tolist() for name in frame if name not in without}
    kinds = [frame[name].dtype.kind for name in frame]
    return {"header": list(frame), "kinds": kinds, "rows": len(frame), "cells": cells}


def of_metadata(metadata):
    return {key: True if key == "epika_version" else value for key, value in metadata.items()}


def of_dataset(data):
    variables = {name: [each.dims, each.values] for name, each in data.variables.items()}
    return {"variables": variables, "attrs": of_metadata(data.attrs)}


def of_file(path, without=()):
    """Reads a file as a user would, with the library for its format."""
    kind = Path(path).suffix[1:]
    if kind in SIGNATURES:
        return Path(path).read_bytes().startswith(SIGNATURES[kind])
    if kind == "nc":
        return of_dataset(xarray.load_dataset(path))
    if kind == "csv":
        return of_frame(pandas.read_csv(path), without)
    metadata = {
        key.decode(): each.decode() for key, each in pyarrow.parquet.read_metadata(path).metadata.items()
    }
    del metadata["ARROW:schema"]
    return {**of_frame(pandas.read_parquet(path), without), "metadata": of_metadata(metadata)}


def written(write, name, without=()):
    write(Path(name))
    return of_file(name, without)


def of_error(call):
    with pytest.raises(epika.EpikaError) as caught:
        call()
    first = caught.value.diagnostics[0]
    assert isinstance(first, epika.Diagnostic) and isinstance(first.hint, str)
    assert first.message in str(caught.value)
    return [caught.value.code, members(first, "code file line column"), isinstance(caught.value, KeyError)]


def unknown_key():
    with pytest.raises(KeyError) as caught:
        sir().run()["nope"]
    return caught.value


def of_warning(call):
    with pytest.warns(epika.EpikaWarning) as caught:
        call()
    return str(caught[0].message).partition(":")[0]


def holds(text, *parts):
    return [part for part in parts if part in text]


def pyplot_figure():
    figure = grid().plot(observe=["I"])
    matplotlib.pyplot.close(figure)
    return type(figure).__name__


def on_a_cluster():
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "scheduler_port": 0}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, scheduler_kwargs=quiet, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        results = [of_result(sir().run(client=each)) for each in (client, cluster.scheduler_address)]
        return [*results, table(f"run m.epi --cluster {cluster.scheduler_address}")]


CALLS = {
    "names": lambda: dict.fromkeys(epika.__all__, True),
    "load a name": lambda: of_model(epika.load("sir", params={"beta": "1/4"})),
    "load every bundled model": lambda: {name: epika.load(name).observables for name in BUNDLED.split()},
    "load files": lambda: [of_model(epika.load("m.epi", Path("p.epi"))), of_model(epika.load(["m.epi"]))],
    "load links": lambda: of_model(epika.load("chain.epi", links={"school": PAIRS})),
    "parse": lambda: of_model(sir(name="mine", params={"begin": datetime.date(2020, 3, 4)})),
    "run": lambda: of_result(sir().run()),
    "run a grid": lambda: of_result(grid()),
    "run with dates": lambda: of_result(
        sir().run(
            method="ode",
            until=datetime.date(2020, 3, 4),
            step=0.75,
            params={"begin": np.datetime64("2020-03-02"), "gamma": "1/7"},
            sweep={"beta": np.array([0.5])},
            scenario="closure",
            observe="I",
            threads=1,
            rt=True,
        )
    ),
    "run ssa": lambda: of_result(sir().run("ssa", until="2020-03-03", runs=3, seed=1)),
    "run leap": lambda: of_result(sir().run("leap", runs=2, seed=1, tolerance=0.05, threads=2)),
    "run agents": lambda: of_result(sir().run("agents", seed=1, record=["infection", "recovery"])),
    "run a summary": lambda: of_result(sir().run(runs=9, seed=1, summary=True, observe=["I", "R"])),
    "run on a cluster": on_a_cluster,
    "to_csv": lambda: written(grid().to_csv, "r.csv"),
    "to_parquet": lambda: written(grid().to_parquet, "r.parquet"),
    "to_netcdf": lambda: written(grid().to_netcdf, "r.nc"),
    "to_pandas": lambda: [of_frame(frame := grid().to_pandas()), of_metadata(frame.attrs)],
    "to_xarray": lambda: of_dataset(grid().to_xarray()),
    "plot": lambda: [
        written(lambda path: sir().run().plot(path=path, observe="I"), "r.svg"),
        pyplot_figure(),
    ],
    "events": lambda: [
        of_events(chain_events(links))
        for links in (
            networkx.path_graph(5),
            np.array(PAIRS),
            pandas.DataFrame(PAIRS),
            list(zip("abcd", "bcde", strict=True)),
        )
    ],
    "events as tables": lambda: [
        of_frame((events := chain_events()).to_pandas(), ["time"]),
        written(events.to_csv, "e.csv", ["time"]),
        written(events.to_parquet, "e.parquet", ["time"]),
    ],
    "analyze": lambda: of_analysis(
        sir().analyze(params={"gamma": 0.25}, critical="beta", scenario="closure")
    ),
    "analyze a sweep": lambda: of_analysis(sir().analyze(sweep={"beta": [0.1, 0.6]}, critical="gamma")),
    "reactions": lambda: holds("\n".join(sir().reactions()), "infection", "recovery", "gamma"),
    "odes": lambda: of_odes(sir().odes()),
    "export": lambda: [
        holds(sir().export(format=name, params={"gamma": 0.375}, scenario="closure", until=9), mark, "0.375")
        for name, mark in (("kappa", "%agent:"), ("sbml", "<sbml"), ("python", "import numpy"))
    ],
    "display": lambda: [
        [type(each).__name__, bool(repr(each)), "<table" in each._repr_html_()]
        for each in (sir(), grid(), chain_events(), sir().analyze())
    ],
    "errors": lambda: [
        of_error(lambda: epika.parse(SIR + "%obs: X nothing\n")),
        of_error(lambda: sir().run(params={"betta": 0.2})),
        of_error(lambda: sir().run()["nothing"]),
    ],
    "warnings": lambda: of_warning(lambda: sir().run("ode", seed=1)),
}


def command(line):
    """Runs a command line in this process, and returns its exit status and its standard output."""
    [script] = entry_points(group="console_scripts", name="epika")
    with contextlib.redirect_stdout(io.StringIO()) as out:
        return script.load()(line.split()), out.getvalue()


def table(line, *without):
    status, out = command(line)
    assert status == 0 and len({len(row) for row in csv.reader(io.StringIO(out))}) == 1
    return of_frame(pandas.read_csv(io.StringIO(out)), without)


def prints(line, *parts):
    status, out = command(line)
    return [status, holds(out, *parts)]


def writes(line, *names, without=()):
    return [command(line)[0], *(of_file(name, without) for name in names)]


def analysis_json(line):
    found = json.loads(command(line)[1])
    return {**found, "R0_formula": at_primes(found["R0_formula"])}


# Each command line has the function that describes its outcome, and that function's other arguments.
COMMANDS = {
    "run m.epi": [table],
    "run sir --until 2 --set beta=1/4 -o -": [table],
    "run m.epi p.epi --method ode --until 2020-03-04 --step 1.5 --set N=300 --set begin=2020-03-02 "
    "--scenario baseline --scenario closure --sweep beta=0.4:0.6:3 --sweep gamma=0.1,1/5 --observe I,R --rt "
    "--tolerance 1e-9 --threads 2": [table],
    "run m.epi --method ssa --runs 3 --seed 1": [table, "S", "I", "R"],
    "run m.epi --method leap --tolerance 0.05 --observe I --observe R": [table, "I", "R"],
    "run m.epi --runs 9 --seed 1 --summary": [table, "S", "I", "R"],
    "run m.epi --method agents --set beta=0 --set gamma=1e3 --record recovery,infection "
    "--events - -o r.csv": [table, "time", "first"],
    "run m.epi --set gamma=0 --set beta=0 --seed 1 --record recovery --events e.parquet -o r.csv": [
        writes,
        "e.parquet",
        "r.csv",
    ],
    "run m.epi -o r.parquet --plot r.png": [writes, "r.parquet", "r.png"],
    "run m.epi --output r.nc --plot r.pdf": [writes, "r.nc", "r.pdf"],
    "check m.epi p.epi --set N=50": [prints, "2 rules", "3 species", "closure", "ode ssa leap agents"],
    "show m.epi": [prints, "infection", "recovery"],
    "show chain.epi": [prints, "school", "infection"],
    "show m.epi reactions --set N=50": [prints, "infection", "recovery"],
    "show m.epi reactions --latex": [prints, r"\beta", "aligned"],
    "show m.epi odes": [prints, "beta", "gamma"],
    "show m.epi --latex": [prints, r"\beta", "aligned"],
    "show m.epi diagram -o d.svg": [writes, "d.svg"],
    "export m.epi p.epi --to kappa --scenario closure --set gamma=0.375 --until 9": [prints, "%mod", "0.375"],
    "export m.epi --to sbml": [prints, "<sbml"],
    "export m.epi --to python -o -": [prints, "import numpy"],
    "export m.epi --output m.ka": [writes],
    "analyze m.epi": [prints, "R0", "2.4375"],
    "analyze m.epi p.epi --json --set gamma=0.25 --critical beta --scenario closure": [analysis_json],
    "analyze m.epi --json --sweep beta=0.1:0.5:3": [analysis_json],
    "models": [prints, *BUNDLED.split()],
    "models sir": [prints, "%agent:"],
    "models seir-age -o mine": [prints, "seir-age.epi", "seir-age-contacts.csv"],
    "--version": [prints, "epika "],
    "--help": [prints, "run", "check", "show", "export", "analyze", "models"],
    "run -h": [prints, "--method"],
    "run m.epi --set gamma=-1": [prints],
    "run m.epi --set betta=1": [prints],
    "run m.epi --nothing": [prints],
}

# Each stored file has the function that made its object, and the function that describes the object.
PICKLES = {
    "bundled": (lambda: epika.load("sir"), lambda model: [of_model(model), of_result(model.run(until=2))]),
    "parsed": (lambda: sir(params={"beta": 0.3}), lambda model: [of_model(model), of_result(model.run())]),
    "linked": (
        lambda: epika.parse(CHAIN, links={"school": networkx.path_graph(5)}),
        lambda model: [of_model(model), of_events(model.run(seed=1, record="infection").events)],
    ),
    "result": (grid, lambda result: [of_result(result), written(result.to_csv, "r.csv"), result.version]),
    "recorded": (
        lambda: sir().run(until=1, runs=2, seed=1, record="recovery"),
        lambda result: [of_result(result, numbers=True), of_frame(result.events.to_pandas())],
    ),
    "events": (chain_events, lambda events: [of_events(events), written(events.to_parquet, "e.parquet")]),
    "analysis": (lambda: sir().analyze(critical="beta"), lambda found: [of_analysis(found), found.version]),
    "odes": (lambda: sir().odes(), lambda odes: [of_odes(odes), holds(str(odes), "dS/dt", "changes beta")]),
    "series-odes": (
        lambda: epika.parse(SIR + WAVE).odes(),
        lambda odes: [holds(str(odes), "wave(t)"), holds(str(odes.rhs), "wave(t)")],
    ),
    "key-error": (
        unknown_key,
        lambda fault: [fault.code, isinstance(fault, KeyError), holds(str(fault), "nope")],
    ),
}

CASES = {
    **CALLS,
    **{f"epika {line}": lambda line=line, how=how: how[0](line, *how[1:]) for line, how in COMMANDS.items()},
    **{
        f"{name}.pickle": lambda name=name, how=how: how[1](
            pickle.loads((STORED / f"{name}.pickle").read_bytes())
        )
        for name, how in PICKLES.items()
    },
    **{name: lambda name=name: of_file(STORED / name) for name in ("result.parquet", "result.nc")},
}


def plain(value):
    """Converts a value to what JSON can hold."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain((value.astype("datetime64[D]") if value.dtype.kind == "M" else value).tolist())
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return float(f"{value:.9g}") if isinstance(value, float) else value


def outcome(case, folder):
    for name, text in {"m.epi": SIR, "p.epi": POLICY, "chain.epi": CHAIN}.items():
        Path(folder, name).write_text(text)
    with contextlib.chdir(folder), warnings.catch_warnings(action="ignore", category=epika.EpikaWarning):
        return plain(CASES[case]())


def assert_matches(found, expected, place):
    if isinstance(expected, dict):
        for key, each in expected.items():
            assert key in found, place
            assert_matches(found[key], each, f"{place}[{key!r}]")
    elif isinstance(expected, list):
        assert len(found) == len(expected), place
        for number, each in enumerate(expected):
            assert_matches(found[number], each, f"{place}[{number}]")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-8, nan_ok=True), place
    else:
        assert found == expected, place


@pytest.mark.parametrize("case", CASES)
def test_it_gives_what_the_release_gave(case, tmp_path):
    expected = json.loads((STORED / "expected.json").read_text())[case]
    assert_matches(outcome(case, tmp_path), expected, case)


def test_the_stored_files_hold_what_is_written_today(tmp_path):
    result = grid()
    for name, write in (("result.parquet", result.to_parquet), ("result.nc", result.to_netcdf)):
        assert_matches(plain(written(write, tmp_path / name)), plain(of_file(STORED / name)), name)


def test_a_pickle_loads_before_epika_is_imported():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    stored = (STORED / "odes.pickle").read_bytes()
    assert b"dS/dt" in subprocess.check_output([sys.executable, "-c", code], input=stored)


class PortablePickler(pickle.Pickler):
    """Replaces each folder with one that does not exist, as when a pickle goes to another machine."""

    def reducer_override(self, value):
        return (Path, ("elsewhere",)) if isinstance(value, Path) else NotImplemented


def record():
    assert epika.__version__ == "0.1.0", "the expected values must come from the release"
    for name, (make, describe) in PICKLES.items():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            describe(value := make())  # An object that has been used may have cached values in it.
        with open(STORED / f"{name}.pickle", "wb") as file:
            PortablePickler(file).dump(value)
    grid().to_parquet(STORED / "result.parquet")
    grid().to_netcdf(STORED / "result.nc")
    lines = []
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            lines.append(f"{json.dumps(case)}: {json.dumps(outcome(case, folder), separators=(',', ':'))}")
    (STORED / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record()
