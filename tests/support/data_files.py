"""Writes data files for the reader's tests."""

import io

import openpyxl

from epika.dsl.diagnostics import Source, Span

SPAN = Span(Source("model.epi", '%table: t[a] "data.csv"'), 13, 23)


def saved(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
