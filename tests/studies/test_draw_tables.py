"""Tables of draws, from files, data frames and dicts."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import epika
from epika._cli.main import main

TEXT = """
%start: 2020-03-01
%set: age {child adult}
%set: region {north south}
%agent: P(x{s i})
%var: k 0.3
%var: day 3
%var: b[a in age, r in region] 1
P(x{s/i}) @ k
%init: 100 P(x{s})
%obs: S |P(x{s})|
%obs: K 1 * k
%obs: D 1 * day
%obs: B[a in age, r in region] 1 * b[a, r]
%until: 1
%scenario: halt { at day: k = 0 }
"""


@pytest.fixture(scope="module")
def model():
    return epika.parse(TEXT)


@pytest.fixture
def run(model, tmp_path):
    def run(content, encoding="utf-8"):
        (tmp_path / "d.csv").write_bytes(content.encode(encoding))
        return model.run(draws=tmp_path / "d.csv")

    return run


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "content",
    [
        "k,day\n0.5,22\n1.25,45\n",
        "day;k\r\n22;0,5\r\n45;1,25\r\n",
        "Draws of k\nExported,2020-05-01\n\nk,day\n0.5,22\n\n1.25,45\n\nSource: a fit, 2020\n",
        "k\tday\n0.5\t2020-03-23\n1.25\t2020-04-15\n",
        "k ,day\n0.5,23/03/2020\n1.25,15/04/2020\n",
        ",k,DAY\n0,0.5,22\n1,1.25,45\nmean,0.875,33.5\n",
        '"k" "day"\n"a" 0.5 22\n"b" 1.25 45\n',
        "k,day\n1,0.5,22\n2,1.25,45\n",
        '"","lp__","k","day",".chain",".iteration",".draw"\n"1",NA,0.5,22,1,1,1\n"2",-3,1.25,45,1,2,2\n',
        "# Stan\nlp__,energy__,k,day\n# Step size = 1\n-1,2,0.5,22\n-1,2,1.25,45\n# Elapsed\n",
        "chain,draw,k,day,lp\n0,0,0.5,22,-1\nchain,draw,k,day,lp\n1,0,1.25,45,-2\n",
        "# k day\n5e-01 2.2e+01\n1.25 4.5e+01\n",
    ],
)
def test_spellings(run, content, encoding):
    result = run(content, encoding)
    assert result["K"][:, 0].tolist() == [0.5, 1.25]
    assert result["D"][:, 0].tolist() == [22, 45]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("day\n0,5\n1,25\n3\n", [0.5, 1.25, 3]),
        ("day\n1 500\n3 000\n", [1500, 3000]),
        ("day\n23 March 2020\n1 April 2020\n", [22, 31]),
        ("day\n1\nInf\nTwo draws of the day\n", [1, np.inf]),
        ('"day"\n"1",5\n"2",7\n', [5, 7]),
    ],
)
def test_a_single_column(run, content, values):
    assert run(content)["D"][:, 0].tolist() == values


@pytest.mark.parametrize("name", ['"b[child, south]"', "b[child, south]", "b.child..south.", "b.child.south"])
def test_a_member_wins_over_its_family(run, name):
    result = run(f"{name},b\n2,4\n3,5\n")
    assert result["B[child,south]"][:, 0].tolist() == [2, 3]
    assert result["B[adult,south]"][:, 0].tolist() == [4, 5]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("k,dya\n1,2\n", "(?s)row 1, column 2: .*no variable 'dya'.*'day'"),
        ("Title\ndya\n1\n", "(?s)row 2, column 1: .*'day'"),
        ("k,day,k\n1,2,3\n", "row 1, column 3: a second column"),
        ("k,S\n1,2\n", "row 1, column 2: 'S' is an observable"),
        ("k,day\n1,2\n3,\n", "row 3, column 2: the time is missing"),
        ("k,day\n1,2\nNA,NA\n", "row 3, column 1: the value is missing"),
        ("k,day\n1,2\nabc,4\n", "row 3, column 1: 'abc' is not a number"),
        ("k\n1\nabc\n", "row 3, column 1: 'abc' is not a number"),
        ("k\n1\n\n2\n", "row 3, column 1: the value is missing"),
        ("day\n43913\n", "a date saved as a number"),
        ("k,day\n0,5,2\n0,7,3\n", "row 2, column 3: this cell has no header"),
        (",day\n0.5,2\n", "row 2, column 1: this cell has no header"),
        ("day\n1,5\n2,7\n", "one number, or a row number and a value"),
        ("day\n1,500\n3,700\n", "could be 1.5 or 1500"),
        ("day,k\n03/04/2020,1\n", "day first or its month first"),
        ("1,2\n3,4\n", "no header"),
        ("1,2\nk,day\n3,4\n", "above the header"),
        ("k,day\n", "no draws"),
        ("chain,draw\n1,1\n", "no column names a variable"),
        ("PAR1 and then nothing", "damaged"),
    ],
)
def test_errors_name_the_cell(run, content, words):
    with pytest.raises(epika.EpikaError, match=words):
        run(content)


def test_a_variable_wins_over_a_skipped_name(tmp_path):
    (tmp_path / "d.csv").write_text("X,draw,chain\n1,5,9\n")
    model = epika.parse("%agent: P()\n%var: draw 1\n%var: x 2\n%init: draw * x P()\n%obs: N |P()|")
    assert model.run(draws=tmp_path / "d.csv", until=1)["N"][0, 0] == 10


def test_a_failed_draw_is_named_by_its_row(run):
    with pytest.warns(epika.EpikaWarning, match=r"draw 1 \(row 5 of d.csv\), with k = -1"):
        result = run("A title\n\nk\n1\n-1\n2\n")
    np.testing.assert_allclose(result["S"][:, -1], 100 * np.exp([-1, np.nan, -2]), rtol=1e-5)


def test_a_workbook(model, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["How these were fitted"])
    sheet = book.create_sheet("draws")
    for row in (["k", "day"], [1.234, datetime.date(2020, 3, 23)], [-1, datetime.date(2020, 3, 2)]):
        sheet.append(row)
    book.save(tmp_path / "d.xlsx")
    with pytest.warns(epika.EpikaWarning, match="row 3 of d.xlsx, sheet 'draws'"):
        result = model.run(draws=tmp_path / "d.xlsx")
    assert (result["K"][0, 0], result["D"][0, 0]) == (1.234, 22)


def test_parquet_and_frames(model, tmp_path):
    days, path = pd.to_datetime(["2020-03-23", "2020-04-15"]), tmp_path / "d.parquet"
    frame = pd.DataFrame(
        {"Unnamed: 0": [0, 1], ".draw": [1, 2], "k": [0.5, 2], "day": days}, index=["a", "b"]
    )
    frame.to_parquet(path)
    for given in (frame, path, str(path)):
        assert model.run(draws=given)["D"][:, 0].tolist() == [22, 45]
    frame.assign(k=[1, None]).to_parquet(path)
    with pytest.raises(epika.EpikaError, match=r"k in row 2 of d\.parquet"):
        model.run(draws=path)
    frame.assign(dya=1).to_parquet(path)
    with pytest.raises(epika.EpikaError, match=r"(?s)d\.parquet, column 5.*'day'"):
        model.run(draws=path)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (pd.DataFrame([[1, 2]], columns=["k", "k"]), "a second column"),
        (pd.DataFrame({"k": pd.array([1, None], "Int64")}), "draw 1 of k .* missing"),
        ({"k": np.ma.array([1, 2], mask=[0, 1])}, "draw 1 of k .* missing"),
        ({"k": [1, None]}, "draw 1 of k .* missing"),
        ({"k": ["1", "abc"]}, "draw 1 of k"),
        ({"k": [[1], [2, 3]]}, "an array of numbers"),
        ({"S": [1]}, "an observable"),
        ({"b": np.ones((5, 4))}, "several axes"),
        ({"k": [1], "day": [1, 2]}, "same number of draws"),
    ],
)
def test_bad_columns(model, given, words):
    with pytest.raises(epika.EpikaError, match=words):
        model.run(draws=given)


def test_the_command_line(tmp_path, capfd):
    (tmp_path / "m.epi").write_text(TEXT)
    (tmp_path / "d.csv").write_text("k\n0.5\n2\n")
    words = ["run", str(tmp_path / "m.epi"), "--observe", "K", "--until", "0", "--draws"]
    assert main([*words, str(tmp_path / "d.csv")]) == 0
    assert [line.split(",")[-1] for line in capfd.readouterr().out.split()] == ["K", "0.5", "2"]
    assert main([*words, str(tmp_path / "none.csv")]) == 1
    assert "cannot read" in capfd.readouterr().err
