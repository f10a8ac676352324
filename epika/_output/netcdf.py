"""A result as NetCDF-4."""

import math
import os
import re
import shutil
import tempfile
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import netCDF4
import numpy as np
from numpy.typing import NDArray

from epika._output.provenance import provenance
from epika._output.rows import label_columns, observable_columns
from epika._result import Result

_SLAB = 2**22  # numbers at a time
_NAME_BYTES = 240  # of the 256 allowed, which leaves room to tell names apart
_FORBIDDEN = re.compile(r"[/\x00-\x1f\x7f]| $|^(?=[^\w\x80-\U0010ffff])")


def write_netcdf(result: Result, file: BinaryIO) -> None:
    """The library opens files by name, and moves about in them. So a pipe gets a copy of a finished file."""
    if file.mode == "xb":
        file.write(b"\0")  # on a full disk the library would only say that permission is denied
        file.flush()
        _write(result, file.name)
        return
    with tempfile.TemporaryDirectory() as folder:
        _write(result, name := os.path.join(folder, "result.nc"))
        with open(name, "rb") as finished:
            shutil.copyfileobj(finished, file)


def _write(result: Result, path: str) -> None:
    try:
        with netCDF4.Dataset(path, "w") as data:
            _fill(data, result)
    except (RuntimeError, UnicodeError) as fault:  # the first is how the library reports a full disk
        raise OSError(0, str(fault)) from None


def _fill(data: netCDF4.Dataset, result: Result) -> None:
    data.setncatts(provenance(result))
    names = _legal_names(result.columns)
    dims = [names[name] for name in result.dims]
    for dim, labels in zip(dims, result.coords.values(), strict=True):
        data.createDimension(dim, len(labels))
    for name, (labels, axis) in zip(result.columns, label_columns(result), strict=False):
        _add_labels(data, names[name], dims[axis], labels).long_name = name
    for heading, name in zip(observable_columns(result), result.observables, strict=True):
        variable = data.createVariable(names[heading], "f8", dims, fill_value=False)
        variable.long_name = heading
        if result.start is not None:
            variable.coordinates = "date"
        values = result[name]
        for slab in _slabs(values.shape):
            variable[slab] = values[slab]


def _add_labels(data: netCDF4.Dataset, name: str, dim: str, labels: NDArray[Any]) -> Any:
    dated, text = labels.dtype.kind == "M", labels.dtype.kind == "U"
    variable = data.createVariable(name, "i8" if dated else str if text else labels.dtype, [dim])
    variable[:] = labels.astype(np.int64) if dated else labels.astype(object) if text else labels
    if dated:
        variable.setncatts({"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"})
    return variable


def _slabs(shape: tuple[int, ...]) -> Iterator[tuple[int | slice, ...]]:
    """Indices that cover an array, each small enough to copy."""
    inner = math.prod(shape[1:])
    if inner > _SLAB:
        yield from ((first, *rest) for first in range(shape[0]) for rest in _slabs(shape[1:]))
    else:
        stride = _SLAB // inner
        yield from ((slice(start, min(start + stride, shape[0])),) for start in range(0, shape[0], stride))


def _legal_names(names: Sequence[str]) -> dict[str, str]:
    """Each name as NetCDF can hold it. One that has to change never takes the place of one that does not."""
    legal, taken = {}, set(names)
    for name in names:
        short = unicodedata.normalize("NFC", name).encode()[:_NAME_BYTES].decode(errors="ignore")
        stem = chosen = _FORBIDDEN.sub("_", short) or "_"
        copy = 1
        while chosen != name and chosen in taken:
            copy += 1
            chosen = f"{stem}_{copy}"
        legal[name] = chosen
        taken.add(chosen)
    return legal
