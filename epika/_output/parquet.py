"""A result as Parquet."""

from typing import BinaryIO

import pyarrow
import pyarrow.parquet

from epika._output.provenance import provenance
from epika._output.rows import label_columns, stretches
from epika._result import Result

_GROUP = 2**22  # cells in a row group


def write_parquet(result: Result, file: BinaryIO) -> None:
    labels = [(pyarrow.array(each), axis) for each, axis in label_columns(result)]
    types = [*(each.type for each, _ in labels), *[pyarrow.float64()] * len(result.observables)]
    schema = pyarrow.schema(zip(result.columns, types, strict=True), metadata=provenance(result))
    with pyarrow.parquet.ParquetWriter(file, schema) as writer:
        for places in stretches(result, _GROUP):
            columns = [each.take(places[axis]) for each, axis in labels]
            columns += [pyarrow.array(result[name][places]) for name in result.observables]
            writer.write_table(pyarrow.Table.from_arrays(columns, schema=schema))
