"""Deep copies of structs, which population states are built from."""

import ctypes
from dataclasses import dataclass

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from epika.backends.jit import structs
from epika.backends.jit.struct_lowering import struct_at
from epika.backends.jit.structs import Vector, as_array, borrowed, ctype_of, deep_copy, release


@dataclass
class Sample:
    count: int
    shared: Vector[int]
    flat: Vector[int]
    nested: Vector[Vector[int]]


sample_at = struct_at(Sample)


@numba.njit
def fill(address, size):
    """Leaves data beyond the size of `flat` and of `nested`."""
    sample = sample_at(address)
    sample.count = size
    for value in range(size):
        sample.flat.append(value + 1)
    sample.nested.resize(2)
    sample.nested[1].append(7)
    sample.flat.resize(1)
    sample.nested.resize(1)


@numba.njit
def regrow(address):
    sample = sample_at(address)
    sample.flat.resize(sample.count + 2)
    sample.nested.resize(2)
    sample.nested[1].append(8)
    return sample.nested[1][0], len(sample.nested[1])


def destroy(value, hint):
    """Overwrites the owned memory before freeing it, so that a copy which shares it cannot work."""
    for vector, size in reversed(list(structs._owned(ctypes.addressof(value), hint))):
        ctypes.memset(vector.address, 0, size)
    release(value, hint)


@pytest.mark.parametrize("size", [3, 1_000_000])
def test_a_copy_keeps_spare_capacity_and_shares_only_what_is_borrowed(size):
    shared, original = np.arange(3), ctype_of(Sample)()
    original.shared = borrowed(shared)
    fill(ctypes.addressof(original), size)
    copy = deep_copy(original, Sample)
    assert regrow(ctypes.addressof(original)) == (7, 2)
    destroy(original, Sample)
    assert regrow(ctypes.addressof(copy)) == (7, 2)
    assert_array_equal(as_array(copy.flat, int), [*range(1, size + 1), 0, 0])
    assert (copy.shared.address, copy.shared.capacity) == (shared.ctypes.data, 0)
    release(copy, Sample)


def test_a_copy_that_runs_out_of_memory_frees_its_blocks(monkeypatch):
    original, blocks, freed = ctype_of(Sample)(), iter([8, None, 16]), []
    fill(ctypes.addressof(original), 3)
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(structs, "_allocate", lambda _: next(blocks))
        patch.setattr(structs, "_free", freed.append)
        deep_copy(original, Sample)
    assert set(freed) - {None} == {8, 16}
    release(original, Sample)
