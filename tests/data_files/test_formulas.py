"""A formula without a value is refused at its cell, and never read as 0 or dropped as a note."""

import io
import zipfile

import pytest
import xlsxwriter

from epika.dsl.data import read_edges, read_members, read_series, read_table
from epika.dsl.diagnostics import EpikaError
from support.data_files import SPAN, saved, workbook


def series(path):
    return read_series(path, None, None, SPAN)


def by_xlsxwriter(rows, value=0):
    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            for column, cell in enumerate(row):
                sheet.write(number, column, cell, *([None, value] if "=" in str(cell) else []))
    return content.getvalue()


WRITERS = {
    "openpyxl": (lambda rows: workbook(s=rows), "=1+1", "no saved value"),
    "xlsxwriter": (by_xlsxwriter, "=1+1", "no saved value"),
    "error value": (lambda rows: workbook(s=rows), "#REF!", "#REF!"),
    "csv": (lambda rows: "\n".join(",".join(map(str, row)) for row in rows), "#N/A", "#N/A"),
}
READERS = {
    "series row": (series, [["t", "v"], [0, 1], [1, 2], [None, None]], "row 4, column 1"),
    "series value": (series, [["t", "v"], [0, 1], [1, None]], "row 3, column 2"),
    "first row": (series, [["t", "v"], [None, None], [1, 2]], "row 2, column 1"),
    "table": (
        lambda path: read_table(path, [["a", "b"]], None, SPAN),
        [["k", "v"], ["a", 1], ["b", None]],
        "row 3, column 2",
    ),
    "members": (lambda path: read_members(path, SPAN), [["name"], ["a"], ["b"], [None]], "row 4, column 1"),
    "edges": (
        lambda path: read_edges(path, SPAN),
        [["from", "to"], ["a", "b"], [None, "a"]],
        "row 3, column 1",
    ),
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("reader", READERS)
def test_it_is_refused_at_its_cell(tmp_path, writer, reader):
    (write, failed, cause), (read, rows, place) = WRITERS[writer], READERS[reader]
    content = write([[failed if cell is None else cell for cell in row] for row in rows])
    with pytest.raises(EpikaError, match=f"{place}: .*{cause}"):
        read(saved(tmp_path, content))


def test_a_formula_that_is_not_needed_does_no_harm(tmp_path):
    rows = [["t", "v", "w"], [0, 1, "=B2"], [1, 0, "=B3"], ["Total", "=SUM(B2:B3)"]]
    for content in (workbook(s=rows), by_xlsxwriter(rows)):
        assert read_series(saved(tmp_path, content), "v", None, SPAN) == ((0, 1), (1, 0))


def test_a_saved_value_is_read(tmp_path):
    rows = [["t", "v"], [0, 1], [1, "=B2-1"]]
    assert series(saved(tmp_path, by_xlsxwriter(rows, 7)))[1] == (1, 7)
    with zipfile.ZipFile(io.BytesIO(by_xlsxwriter(rows))) as old, zipfile.ZipFile(tmp_path / "c", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b' fullCalcOnLoad="1"', b""))
    assert series(tmp_path / "c")[1] == (1, 0)


@pytest.mark.parametrize("space", " \u00a0\u202f\u2009")
def test_any_space_may_separate_thousands(tmp_path, space):
    text = "region;age;people\nnord;enfant;1 200\nnord;adulte;2 400,5\n".replace(" ", space)
    assert read_table(saved(tmp_path, text), [["nord"], ["enfant", "adulte"]], None, SPAN) == (1200, 2400.5)
