"""The numba types and code generation for the structs, records and vectors of structs.py.

Kernels can also call a struct's methods, if they are marked `inlined` or `subroutine`.
"""

import ctypes
import functools
import mmap
import operator
import typing
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import extending, from_dtype, types
from numba.core import cgutils, imputils
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, register_model

from epika.backends.jit.structs import (
    HUGE_BLOCK,
    MADV_HUGEPAGE,
    Vector,
    array_layout,
    ctype_of,
    fields_of,
    is_record,
    is_struct,
)
from epika.backends.jit.subroutines import bound_method, inlined, subroutine

_F = TypeVar("_F", bound=Callable[..., Any])
_BYTES, _INT = ir.IntType(8).as_pointer(), ir.IntType(64)
_SCALARS = {ctypes.c_double: types.float64, ctypes.c_uint64: types.uint64, ctypes.c_int32: types.int32}


class _Pointer(types.Type):  # type: ignore[misc]
    def __init__(self, hint: Any) -> None:
        self.hint = hint
        super().__init__(f"{type(self).__name__}({hint!r})")


class _Struct(_Pointer):
    pass


class _Vector(_Pointer, types.IterableType):  # type: ignore[misc]
    """A pointer to a vector's header. Its `hint` is the type of the items."""

    @property
    def iterator_type(self) -> "_Iterator":
        return _Iterator(self)


class _Iterator(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self, vector: _Vector) -> None:
        self.vector = vector
        super().__init__(f"iter({vector})", _type_of(vector.hint))


register_model(_Struct)(models.OpaqueModel)
register_model(_Vector)(models.OpaqueModel)


@register_model(_Iterator)
class _IteratorModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, iterator: _Iterator) -> None:
        super().__init__(
            manager, iterator, [("vector", iterator.vector), ("index", types.EphemeralPointer(types.int64))]
        )


@functools.cache
def _type_of(hint: Any) -> Any:
    """Returns the numba type of a hint. An `Int32` is widened to 64 bits when it is loaded."""
    if typing.get_origin(hint) is Vector:
        return _Vector(typing.get_args(hint)[0])
    if is_struct(hint) or is_record(hint):
        return _Struct(hint)
    if layout := array_layout(hint):
        return types.Array(from_dtype(layout[0]), layout[1], "C")
    return types.int64 if ctype_of(hint) is ctypes.c_int32 else _SCALARS.get(ctype_of(hint), types.int64)


def argument_type(hint: Any) -> Any:
    """Returns the numba type of a kernel's argument or result."""
    if typing.get_origin(hint) is tuple:
        return types.Tuple([argument_type(each) for each in typing.get_args(hint)])
    if hasattr(hint, "by_value"):
        return types.BaseTuple.from_types([argument_type(each) for each in fields_of(hint).values()], hint)
    return {bool: types.boolean, type(None): types.void}.get(hint) or _type_of(hint)


@extending.unbox(_Struct)
def _from_address(_struct: _Struct, address: Any, context: Any) -> Any:
    return extending.NativeValue(context.pyapi.long_as_voidptr(address))


def _array(context: Any, builder: Any, of_type: Any, items: Any, shape: list[Any]) -> Any:
    """Builds an array as one value, which is far less IR than numba's way of filling it in memory."""
    model, strides = context.data_model_manager[of_type], [_INT(of_type.dtype.bitwidth // 8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.get_constant_null(of_type)
    data = builder.bitcast(items, context.get_data_type(of_type.dtype).as_pointer())
    count = functools.reduce(builder.mul, shape)
    for name, value in (("data", data), ("nitems", count), ("itemsize", strides[-1])):
        array = builder.insert_value(array, value, model.get_field_position(name))
    for name, values in (("shape", shape), ("strides", strides)):
        for axis, value in enumerate(values):
            array = builder.insert_value(array, value, [model.get_field_position(name), axis])
    return array


def _constant(builder: Any, address: Any, index: int, of_type: Any) -> Any:
    """Loads a word of a record. LLVM is told that it never changes, and so can keep it in a register."""
    value = builder.load(builder.bitcast(_word(builder, address, index), of_type.as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _scalar(context: Any, builder: Any, address: Any, hint: Any) -> tuple[Any, Any]:
    stored = _SCALARS.get(ctype_of(hint), types.int64)
    return builder.bitcast(address, context.get_value_type(stored).as_pointer()), stored


def _with_alias_tag(builder: Any, access: Any, name: str) -> Any:
    """Tells LLVM that accesses with different names never alias, so that loads need not be repeated."""
    module = builder.module
    node = module.add_metadata([name, module.add_metadata(["epika"]), _INT(0)])
    access.set_metadata("tbaa", module.add_metadata([node, node, _INT(0)]))
    return access


def _load(context: Any, builder: Any, address: Any, hint: Any, name: str) -> Any:
    if isinstance(_type_of(hint), _Pointer):
        return address
    pointer, stored = _scalar(context, builder, address, hint)
    return context.cast(
        builder, _with_alias_tag(builder, builder.load(pointer), name), stored, _type_of(hint)
    )


def _store(context: Any, builder: Any, address: Any, hint: Any, name: str, value: Any, of_type: Any) -> None:
    if is_struct(hint):
        for field, each in fields_of(hint).items():
            tag, source = f"{hint}.{field}", _field(builder, value, hint, field)
            copy = _load(context, builder, source, each, tag)
            _store(context, builder, _field(builder, address, hint, field), each, tag, copy, _type_of(each))
    else:
        pointer, stored = _scalar(context, builder, address, hint)
        _with_alias_tag(builder, builder.store(context.cast(builder, value, of_type, stored), pointer), name)


def _field(builder: Any, struct: Any, hint: Any, name: str) -> Any:
    return builder.gep(struct, [_INT(getattr(ctype_of(hint), name).offset)])


def _word(builder: Any, vector: Any, index: int) -> Any:
    return builder.gep(builder.bitcast(vector, _INT.as_pointer()), [_INT(index)])


def _size(builder: Any, vector: Any, hint: Any) -> Any:
    return _with_alias_tag(builder, builder.load(_word(builder, vector, 1)), f"size of {hint}")


def _item(builder: Any, vector: Any, hint: Any, index: Any) -> Any:
    items = _with_alias_tag(builder, builder.load(builder.bitcast(vector, _BYTES.as_pointer())), "address")
    return builder.gep(items, [builder.mul(index, _INT(ctypes.sizeof(ctype_of(hint))))])


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
    key = _Struct

    def generic_resolve(self, struct: _Struct, name: str) -> Any:
        if name in fields_of(struct.hint):
            return _type_of(fields_of(struct.hint)[name])
        return bound_method(getattr(struct.hint, name, None), struct)


@extending.lower_getattr_generic(_Struct)
def _get_field(context: Any, builder: Any, struct: _Struct, value: Any, name: str) -> Any:
    address, hint = _field(builder, value, struct.hint, name), fields_of(struct.hint)[name]
    if is_record(hint) or not is_record(struct.hint):
        return _load(context, builder, address, hint, f"{struct.hint}.{name}")
    if not isinstance(field := _type_of(hint), types.Array):
        return _constant(builder, address, 0, context.get_value_type(field))
    shape = [_constant(builder, address, 1 + axis, _INT) for axis in range(field.ndim)]
    return _array(context, builder, field, _constant(builder, address, 0, _BYTES), shape)


@extending.lower_setattr_generic(_Struct)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    hint = signature.args[0].hint
    address = _field(builder, args[0], hint, name)
    _store(context, builder, address, fields_of(hint)[name], f"{hint}.{name}", args[1], signature.args[1])


def _vector_builtin(function: Any, result: Callable[[Any], Any], arity: int) -> Callable[[_F], _F]:
    """Registers code generation for a built-in function of a vector and `arity` further arguments."""

    def generic(_template: Any, args: Any, _keywords: Any) -> Any:
        if not isinstance(args[0], _Vector):
            return None
        return result(args[0].hint)(args[0], *(types.int64, _type_of(args[0].hint))[:arity])

    templates.infer_global(function)(type("Template", (templates.AbstractTemplate,), {"generic": generic}))
    return lower_builtin(function, _Vector, *[types.Any] * arity)


@_vector_builtin(len, lambda _hint: types.int64, 0)
def _length(_context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _size(builder, args[0], signature.args[0].hint)


@_vector_builtin(operator.getitem, _type_of, 1)
def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    hint = signature.args[0].hint
    return _load(context, builder, _item(builder, args[0], hint, args[1]), hint, str(hint))


@_vector_builtin(operator.setitem, lambda _hint: types.none, 2)
def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    hint = signature.args[0].hint
    _store(
        context, builder, _item(builder, args[0], hint, args[1]), hint, str(hint), args[2], signature.args[2]
    )
    return context.get_dummy_value()


@lower_builtin("getiter", _Vector)
def _iterate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    iterator = context.make_helper(builder, signature.return_type)
    iterator.vector, iterator.index = args[0], cgutils.alloca_once_value(builder, _INT(0))
    return iterator._getvalue()


@lower_builtin("iternext", _Iterator)
@imputils.iternext_impl(imputils.RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, args: Any, result: Any) -> None:
    """Yields the next item. Items that are appended during the loop are visited too."""
    iterator, hint = (context.make_helper(builder, signature.args[0], args[0]), signature.args[0].vector.hint)
    index = builder.load(iterator.index)
    more = builder.icmp_signed("<", index, _size(builder, iterator.vector, hint))
    result.set_valid(more)
    with builder.if_then(more):
        result.yield_(_load(context, builder, _item(builder, iterator.vector, hint, index), hint, str(hint)))
        builder.store(builder.add(index, _INT(1)), iterator.index)


@intrinsic
def _header(_context: Any, vector: Any) -> Any:
    return types.CPointer(types.int64)(vector), lambda _, builder, __, args: _word(builder, args[0], 0)


@intrinsic
def _set_size(_context: Any, vector: Any, size: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        _with_alias_tag(builder, builder.store(args[1], _word(builder, args[0], 1)), f"size of {vector.hint}")

    return types.void(vector, types.int64), generate


@intrinsic
def _item_size(_context: Any, vector: Any) -> Any:
    return types.int64(vector), lambda *_: _INT(ctypes.sizeof(ctype_of(vector.hint)))


def array_view(dtype: Any, columns: int = 0) -> Any:
    """Returns an intrinsic that views a vector as an array, either flat or with this many columns."""
    result = types.Array(dtype, 2 if columns else 1, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        items = _item(builder, args[0], signature.args[0].hint, _INT(0))
        length = builder.udiv(_size(builder, args[0], signature.args[0].hint), _INT(columns or 1))
        return _array(context, builder, result, items, [length, _INT(columns)][: result.ndim])

    return intrinsic(lambda _context, vector: (result(vector), generate))


@intrinsic
def _zero(_context: Any, address: Any, size: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        cgutils.memset(builder, builder.inttoptr(args[0], _BYTES), args[1], 0)

    return types.void(types.int64, types.int64), generate


@intrinsic
def _copy(_context: Any, target: Any, source: Any, size: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        cgutils.raw_memcpy(builder, *(builder.inttoptr(each, _BYTES) for each in args[:2]), args[2], 1)

    return types.void(types.int64, types.int64, types.int64), generate


@intrinsic
def prefetch(_context: Any, vector: Any, index: Any) -> Any:
    """Prefetches an item into the CPU cache. The index may be out of range."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        small = ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [_BYTES, small, small, small])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        builder.call(function, [_item(builder, args[0], vector.hint, args[1]), small(0), small(3), small(1)])

    return types.void(vector, types.int64), generate


def struct_at(hint: type) -> Any:
    """Returns an intrinsic that casts an address to a struct of this type."""

    def typing_(_context: Any, address: Any) -> Any:
        return _Struct(hint)(types.int64), lambda _, builder, __, args: builder.inttoptr(args[0], _BYTES)

    return intrinsic(typing_)


_reallocate = types.ExternalFunction("PyMem_RawRealloc", types.int64(types.int64, types.int64))
_free = types.ExternalFunction("PyMem_RawFree", types.void(types.int64))
_allocate = types.ExternalFunction("PyMem_RawCalloc", types.int64(types.int64, types.int64))
_advise = types.ExternalFunction("madvise", types.int32(types.int64, types.int64, types.int32))
_PAGE = mmap.PAGESIZE


@subroutine
def _reserve(header: Any, size: int, width: int) -> None:
    """Enlarges a vector's block. A large one is copied, since `realloc` would break up its huge pages."""
    old = header[2] * width
    in_place = 0 < old // 4 < HUGE_BLOCK
    capacity = max(size, header[2] + header[2] // 2 if in_place else 2 * header[2], 8)
    address = _reallocate(header[0], capacity * width) if in_place else _allocate(capacity, width)
    if address == 0:
        raise MemoryError
    if capacity * width >= HUGE_BLOCK:
        _advise(address & -_PAGE, capacity * width + address % _PAGE, MADV_HUGEPAGE)
    if in_place:
        _zero(address + old, capacity * width - old)
    elif old:
        _copy(address, header[0], old)
        _free(header[0])
    header[0], header[2] = address, capacity


@inlined
def _resize(vector: Any, size: int) -> None:
    header = _header(vector)
    if size > header[2]:
        _reserve(header, size, _item_size(vector))
    _set_size(vector, size)


@inlined
def _grow(vector: Any) -> Any:
    vector.resize(len(vector) + 1)
    return vector[len(vector) - 1]


@inlined
def _append(vector: Any, item: Any) -> None:
    vector.resize(len(vector) + 1)
    vector[len(vector) - 1] = item


@inlined
def _pop(vector: Any) -> Any:
    _set_size(vector, len(vector) - 1)
    return vector[len(vector)]


@inlined
def _clear(vector: Any) -> None:
    _set_size(vector, 0)


@inlined
def _append_range(vector: Any, source: Any, start: int, count: int) -> None:
    size = len(vector)
    vector.resize(size + count)
    for offset in range(count):
        vector[size + offset] = source[start + offset]


_METHODS = {each.__name__[1:]: each for each in (_resize, _grow, _append, _append_range, _pop, _clear)}


@templates.infer_getattr
class _Methods(templates.AttributeTemplate):  # type: ignore[misc]
    key = _Vector

    def generic_resolve(self, vector: _Vector, name: str) -> Any:
        return bound_method(_METHODS.get(name), vector)
