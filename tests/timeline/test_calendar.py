"""Units of time and calendar periods, against Python's own calendar."""

import calendar
import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epika

_HOURS = {"hours": 1, "days": 24, "weeks": 168, "years": 8766}
_DATES = st.dates(datetime.date(1890, 1, 1), datetime.date(2110, 1, 1))


def _later(date, months):
    year, month = divmod(12 * date.year + date.month - 1 + months, 12)
    return datetime.date(year, month + 1, min(date.day, calendar.monthrange(year, month + 1)[1]))


@settings(max_examples=15)
@given(_DATES, st.integers(-900, 60), st.sampled_from([1, 5, 12]), st.sampled_from(list(_HOURS)))
def test_months_follow_the_calendar(start, offset, months, unit):
    first, day = start + datetime.timedelta(offset), 24 / _HOURS[unit]
    model = epika.parse(
        f"%time: {unit}\n%start: {start}\n%agent: A()\n%obs: N |A()|\n%var: first {first}\n"
        f"%timeline: {{ every {months} * month from first: add 1 A() }}"
    )
    result = model.run("ode", until=start + datetime.timedelta(1500), step=day)
    assert result.dates.tolist() == [start + datetime.timedelta(n) for n in range(1501)]
    expected = [_later(first, months * n) for n in range(90)]
    acted = result.dates[np.diff(result["N"], prepend=0) > 0]
    assert acted.tolist() == [each for each in expected if 0 <= (each - start).days <= 1500]


@pytest.mark.parametrize(
    ("start", "period", "days"),
    [("2023-01-31", "month", [28, 59, 89]), ("2096-02-29", "4 * year", [1460, 2921, 4382])],
)
def test_a_short_month_causes_no_drift(start, period, days):
    text = f"%start: {start}\n%agent: A()\n%obs: N |A()|\n%timeline: {{ every {period}: add 1 A() }}"
    result = epika.parse(text).run("ode", until=days[-1])
    assert np.flatnonzero(np.diff(result["N"], prepend=0)).tolist() == days


def test_analysis_sees_the_window_in_force_at_the_start():
    text = "%agent: P()\n%var: k 4\nP(), P()+ @ k\nP()- @ 1\n%init: 1 P()\n%infected: P()\n"
    assert (
        pytest.approx(2) == epika.parse(text + "%timeline: { from -8 to -5 every 7: k *= 0.5 }").analyze().R0
    )


def test_a_declared_year_wins():
    text = "%var: year 2\n%agent: A()\n%obs: N |A()|\n%timeline: { every year: add 1 A() }"
    assert epika.parse(text).run("ode", until=10)["N"][-1] == 5


def test_the_unit_reaches_series_and_saved_files(tmp_path):
    xarray = pytest.importorskip("xarray")
    (tmp_path / "m.csv").write_text("date,m\n2020-01-01,0\n2020-01-29,8\n")
    text = '%time: weeks\n%start: 2020-01-01\n%series: m "m.csv" linear\n%agent: A()\n%obs: M m'
    (tmp_path / "m.epi").write_text(text)
    result = epika.load(tmp_path / "m.epi").run(until="2020-01-22")
    assert result["M"].tolist() == [0, 2, 4, 6]
    result.to_netcdf(tmp_path / "m.nc")
    with xarray.open_dataset(tmp_path / "m.nc") as saved:
        assert saved.attrs["epika_time_unit"] == "weeks"
        assert saved["date"].values[-1] == np.datetime64("2020-01-22")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("%time: months", "not a unit of time"),
        ("%timeline: { every year: k = 1 }", "needs the model's %start"),
        ("%timeline: { from 0 to 8 every 7: k = 1 }", "begin again before it ends"),
        ("%timeline: { from 0 to 8 every 0: k = 1 }", "period of this entry is 0"),
        ("%timeline: { from 0 to 8 if k > 1: k = 1 }", "only 'at' and 'every'"),
        ("%timeline: { when k > 0 for -1: k = 1 }", "duration of this entry is -1"),
        ("%timeline: { whenever fired('r', last=7) > 5: k = 1 }", "every 1 if fired"),
        ("%timeline: { for n in 1..3 at n: add 1 A(j{=n}) }", "cannot hold"),
    ],
)
def test_refusals_name_the_line(line, message):
    with pytest.raises(epika.EpikaError, match=message) as caught:
        epika.parse(f"%agent: A(j: 1..2)\n%var: k 1\n'r' A()+ @ k\n{line}").run()
    assert caught.value.diagnostics[0].line == 4
