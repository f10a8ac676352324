"""Structures and growing vectors in plain memory, declared once as Python classes.

numba's own containers count references, which costs more than an event here, and a tuple of arrays is
copied on every call and cannot grow. A structure or vector in a kernel is one pointer. Nothing is checked.
"""

from __future__ import annotations

import ctypes
import dataclasses
import functools
import typing
from collections.abc import Iterator
from typing import Annotated, Any, Generic, TypeVar

import numpy as np

_T = TypeVar("_T")

Small = Annotated[int, ctypes.c_int32]
"""Stored in 32 bits."""
Word = Annotated[np.uint64, ctypes.c_uint64]


class Vector(list[_T], Generic[_T]):
    """In a kernel it has indexing, `len`, iteration, `append`, `pop`, `clear` and these methods."""

    if typing.TYPE_CHECKING:

        def resize(self, size: int) -> None:
            """Memory that is new is zero; what was used before is left as it was."""

        def grow(self) -> _T:
            """Makes room for one more structure, and gives it."""


class Header(ctypes.Structure):
    """A vector. One with no capacity borrows its items, and must not grow."""

    _fields_ = (("address", ctypes.c_void_p), ("size", ctypes.c_int64), ("capacity", ctypes.c_int64))


def is_struct(kind: Any) -> bool:
    return dataclasses.is_dataclass(kind)


@functools.cache
def fields_of(cls: type) -> dict[str, Any]:
    return typing.get_type_hints(cls, include_extras=True)


@functools.cache
def stored_as(kind: Any) -> Any:
    """The ctypes type of an annotation."""
    if typing.get_origin(kind) is Annotated:
        return kind.__metadata__[0]
    if typing.get_origin(kind) is Vector:
        return Header
    if is_struct(kind):
        fields = [(name, stored_as(each)) for name, each in fields_of(kind).items()]
        return type(kind.__name__, (ctypes.Structure,), {"_fields_": fields})
    return ctypes.c_double if kind is float else ctypes.c_int64


def borrowed(array: np.ndarray) -> Header:
    return Header(array.ctypes.data, array.size, 0)


def laid_out(value: Any, kind: Any, owners: list[Any]) -> Any:
    """A Python value in memory that lives as long as `owners`."""
    if typing.get_origin(kind) is Vector:
        (item,) = typing.get_args(kind)
        if isinstance(value, np.ndarray):
            owners.append(np.ascontiguousarray(value, stored_as(item)))
            return borrowed(owners[-1])
        if not value:
            return Header()
        owners.append((stored_as(item) * len(value))(*(laid_out(each, item, owners) for each in value)))
        return Header(ctypes.addressof(owners[-1]), len(value), 0)
    if is_struct(kind):
        return stored_as(kind)(
            *(laid_out(getattr(value, name), each, owners) for name, each in fields_of(kind).items())
        )
    return value


def as_array(vector: Header, item: Any) -> np.ndarray:
    """A copy."""
    size = vector.size * ctypes.sizeof(stored_as(item))
    return np.frombuffer(ctypes.string_at(vector.address, size) if size else b"", stored_as(item))


_free = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyMem_RawFree", ctypes.pythonapi))


@functools.cache
def _vectors(kind: Any) -> tuple[tuple[int, Any], ...]:
    """The offset and item type of each vector that lies within a value."""
    if typing.get_origin(kind) is Vector:
        return ((0, typing.get_args(kind)[0]),)
    if not is_struct(kind):
        return ()
    fields = ((getattr(stored_as(kind), name).offset, each) for name, each in fields_of(kind).items())
    return tuple((start + offset, item) for start, each in fields for offset, item in _vectors(each))


def _owned(address: int, kind: Any) -> Iterator[Header]:
    for offset, item in _vectors(kind):
        vector = Header.from_address(address + offset)
        if vector.capacity:
            for index in range(vector.size if _vectors(item) else 0):
                yield from _owned(vector.address + index * ctypes.sizeof(stored_as(item)), item)
            yield vector


def release(value: ctypes.Structure, kind: type) -> None:
    """Frees all that kernels have allocated within it."""
    for vector in _owned(ctypes.addressof(value), kind):
        _free(vector.address)
        vector.size = vector.capacity = 0
