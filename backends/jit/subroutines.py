"""Decorators for the functions that kernels call, which compile much faster than nested `njit` functions.

numba optimises each `njit` function and emits its machine code together with all that it calls, which takes
minutes for a deep call tree. Subroutines are only lowered to LLVM IR, and the kernel is optimised once.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import codegen, compiler, compiler_machinery, registry, typed_passes, untyped_passes
from numba.core.typing import templates
from numba.extending import lower_builtin

OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_F = TypeVar("_F", bound=Callable[..., Any])


class _LinkOnlyLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A code library that skips optimisation and machine code, and so can only be linked into another."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """numba's passes, without those for features that kernels do not use, such as closures."""

    def define_pipelines(self) -> list[Any]:
        manager = compiler_machinery.PassManager("epika")
        for name in ("TranslateByteCode", "FixupArgs", "IRProcessing", "GenericRewrites", "ReconstructSSA"):
            manager.add_pass(getattr(untyped_passes, name))
        for name in ("NopythonTypeInference", "PreLowerStripPhis", "IRLegalization", "NativeLowering"):
            manager.add_pass(getattr(typed_passes, name))
        manager.add_pass(typed_passes.NoPythonBackend)
        manager.finalize()
        return [manager]


class _Subroutine:
    """Lowers a function once for each tuple of argument types."""

    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        self._function, self._inline = function, inline
        self._lowered: dict[tuple[Any, ...], Any] = {}

    def signature(self, plain: tuple[Any, ...]) -> Any:
        if plain not in self._lowered:
            target, flags = registry.cpu_target, compiler.Flags()
            target.options.parse_as_flags(flags, {"nopython": True, "forceinline": self._inline, **OPTIONS})
            flags.no_compile = flags.no_cpython_wrapper = True
            library = _LinkOnlyLibrary(target.target_context.codegen(), self._function.__name__)
            contexts = (target.typing_context, target.target_context)
            self._lowered[plain] = compiler.compile_extra(
                *contexts, self._function, plain, None, flags, {}, library=library, pipeline_class=Pipeline
            )
        return self._lowered[plain].signature

    def call(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = self._lowered[signature.args]
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)


_SUBROUTINES: dict[Callable[..., Any], _Subroutine] = {}


def register(function: Callable[..., Any], signature: Callable[..., Any], lower: Callable[..., Any]) -> None:
    """Tells numba how to type a call from the types of its arguments, and how to generate its code."""
    members = {"key": staticmethod(function), "generic": lambda _, args, __: signature(_plain(args))}
    templates.infer_global(function, types.Function(type("Template", (templates.AbstractTemplate,), members)))
    lower_builtin(function, types.VarArg(types.Any))(lower)


def _plain(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """Forgets which arguments are constants, so that a function is not specialised on them."""
    return tuple(map(types.unliteral, arguments))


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


def bound_method(function: Any, receiver: Any) -> Any:
    """Returns the numba type of a subroutine as a method of `receiver`, or None if it is no subroutine."""
    if function not in _SUBROUTINES:
        return None

    def generic(_template: Any, args: Any, _keywords: Any) -> Any:
        whole = _SUBROUTINES[function].signature(_plain((receiver, *args)))
        return templates.signature(whole.return_type, *whole.args[1:], recvr=receiver)

    members = {"key": staticmethod(function), "generic": generic}
    return types.BoundFunction(type("Template", (templates.AbstractTemplate,), members), receiver)
