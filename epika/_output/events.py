"""Recorded firings as CSV, as Parquet and in pandas."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from epika._events import Column, Events
from epika._extras import extra
from epika._output.csv import label_cells, number_rows, text_cell
from epika._output.files import replacing

if TYPE_CHECKING:
    import pandas

FORMATS = ("csv", "parquet")
_CSV_ROWS, _PARQUET_ROWS = 2**15, 2**19


def writer(format: str) -> Callable[[Events, BinaryIO], None]:
    """Loads the format's library, so that asking before a run shows whether it is missing."""
    if format == "parquet":
        extra("pyarrow.parquet", "parquet", "writing Parquet")
        return _write_parquet
    return lambda events, file: file.writelines(csv_chunks(events))


def write(events: Events, path: object, format: str) -> None:
    fill = writer(format)
    with replacing(path) as file:
        fill(events, file)


def _stretches(events: Events, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, len(events), size))


def csv_chunks(events: Events) -> Iterator[bytes]:
    yield b",".join(map(text_cell, events.columns)) + b"\n"
    for rows in _stretches(events, _CSV_ROWS):
        pieces = [_cells(column, rows) for column in events._columns.values()]
        yield b"\n".join(map(b",".join, zip(*pieces, strict=True))) + b"\n"


def _cells(column: Column, rows: slice) -> list[bytes]:
    codes = column.codes[rows]
    if column.labels is not None:
        return label_cells(column.labels, codes)
    if codes.dtype.kind == "M":
        return label_cells(*np.unique(codes, return_inverse=True))
    return number_rows(codes[:, None])


def _write_parquet(events: Events, file: BinaryIO) -> None:
    import pyarrow.parquet

    def table(rows: slice) -> Any:
        columns = {name: column.values(rows) for name, column in events._columns.items()}
        return pyarrow.table(columns, metadata=events._provenance)

    with pyarrow.parquet.ParquetWriter(file, table(slice(0)).schema) as parquet:
        for rows in _stretches(events, _PARQUET_ROWS):
            parquet.write_table(table(rows))


def data_frame(events: Events) -> pandas.DataFrame:
    library = extra("pandas", "pandas", "to_pandas")
    columns = {
        name: library.Categorical.from_codes(*column)
        if column.labels is not None and column.labels.dtype.kind == "U"
        else column.values()
        for name, column in events._columns.items()
    }
    frame = library.DataFrame(columns)
    frame.attrs = dict(events._provenance)
    return frame
