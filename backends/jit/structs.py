"""Structs and growable vectors in plain memory, declared as dataclasses. This module does not import numba.

numba's own containers count references, which costs more than a simulated event, and a tuple of arrays is
copied on every call and cannot grow. In a kernel, a struct or vector is one pointer, and no index is checked.

A record is a named tuple of arrays, numbers and other records that Python passes to a kernel. The kernel gets
one pointer for it too, which compiles many times faster than numba's own tuples.

A `hint` is the type annotation of a field or item.
"""

from __future__ import annotations

import ctypes
import dataclasses
import functools
import mmap
import struct
import sys
import threading
import typing
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

_T = TypeVar("_T")

# On Linux, blocks this large ask for huge pages: random access would otherwise mostly miss the TLB.
HUGE_BLOCK, MADV_HUGEPAGE = 1 << 21 if sys.platform == "linux" else sys.maxsize, 14

Int32 = Annotated[int, ctypes.c_int32]
UInt64 = Annotated[np.uint64, ctypes.c_uint64]


class Vector(list[_T], Generic[_T]):
    """A growable array. Kernels can use indexing, `len`, iteration, `append`, `pop`, `clear` and these."""

    if typing.TYPE_CHECKING:

        def resize(self, size: int) -> None:
            """Sets the size. Memory never used before is zero, and other memory keeps its contents."""

        def append_range(self, source: Vector[_T], start: int, count: int) -> None:
            """Appends `source[start : start + count]`."""

        def grow(self) -> _T:
            """Adds one struct at the end, as `resize` does, and returns it."""


class VectorHeader(ctypes.Structure):
    """A vector in memory. One with items but no capacity borrows them, and must not grow."""

    _fields_ = (("address", ctypes.c_void_p), ("size", ctypes.c_int64), ("capacity", ctypes.c_int64))


def is_struct(hint: Any) -> bool:
    return dataclasses.is_dataclass(hint)


def is_record(hint: Any) -> bool:
    """Named tuples that kernels create themselves say so with a method `by_value`."""
    return hasattr(hint, "_fields") and not hasattr(hint, "by_value")


@functools.cache
def array_layout(hint: Any) -> tuple[np.dtype[Any], int] | None:
    """Returns the item type and the number of axes of an array type of `compiler.ir.arrays`, or else None."""
    hint, axes = typing.get_args(hint) if typing.get_origin(hint) is Annotated else (hint, 1)
    if typing.get_origin(hint) not in (np.ndarray, NDArray):
        return None
    item = typing.get_args(hint)[-1]
    return np.dtype((*typing.get_args(item), item)[0]), axes


@functools.cache
def fields_of(cls: type) -> dict[str, Any]:
    return typing.get_type_hints(cls, include_extras=True)


@functools.cache
def ctype_of(hint: Any) -> Any:
    """Returns the ctypes type that stores a hint."""
    if layout := array_layout(hint):
        return ctypes.c_int64 * (1 + layout[1])  # the address, and then the shape
    if typing.get_origin(hint) is Annotated:
        return hint.__metadata__[0]
    if typing.get_origin(hint) is Vector:
        return VectorHeader
    if is_struct(hint) or is_record(hint):
        fields = [(name, ctype_of(each)) for name, each in fields_of(hint).items()]
        return type(hint.__name__, (ctypes.Structure,), {"_fields_": fields})
    return ctypes.c_double if hint is float else ctypes.c_int64


@functools.cache
def _packing(cls: Any) -> tuple[list[Any], struct.Struct]:
    """Returns the array layout of each field of a record, and the format of all the numbers in it."""

    def codes(hint: Any) -> str:
        if is_record(hint):
            return _packing(hint)[1].format
        return "d" if hint is float else "q" * (ctypes.sizeof(ctype_of(hint)) // 8)

    hints = fields_of(cls).values()
    return [array_layout(each) for each in hints], struct.Struct("".join(map(codes, hints)))


def _flatten(record: Any, numbers: list[Any]) -> list[Any]:
    for value, layout in zip(record, _packing(record.__class__)[0], strict=True):
        if layout:
            assert (value.dtype, value.ndim) == layout and value.flags.c_contiguous
            numbers += (_pointer_at(id(value) + object.__basicsize__).value or 0, *value.shape)
        elif isinstance(value, tuple):
            _flatten(value, numbers)
        else:
            numbers.append(value)
    return numbers


_pointer_at = ctypes.c_void_p.from_address
"""Reads an array's data pointer as the C macro PyArray_DATA does, five times faster than `ndarray.ctypes`."""


def packed(record: Any) -> Any:
    """Lays a record out in memory. The result points into its arrays, and does not keep them alive."""
    if (memory := getattr(record, "_memory", None)) is None:
        memory = ctype_of(record.__class__)()
        _packing(record.__class__)[1].pack_into(memory, 0, *_flatten(record, []))
    return memory


def prepacked(record: Any) -> Any:
    """Returns a record that is laid out in memory once, and not at each call of a kernel."""
    own = _with_attributes(record.__class__)(*record)
    own._memory = packed(record)
    return own


def per_thread(make: Callable[[], _T]) -> Callable[[], _T]:
    """Wraps a function that makes a record of working memory, so that each thread makes and packs it once."""
    local = threading.local()

    def own() -> Any:
        if not hasattr(local, "record"):
            local.record = prepacked(make())
        return local.record

    return own


@functools.cache
def _with_attributes(cls: type) -> type:
    return type(cls.__name__, (cls,), {})


def aligned_zeros(size: int) -> np.ndarray:
    """Returns floats that start at a cache line, as vector loads prefer."""
    room = np.zeros(size + 8)
    return room[-room.ctypes.data % 64 // 8 :][:size]


def borrowed(array: np.ndarray) -> VectorHeader:
    return VectorHeader(array.ctypes.data, array.size, 0)


def to_ctypes(value: Any, hint: Any, owners: list[Any]) -> Any:
    """Converts a Python value to ctypes. Its vectors borrow memory that `owners` keeps alive."""
    if typing.get_origin(hint) is Vector:
        (item,) = typing.get_args(hint)
        if isinstance(value, np.ndarray):
            owners.append(np.ascontiguousarray(value, ctype_of(item)))
            return borrowed(owners[-1])
        if not value:
            return VectorHeader()
        owners.append((ctype_of(item) * len(value))(*(to_ctypes(each, item, owners) for each in value)))
        return VectorHeader(ctypes.addressof(owners[-1]), len(value), 0)
    if is_struct(hint):
        return ctype_of(hint)(
            *(to_ctypes(getattr(value, name), each, owners) for name, each in fields_of(hint).items())
        )
    return value


def as_array(vector: VectorHeader, item: Any) -> np.ndarray:
    """Copies a vector's items into a numpy array."""
    size = vector.size * ctypes.sizeof(ctype_of(item))
    return np.frombuffer(ctypes.string_at(vector.address, size) if size else b"", ctype_of(item))


_allocate = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_size_t)(("PyMem_RawMalloc", ctypes.pythonapi))
_free = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyMem_RawFree", ctypes.pythonapi))


@functools.cache
def _vectors(hint: Any) -> tuple[tuple[int, Any], ...]:
    """Returns the offset and item type of each vector header within a value."""
    if typing.get_origin(hint) is Vector:
        return ((0, typing.get_args(hint)[0]),)
    if not is_struct(hint):
        return ()
    fields = ((getattr(ctype_of(hint), name).offset, each) for name, each in fields_of(hint).items())
    return tuple((start + offset, item) for start, each in fields for offset, item in _vectors(each))


def _owned(address: int, hint: Any) -> Iterator[tuple[VectorHeader, int]]:
    """Yields each vector that a value owns, with its capacity in bytes, and then those within its items."""
    for offset, item in _vectors(hint):
        vector, item_size = VectorHeader.from_address(address + offset), ctypes.sizeof(ctype_of(item))
        if vector.capacity:
            yield vector, vector.capacity * item_size
            for index in range(vector.capacity if _vectors(item) else 0):
                yield from _owned(vector.address + index * item_size, item)


def release(value: ctypes.Structure, hint: type) -> None:
    """Frees all the vectors that a struct owns, and leaves them empty."""
    for vector, _ in reversed(list(_owned(ctypes.addressof(value), hint))):
        _free(vector.address)
        vector.size = vector.capacity = 0


def deep_copy(value: ctypes.Structure, hint: type) -> Any:
    """Copies a struct with all the vectors that it owns. The caller must `release` the copy.

    Each vector's whole capacity is copied, since kernels rely on what lies beyond its size. Borrowed vectors
    are shared. No struct refers to its own address, so the copy may be moved, as by `array[index] = copy`.
    """
    blocks = [_allocate(size) for _, size in _owned(ctypes.addressof(value), hint)]
    if not all(blocks):
        for block in blocks:
            _free(block)
        raise MemoryError
    copy = type(value).from_buffer_copy(value)
    # The walk reads a vector's address after it is replaced, and so descends into the new block.
    for (vector, size), block in zip(_owned(ctypes.addressof(copy), hint), blocks, strict=True):
        if size >= HUGE_BLOCK:
            start, length = ctypes.c_void_p(block & -mmap.PAGESIZE), size + block % mmap.PAGESIZE
            ctypes.CDLL(None).madvise(start, ctypes.c_size_t(length), MADV_HUGEPAGE)
        ctypes.memmove(block, vector.address, size)
        vector.address = block
    return copy


def assign(vector: VectorHeader, items: np.ndarray) -> None:
    """Replaces the contents of a vector that owns its memory."""
    if not (block := _allocate(items.nbytes)):
        raise MemoryError
    ctypes.memmove(block, items.ctypes.data, items.nbytes)
    _free(vector.address)
    vector.address, vector.size, vector.capacity = block, len(items), len(items)
