"""A result in pandas and in xarray."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from epika._extras import extra
from epika._output.provenance import provenance
from epika._output.rows import label_columns, observable_columns, row_count
from epika._result import Result
from epika._running.memory import check_room

if TYPE_CHECKING:
    import pandas
    import xarray


def data_frame(result: Result) -> pandas.DataFrame:
    library = extra("pandas", "pandas", "to_pandas")
    rows, width = row_count(result), len(result.columns)
    hint = "to_xarray and to_parquet make no copy; or run with observe=, summary=True or a longer step="
    check_room(8 * rows * width, "the data frame", f"{rows:,} rows x {width:,} columns", hint)
    shape = [len(labels) for labels in result.coords.values()]
    numbers = np.moveaxis(result._values, -2, 0).copy().reshape(-1, rows)
    frame = library.DataFrame(numbers.T, columns=list(observable_columns(result)), copy=False)
    columns: dict[str, Any] = {}
    for name, (labels, axis) in zip(result.columns, label_columns(result), strict=False):
        text = labels.dtype.kind == "U"
        along = np.arange(len(labels), dtype=np.int32) if text else labels
        along = along.astype("datetime64[s]") if labels.dtype.kind == "M" else along
        spread = np.broadcast_to(along.reshape(-1, *[1] * (len(shape) - axis - 1)), shape).flatten()
        columns[name] = library.Categorical.from_codes(spread, labels) if text else spread
    with_labels = library.concat([library.DataFrame(columns, copy=False), frame], axis=1)
    with_labels.attrs = provenance(result)
    return with_labels


def dataset(result: Result) -> xarray.Dataset:
    library = extra("xarray", "xarray", "to_xarray")
    dims = result.dims
    named = zip(result.columns, label_columns(result), strict=False)
    coords = {name: (dims[axis], labels) for name, (labels, axis) in named}
    headings = zip(observable_columns(result), result.observables, strict=True)
    variables = {heading: (dims, result[name]) for heading, name in headings}
    return library.Dataset(variables, coords, provenance(result))
