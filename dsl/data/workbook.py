"""xlsx workbooks: a grid for each visible sheet."""

import io
import warnings
import zipfile
from datetime import date

from epika.dsl import files, limits
from epika.dsl.data.grid import Grid, Typed, tidy_rows
from epika.dsl.diagnostics import Code, EpikaError, Span, error


def workbook_grids(content: bytes, name: str, span: Span) -> list[Grid]:
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl remarks on styles that it skips
            return _sheets(content, name, span)
    except EpikaError:
        raise
    except Exception:  # a damaged workbook can fail anywhere in zipfile, the XML parser or openpyxl
        message = f"{name} is damaged, or is not an xlsx workbook"
        raise error(Code.DATA, message, span, "save it as xlsx or CSV") from None


def _sheets(content: bytes, name: str, span: Span) -> list[Grid]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
    limits.check(unpacked, limits.DATA_BYTES, f"bytes in {name} when unpacked", span)
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    grids = []
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state the size wrongly
        records = ([_text(value) for value in row] for row in sheet.iter_rows(values_only=True))
        title = f"{name}, sheet '{sheet.title}'" if len(sheets) > 1 else name
        grids.append(Grid(title, span, tuple(tidy_rows(enumerate(records, 1), title, span))))
    return grids


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Typed(repr(value))
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else files.tidy(str(value))
