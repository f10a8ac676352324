"""Writes a result as NetCDF-4. Importing this loads the netCDF4 library."""

import math
import os
import re
import shutil
import tempfile
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import Any, BinaryIO

import netCDF4
import numpy as np
from numpy.typing import NDArray

from epika._memory import require_memory
from epika._output.data import ResultData, label_columns, observable_columns, provenance

_SLAB = 2**22  # values written at a time
_NAME_BYTES = 240  # of the 256 allowed, which leaves room to tell names apart
_FORBIDDEN = re.compile(r"[/\x00-\x1f\x7f]| $|^(?=[^\w\x80-\U0010ffff])")


def write_netcdf(result: ResultData, file: BinaryIO) -> None:
    write_dataset(lambda data: _fill(data, result), result._values.nbytes, file)


def write_dataset(fill: Callable[[netCDF4.Dataset], None], size: int, file: BinaryIO) -> None:
    """Writes to an open file the dataset of about `size` bytes that a function fills.

    The library opens files by name and seeks in them. That fails for a pipe, on some network drives, and on
    Windows in a folder with non-ASCII letters. The file then gets a copy of one that is made in the temporary
    folder, or in memory if that fails too, as it does under a user name with such letters.
    """
    try:
        if file.mode == "xb":
            if _written(fill, file.name):
                return
            file.truncate(0)
        with tempfile.TemporaryDirectory() as folder:
            if _written(fill, name := os.path.join(folder, "result.nc")):
                with open(name, "rb") as finished:
                    shutil.copyfileobj(finished, file)
                return
        require_memory(size, "writing NetCDF here", "a copy of the result", "write Parquet or CSV")
        fill(data := netCDF4.Dataset("result.nc", "w", memory=size))
        file.write(data.close())
    except (RuntimeError, UnicodeError) as fault:  # A full disk gives a RuntimeError.
        raise OSError(0, str(fault)) from None


def _written(fill: Callable[[netCDF4.Dataset], None], path: str) -> bool:
    """Writes a dataset by name. Returns False if the library cannot open the path."""
    try:
        data = netCDF4.Dataset(path, "w")
    except (OSError, UnicodeError):
        return False
    with data:
        fill(data)
    return True


def _fill(data: netCDF4.Dataset, result: ResultData) -> None:
    data.setncatts(provenance(result))
    names = legal_names(result.columns)
    dims = [names[name] for name in result.dims]
    for dim, labels in zip(dims, result.coords.values(), strict=True):
        data.createDimension(dim, len(labels))
    for name, (labels, axis) in label_columns(result).items():
        add_labels(data, names[name], dims[axis], labels).long_name = name
    for heading, values in observable_columns(result).items():
        variable = data.createVariable(names[heading], "f8", dims, fill_value=False)
        variable.long_name = heading
        if result.start is not None:
            variable.coordinates = "date"
        for slab in _slabs(values.shape):
            variable[slab] = values[slab]


def add_labels(data: netCDF4.Dataset, name: str, dim: str, labels: NDArray[Any]) -> Any:
    dated, text = labels.dtype.kind == "M", labels.dtype.kind == "U"
    variable = data.createVariable(name, "i8" if dated else str if text else labels.dtype, [dim])
    variable[:] = labels.astype(np.int64) if dated else labels.astype(object) if text else labels
    if dated:
        variable.setncatts({"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"})
    return variable


def _slabs(shape: tuple[int, ...]) -> Iterator[tuple[int | slice, ...]]:
    """Yields indices that cover an array, in pieces that are small enough to copy."""
    inner = math.prod(shape[1:])
    if inner > _SLAB:
        yield from ((first, *rest) for first in range(shape[0]) for rest in _slabs(shape[1:]))
    else:
        stride = _SLAB // inner
        yield from ((slice(start, min(start + stride, shape[0])),) for start in range(0, shape[0], stride))


def legal_names(names: Sequence[str]) -> dict[str, str]:
    """Maps each name to one that NetCDF allows. An altered name never displaces one that needs no change."""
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
