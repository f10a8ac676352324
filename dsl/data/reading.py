"""Opens a data file of any format, and hands its grid to the reader of a table, a series or a list."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from epika.dsl import files, limits
from epika.dsl.data.delimited import text_grid
from epika.dsl.data.grid import Grid
from epika.dsl.data.workbook import workbook_grids
from epika.dsl.diagnostics import Code, EpikaError, Span, error

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"

Content = TypeVar("Content")


def read_grids(path: Path, span: Span, one_column: bool = False) -> list[Grid]:
    """The file's one grid, or a workbook's sheets that are not empty. The content tells the format."""
    content = files.read_bytes(path, limits.DATA_BYTES, span)
    if content.startswith(_OLD_OFFICE):
        message = f"{path.name} is an xls workbook, or has a password"
        raise error(Code.DATA, message, span, "save it as xlsx or CSV")
    if content.startswith(_ZIP):
        grids = workbook_grids(content, path.name, span)
    else:
        grids = [text_grid(files.decode(content, path.name, span), path.name, span, one_column)]
    if filled := [grid for grid in grids if grid.rows]:
        return filled
    raise error(Code.DATA, f"{path.name} is empty", span)


def read(path: Path, span: Span, reader: Callable[[Grid], Content], one_column: bool = False) -> Content:
    """What `reader` makes of the file. In a workbook, of the one sheet that it can read."""
    found: list[tuple[Grid, Content]] = []
    faults: list[tuple[Grid, EpikaError]] = []
    for grid in read_grids(path, span, one_column):
        try:
            found.append((grid, reader(grid)))
        except EpikaError as fault:
            faults.append((grid, fault))
    if not found:
        raise max(faults, key=lambda each: sum(len(row.texts) for row in each[0].rows))[1]
    first, content = found[0]
    for grid, other in found[1:]:
        if other != content:
            raise first.fault(f"this fits, but so does {grid.name}", hint="hide or remove all sheets but one")
    return content
