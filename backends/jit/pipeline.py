"""Translates one Python function to LLVM IR with numba's front end, leaving out what kernels do not need.

Kernels count no references, and use few types. So each call is typed once, and the commonest operations are
lowered directly. All this is done in contexts of our own, and changes nothing for other users of numba.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import (
    cgutils,
    compiler,
    compiler_machinery,
    lowering,
    registry,
    typed_passes,
    typing,
    untyped_passes,
)
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model

from epika.backends.jit.machine import SUCCESS, Source

_INT = ir.IntType(64)


class _Function(types.Function):  # type: ignore[misc]
    """A function's type that remembers its signatures. numba would try dozens of templates at each call."""

    def __init__(self, candidates: Any) -> None:
        super().__init__(candidates)
        self._signatures: dict[Any, Any] = {}

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        if kws:
            return super().get_call_type(context, args, kws)
        if (key := tuple(args)) not in self._signatures:
            self._signatures[key] = super().get_call_type(context, args, kws)
        return self._signatures[key]


register_model(_Function)(models.OpaqueModel)
_function = functools.cache(_Function)


def template(key: Any, signature: Callable[[tuple[Any, ...]], Any]) -> Any:
    """Returns a template that types a call from the types of its arguments.

    It forgets which arguments are constants, so that no function is specialised on them.
    """

    def generic(_template: Any, args: Any, _keywords: Any) -> Any:
        return signature(tuple(map(types.unliteral, args)))

    return type("Template", (templates.AbstractTemplate,), {"key": staticmethod(key), "generic": generic})


def _on_numbers(builtin: Any, result: Callable[..., Any], lower: Callable[..., Any]) -> Any:
    def signature(args: tuple[Any, ...]) -> Any:
        numbers = all(isinstance(each, types.Integer | types.Float) for each in args)
        return result(*args)(*args) if numbers else None

    lower_builtin(lower, types.VarArg(types.Any))(lower)
    return type("Template", (template(builtin, signature),), {"get_impl_key": lambda *_: lower})


def _extreme(builtin: Any, comparison: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        from numba.cpython.builtins import do_minmax

        return do_minmax(context, builder, signature.args, args, comparison)

    return _on_numbers(builtin, lambda *args: _context().typing_context.unify_types(*args), lower)


_BUILTINS = (
    _extreme(min, operator.lt),
    _extreme(max, operator.gt),
    _on_numbers(
        int,
        lambda number: number if isinstance(number, types.Integer) else types.int64,
        lambda context, builder, call, args: context.cast(builder, *args, *call.args, call.return_type),
    ),
)
"""numba would compile each of these to machine code of its own, for each list of argument types."""


class _Typing(typing.Context):  # type: ignore[misc]
    def resolve_value_type(self, value: Any) -> Any:
        return self._function_type(value) or super().resolve_value_type(value)

    def resolve_function_type(self, function: Any, args: Any, kws: Any) -> Any:
        if isinstance(known := self._function_type(function) or function, _Function):
            return known.get_call_type(self, args, kws)
        return super().resolve_function_type(function, args, kws)

    def _function_type(self, value: Any) -> _Function | None:
        found = self._lookup_global(value) if callable(value) else None
        if found is None or type(found) is not types.Function:
            return None
        return _function((*(each for each in _BUILTINS if each.key is value), *found.templates))


def _item_address(lower: Any, array: Any, index: Any) -> Any:
    """Returns the address of one item of a contiguous array, or None if the index is of another kind."""
    builder, array_type, index_type = lower.builder, lower.typeof(array.name), lower.typeof(index.name)
    kinds = tuple(index_type) if isinstance(index_type, types.BaseTuple) else (index_type,)
    if not (
        isinstance(array_type, types.Array)
        and (array_type.layout, array_type.ndim) == ("C", len(kinds))
        and isinstance(array_type.dtype, types.Number)
        and all(isinstance(each, types.Integer) for each in kinds)
    ):
        return None
    fields, indices = lower.loadvar(array.name), lower.loadvar(index.name)
    position, offset = lower.context.data_model_manager[array_type].get_field_position, None
    for axis, kind in enumerate(kinds):
        place = builder.extract_value(indices, axis) if isinstance(index_type, types.BaseTuple) else indices
        place = lower.context.cast(builder, place, kind, types.int64 if kind.signed else types.uint64)
        length = builder.extract_value(fields, [position("shape"), axis])
        if kind.signed and getattr(kind, "literal_value", -1) < 0:
            place = builder.select(
                builder.icmp_signed("<", place, _INT(0)), builder.add(place, length), place
            )
        offset = builder.add(builder.mul(offset, length), place) if axis else place
    return builder.gep(builder.extract_value(fields, position("data")), [offset])


class _Lower(lowering.Lower):  # type: ignore[misc]
    def pre_block(self, block: Any) -> None:
        """Skips the search for `try` statements, which kernels do not have."""
        self._cur_ir_block = block

    def lower_getitem(self, result: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if (address := _item_address(self, array, index)) is None:
            return super().lower_getitem(result, expr, array, index, signature)
        return self.context.cast(self.builder, self.builder.load(address), signature.return_type, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if (address := _item_address(self, array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        return self.builder.store(self._cast_var(value, self.typeof(array.name).dtype), address)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name, lowering_class = "epika_lowering", _Lower


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """numba's passes, without those for features that kernels do not use, such as closures."""

    def define_pipelines(self) -> list[Any]:
        manager = compiler_machinery.PassManager("epika")
        for name in ("TranslateByteCode", "FixupArgs", "GenericRewrites", "ReconstructSSA"):
            manager.add_pass(getattr(untyped_passes, name))
        manager.add_pass(typed_passes.NopythonTypeInference)
        for step in (typed_passes.PreLowerStripPhis, _Lowering, typed_passes.NoPythonBackend):
            manager.add_pass(step)
        manager.finalize()
        return [manager]


@functools.cache
def _context() -> Any:
    """Returns a copy of numba's target context that loads numba's own definitions only once."""
    context = registry.cpu_target.target_context.subtarget(typing_context=_Typing())
    context.refresh()
    return context.subtarget(refresh=lambda: [context.install_registry(each) for each in context._registries])


def translate(function: Callable[..., Any], arguments: Any, result: Any = None, **options: bool) -> Any:
    """Returns numba's compile result, whose `library` is a `Source`. The options are those of `njit`."""
    context, flags = _context(), compiler.Flags()
    fixed = {"nopython": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    registry.cpu_target.options.parse_as_flags(flags, fixed | options)
    flags.no_compile = True
    return compiler.compile_extra(
        context.typing_context, context, function, arguments, result, flags, {}, Source(), _Pipeline
    )


def emit_call(context: Any, builder: Any, callee: Any, arguments: Any) -> Any:
    """Calls a result of `translate`. Unlike numba, it checks for an exception only if there can be one."""
    convention, result = context.call_conv, callee.signature.return_type
    assert not isinstance(result, types.Optional)
    context.add_linking_libs([callee.library])
    slot = cgutils.alloca_once(builder, convention.get_return_type(result).pointee)
    values = convention._get_arg_packer(callee.signature.args).as_arguments(builder, arguments)
    function = context.declare_function(builder.module, callee.fndesc)
    code = builder.call(function, [slot, convention._get_excinfo_argument(builder.function), *values])
    if callee.library.may_raise:
        failed = builder.and_(*(builder.icmp_signed("!=", code, code.type(each)) for each in SUCCESS))
        with cgutils.if_unlikely(builder, failed):
            builder.ret(code)
    return context.get_returned_value(builder, result, builder.load(slot))
