"""Writes results and events as CSV, Parquet and NetCDF."""

import math
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import numpy as np
import orjson

from epika._arguments import extra
from epika._output.data import Column, EventData, ResultData, label_columns, provenance
from epika._output.files import replacing
from epika.compiler.ir.arrays import Floats

RESULT_FORMATS, EVENT_FORMATS = ("csv", "parquet", "nc"), ("csv", "parquet")
_CSV_CHUNK, _PARQUET_CHUNK = 2**17, 2**22  # values written at a time
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def writer(format: str) -> Callable[[Any, BinaryIO], None]:
    """Returns the function that writes a format, or raises an error if its library is missing.

    Every writer works in chunks, so none needs memory for a copy of the data.
    """
    if format == "parquet":
        extra("pyarrow.parquet", "parquet", "writing Parquet")
        return _write_parquet
    if format == "nc":
        extra("netCDF4", "netcdf", "writing NetCDF")
        from epika._output.netcdf import write_netcdf

        return write_netcdf
    return lambda data, file: file.writelines(csv_chunks(data))


def write(data: ResultData | EventData, path: object, format: str) -> None:
    fill = writer(format)
    with replacing(path) as file:
        fill(data, file)


def categorical(library: Any, codes: Any, labels: Any) -> Any:
    """Returns a column of categories. R's reticulate cannot convert those of pandas's own string type."""
    return library.Categorical.from_codes(codes, library.Index(labels, dtype=object))


def data_frame(table: EventData) -> Any:
    library = extra("pandas", "pandas", "to_pandas")
    columns = {
        name: categorical(library, *column)
        if column.labels is not None and column.labels.dtype.kind == "U"
        else column.values()
        for name, column in table._columns.items()
    }
    frame = library.DataFrame(columns)
    frame.attrs = provenance(table)
    return frame


def _chunks(data: ResultData | EventData, size: int) -> Iterator[tuple[list[Column], Floats]]:
    """Yields the rows in order, about `size` values at a time.

    A chunk is the columns that come before the observables, and the observables as a (row, observable)
    array. Events have no observables. A table with no rows still gives one chunk, which has its types.
    """
    stride = max(1, size // len(data.columns))
    if isinstance(data, EventData):
        for start in range(0, max(len(data), 1), stride):
            columns = [each.rows(start, start + stride) for each in data._columns.values()]
            yield columns, np.empty((len(columns[0].codes), 0))
        return
    labelled, values = label_columns(data).values(), data._values.swapaxes(-1, -2)
    rows = math.prod(values.shape[:-1])
    for start in range(0, rows, stride):
        indices = np.unravel_index(np.arange(start, min(start + stride, rows)), values.shape[:-1])
        yield [Column(indices[axis], labels) for labels, axis in labelled], values[indices]


def csv_chunks(data: ResultData | EventData) -> Iterator[bytes]:
    """Yields CSV in UTF-8. Each number has the fewest digits that read back as the same number."""
    yield b",".join(map(_text_field, data.columns)) + b"\n"
    for columns, values in _chunks(data, _CSV_CHUNK):
        if len(values):
            fields = [*map(_column_fields, columns), *([_number_rows(values)] if values.size else [])]
            yield b"\n".join(map(b",".join, zip(*fields, strict=True))) + b"\n"


def _column_fields(column: Column) -> list[bytes]:
    """Returns a column's CSV fields. A label or date that repeats is formatted only once."""
    if column.labels is None and column.codes.dtype.kind != "M":
        return _number_rows(column.codes[:, None])
    codes, inverse = np.unique(column.codes, return_inverse=True)
    distinct = Column(codes, column.labels).values()
    if distinct.dtype.kind in "if":
        fields = _number_rows(distinct[:, None])
    else:
        fields = [_text_field(str(label)) for label in distinct]
    return np.array(fields, dtype=object)[inverse].tolist()


def _number_rows(values: Floats) -> list[bytes]:
    """Formats each row of a matrix as CSV, by way of orjson, which is ten times as fast as Python at it."""
    text = orjson.dumps(np.add(values, 0.0, order="C"), option=orjson.OPT_SERIALIZE_NUMPY)  # -0 becomes 0
    if nonfinite := values[~np.isfinite(values)].tolist():
        spelled = (b"NaN" if math.isnan(value) else b"Inf" if value > 0 else b"-Inf" for value in nonfinite)
        text = text.replace(b"null", b"%b") % tuple(spelled)
    return text.replace(b".0,", b",").replace(b".0]", b"]")[2:-2].split(b"],[")


def _text_field(text: str) -> bytes:
    """Quotes text for CSV. A leading apostrophe keeps a spreadsheet from running it as a formula."""
    if text.lstrip(" ").startswith(_FORMULA_STARTS):
        text = "'" + text
    if any(mark in text for mark in ',;"\n\r\t'):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode("utf-8", "replace")


def _write_parquet(data: ResultData | EventData, file: BinaryIO) -> None:
    """Writes each chunk as one row group."""
    import pyarrow.parquet

    def row_group(columns: list[Column], values: Floats) -> Any:
        arrays = [codes if labels is None else pyarrow.array(labels).take(codes) for codes, labels in columns]
        return pyarrow.table([*arrays, *values.T], list(data.columns), metadata=provenance(data))

    groups = (row_group(*chunk) for chunk in _chunks(data, _PARQUET_CHUNK))
    group = next(groups)
    with pyarrow.parquet.ParquetWriter(file, group.schema) as parquet:
        parquet.write_table(group)
        for group in groups:
            parquet.write_table(group)
