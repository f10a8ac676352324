"""Compiled kernels, kept as real files in the user's cache folder.

A kernel's file is the text of an ordinary module of this package, followed by generated functions that
take the place of some of its own. The module defines `kernel` and its numba `SIGNATURE`. A folder is built
aside, sealed with a checksum and then renamed into place, so a damaged or shared cache only costs time.
"""

import contextlib
import hashlib
import importlib.util
import re
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite.binding as llvm
import numba

from epika.dsl.cache import cache_folder, discard, scratch_folder

OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
helper = numba.njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)
"""Marks a function that only kernels call. Like them it cannot allocate, and never raises."""
routine = numba.njit(no_cpython_wrapper=True, forceinline=False, **OPTIONS)
"""The same for one that is large or seldom called, and so better not inlined."""

_IMPORTED = re.compile(r"^from (epika[\w.]+) import", re.MULTILINE)
_loaded: dict[tuple[str, str], Callable[..., Any]] = {}
_loading = threading.Lock()


def load_kernel(module: str, generated: str = "") -> Callable[..., Any]:
    with _loading:
        if (module, generated) not in _loaded:
            source = f"{_text(module)}\n\n{generated}"
            _loaded[module, generated] = _load(source, _digest(source))
        return _loaded[module, generated]


def _text(module: str) -> str:
    spec = importlib.util.find_spec(module)
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    """Of all that decides the machine code. numba by itself misses edits to imported helpers."""
    texts, seen = [source], set()
    for text in texts:
        for name in _IMPORTED.findall(text):
            if name not in seen:
                seen.add(name)
                texts.append(_text(name))
    processor = llvm.get_host_cpu_name() + llvm.get_host_cpu_features().flatten()
    tools = (sys.version, numba.__version__, processor, numba.config.CPU_NAME, numba.config.CPU_FEATURES)
    return hashlib.sha256("\0".join((*texts, repr(tools))).encode()).hexdigest()[:32]


def _load(source: str, digest: str) -> Callable[..., Any]:
    folder = cache_folder() / "kernels" / digest
    if _is_sealed(folder):
        with contextlib.suppress(Exception):
            return _compile(source, folder, digest, cache=True)
    try:
        with scratch_folder() as scratch:
            draft = scratch / digest
            draft.mkdir()
            (draft / "kernel.py").write_text(source, encoding="utf-8")
            kernel = _compile(source, draft, digest, cache=True)
            _publish(draft, folder)
            return kernel
    except (OSError, RuntimeError):  # the second is numba's, when it finds nowhere to write
        return _compile(source, folder, digest, cache=False)


def _publish(draft: Path, folder: Path) -> None:
    with contextlib.suppress(OSError):
        (draft / "seal").write_text(_seal(draft))
        if not folder.parent.is_dir():
            folder.parent.unlink(missing_ok=True)
            folder.parent.mkdir(exist_ok=True)
        if not _is_sealed(folder):  # else another process got there first
            discard(folder)
            draft.rename(folder)


def _is_sealed(folder: Path) -> bool:
    try:
        return (folder / "seal").read_text() == _seal(folder)
    except (OSError, ValueError):
        return False


def _seal(folder: Path) -> str:
    files = sorted(path for path in folder.rglob("*") if path.suffix in (".py", ".nbi", ".nbc"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _compile(source: str, folder: Path, digest: str, cache: bool) -> Callable[..., Any]:
    module = sys.modules[f"epika_kernel_{digest}"] = ModuleType(f"epika_kernel_{digest}")
    exec(compile(source, folder / "kernel.py", "exec"), module.__dict__)
    return numba.njit(module.SIGNATURE, cache=cache, nogil=True, **OPTIONS)(module.kernel)
