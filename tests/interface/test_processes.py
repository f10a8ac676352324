"""What only a real process shows: pipes, signals, limits, the locale and what gets imported."""

import os
import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's devices and limits")
EPIKA = [sys.executable, "-m", "epika"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def after(prelude):
    """The command, in a process that has run some Python first."""
    return [sys.executable, "-c", f"{prelude}\nfrom epika._cli.main import main\nraise SystemExit(main())"]


def limited(kind, size):
    return after(f"import resource; resource.setrlimit(resource.{kind}, ({size}, {size}))")


def call(command, line, **options):
    return subprocess.run([*command, *line.split()], **{**PIPES, "timeout": 120, **options})


def test_a_closed_pipe_is_quiet(folder):
    with subprocess.Popen([*EPIKA, "run", "decay.epi", "--step", "1e-4"], **PIPES) as process:
        assert process.stdout.readline() == b"time,On,Off\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait(60)) == (b"", 0)


def test_ctrl_c_stops_a_long_run_that_shows_progress_on_a_terminal(folder):
    import pty

    (folder / "out.csv").write_text("old")
    line = ["run", "decay.epi", "--runs", "2", "--set", "n=1e13", "-o", "out.csv"]
    command = after("import signal; signal.signal(signal.SIGINT, signal.default_int_handler)")
    ours, theirs = pty.openpty()
    with subprocess.Popen([*command, *line], stderr=theirs, env={**os.environ, "TERM": "xterm"}) as process:
        os.close(theirs)
        try:
            shown = b""
            while b"run 1 of 2" not in shown:
                shown = shown[-100:] + os.read(ours, 65536)
            process.send_signal(signal.SIGINT)
            while b"interrupted" not in shown:
                shown += os.read(ours, 65536)
            assert process.wait(30) == 130
        finally:
            process.kill()
            os.close(ours)
    assert b"Traceback" not in shown and (folder / "out.csv").read_text() == "old"


def test_a_full_disk_leaves_the_old_file(folder):
    (folder / "out.csv").write_text("old")
    done = call(limited("RLIMIT_FSIZE", 2_000_000), "run decay.epi --step 1e-4 -o out.csv")
    assert (done.returncode, done.stderr) == (1, b"error[E405]: cannot write out.csv: File too large\n")
    assert (folder / "out.csv").read_text() == "old" and len(list(folder.iterdir())) == 2


def test_a_full_standard_output_is_an_error():
    with open("/dev/full", "wb") as full:
        done = call(EPIKA, "models", stdout=full)
    assert done.returncode == 1
    assert done.stderr == b"error[E405]: cannot write to standard output: No space left on device\n"


def test_dev_stdout_is_written_through_in_utf8_whatever_the_locale(folder, decay):
    (folder / "m.epi").write_text(decay + "%obs: β n", encoding="utf-8")
    (folder / "log").write_text("before\n")
    plain = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    with open(folder / "log", "ab") as log:
        assert call(EPIKA, "run m.epi --until 0 -o /dev/stdout", stdout=log, env=plain).returncode == 0
    assert (folder / "log").read_bytes() == "before\ntime,β\n0,1000\n".encode()


def test_a_result_past_the_address_space_limit_is_refused(folder):
    one_thread = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    done = call(limited("RLIMIT_AS", 10**9), "run decay.epi --runs 1e5 --until 499", env=one_thread)
    assert done.returncode == 1 and b"needs 800 MB" in done.stderr


def test_check_loads_no_heavy_library():
    done = call(after("import atexit, sys; atexit.register(lambda: print(*sys.modules))"), "check seir-tti")
    loaded = set(done.stdout.decode().split())
    assert done.returncode == 0 and "lark" in loaded
    assert not loaded & {"numba", "scipy", "sympy", "matplotlib", "rich"}
