"""Decorators for the functions of a large kernel, which compile much faster than nested `njit` functions.

numba optimises each `njit` function and emits its machine code together with all that it calls, which takes
minutes for a deep call tree. Subroutines are only lowered to LLVM IR, and the kernel is optimised once.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import codegen, compiler, registry
from numba.core.typing import templates
from numba.extending import lower_builtin

from epika.backends.jit.cache import OPTIONS

_F = TypeVar("_F", bound=Callable[..., Any])


class _LinkOnlyLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A code library that skips optimisation and machine code, and so can only be linked into another."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Subroutine:
    """Lowers a function once for each tuple of argument types, without specialising on constants."""

    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        self._function, self._inline = function, inline
        self._lowered: dict[tuple[Any, ...], Any] = {}

    def signature(self, arguments: tuple[Any, ...]) -> Any:
        plain = tuple(map(types.unliteral, arguments))
        if plain not in self._lowered:
            target, flags = registry.cpu_target, compiler.Flags()
            target.options.parse_as_flags(flags, {"nopython": True, "forceinline": self._inline, **OPTIONS})
            flags.no_compile = flags.no_cpython_wrapper = True
            library = _LinkOnlyLibrary(target.target_context.codegen(), self._function.__name__)
            contexts = (target.typing_context, target.target_context)
            self._lowered[plain] = compiler.compile_extra(
                *contexts, self._function, plain, None, flags, {}, library=library
            )
        return self._lowered[plain].signature

    def call(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = self._lowered[signature.args]
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)


_SUBROUTINES: dict[Callable[..., Any], _Subroutine] = {}


def _register(function: _F, inline: bool) -> _F:
    lowering = _SUBROUTINES[function] = _Subroutine(function, inline)
    members = {"key": staticmethod(function), "generic": lambda _, args, __: lowering.signature(args)}
    templates.infer_global(function, types.Function(type("Template", (templates.AbstractTemplate,), members)))
    lower_builtin(function, types.VarArg(types.Any))(lowering.call)
    return function


def inlined(function: _F) -> _F:
    """Lets kernels call a function, and inlines it. It cannot create arrays or take keyword arguments."""
    return _register(function, inline=True)


def subroutine(function: _F) -> _F:
    """Like `inlined`, but does not force inlining. Use it for a function that is large or seldom called."""
    return _register(function, inline=False)


def bound_method(function: Any, receiver: Any) -> Any:
    """Returns the numba type of a subroutine as a method of `receiver`, or None if it is no subroutine."""
    if function not in _SUBROUTINES:
        return None

    def generic(_template: Any, args: Any, _keywords: Any) -> Any:
        whole = _SUBROUTINES[function].signature((receiver, *args))
        return templates.signature(whole.return_type, *whole.args[1:], recvr=receiver)

    members = {"key": staticmethod(function), "generic": generic}
    return types.BoundFunction(type("Template", (templates.AbstractTemplate,), members), receiver)
