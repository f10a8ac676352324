from datetime import date, datetime

import pytest

from epika.dsl.data import read_series
from epika.dsl.diagnostics import EpikaError
from support.data_files import SPAN, saved, workbook

START = date(2020, 3, 1)
DAYS = [date(2020, 3, 4), date(2020, 3, 23), date(2020, 4, 2)]
EXPECTED = ((3, 22, 32), (1, 0.5, -2))


def series(folder, content, column=None, start=START):
    return read_series(saved(folder, content), column, start, SPAN)


@pytest.mark.parametrize(
    "spelling",
    [
        *(
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%Y%m%d",
            "%Y-%m-%d 00:00:00",
            "%Y-%m-%dT00:00:00Z",
            "%d.%m.%Y",
            "%d.%m.%y",
        ),
        *("%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%d/%m/%y", "%m/%d/%y", "%m/%d/%Y 12:00 AM"),
        *("%d %B %Y", "%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%A, %B %d, %Y"),
    ],
)
def test_spellings_of_dates(tmp_path, spelling):
    rows = [f'"{day.strftime(spelling)}",{value}' for day, value in zip(DAYS, EXPECTED[1], strict=True)]
    assert series(tmp_path, "\n".join(["date,v", *rows])) == EXPECTED


SERIES = {
    "times": "t,u,v\n3,9,1\n22,9,0.5\n32,9,-2",
    "unsorted": "t,u,v\n32,9,-2\n3,9,1\n22,9,0.5",
    "semicolons": "Tag;u;V \n3,0;9;1\n22,0;9;0,5\n32,0;9;-2",
    "titles": "2020-05-01\nTrips, 2020\n\nt,u,v\ndays,,%\n3,9,1\n\n22,9,0.5\n32,9,-2\nMean,9,0\nNote: a, 1",
    "R": '"","date","v"\n"1",2020-03-04,1\n"2",2020-03-23,0.5\n"3",2020-04-02,-2',
    "R without a corner": '"day" "v"\n"1" 3 1\n"2" 22 0.5\n"3" 32 -2',
    "pandas index": ",v,u\n3,1,9\n22,0.5,9\n32,-2,9",
    "numpy": "# t v\n3.0e+00 1\n2.2e+01 0.5\n3.2e+01 -2",
    "values first": "v,time\n1,3\n0.5,22\n-2,32",
    "joined files": "t,v\n3,1\nt,v\n22,0.5\n32,-2",
    "xlsx": workbook(s=[["date", "v"], [DAYS[0], 1], [datetime(2020, 3, 23), 0.5], ["2 April 2020", -2]]),
}


@pytest.mark.parametrize("name", SERIES)
def test_series_as_saved(tmp_path, name):
    assert series(tmp_path, SERIES[name], "v") == EXPECTED


def test_the_only_values_need_no_name_or_header(tmp_path):
    assert series(tmp_path, "-1,2\n0.5,3", start=None) == ((-1, 0.5), (2, 3))


def test_the_time_of_day_is_a_fraction(tmp_path):
    assert series(tmp_path, "2020-02-29 18:00,1\n2020-03-02 6:00 AM,2")[0] == (-0.25, 1.25)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "d,v\n01/01/2020,1\n03/04/2020,2",
            "row 3, column 1: '03/04/2020' could have its day first or its month",
        ),
        ("d,v\n20/03/23,1\n20/03/24,2", "row 2, column 1: '20/03/23' could have its day first or its year"),
        ("d,v\n13/04/2020,1\n04/14/2020,2", "row 3, column 1: '04/14/2020' has its day and month in another"),
        ("2020-02-30,1\n2020-03-01,2", "row 1, column 1: '2020-02-30' is not a date"),
        ("d,v\n2020-03-01,1\n5,2", "row 3, column 1: '5' is not a date"),
        ("d,v\n43891,1\n43892,2", "row 2, column 1: .* a date saved as a number"),
        ("t,v\n1,1\n2,2\n1.0,3", "row 4, column 1: the time '1.0' is also in row 2"),
        ("t,v\n1,\n2,2", "row 2, column 2: the value is missing"),
        ("t,v\n1,1\n2,", "row 3, column 2: the value is missing"),
        ("t,v\n1,1\nlater,2", "row 3, column 1: 'later' is not a time"),
        ("t,v\nfirst,1\n2,2", "row 2, column 1: 'first' is not a time"),
        ("t,v\n1,1\n,2", "row 3, column 1: the time is missing"),
        ("t,v\n0,1,5\n1,2,5", "row 2, column 3: this cell has no header"),
        (",u,v\n0,5,1\n1,7,2", "could hold the times, or row numbers"),
        ("t,u,v\n0,5,1", "several columns"),
        ("t,v", "found no times"),
    ],
)
def test_what_is_unclear_is_refused_at_its_cell(tmp_path, content, message):
    with pytest.raises(EpikaError, match=message):
        series(tmp_path, content)


def test_dates_need_a_start(tmp_path):
    with pytest.raises(EpikaError, match=r"row 1, column 1: .* no %start"):
        series(tmp_path, "2020-03-01,1", start=None)


def test_an_unknown_column_gets_the_nearest_name(tmp_path):
    with pytest.raises(EpikaError, match="did you mean 'transit'"):
        series(tmp_path, "t,work,transit\n0,1,2", "transti")
