"""CSV, and the files that it goes to."""

import csv
import dataclasses
import io
import stat

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epika._output.tables import csv_chunks


@given(st.lists(st.floats() | st.integers(-(2**53), 2**53).map(float), min_size=22, max_size=22))
def test_every_number_reads_back_as_itself(model, numbers):
    values = np.array(numbers).reshape(2, 11)
    text = b"".join(csv_chunks(dataclasses.replace(model.run(), _values=values))).decode()
    rows = list(csv.reader(io.StringIO(text)))[1:]
    assert np.array_equal(np.array(rows, dtype=float).T[1:], values, equal_nan=True)
    assert not any(cell.endswith(".0") for row in rows for cell in row)


def test_a_long_result_is_whole_and_in_order(model, tmp_path):
    result = model.run(runs=7, seed=1, step=0.001)
    result.to_csv(tmp_path / "long.csv")
    run, time, on, _ = np.loadtxt(tmp_path / "long.csv", delimiter=",", skiprows=1, unpack=True)
    assert np.array_equal(run, np.repeat(range(7), 10001))
    assert np.array_equal(time, np.tile(np.arange(10001) / 1000, 7))
    assert np.array_equal(on, result["On"].ravel())


def test_a_file_holds_what_standard_output_would(cli, folder):
    done = cli("run decay.epi -o", "résultat 1.CSV")
    assert (done.status, done.out) == (0, "")
    assert (folder / "résultat 1.CSV").read_text() == cli("run decay.epi").out


def test_links_and_permissions_survive(cli, folder):
    real = folder / "real.csv"
    real.write_text("old")
    real.chmod(0o640)
    (folder / "link.csv").symlink_to(real)
    assert cli("run decay.epi -o link.csv").status == 0
    assert (folder / "link.csv").is_symlink() and real.read_text().startswith("time,")
    assert stat.S_IMODE(real.stat().st_mode) == 0o640


def test_the_models_data_is_never_overwritten(cli, folder, observed):
    (folder / "data.csv").write_text("time,value\n0,1\n")
    (folder / "alias.csv").symlink_to("data.csv")
    for name in ("./data.csv", "alias.csv"):
        done = cli(f"run m.epi -o {name}", text=observed + '%series: s "data.csv"\n%obs: shown s')
        assert done.status == 2 and "own files" in done.err
    assert (folder / "data.csv").read_text() == "time,value\n0,1\n"


def test_outputs_are_checked_before_the_run(cli):
    assert cli("run decay.epi --set k=-1 --plot nowhere/x.png").status == 2


def test_a_failed_run_or_an_interrupted_write_leaves_the_old_file(cli, folder, monkeypatch):
    def interrupted(_result):
        yield b"time"
        raise KeyboardInterrupt

    (folder / "out.csv").write_text("old")
    assert cli("run decay.epi --set k=-1 -o out.csv").status == 1
    monkeypatch.setattr("epika._output.tables.csv_chunks", interrupted)
    assert cli("run decay.epi -o out.csv").status == 130
    assert (folder / "out.csv").read_text() == "old" and len(list(folder.iterdir())) == 2


@pytest.mark.parametrize(
    ("groups", "file"),
    [("0::/a/b\n", "a/memory.max"), ("4:memory:/a\n", "memory/a/memory.limit_in_bytes")],
)
def test_a_containers_memory_limit_is_respected(cli, folder, monkeypatch, groups, file):
    (folder / "groups").write_text(groups)
    (folder / file).parent.mkdir(parents=True)
    (folder / file).write_text("100000000\n")
    monkeypatch.setattr("epika._memory._OWN_CGROUPS", folder / "groups")
    monkeypatch.setattr("epika._memory._CGROUP_ROOT", folder)
    done = cli("run decay.epi --runs 1e4 --until 999")
    assert done.status == 1 and "needs 160 MB" in done.err and "--observe" in done.err
