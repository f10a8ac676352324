"""Teaches numba the structures and vectors of structs.py."""

import ctypes
import mmap
import operator
import sys
import typing
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typing import templates
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from epika.backends.jit.cache import routine
from epika.backends.methods.agents.structs import Vector, fields_of, is_struct, stored_as
from epika.backends.methods.agents.subroutines import Subroutine

_F = TypeVar("_F", bound=Callable[..., Any])
_BYTES, _INT = ir.IntType(8).as_pointer(), ir.IntType(64)
_SCALARS = {ctypes.c_double: types.float64, ctypes.c_uint64: types.uint64, ctypes.c_int32: types.int32}


class _Pointer(types.Type):  # type: ignore[misc]
    def __init__(self, kind: Any) -> None:
        self.kind = kind
        super().__init__(f"{type(self).__name__}({kind!r})")


class _Struct(_Pointer):
    pass


class _Vector(_Pointer, types.IterableType):  # type: ignore[misc]
    """Its `kind` is that of its items."""

    @property
    def iterator_type(self) -> "_Iterator":
        return _Iterator(self)


class _Iterator(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self, vector: _Vector) -> None:
        self.vector = vector
        super().__init__(f"iter({vector})", _type_of(vector.kind))


register_model(_Struct)(models.OpaqueModel)
register_model(_Vector)(models.OpaqueModel)


@register_model(_Iterator)
class _IteratorModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, iterator: _Iterator) -> None:
        super().__init__(
            manager, iterator, [("vector", iterator.vector), ("index", types.EphemeralPointer(types.int64))]
        )


def _type_of(kind: Any) -> Any:
    """As a kernel holds it, which for a `Small` is in 64 bits."""
    if typing.get_origin(kind) is Vector:
        return _Vector(typing.get_args(kind)[0])
    if is_struct(kind):
        return _Struct(kind)
    return types.int64 if stored_as(kind) is ctypes.c_int32 else _SCALARS.get(stored_as(kind), types.int64)


def _scalar(context: Any, builder: Any, address: Any, kind: Any) -> tuple[Any, Any]:
    stored = _SCALARS.get(stored_as(kind), types.int64)
    return builder.bitcast(address, context.get_value_type(stored).as_pointer()), stored


def _tagged(builder: Any, access: Any, name: str) -> Any:
    """Tells LLVM that only accesses of one name touch this memory. Else each store would void every load."""
    module = builder.module
    node = module.add_metadata([name, module.add_metadata(["epika"]), _INT(0)])
    access.set_metadata("tbaa", module.add_metadata([node, node, _INT(0)]))
    return access


def _load(context: Any, builder: Any, address: Any, kind: Any, name: str) -> Any:
    if isinstance(_type_of(kind), _Pointer):
        return address
    pointer, stored = _scalar(context, builder, address, kind)
    return context.cast(builder, _tagged(builder, builder.load(pointer), name), stored, _type_of(kind))


def _store(context: Any, builder: Any, address: Any, kind: Any, name: str, value: Any, of_type: Any) -> None:
    if is_struct(kind):
        for field, each in fields_of(kind).items():
            tag, source = f"{kind}.{field}", _field(builder, value, kind, field)
            copy = _load(context, builder, source, each, tag)
            _store(context, builder, _field(builder, address, kind, field), each, tag, copy, _type_of(each))
    else:
        pointer, stored = _scalar(context, builder, address, kind)
        _tagged(builder, builder.store(context.cast(builder, value, of_type, stored), pointer), name)


def _field(builder: Any, struct: Any, kind: Any, name: str) -> Any:
    return builder.gep(struct, [_INT(getattr(stored_as(kind), name).offset)])


def _word(builder: Any, vector: Any, index: int) -> Any:
    return builder.gep(builder.bitcast(vector, _INT.as_pointer()), [_INT(index)])


def _size(builder: Any, vector: Any, kind: Any) -> Any:
    return _tagged(builder, builder.load(_word(builder, vector, 1)), f"size of {kind}")


def _item(builder: Any, vector: Any, kind: Any, index: Any) -> Any:
    items = _tagged(builder, builder.load(builder.bitcast(vector, _BYTES.as_pointer())), "address")
    return builder.gep(items, [builder.mul(index, _INT(ctypes.sizeof(stored_as(kind))))])


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
    key = _Struct

    def generic_resolve(self, struct: _Struct, name: str) -> Any:
        return _type_of(fields_of(struct.kind)[name]) if name in fields_of(struct.kind) else None


@lower_getattr_generic(_Struct)
def _get_field(context: Any, builder: Any, struct: _Struct, value: Any, name: str) -> Any:
    return _load(
        context,
        builder,
        _field(builder, value, struct.kind, name),
        fields_of(struct.kind)[name],
        f"{struct.kind}.{name}",
    )


@lower_setattr_generic(_Struct)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind = signature.args[0].kind
    _store(
        context,
        builder,
        _field(builder, args[0], kind, name),
        fields_of(kind)[name],
        f"{kind}.{name}",
        args[1],
        signature.args[1],
    )


def _on_vectors(function: Any, result: Callable[[Any], Any], arity: int) -> Callable[[_F], _F]:
    """Gives a built-in function, on a vector and `arity` further arguments, straight machine code."""

    def generic(_template: Any, args: Any, _keywords: Any) -> Any:
        if not isinstance(args[0], _Vector):
            return None
        return result(args[0].kind)(args[0], *(types.int64, _type_of(args[0].kind))[:arity])

    templates.infer_global(function)(type("Template", (templates.AbstractTemplate,), {"generic": generic}))
    return lower_builtin(function, _Vector, *[types.Any] * arity)


@_on_vectors(len, lambda _kind: types.int64, 0)
def _length(_context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _size(builder, args[0], signature.args[0].kind)


@_on_vectors(operator.getitem, _type_of, 1)
def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0].kind
    return _load(context, builder, _item(builder, args[0], kind, args[1]), kind, str(kind))


@_on_vectors(operator.setitem, lambda _kind: types.none, 2)
def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0].kind
    _store(
        context, builder, _item(builder, args[0], kind, args[1]), kind, str(kind), args[2], signature.args[2]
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
    """It also visits the items that are appended on the way."""
    iterator, kind = context.make_helper(builder, signature.args[0], args[0]), signature.args[0].vector.kind
    index = builder.load(iterator.index)
    more = builder.icmp_signed("<", index, _size(builder, iterator.vector, kind))
    result.set_valid(more)
    with builder.if_then(more):
        result.yield_(_load(context, builder, _item(builder, iterator.vector, kind, index), kind, str(kind)))
        builder.store(builder.add(index, _INT(1)), iterator.index)


def _casting(result: Any, argument: Any) -> tuple[Any, Any]:
    return result(argument), lambda context, builder, _, args: builder.bitcast(
        args[0], context.get_value_type(result)
    )


@intrinsic
def _header(_context: Any, vector: Any) -> Any:
    return _casting(types.CPointer(types.int64), vector)


@intrinsic
def _set_size(_context: Any, vector: Any, size: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        _tagged(builder, builder.store(args[1], _word(builder, args[0], 1)), f"size of {vector.kind}")

    return types.void(vector, types.int64), generate


@intrinsic
def _width(_context: Any, vector: Any) -> Any:
    return types.int64(vector), lambda *_: _INT(ctypes.sizeof(stored_as(vector.kind)))


def viewed_as(dtype: Any, columns: int = 0) -> Any:
    """A function for kernels that gives a vector's memory as an array, flat or of so many columns."""
    result = types.Array(dtype, 2 if columns else 1, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, size = context.make_array(result)(context, builder), dtype.bitwidth // 8
        items = builder.bitcast(_item(builder, args[0], signature.args[0].kind, _INT(0)), array.data.type)
        length = builder.udiv(_size(builder, args[0], signature.args[0].kind), _INT(columns or 1))
        shape, strides = ([length, _INT(columns)], [columns * size, size]) if columns else ([length], [size])
        steps = [_INT(each) for each in strides]
        context.populate_array(array, data=items, shape=shape, strides=steps, itemsize=size, meminfo=None)
        return array._getvalue()

    return intrinsic(lambda _context, vector: (result(vector), generate))


@intrinsic
def _clear(_context: Any, address: Any, size: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        cgutils.memset(builder, builder.inttoptr(args[0], _BYTES), args[1], 0)

    return types.void(types.int64, types.int64), generate


@intrinsic
def prefetch(_context: Any, vector: Any, index: Any) -> Any:
    """Asks for an item that will soon be needed. It need not exist."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        small = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [_BYTES, small, small, small])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [_item(builder, args[0], vector.kind, args[1]), small(0), small(3), small(1)])

    return types.void(vector, types.int64), generate


def at_address(kind: type) -> Any:
    """A function for kernels that gives the structure at an address."""

    def typing_(_context: Any, address: Any) -> Any:
        return _Struct(kind)(types.int64), lambda _context, builder, _, args: builder.inttoptr(
            args[0], _BYTES
        )

    return intrinsic(typing_)


_reallocate = types.ExternalFunction("PyMem_RawRealloc", types.int64(types.int64, types.int64))
_allocate = types.ExternalFunction("PyMem_RawCalloc", types.int64(types.int64, types.int64))
_advise = types.ExternalFunction("madvise", types.int32(types.int64, types.int64, types.int32))
_ON_LINUX, _USE_HUGE_PAGES, _PAGE, _HUGE_PAGE = sys.platform == "linux", 14, mmap.PAGESIZE, 1 << 21


@routine
def _reserve(header: Any, size: int, width: int) -> None:
    capacity = max(size, header[2] + header[2] // 2, 8)
    address = _reallocate(header[0], capacity * width) if header[2] else _allocate(capacity, width)
    if address == 0:
        raise MemoryError
    if _ON_LINUX and capacity * width >= _HUGE_PAGE:
        # With small pages, most looks at a large population would first miss the table of addresses.
        _advise(address & -_PAGE, capacity * width + address % _PAGE, _USE_HUGE_PAGES)
    if header[2]:
        _clear(address + header[2] * width, (capacity - header[2]) * width)
    header[0], header[2] = address, capacity


def _method(name: str) -> Callable[[_F], _F]:
    def register(function: _F) -> _F:
        _METHODS[name] = lowering = Subroutine(function, inline=True)
        lower_builtin(f"vector.{name}", _Vector, types.VarArg(types.Any))(lowering.call)
        return function

    return register


_METHODS: dict[str, Subroutine] = {}


@templates.infer_getattr
class _Methods(templates.AttributeTemplate):  # type: ignore[misc]
    key = _Vector

    def generic_resolve(self, vector: _Vector, name: str) -> Any:
        def generic(_template: Any, args: Any, _keywords: Any) -> Any:
            whole = _METHODS[name].signature((vector, *args))
            return templates.signature(whole.return_type, *whole.args[1:], recvr=vector)

        if name not in _METHODS:
            return None
        template = type(name, (templates.AbstractTemplate,), {"key": f"vector.{name}", "generic": generic})
        return types.BoundFunction(template, vector)


@_method("resize")
def _resize(vector: Any, size: int) -> None:
    header = _header(vector)
    if size > header[2]:
        _reserve(header, size, _width(vector))
    _set_size(vector, size)


@_method("grow")
def _grow(vector: Any) -> Any:
    vector.resize(len(vector) + 1)
    return vector[len(vector) - 1]


@_method("append")
def _append(vector: Any, item: Any) -> None:
    vector.resize(len(vector) + 1)
    vector[len(vector) - 1] = item


@_method("pop")
def _pop(vector: Any) -> Any:
    _set_size(vector, len(vector) - 1)
    return vector[len(vector)]


@_method("clear")
def _empty(vector: Any) -> None:
    _set_size(vector, 0)
