"""Writing that fails or is cut short, and names that a spreadsheet would run."""

import csv
import errno
import io
import os
import signal
import subprocess
import sys

import pytest

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and limits")
DECAY = "%agent: A(x{a b})\n'r' A(x{a/b}) @ 0.1\n%init: 100 A()\n"
WRITERS = {
    **{f"out.{each}": "run m.epi -o" for each in ("csv", "parquet", "nc")},
    **{f"out.{each}": "run m.epi --plot" for each in ("png", "svg", "pdf")},
    **{f"events.{each}": "run m.epi --record r --seed 1 --events" for each in ("csv", "parquet")},
    **{f"out.{each}": f"export m.epi --to {each} -o" for each in ("kappa", "sbml", "python")},
}


@linux
@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_leaves_the_old_file(command, tmp_path, name):
    import resource

    line = f"{WRITERS[name]} {name}"
    assert command(line, DECAY)[0] == 0
    old, usual = (tmp_path / name).read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(old) // 2, usual[1]))
    try:
        status, _, err = command(line)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert status == 1 and f"error[E405]: cannot write {name}" in err
    assert (tmp_path / name).read_bytes() == old and len(list(tmp_path.iterdir())) == 2


@linux
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_signal_while_writing_leaves_the_old_file(tmp_path, name, status):
    (tmp_path / "old.ka").write_text("old")
    code = f"""
import os, signal
from epika._cli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)
os.fsync = lambda file: signal.raise_signal({getattr(signal, name).value})
main()
"""
    line = [sys.executable, "-c", code, "export", "sir", "--to", "kappa", "-o", "old.ka"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, timeout=100)
    assert done.returncode == status and b"Traceback" not in done.stderr
    assert (tmp_path / "old.ka").read_text() == "old"


@linux
@pytest.mark.parametrize("line", ["--help", "models sir", "check sir", "show sir", "export sir --to kappa"])
def test_a_closed_pipe_is_quiet(command, monkeypatch, line):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert command(line) == (0, "", "")


def test_no_name_becomes_a_formula(command, tmp_path):
    model = """
        %agent: P(x{s i})
        %var: '@k' 1
        '=rule' P(x{s/i}) @ '@k'
        %init: 9 P()
        %obs: '=o' |P(x{i})|
        %scenario: '=late' { at 1: '@k' = 2 }
    """
    line = "run m.epi --scenario baseline --scenario =late --sweep @k=1,2 --record =rule --events e.csv"
    _, out, _ = command(f"{line} --seed 1", model)
    for text, names in ((out, "=o"), ((tmp_path / "e.csv").read_text(), "=rule")):
        cells = {cell for row in csv.reader(io.StringIO(text)) for cell in row}
        assert not [cell for cell in cells if cell.startswith(("=", "@"))]
        assert {f"'{name}" for name in f"=late @k {names}".split()} <= cells


@pytest.mark.parametrize("line", ["--help", "--version", "run -h", "models sir"])
def test_a_closed_pipe_on_windows_is_quiet(command, monkeypatch, line):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    assert command(line)[1]
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Closed())
        patch.setattr(sys, "platform", "win32")
        assert command(line) == (0, "", "")


@pytest.mark.parametrize("temporary", ["plain", "Zoë"])
def test_netcdf_goes_where_its_library_cannot(command, monkeypatch, tmp_path, temporary):
    import netCDF4
    import xarray

    def as_on_windows(path, *arguments, real=netCDF4.Dataset, **options):
        if not path.isascii():
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, *arguments, **options)

    assert command("run m.epi -o usual.nc", DECAY)[0] == 0
    for name in ("Plön", temporary):
        (tmp_path / name).mkdir()
    with monkeypatch.context() as patch:
        patch.setattr(netCDF4, "Dataset", as_on_windows)
        patch.setattr("tempfile.tempdir", str(tmp_path / temporary))
        assert command("run m.epi -o Plön/out.nc")[0] == 0
    (tmp_path / "Plön" / "out.nc").rename("moved.nc")
    assert xarray.load_dataset("moved.nc").identical(xarray.load_dataset("usual.nc"))


@linux
def test_a_closed_descriptor_is_found_before_the_run(command):
    status, _, err = command("run m.epi -o /dev/fd/987", DECAY)
    assert status == 2 and "cannot write /dev/fd/987" in err
