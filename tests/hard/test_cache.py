"""Whatever happens to the cache only costs time. A tiny kernel stands in for the slow real ones."""

import errno
import importlib
import os
import shutil
import subprocess
import sys
from unittest import mock

import pytest

from epika.backends.jit import cache as kernels
from epika.dsl import lalr
from epika.dsl.cache import scratch_folder

KERNEL = """from .{module} import twice
def kernel(x: int) -> int:
    return twice(x)
"""
HELPER = "from epika.backends.jit.subroutines import inlined\n@inlined\ndef twice(x):\n    return 2 * x\n"
CALL = "from epika.backends.jit.cache import *; from tiny.main import kernel; print(); input(); "
CALL += "print(load_kernel(kernel)(4))"
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    (tmp_path / "tiny").mkdir()
    files = {
        "main": KERNEL.format(module="middle"),
        "middle": "from tiny.helper import twice",
        "helper": HELPER,
    }
    for name, text in {"__init__": "", **files}.items():
        (tmp_path / "tiny" / f"{name}.py").write_text(text)
    for name in ("tiny", "tiny.main"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EPIKA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    return tmp_path / "cache"


def loads_from_cache():
    with mock.patch.object(kernels, "_compile", wraps=kernels._compile) as compiling:
        kernel = kernels.Kernel(kernels._load(importlib.import_module("tiny.main").kernel))
    assert kernel(21) == 42
    return not compiling.called


def rewrite(change):
    return lambda path: path.write_bytes(change(path.read_bytes()))


def make_folder(path):
    path.unlink()
    (path / "in the way").mkdir(parents=True)


def make_file(path):
    shutil.rmtree(path)
    path.write_text("in the way")


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("kernels/*", rewrite(lambda old: old[: len(old) // 2])),
        ("kernels/*", rewrite(lambda old: old[:500] + old[500:900][::-1] + old[900:])),
        ("kernels/*", rewrite(lambda old: bytes(len(old)))),
        ("kernels/*", rewrite(lambda old: b"")),
        ("kernels/*", make_folder),
        ("kernels", make_file),
    ],
    ids=["truncated", "garbled", "zeroed", "empty", "folder for a kernel", "file for all"],
)
def test_a_damaged_kernel_is_made_again_once(cache, pattern, damage):
    assert not loads_from_cache()
    (path,) = cache.rglob(pattern)
    damage(path)
    assert [loads_from_cache(), loads_from_cache()] == [False, True]


def test_editing_a_helper_two_imports_away_invalidates_the_kernel(cache):
    def result():
        return subprocess.check_output([sys.executable, "-Bc", CALL], input=b"\n").strip()

    assert result() == b"8"
    (cache.parent / "tiny" / "helper.py").write_text(HELPER.replace("2 *", "3 *"))
    assert result() == b"12"


def test_a_damaged_grammar_is_made_again(cache):
    rules = lalr._grammar.__wrapped__().rules
    (path,) = cache.glob("grammar-*")
    path.write_bytes(damaged := path.read_bytes()[:-100])
    assert lalr._grammar.__wrapped__().rules == rules and path.read_bytes() != damaged


def test_a_file_in_the_caches_place_is_left_alone(cache):
    cache.write_text("mine")
    assert not loads_from_cache() and cache.read_text() == "mine"


def test_a_read_only_cache(cache, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EROFS, "Read-only file system")

    cache.mkdir()
    monkeypatch.setattr(os, "mkdir", refuse)  # permissions would not stop root
    assert not loads_from_cache() and not list(cache.iterdir())


def test_two_processes_share_a_cold_cache(cache):
    both = [subprocess.Popen([sys.executable, "-uc", CALL], **PIPES) for _ in range(2)]
    for process in both:
        process.stdout.readline()
    for process in both:
        os.write(process.stdin.fileno(), b"\n")
    assert [process.communicate(timeout=100)[0].strip() for process in both] == [b"8", b"8"]
    assert loads_from_cache() and [path.name for path in cache.iterdir()] == ["kernels"]


@pytest.mark.skipif(sys.platform == "win32", reason="there, scratch folders go by age")
def test_a_scratch_folder_stays_only_while_its_process_lives(cache):
    code = "from epika.dsl.cache import *\nwith scratch_folder(): print(); input()"
    with subprocess.Popen([sys.executable, "-uc", code], **PIPES) as process:
        process.stdout.readline()
        with scratch_folder():
            assert len(list(cache.iterdir())) == 2
        process.kill()
        process.wait()
    with scratch_folder() as ours:
        assert list(cache.iterdir()) == [ours]


def test_unused_kernels_are_pruned(cache, monkeypatch):
    loads_from_cache()
    (used,) = cache.glob("kernels/*")
    old, mine = cache / "kernels" / ("0" * 32), cache / "kernels" / "mine"
    old.mkdir()  # as earlier releases kept a kernel
    mine.touch()
    for entry in (used, old, mine):
        os.utime(entry, (0, 0))
    assert loads_from_cache()
    with scratch_folder():
        assert set(cache.glob("kernels/*")) == {used, mine}
    monkeypatch.setattr("epika.dsl.cache._MOST_BYTES", 1)
    with scratch_folder():
        assert set(cache.glob("kernels/*")) == {mine}


def test_disabling_numba_disables_only_the_users_code(cache):
    (cache.parent / "tiny" / "helper.py").write_text(HELPER.replace("2 * x", "max((x, min(2 * x, 99)))"))
    code = CALL + "; print(numba.njit(kernel) is kernel, numba.config.DISABLE_JIT)"
    disabled = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    out = subprocess.check_output([sys.executable, "-Bc", code], input=b"\n", env=disabled)
    assert out.split() == [b"8", b"True", b"1"]


@pytest.mark.skipif(sys.platform == "win32", reason="there are no pseudo-terminals")
def test_a_terminal_is_told_why_it_waits_and_only_while_compiling(cache):
    import pty

    def shown():
        ours, theirs = pty.openpty()
        assert subprocess.check_output([sys.executable, "-Bc", CALL], input=b"\n", stderr=theirs).split() == [
            b"8"
        ]
        os.write(theirs, b"end")
        text = b""
        while not text.endswith(b"end"):
            text += os.read(ours, 4096)
        os.close(theirs)
        os.close(ours)
        return text.removesuffix(b"end")

    assert shown().count(b"compiling for this machine; this happens once") == 1
    assert shown() == b""


def test_the_notice_does_not_promise_a_cache_that_cannot_be_written(cache, monkeypatch, capsys):
    cache.write_text("in the way")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(kernels, "_announce", kernels._announce.__wrapped__)
    loads_from_cache()
    assert "will again next time" in capsys.readouterr().err
