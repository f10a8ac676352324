"""`%data`, its files, simulated data and forecasts."""

import math
import pickle

import numpy as np
import pandas
import pytest
from fitting.problems import DECAY, with_data
from scipy import stats

import epika
from support.statistics import assert_mean

pytestmark = pytest.mark.filterwarnings("ignore:warning.W201")
GROUPS = """
%start: 2020-03-01
%set: age {child adult}
%agent: P(x{a b}, g: age)
'go' P(x{a/b}) @ 0.1
%init: 100 P(g{child})
%init: 300 P(g{adult})
%data: cases[u in age] FILE ~ poisson(incidence('go', P(g{=u})))
"""
_MEANS = np.outer([100, 300], -np.diff(np.exp(-0.1 * np.array([0, 2, 4, 6]))))
_EXPECTED = np.nan_to_num(stats.poisson.logpmf([[18, np.nan, 12], [50, 47, 36]], _MEANS))


@pytest.mark.parametrize(
    "text",
    [
        "time,child,adult\n2,18,50\n4,,47\n6,12,36\n",
        "time,child,adult\n(days),(n),(n)\n2,18,50\n4,,47\n6,12,36\nTotal,30,133\n",
        "Cases by age\n\nDate;Adult;Child;Total\n07.03.2020;36;12;48\n05.03.2020;47;NA;47\n"
        "03.03.2020;50;18;68\n",
        "run,time,date,I,cases[child],cases[adult]\n0,2,2020-03-03,1,18,50\n0,4,2020-03-05,1,NaN,47\n0,6,2020-03-07,1,12,36\n",
        "date,age,cases\n2020-03-03,child,18\n2020-03-03,adult,50\n2020-03-05,child,NA\n2020-03-05,adult,47\n2020-03-07,child,12\n2020-03-07,adult,36\n",
        "age,day,tests,cases\nchild,2,9,18\nchild,4,9,\nchild,6,9,12\nadult,2,9,50\nadult,4,9,47\nadult,6,9,36\n",
    ],
)
def test_the_forms_of_a_file(text, tmp_path):
    (tmp_path / "cases.csv").write_text(text)
    (tmp_path / "model.epi").write_text(GROUPS.replace("FILE", '"cases.csv"'))
    rows = epika.load(tmp_path / "model.epi").loglik().rows
    np.testing.assert_allclose(rows["cases"], _EXPECTED, rtol=1e-7)
    np.testing.assert_array_equal(rows["cases[adult]"], rows["cases"][1])


def test_frames():
    wide = pandas.DataFrame(
        {"child": [18, None, 12], "adult": [50, 47, 36]},
        pandas.date_range("2020-03-03", periods=3, freq="2D"),
    )
    long = wide.rename_axis("date").reset_index().melt("date", var_name="age")
    for frame in (wide, long, wide.astype("Int64")):
        model = pickle.loads(
            pickle.dumps(epika.parse(GROUPS.replace("FILE", '"gone.csv" column "x"'), data={"cases": frame}))
        )
        np.testing.assert_allclose(model.loglik().rows["cases"], _EXPECTED, rtol=1e-7)
    with pytest.warns(match=r"cases\[child\] has no row at time 4"):
        model = epika.parse(GROUPS.replace("FILE", ""), data={"cases": long.dropna()})
    np.testing.assert_allclose(model.loglik().rows["cases"], _EXPECTED, rtol=1e-7)
    exact = with_data(DECAY + "%data: y ~ normal(mean=0, sd=1)", [1.234, 1000.0], [0.125, 1 / 3])
    assert exact.loglik().total == pytest.approx(stats.norm.logpdf([1.234, 1000]).sum(), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,child\n2,18\n4,3\n", r"no column for cases\[adult\]"),
        ("time,child,adult\n2,18,50\n2,1,1\n", "the time '2' of cases.child. is also in row 2"),
        ("time,child,adult\n2,18,50\n4,<5,1\n", "row 3, column 2: '<5' is not a number"),
        ("time,child,adult\n2,18,50\n4,#REF!,1\n", "row 3, column 2: .*formula"),
        (
            "time,child,adult\n-2,18,50\n4,3,1\n",
            "row 2, column 2: this value is from before the model's start",
        ),
        ("time,child,adult\n2,18,50\n", "needs two rows"),
        ("time,age,n\n2,child,18\n2,elder,5\n", "unknown label 'elder'"),
    ],
)
def test_a_bad_file(text, words, tmp_path):
    (tmp_path / "cases.csv").write_text(text)
    with pytest.raises(epika.EpikaError, match=words):
        epika.parse(GROUPS.replace("FILE", ""), data={"cases": tmp_path / "cases.csv"})


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("%data: y ~ poison(A)", "poisson"),
        ("%data: y ~ normal(A, 2)", "mean=..., sd=..."),
        ("%data: y ~ poisson(incidence('gone'))", "no rule 'gone'"),
        ("%obs: y incidence('go')", "only a %data line"),
        ("%data: y ~ poisson(A)\n%data: y ~ poisson(A)", "twice"),
    ],
)
def test_a_bad_line(line, words):
    with pytest.raises(epika.EpikaError, match=words):
        epika.parse(DECAY + line)


def test_the_new_words_are_still_names():
    text = DECAY + "%var: incidence 2\n%var: data 1\n%data: A~exactly(incidence + data + incidence('go') * 0)"
    assert epika.parse(text).run(noise=True, until=1)["A_"].tolist() == [3, 3]


def test_noise_needs_no_file_and_changes_no_run(method):
    model = epika.parse(DECAY + "%data: y \"missing.csv\" ~ exactly(incidence('go'))")
    options = {"times": [2, 3, 7], **({} if method == "ode" else {"seed": 1, "runs": 3})}
    result = model.run(method, noise=True, **options)
    every = model.run(method, **options | {"times": [1, 2, 3, 7]})["A"]
    np.testing.assert_array_equal(result["A"], every[..., 1:])
    np.testing.assert_allclose(result["y"], -np.diff(every), atol=1e-9)


_SEEN = DECAY + "%data: y ~ exactly(A)\n%scenario: cure { at 4: k = 0.1 }\n%scenario: past { at 1: k = 0 }\n"


@pytest.mark.parametrize("method", ["ssa", "leap", "binomial"])
def test_a_stochastic_forecast_goes_on_from_the_filter(method):
    model = with_data(_SEEN + "%scenario: alarm { when A < 39: k = 0 }", [35, 20], [1, 4])
    scenarios = ["baseline", "cure", "alarm"]
    result = model.forecast(
        method, draws={"k": [0.2] * 150}, until=6, seed=1, scenario=scenarios, particles=300
    )
    left = result["A"][:, :, 0]
    assert (left[:, :, [1, 4]] == [35, 20]).all()
    # Between two rows, each of the 15 that go does so at a time from a truncated exponential.
    assert_mean(left[0, :, 2], 35 - 15 * math.expm1(-0.2) / math.expm1(-0.6))
    assert_mean(left[:, :, 6].T, 20 * np.exp(-2 * np.array([0.2, 0.1, 0])))


def test_a_scenario_cannot_change_what_was_seen():
    with pytest.raises(epika.EpikaError, match="would change the past"):
        with_data(_SEEN, [35, 20], [1, 4]).forecast(draws={"k": [0.2]}, scenario="past", particles=200)


def test_a_forecast_keeps_the_spacing_of_the_data():
    model = with_data(
        DECAY + "%prior: k in 0.01..1\n%data: y ~ poisson(incidence('go'))", [200, 90, 50], [7, 14, 21]
    )
    fit = model.fit(params={"n": 400}, seed=1, draws=200)
    result = fit.forecast(until=30)
    np.testing.assert_allclose(result["A"][:, 30], 400 * np.exp(-30 * fit.draws["k"].ravel()), rtol=1e-4)
    assert_mean(result["y"][:, 25] - (result["A"][:, 18] - result["A"][:, 25]), 0)
    assert fit.forecast(draws=50, summary=True).dims == ("statistic", "time")


def weekly(tmp_path, text, more=""):
    (tmp_path / "cases.csv").write_text(text)
    (tmp_path / "model.epi").write_text(
        "%start: 2024-03-04\n%agent: P()\n'case' P()+ @ 2\n"
        f"%data: cases \"cases.csv\" ~ poisson(incidence('case'))\n{more}"
    )
    return epika.load(tmp_path / "model.epi")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("time,cases\n7,9\n14,9\n28,9\n35,9", "row 4, column 2: .* cover 14 days, but most rows cover 7"),
        ("time,cases\n7,9\n21,9\n28,9\n35,9", "row 2, column 2: .* cover 14 days"),
        ("date,cases\n2024-04-01,9\n2024-05-01,9\n2024-06-01,9\n2024-08-01,9", "cover 61 days"),
        ("time,cases\n0,9\n7,9", "row 2, column 2: this value is at time 0"),
        ("Week starting,cases\n2024-03-11,9\n2024-03-18,9", "dated by 'Week starting'"),
        ("week,cases\n10,9\n11,9\n12,9", "look like weeks, but are read as days"),
    ],
)
def test_rows_that_would_be_compared_with_the_wrong_period(text, warning, tmp_path):
    with pytest.warns(match=warning):
        weekly(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "more"),
    [
        ("time,cases\n0,\n7,9\n14,9\n21,\n28,9", ""),
        ("time,cases\n7,9\n14,9\n21,9\n42,\n49,9", ""),
        ("time,cases\n1,9\n2,9\n5,9\n12,9", ""),
        ("week,cases\n1,9\n2,9\n3,9", "%time: weeks"),
    ],
)
def test_rows_whose_periods_are_not_in_doubt(text, more, tmp_path):
    assert not weekly(tmp_path, text, more).warnings


@pytest.mark.parametrize("week", ["", "2024-W", "W"])
@pytest.mark.parametrize("heading", ["Epi week", "Week"])
def test_dates_are_preferred_to_the_numbers_of_weeks(heading, week, tmp_path):
    text = f"{heading},Week ending,Cases,Deaths\n{week}10,2024-03-11,12,0\n{week}11,2024-03-18,17,1\n"
    assert weekly(tmp_path, text).loglik().total == pytest.approx(stats.poisson.logpmf([12, 17], 14).sum())
