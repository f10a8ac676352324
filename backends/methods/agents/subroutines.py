"""The functions of the agents kernel.

numba optimises each `njit` function, and makes machine code for it, together with all that it calls. For a
kernel of this many layers that takes minutes. These are only lowered, and the kernel is optimised once.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import codegen, compiler, registry
from numba.core.typing import templates
from numba.extending import lower_builtin

from epika.backends.jit.cache import OPTIONS

_F = TypeVar("_F", bound=Callable[..., Any])


class _Unfinished(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Fit only to be linked into another library."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Subroutine:
    """It is lowered once for each list of argument types, whatever constants it is given."""

    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        self._function, self._inline = function, inline
        self._made: dict[tuple[Any, ...], Any] = {}

    def signature(self, arguments: tuple[Any, ...]) -> Any:
        plain = tuple(map(types.unliteral, arguments))
        if plain not in self._made:
            target, flags = registry.cpu_target, compiler.Flags()
            target.options.parse_as_flags(flags, {"nopython": True, "forceinline": self._inline, **OPTIONS})
            flags.no_compile = flags.no_cpython_wrapper = True
            library = _Unfinished(target.target_context.codegen(), self._function.__name__)
            contexts = (target.typing_context, target.target_context)
            self._made[plain] = compiler.compile_extra(
                *contexts, self._function, plain, None, flags, {}, library=library
            )
        return self._made[plain].signature

    def call(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = self._made[signature.args]
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)


def _register(function: _F, inline: bool) -> _F:
    subroutine = Subroutine(function, inline)
    members = {"key": staticmethod(function), "generic": lambda _, args, __: subroutine.signature(args)}
    templates.infer_global(function, types.Function(type("Template", (templates.AbstractTemplate,), members)))
    lower_builtin(function, types.VarArg(types.Any))(subroutine.call)
    return function


def inlined(function: _F) -> _F:
    """It is inlined. Like a kernel it cannot make arrays, and takes no keyword arguments."""
    return _register(function, inline=True)


def native(function: _F) -> _F:
    """As `inlined`, for a function that is large or seldom called."""
    return _register(function, inline=False)
