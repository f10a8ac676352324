"""What the pictures hold."""

import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.dates import num2date

import epika


def drawn(report, **options):
    """Returns the figure without rendering it, which is what takes the time."""
    pyplot.switch_backend("agg")
    figure = report.plot(**options)
    pyplot.close(figure)
    return figure


def titles(figure):
    return [axes.get_title() for axes in figure.axes if axes.get_title()]


def notes(figure):
    return " ".join(" ".join(each.get_text() for each in figure.texts).split())


def marks(axes):
    """Returns the windows and the instants that are marked, by colour."""
    found = {}
    for each in axes.collections:
        if each.get_gid() == "windows":
            spans = [tuple(segment[:, 0]) for segment in each.get_segments()]
            found.setdefault(to_hex(each.get_edgecolor()[0]), []).extend(spans)
        elif each.get_gid() == "instants":
            found.setdefault(to_hex(each.get_facecolor()[0]), []).extend(each.get_offsets()[:, 0])
    return found


@pytest.mark.parametrize(("kind", "mark"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_formats(cli, folder, kind, mark):
    done = cli(f"run decay.epi --plot picture.{kind}")
    assert (done.status, done.err, done.header[0]) == (0, "", "time")
    assert (folder / f"picture.{kind}").read_bytes().startswith(mark)


def test_scenarios_stand_side_by_side_with_bands(model, tmp_path):
    result = model.run(runs=41, seed=1, scenario=["baseline", "halt"])
    left, right = result.plot(tmp_path / "p.svg", observe="On", by_scenario=True).axes
    assert (left.get_title(), right.get_title()) == ("baseline", "halt")
    assert left.get_ylim() == right.get_ylim()
    assert np.array_equal(right.lines[0].get_ydata(), result["On"][1].mean(axis=0))
    outer = right.collections[0].get_paths()[0].vertices
    assert set(outer[outer[:, 0] == 3, 1]) == set(np.sort(result["On"][1, :, 3])[[2, 38]])


def test_a_one_way_sweep_is_graded_lines(model, tmp_path):
    result = model.run(sweep={"k": [1, 0.01, 0.1], "n": [5]})
    panel, key = result.plot(tmp_path / "p.svg", observe="On").axes
    assert np.array_equal([line.get_ydata() for line in panel.lines], result["On"][[1, 2, 0], 0])
    assert [label.get_text() for label in key.get_yticklabels()] == ["0.01", "0.1", "1"]


def test_a_two_way_sweep_is_a_heat_map(model, tmp_path):
    result = model.run(sweep={"k": [0.2, 0.1], "n": [1, 2, 3]})
    on, off, *keys = result.plot(tmp_path / "p.svg").axes
    assert (on.get_xlabel(), on.get_ylabel()) == ("k", "n")
    assert [key.get_ylabel() for key in keys] == ["final On", "peak Off"]
    assert np.array_equal(off.images[0].get_array(), result["Off"].max(axis=-1)[::-1].T)


def test_observables_of_very_different_sizes_get_their_own_panels(decay):
    text = decay + "%start: 2020-03-01\n" + "".join(f"%obs: x{i} {8**i} + |A(x{{off}})|\n" for i in range(8))
    panels = drawn(epika.parse(text).run(params={"n": 1})).axes
    assert [len(panel.lines) for panel in panels] == [2, 2, 2, 2]
    assert all(line.get_ydata().max() > panel.get_ylim()[1] / 15 for panel in panels for line in panel.lines)
    assert str(num2date(panels[0].get_xlim()[0]).date()) == "2020-03-01"


def test_awkward_names_and_values_are_drawn(cli, folder, decay):
    text = decay + "%obs: '$\\frac{a$ 日' 1\n%obs: _hidden 1\n%obs: none 0/0\n%obs: huge 1/0\n"
    for options in ("--until 0", "--sweep k=1,2 --sweep n=1,2 --observe none"):
        assert cli(f"run m.epi --plot p.svg {options}", text=text).status == 0
        if options == "--until 0":
            drawing = (folder / "p.svg").read_text(encoding="utf-8")
            assert "_hidden" in drawing and "frac{a" in drawing


def test_with_no_file_the_figure_is_pyplots(model):
    pyplot.switch_backend("agg")
    figure = model.run().plot()
    assert pyplot.gcf() is figure
    pyplot.close(figure)


def test_scenarios_are_overlaid_with_their_marks_in_their_colours(observed):
    plans = "%scenario: a { from 2 to 4: k = 0 }\n%scenario: b { at 6: k = 1 }\n%timeline: { at 1: k *= 2 }\n"
    result = epika.parse(observed + plans).run(until=10, scenario=["baseline", "a", "a+b"], runs=9, seed=1)
    figure = drawn(pickle.loads(pickle.dumps(result)))
    on, _ = figure.axes
    assert titles(figure) == ["On", "Off"]
    assert np.allclose([line.get_ydata() for line in on.lines], result["On"].mean(axis=1))
    _, second, third = (to_hex(line.get_color()) for line in on.lines)
    assert marks(on) == {to_hex("0.68"): [1], second: [(2, 4)], third: [(2, 4), 6]}
    assert [each.get_text().strip() for each in figure.legends[0].texts][:3] == ["baseline", "a", "a+b"]


@pytest.mark.parametrize(
    ("entry", "options", "expected"),
    [
        ("at t: k = 0", {"params": {"t": 7}}, [7]),
        ("at 0.5 * [Tmax]: k = 0", {}, [10]),
        ("from t to inf: k = 0", {}, [(3, 20)]),
        ("from -9 to -6 every 8: k = 0", {}, [(0, 2), (7, 10), (15, 18)]),
        ("every 6 from 2 to 14: k *= 0.9", {}, [2, 8, 14]),
        ("when [T] > t: k = 0", {}, [3]),
        ("at 99: k = 0", {}, []),
        ("at t: k = 0", {"draws": {"n": [1, 2], "t": [4, 4]}}, [4]),
        ("at t: k = 0", {"draws": {"t": [4, 5]}}, "differ between runs"),
        ("from 1 to 2 * t: k = 0", {"sweep": {"t": [4, np.inf]}}, "differ between runs"),
        ("when On < 500: k = 0", {}, "depend on the state"),
        ("at if(On > 500, 4, 8): k = 0", {}, "depend on the state"),
        ("at 4 if On < 5: k = 0", {}, "depend on the state"),
        ("every 1: k *= 0.99", {}, "very often"),
    ],
)
def test_only_times_that_hold_in_every_run_are_marked(observed, entry, options, expected):
    model = epika.parse(observed + f"%var: t 3\n%timeline: {{ {entry} }}\n")
    figure = drawn(model.run(until=20, **options), observe="On")
    found = [each for own in marks(figure.axes[0]).values() for each in own]
    if isinstance(expected, str):
        assert not found and expected in notes(figure)
    else:
        assert found == expected and "not marked" not in notes(figure)


def test_calendar_windows_are_marked_where_the_run_has_them(decay):
    text = "%start: 2020-01-15\n%var: shut 0\n%plot: shut\n"
    text += "%timeline: { from 2020-01-31 to 2020-02-10 every month: shut = 1 }\n"
    result = epika.parse(decay + text).run(until=130)
    (axes,) = drawn(result).axes
    (windows,) = marks(axes).values()
    inside = [any(start <= day < end for start, end in windows) for day in axes.lines[0].get_xdata()]
    assert len(windows) == 4 and inside == result["shut"].astype(bool).tolist()


def test_quantities_of_unlike_meaning_have_their_own_panels(observed):
    others = {
        "left": "n - Off",
        "other": "|B()|",
        "total": "fired('decay')",
        "recent": "fired('decay', last=7)",
        "per_mille": "1000 * On / n",
        "rest": "1000 * Off / n",
        "odds": "1000 * On / (On + Off)",
        "stock": "|doses|",
        "level": "n",
    }
    text = observed + "%agent: B()\n%token: doses\n%init: 900 B()\n%init: 900 doses\n"
    result = epika.parse(text + "".join(f"%obs: {name} {each}\n" for name, each in others.items())).run()
    expected = ["On, Off, left", "other", "total", "recent", "per_mille, rest", "odds", "stock", "level"]
    assert titles(drawn(result)) == expected


def test_many_members_are_small_multiples_and_more_are_a_heat_map(decay):
    text = (
        "%var: m 12\n%obs: few[i in 1..m] (9 + i) * |A(x{on})|\n%obs: two[i in 1..3, j in 1..2] 10 * i + j\n"
    )
    model = epika.parse(decay + text + "%scenario: halt { at 5: k = 0 }\n")
    figure = drawn(model.run(until=9, scenario=["baseline", "halt"]))
    assert titles(figure) == [*map(str, range(1, 13)), "baseline", "halt"]
    assert {(len(axes.lines), axes.get_ylim()) for axes in figure.axes[:12]} == {
        (2, figure.axes[0].get_ylim())
    }
    table = figure.axes[12]
    assert table.collections[0].get_array()[:, 0].tolist() == [11, 21, 31, 12, 22, 32]
    assert [each.get_text() for each in table.get_yticklabels()][:2] == ["1, 1", "1, 2"]
    result = model.run(times=[0, 1, 9], params={"m": 37}, observe="few")
    heat, _ = drawn(result, log=True).axes
    assert np.array_equal(heat.collections[0].get_array(), result["few"])
    assert heat.collections[0].get_coordinates()[0, 1:3, 0].tolist() == [0.5, 5]


def test_a_log_scale_shows_the_rows_but_not_an_endless_decay(observed):
    model = epika.parse(observed + "%obs: none 0\n")
    decaying, zero = drawn(model.run(times=[0, 3, 200]), observe=["On", "none"], log=True).axes
    assert (decaying.get_yscale(), zero.get_yscale()) == ("log", "linear")
    assert 1e-4 < decaying.get_ylim()[0] < 1e-3 and decaying.lines[0].get_marker() == "o"


def test_failed_draws_are_left_out(model):
    with pytest.warns(epika.EpikaWarning):
        result = model.run(draws={"k": [0.1, -1, 0.3]})
    figure = drawn(result, observe="On")
    assert np.allclose(figure.axes[0].lines[0].get_ydata(), result["On"][[0, 2]].mean(axis=0))
    assert "1 of the draws failed" in notes(figure)


def test_options_of_a_plot_need_a_plot(cli, folder):
    assert "add --plot" in cli("run decay.epi --log").err
    line = "run decay.epi --scenario baseline --scenario halt --outcomes --by-scenario --log --plot p.svg"
    assert cli(line).status == 0
    assert "logarithmic" in (folder / "p.svg").read_text(encoding="utf-8")


def test_a_result_of_an_earlier_release_and_a_part_of_a_simulation_are_drawn(model):
    old = pickle.loads(pickle.dumps(model.run()))
    for name in ("_declared_strata", "_outcome_strata", "_deferred"):
        del vars(old)[name]
    assert titles(drawn(old)) == ["On, Off"]
    simulation = model.simulation(scenario="halt")
    assert [list(marks(drawn(simulation.advance(end)).axes[0]).values()) for end in (3, 8)] == [[], [[5]]]
    with pytest.raises(epika.EpikaError, match="no rows"):
        simulation.advance(8.5).plot()


STUDY = """\
%start: 2020-03-01
%var: stop 5
%prior: k in 0.1..0.2
%outcome: half first_time(On < 900)
%outcome: lost final(Off)
%outcome: part[i in 1..3] i * final(Off)
%scenario: halt { at stop: k = 0 }
%until: 10
"""


def test_a_comparison_shows_dates_members_and_sweeps(observed):
    model, both = epika.parse(observed + STUDY), ["baseline", "halt"]
    figure = drawn(model.run(scenario=both).compare())
    assert titles(figure)[::2] == ["half", "lost", "part"]
    assert figure.axes[0].texts[0].get_text() == "2020-03-02"
    assert figure.axes[3].texts[0].get_text() == "−239, −38%"  # 1000 (exp(-1) - exp(-0.5)), of 632
    assert [each.get_text() for each in figure.axes[4].get_yticklabels()] == ["1", "2", "3"]
    line = drawn(model.run(scenario=both, sweep={"stop": [4, 2]}).compare()).axes[2].lines[1]
    assert [num2date(each).day for each in line.get_xdata()] == [3, 5]
    assert line.get_ydata() == pytest.approx(1000 * -np.expm1([-0.2, -0.4]), rel=1e-4)


def test_the_sensitivities_of_many_outcomes_are_tables(observed):
    indices = epika.parse(observed + STUDY + "%prior: n in 950..999\n").sensitivity(samples=64, seed=1)
    first, total, _ = drawn(indices).axes
    assert [each.get_text() for each in first.get_xticklabels()] == ["k", "n"]
    assert total.images[0].get_array()[1].tolist() == [indices["lost"][name].total for name in "kn"]


def test_an_optimum_shows_what_its_objective_measures(observed):
    model = epika.parse(observed + STUDY)
    best = model.optimize(vary={"stop": (1, 9)}, minimize="abs(lost - 300)", scenario="halt", seed=1)
    figure = drawn(best)
    assert titles(figure) == ["stop = 2020-03-04", "Off", "On"]
    ((marked,),) = marks(figure.axes[1]).values()
    assert marked - figure.axes[1].lines[0].get_xdata()[0] == pytest.approx(-10 * np.log(0.7), rel=1e-3)
