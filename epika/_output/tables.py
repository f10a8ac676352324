"""The formats that a result can be written in."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, BinaryIO

from epika._extras import extra
from epika._output.files import replacing

if TYPE_CHECKING:
    from epika._result import Result

FORMATS = ("csv", "parquet", "nc")


def writer(format: str) -> Callable[[Result, BinaryIO], None]:
    """Loads the format's library, so that asking before a run shows whether it is missing.

    Every writer works through a result a piece at a time, and needs no room for a copy of it.
    """
    if format == "parquet":
        extra("pyarrow.parquet", "parquet", "writing Parquet")
        from epika._output.parquet import write_parquet

        return write_parquet
    if format == "nc":
        extra("netCDF4", "netcdf", "writing NetCDF")
        from epika._output.netcdf import write_netcdf

        return write_netcdf
    from epika._output.csv import csv_chunks

    return lambda result, file: file.writelines(csv_chunks(result))


def write(result: Result, path: object, format: str) -> None:
    fill = writer(format)
    with replacing(path) as file:
        fill(result, file)
