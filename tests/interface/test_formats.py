"""Parquet, NetCDF, pandas and xarray hold what the CSV does, as their own libraries read it."""

import json
import os
import sys
import tracemalloc

import numpy as np
import pandas
import pyarrow.parquet
import pytest
import xarray

import epika
from epika import _memory as memory
from epika._output import netcdf, tables

AWKWARD = ["a/b", "a_b", "β ü", " lead", "trail ", "-x", "time", "x[1, 2]", '<&">', "é" * 200, "é" * 201]
ASKED = [
    {},
    {
        "scenario": ["baseline", "halt"],
        "sweep": {"k": [0.1, 0.2], "n": [5, 7, 9]},
        "runs": 3,
        "seed": 2**64 - 1,
    },
    {"runs": 20, "seed": 1, "summary": True, "step": 0.75},
]


@pytest.fixture(params=ASKED)
def result(request, observed):
    text = observed + "%scenario: halt { at 5: k = 0 }\n%until: 10\n%start: 2020-02-27\n"
    return epika.parse(text).run(**request.param)


def cell(text):
    try:
        return float(text)
    except ValueError:
        return text


def as_csv(result, folder):
    result.to_csv(folder / "r.csv")
    return pandas.read_csv(folder / "r.csv", dtype=str).map(cell)


def assert_same_table(frame, csv):
    assert list(frame.columns) == list(csv.columns)
    for name in csv:
        text = name in ("scenario", "statistic", "date")
        assert (frame[name].astype(str) if text else frame[name]).tolist() == csv[name].tolist()


def test_every_form_holds_the_csv(result, folder, monkeypatch):
    monkeypatch.setattr(tables, "_PARQUET_CHUNK", 50)
    monkeypatch.setattr(netcdf, "_SLAB", 25)
    csv = as_csv(result, folder)
    result.to_parquet("r.parquet")
    result.to_netcdf("r.nc")
    assert_same_table(result.to_pandas(), csv)
    assert_same_table(pandas.read_parquet("r.parquet"), csv)
    for data in (result.to_xarray(), xarray.load_dataset("r.nc")):
        assert data["On"].dims == result.dims
        assert_same_table(data.to_dataframe(result.dims).reset_index()[list(csv)], csv)


def test_a_frame_is_a_copy_and_a_dataset_is_not(result):
    frame = result.to_pandas()
    frame.loc[0, "On"] = -1
    assert result["On"].min() >= 0
    assert np.shares_memory(result.to_xarray()["On"].values, result["On"])


def test_files_say_what_made_them(cli, model):
    for name in ("r.parquet", "r.NC"):
        assert cli(f"run decay.epi --method ssa --seed {2**64 - 1} --set n=5 -o {name}").status == 0
    stored = {
        key.decode(): each.decode() for key, each in pyarrow.parquet.read_schema("r.parquet").metadata.items()
    }
    assert stored == xarray.load_dataset("r.NC", engine="netcdf4").attrs
    assert json.loads(stored.pop("epika_parameters")) == {"n": 5}
    assert stored == {
        "epika_format": "1",
        "epika_version": epika.__version__,
        "epika_model": "decay",
        "epika_digest": epika.load("decay.epi", params={"n": 5}).digest,
        "epika_method": "ssa",
        "epika_scenarios": '["baseline"]',
        "epika_runs": "1",
        "epika_seed": str(2**64 - 1),
    }


def test_awkward_names_survive(decay, folder):
    lines = [f"%obs: '{name}' {place} + |A()|\n" for place, name in enumerate(AWKWARD)]
    result = epika.parse(decay + "".join(lines)).run(until=2)
    result.to_parquet("r.parquet")
    result.to_netcdf("r.nc")
    expected = {"time_" if name == "time" else name: 1000 + place for place, name in enumerate(AWKWARD)}
    stored = xarray.load_dataset("r.nc")
    by_long_name = {each.attrs["long_name"]: each for each in stored.values()}
    for table in (pandas.read_parquet("r.parquet"), result.to_pandas(), result.to_xarray(), by_long_name):
        assert {name: float(table[name][0]) for name in table if name != "time"} == expected
    assert (stored["a_b"][0], stored["β ü"][0], stored["x[1, 2]"][0]) == (1001, 1002, 1007)


@pytest.mark.parametrize(
    ("module", "name", "extra"), [("pyarrow.parquet", "r.parquet", "parquet"), ("netCDF4", "r.nc", "netcdf")]
)
def test_a_missing_library_is_found_before_the_run(cli, monkeypatch, module, name, extra):
    monkeypatch.setitem(sys.modules, module, None)
    outcome = cli(f"run decay.epi --set k=-1 -o {name}")  # the run itself would fail
    assert outcome.status == 2
    assert f'pip install ".[{extra}]"' in outcome.err
    assert os.listdir() == ["decay.epi"]


@pytest.mark.parametrize("library", ["pandas", "xarray"])
def test_a_missing_library_is_named(model, monkeypatch, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(epika.EpikaError, match=rf"\.\[{library}\]"):
        getattr(model.run(), f"to_{library}")()


@pytest.mark.parametrize(
    ("module", "step", "name"), [(tables, "_chunks", "r.parquet"), (netcdf, "_slabs", "r.nc")]
)
def test_a_failed_write_leaves_the_old_file(cli, folder, monkeypatch, module, step, name):
    def fail(*_):
        raise OSError(28, "No space left on device")

    (folder / name).write_text("old")
    monkeypatch.setattr(module, step, fail)
    outcome = cli(f"run decay.epi -o {name}")
    assert (outcome.status, (folder / name).read_text()) == (1, "old")
    assert "No space left" in outcome.err
    assert sorted(os.listdir()) == ["decay.epi", name]


def test_writing_makes_no_copy_of_the_result(model, folder, monkeypatch):
    monkeypatch.setattr(tables, "_PARQUET_CHUNK", 20_000)
    monkeypatch.setattr(netcdf, "_SLAB", 20_000)
    result = model.run(sweep={"k": np.linspace(0, 1, 500)}, step=0.01)
    for write in (result.to_parquet, result.to_netcdf):
        tracemalloc.start()
        write("out")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < result["On"].nbytes / 2


def test_a_frame_that_would_not_fit_is_refused(model, monkeypatch):
    result = model.run(sweep={"k": np.linspace(0, 1, 500)}, step=0.01)
    monkeypatch.setattr(memory, "_SMALL", 0)
    monkeypatch.setattr(memory, "_free_bytes", lambda: [memory._OVERHEAD + 10**6])
    with pytest.raises(epika.EpikaError, match=r"needs 16 MB .*500,500 rows x 4 columns.*\n.*to_xarray"):
        result.to_pandas()
