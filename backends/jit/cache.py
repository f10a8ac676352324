"""Compiles kernels with numba, and keeps their machine code in the user's cache folder.

A kernel is an ordinary function whose annotations give its numba signature. Its file in the cache is named
by a digest of its module and of all that the module imports. The file is written aside, with a checksum,
and then renamed into place, so a damaged or shared cache only costs time.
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
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import _dynfunc, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment
from numba.extending import intrinsic

from epika.backends.jit import machine
from epika.backends.jit.pipeline import translate
from epika.backends.jit.struct_lowering import argument_type
from epika.backends.jit.structs import packed
from epika.dsl.cache import cache_folder, discard, mark_used, scratch_folder
from epika.dsl.limits import gc_paused

_ONCE = "compiling for this machine; this happens once, and takes some seconds"
_EACH_TIME = "compiling, and will again next time: set EPIKA_CACHE_DIR to a writable folder"
_CHECKSUM_BYTES = 32
_loaded: dict[Callable[..., Any], Kernel] = {}
_loading = threading.RLock()
_unvectorised: set[Callable[..., Any]] = set()
_F = typing.TypeVar("_F", bound=Callable[..., Any])


def unvectorised(kernel: _F) -> _F:
    """Marks a kernel whose loops are too short to vectorise or unroll. It then compiles twice as fast."""
    _unvectorised.add(kernel)
    return kernel


def signature_of(function: Callable[..., Any]) -> Any:
    *arguments, result = map(argument_type, typing.get_type_hints(function, include_extras=True).values())
    return result(*arguments)


class Kernel:
    """A compiled function. Calling it releases the GIL."""

    def __init__(self, compiled: bytes) -> None:
        names, _, code = compiled.partition(b"\n")
        function, wrapper, variable = names.decode().split()
        engine, environment = machine.loaded(code), Environment({})
        ctypes.c_void_p.from_address(engine.get_global_value_address(variable)).value = id(environment)
        self._entry_point = _dynfunc.make_function(
            sys.modules[__name__], "kernel", "", engine.get_function_address(wrapper), environment, (engine,)
        )
        self.address: int = engine.get_function_address(function)
        """By which other kernels can call it."""

    def __call__(self, *arguments: Any) -> Any:
        records = {place: packed(each) for place, each in enumerate(arguments) if isinstance(each, tuple)}
        plain = list(arguments)
        for place, record in records.items():
            plain[place] = ctypes.addressof(record)
        return self._entry_point(*plain)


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


def _load(function: Callable[..., Any]) -> bytes:
    file = cache_folder() / "kernels" / _digest(function)
    if compiled := _read(file):
        return compiled
    with contextlib.ExitStack() as stack:
        try:
            draft = stack.enter_context(scratch_folder()) / file.name
        except OSError:
            _announce(_EACH_TIME)
            return _compile(function)
        _announce(_ONCE)
        compiled = _compile(function)
        with contextlib.suppress(OSError):
            draft.write_bytes(hashlib.sha256(compiled).digest() + compiled)
            if not file.parent.is_dir():
                file.parent.unlink(missing_ok=True)
                file.parent.mkdir(exist_ok=True)
            if file.is_dir():
                discard(file)
            draft.replace(file)
        return compiled


def _read(file: Path) -> bytes | None:
    """Returns a kernel from the cache, or None if it is missing or damaged."""
    try:
        content = file.read_bytes()
    except OSError:
        return None
    mark_used(file)
    checksum, compiled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return compiled if hashlib.sha256(compiled).digest() == checksum else None


@functools.cache
def _announce(notice: str) -> None:
    """Explains the wait on a terminal, once. The notice overwrites a progress bar, which moves down."""
    with contextlib.suppress(AttributeError, OSError, ValueError):  # standard error is missing or closed
        if sys.stderr.isatty():
            sys.stderr.write(f"\r{notice:79}\n")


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
@global_compiler_lock
def _compile(function: Callable[..., Any]) -> bytes:
    """Returns a line with the symbols that `Kernel` needs, followed by the machine code."""
    signature = signature_of(function)
    result = translate(function, signature.args, signature.return_type, nogil=True)
    functions = (result.fndesc.llvm_func_name, result.fndesc.llvm_cpython_wrapper_name)
    names = " ".join((*functions, result.target_context.get_env_name(result.fndesc)))
    code = machine.object_code(machine.linked(result.library, functions), function not in _unvectorised)
    return f"{names}\n".encode() + code
