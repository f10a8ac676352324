"""Properties over generated files: good ones read back exactly, and bad ones raise only EpikaError."""

import csv
import io
import itertools
import math
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epika.dsl import limits
from epika.dsl.data import read_edges, read_members, read_series, read_table
from epika.dsl.diagnostics import EpikaError
from support.data_files import SPAN, saved, workbook

SETS = [["a", "b"], ["1", "2", "3"], ["0-4", "65+", "Île de Ré"]]
CELLS = st.sampled_from(
    [
        *(
            "",
            "",
            " ",
            "a",
            "b",
            "A",
            "1",
            "2",
            "3",
            "1.0",
            "1,234",
            "1.234",
            "0,5",
            "5%",
            "NA",
            "1e999",
            "x",
        ),
        *("time", "v", "name", "Total", "Source: a b", "a b c", "#", "# a", '"', '"a"', "sep=;", "²", "٣"),
        *("2020-03-04", "03/04/20", "13/13/2020", "0000-01-01", "20200304", "1 May 2020 13:00 pm"),
    ]
) | st.text(max_size=4)
GRIDS = st.builds(
    lambda rows, separator: "\n".join(map(separator.join, rows)).encode(errors="surrogatepass"),
    st.lists(st.lists(CELLS, max_size=5), max_size=7),
    st.sampled_from(",;\t "),
)
WORKBOOK = workbook(s=[["a", 1], ["b", 2]])
DAMAGED = st.builds(
    lambda at, new: WORKBOOK[:at] + new + WORKBOOK[at + len(new) :],
    st.integers(4, len(WORKBOOK)),
    st.binary(min_size=1, max_size=4),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


def attempt(reader, *arguments):
    try:
        return reader(*arguments, SPAN)
    except EpikaError as fault:
        assert "data.csv" in str(fault)
        return None


@settings(max_examples=400)
@given(
    st.one_of(GRIDS, GRIDS.map(lambda text: b",a,b\n" + text), st.binary(max_size=30), DAMAGED),
    st.lists(st.sampled_from(SETS), min_size=1, max_size=3),
    st.sampled_from([None, "v"]),
    st.sampled_from([None, date(2020, 3, 1), date(1, 1, 1)]),
)
def test_any_file_gives_a_sound_result_or_an_epika_error(folder, content, dimensions, column, start):
    path = saved(folder, content)
    if (values := attempt(read_table, path, dimensions, column)) is not None:
        assert len(values) == math.prod(map(len, dimensions))
        assert all(map(math.isfinite, values))
    if (series := attempt(read_series, path, column, start)) is not None:
        assert list(series[0]) == sorted(set(series[0]))
        assert len(series[0]) == len(series[1]) > 0
    if (ends := attempt(read_edges, path)) is not None:
        assert len(ends) % 2 == 0 and min(ends) == 0
    if (members := attempt(read_members, path)) is not None:
        assert all(members)
        assert len(members) == len(set(members)) > 0


@st.composite
def tables(draw):
    dimensions = draw(st.lists(st.sampled_from(SETS), min_size=1, max_size=3))
    places = list(itertools.product(*dimensions))
    numbers = st.integers(0, 3) | st.floats(-1e9, 1e9)
    values = draw(st.lists(numbers, min_size=len(places), max_size=len(places)))
    entries = dict(zip(places, values, strict=True))
    names = ["p", "q", "r"][: len(dimensions)]
    if draw(st.booleans()):
        header, rows = [*names, "value"], [[*place, entries[place]] for place in places]
    else:
        across = draw(st.permutations(dimensions[-1]))
        header = [*names[:-1], *across]
        down = itertools.product(*dimensions[:-1])
        rows = [[*place, *(entries[*place, label] for label in across)] for place in down]
    rows = draw(st.permutations(rows))
    if draw(st.booleans()):
        header, rows = ["", *header], [[str(number), *row] for number, row in enumerate(rows, 1)]
    return dimensions, tuple(values), [header, *rows]


@settings(max_examples=200)
@given(tables(), st.sampled_from(",;\t"), st.sampled_from(["utf-8", "utf-16", "cp1252"]), st.booleans())
def test_a_saved_table_reads_back_exactly(folder, table, separator, encoding, titled):
    dimensions, values, rows = table
    if separator == ";":
        rows = [[str(cell).replace(".", ",") for cell in row] for row in rows]
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([["A title"], [], *rows, ["A note"]] if titled else rows)
    assert read_table(saved(folder, text.getvalue().encode(encoding)), dimensions, None, SPAN) == values


def test_too_many_cells_are_refused(folder, monkeypatch):
    monkeypatch.setattr(limits, "DATA_CELLS", 5)
    with pytest.raises(EpikaError, match="too many cells"):
        read_series(saved(folder, "1,1\n2,2\n3,3"), None, None, SPAN)
