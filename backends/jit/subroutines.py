"""Decorators for the functions that kernels call, which compile much faster than nested `njit` functions.

numba optimises each `njit` function and emits its machine code together with all that it calls, which takes
minutes for a deep call tree. Subroutines are only lowered to LLVM IR, and the kernel is optimised once.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core.typing import templates
from numba.extending import lower_builtin

from epika.backends.jit.pipeline import emit_call, template, translate

_F = TypeVar("_F", bound=Callable[..., Any])


class _Subroutine:
    """Lowers a function once for each tuple of argument types."""

    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        self._function, self._inline = function, inline
        self._lowered: dict[tuple[Any, ...], Any] = {}

    def signature(self, plain: tuple[Any, ...]) -> Any:
        if plain not in self._lowered:
            self._lowered[plain] = translate(
                self._function, plain, forceinline=self._inline, no_cpython_wrapper=True
            )
        return self._lowered[plain].signature

    def call(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit_call(context, builder, self._lowered[signature.args], arguments)


_SUBROUTINES: dict[Callable[..., Any], _Subroutine] = {}


def register(function: Callable[..., Any], signature: Callable[..., Any], lower: Callable[..., Any]) -> None:
    """Tells numba how to type a call from the types of its arguments, and how to generate its code."""
    templates.infer_global(function, types.Function(template(function, signature)))
    lower_builtin(function, types.VarArg(types.Any))(lower)


def _register(function: _F, inline: bool) -> _F:
    lowering = _SUBROUTINES[function] = _Subroutine(function, inline)
    register(function, lowering.signature, lowering.call)
    return function


def inlined(function: _F) -> _F:
    """Lets kernels call a function, and inlines it. It cannot create arrays or take keyword arguments."""
    return _register(function, inline=True)


def subroutine(function: _F) -> _F:
    """Like `inlined`, but does not force inlining. Use it for a function that is large or seldom called."""
    return _register(function, inline=False)


@functools.cache
def bound_method(function: Any, receiver: Any) -> Any:
    """Returns the numba type of a subroutine as a method of `receiver`, or None if it is no subroutine."""
    if function not in _SUBROUTINES:
        return None

    def signature(args: tuple[Any, ...]) -> Any:
        whole = _SUBROUTINES[function].signature((receiver, *args))
        return templates.signature(whole.return_type, *whole.args[1:], recvr=receiver)

    return types.BoundFunction(template(function, signature), receiver)
