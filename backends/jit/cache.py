"""Compiles kernels with numba, and keeps their machine code in the user's cache folder.

A kernel is an ordinary function whose annotations give its numba signature. Its folder in the cache is named
by a digest of its module and of all that the module imports. The folder is built aside, sealed with a
checksum and then renamed into place, so a damaged or shared cache only costs time.
"""

from __future__ import annotations

import ast
import contextlib
import ctypes
import functools
import hashlib
import importlib.util
import sys
import threading
import typing
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types
from numba.extending import intrinsic

from epika.backends.jit.struct_lowering import argument_type
from epika.backends.jit.structs import packed
from epika.backends.jit.subroutines import OPTIONS, Pipeline
from epika.dsl.cache import cache_folder, discard, mark_used, scratch_folder
from epika.dsl.limits import gc_paused

_loaded: dict[Callable[..., Any], Kernel] = {}
_loading = threading.RLock()


def signature_of(function: Callable[..., Any]) -> Any:
    *arguments, result = map(argument_type, typing.get_type_hints(function, include_extras=True).values())
    return result(*arguments)


class Kernel:
    """A compiled function. Calling it releases the GIL."""

    def __init__(self, dispatcher: Any) -> None:
        (self._compiled,) = dispatcher.overloads.values()
        self.address: int = self._compiled.library.get_pointer_to_function(
            self._compiled.fndesc.llvm_func_name
        )
        """By which other kernels can call it."""

    def __call__(self, *arguments: Any) -> Any:
        records = {place: packed(each) for place, each in enumerate(arguments) if isinstance(each, tuple)}
        plain = list(arguments)
        for place, record in records.items():
            plain[place] = ctypes.addressof(record)
        return self._compiled.entry_point(*plain)


def load_kernel(function: Callable[..., Any]) -> Kernel:
    with _loading:
        if function not in _loaded:
            _loaded[function] = Kernel(_load(function))
        return _loaded[function]


def by_address(kernel: Callable[..., Any]) -> Any:
    """Returns `call(address, arguments)`, which calls a kernel that was compiled apart.

    Its code is then compiled once, and not again as a part of each caller. `Kernel.address` gives the
    address.
    """
    signature = signature_of(kernel)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        result, parameters, convention = signature.return_type, signature.args, context.call_conv
        function = builder.inttoptr(values[0], convention.get_function_type(result, parameters).as_pointer())
        arguments = [builder.extract_value(values[1], k) for k in range(len(parameters))]
        return convention.call_function(builder, function, result, parameters, arguments)[1]

    def call(_context: Any, _address: Any, _arguments: Any) -> tuple[Any, Any]:
        return signature.return_type(types.int64, types.Tuple(signature.args)), generate

    return intrinsic(call)


@functools.cache
def _source(module: str) -> tuple[str, tuple[str, ...]]:
    """Returns a module's text, and the modules of its own top-level package that it imports."""
    spec = importlib.util.find_spec(module)
    assert spec is not None and spec.origin is not None
    text, package = Path(spec.origin).read_text(encoding="utf-8"), module.partition(".")[0]
    names = (name for name in _imports(text, spec.parent) if name.partition(".")[0] == package)
    return text, tuple(name for name in names if _is_module(name))


def _imports(text: str, parent: str | None) -> Iterator[str]:
    """Yields every name that an import statement, at any depth, may load as a module."""
    statements: list[Any] = [ast.parse(text)]
    for node in statements:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), parent)
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
        for block in ("body", "orelse", "handlers", "finalbody", "cases"):
            statements += getattr(node, block, ())


def _is_module(name: str) -> bool:
    try:
        return importlib.util.find_spec(name) is not None
    except ModuleNotFoundError:  # its parent is not a package
        return False


def _digest(function: Callable[..., Any]) -> str:
    """Hashes all that decides the machine code. numba by itself misses edits to imported helpers."""
    modules = [function.__module__, __name__]
    for module in modules:
        modules += (name for name in _source(module)[1] if name not in modules)
    processor = llvm.get_host_cpu_name() + llvm.get_host_cpu_features().flatten()
    tools = (sys.version, numba.__version__, processor, numba.config.CPU_NAME, numba.config.CPU_FEATURES)
    texts = (function.__name__, repr(tools), *(_source(module)[0] for module in modules))
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:32]


def _load(function: Callable[..., Any]) -> Any:
    folder = cache_folder() / "kernels" / _digest(function)
    if _is_sealed(folder):
        mark_used(folder)
        with contextlib.suppress(Exception):
            return _compile(function, folder, cache=True)
    try:
        with scratch_folder() as scratch:
            draft = scratch / folder.name
            draft.mkdir()
            (draft / "kernel.py").write_text(
                f"# {function.__module__}.{function.__name__}\n", encoding="utf-8"
            )
            kernel = _compile(function, draft, cache=True)
            _publish(draft, folder)
            return kernel
    except (OSError, RuntimeError):  # the second is numba's, when it finds nowhere to write
        return _compile(function, folder, cache=False)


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


class _DisabledElsewhere:
    """A value for numba's `DISABLE_JIT` that is true in every thread but the one that made it."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def __bool__(self) -> bool:
        return threading.get_ident() != self._thread


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """Lets this thread compile under NUMBA_DISABLE_JIT, since kernels cannot be interpreted."""
    numba.config.reload_config()  # or else the compiler would, and might undo the change
    if disabled := numba.config.DISABLE_JIT:
        numba.config.DISABLE_JIT = _DisabledElsewhere()
    try:
        yield
    finally:
        if disabled:
            numba.config.DISABLE_JIT = disabled


@gc_paused()
@_jit_enabled()
def _compile(function: Callable[..., Any], folder: Path, cache: bool) -> Any:
    """numba caches beside a function's source file, so the function is said to come from the folder."""
    signature, file = signature_of(function), str(folder / "kernel.py")
    moved = FunctionType(function.__code__.replace(co_filename=file), function.__globals__)
    return numba.njit(signature, cache=cache, nogil=True, pipeline_class=Pipeline, **OPTIONS)(moved)
