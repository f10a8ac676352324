"""A result as CSV, in UTF-8, with every number in the fewest digits that read back as itself."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from epika._output.rows import label_columns, stretches
from epika._result import Result
from epika.compiler.ir.arrays import Floats

_CHUNK = 2**17  # cells at a time
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_chunks(result: Result) -> Iterator[bytes]:
    yield b",".join(map(text_cell, result.columns)) + b"\n"
    labelled = label_columns(result)
    for places in stretches(result, _CHUNK):
        pieces = [label_cells(labels, places[axis]) for labels, axis in labelled]
        if result.observables:
            pieces.append(number_rows(result._values.swapaxes(-1, -2)[places]))
        yield b"\n".join(map(b",".join, zip(*pieces, strict=True))) + b"\n"


def label_cells(labels: NDArray[Any], places: NDArray[Any]) -> list[bytes]:
    """`labels[places]` as cells, each different one written once."""
    used, again = np.unique(places, return_inverse=True)
    if labels.dtype.kind in "if":
        cells = number_rows(labels[used, None].astype(np.float64))
    else:
        cells = [text_cell(str(label)) for label in labels[used]]
    return np.array(cells, dtype=object)[again].tolist()


def number_rows(values: Floats) -> list[bytes]:
    """Through JSON, because orjson prints an array of floats ten times as fast as Python prints each."""
    text = orjson.dumps(np.add(values, 0.0, order="C"), option=orjson.OPT_SERIALIZE_NUMPY)  # -0 becomes 0
    unprinted = values[~np.isfinite(values)].tolist()
    if unprinted:
        spelled = (b"NaN" if math.isnan(value) else b"Inf" if value > 0 else b"-Inf" for value in unprinted)
        text = text.replace(b"null", b"%b") % tuple(spelled)
    return text.replace(b".0,", b",").replace(b".0]", b"]")[2:-2].split(b"],[")


def text_cell(text: str) -> bytes:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    if text.lstrip(" ").startswith(_FORMULA_STARTS):
        text = "'" + text
    if any(mark in text for mark in ',;"\n\r\t'):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode("utf-8", "replace")
