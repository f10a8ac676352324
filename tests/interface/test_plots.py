"""What the pictures hold."""

import numpy as np
import pytest
from matplotlib.dates import num2date

import epika


@pytest.mark.parametrize(("kind", "mark"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_formats(cli, folder, kind, mark):
    done = cli(f"run decay.epi --plot picture.{kind}")
    assert (done.status, done.err, done.header[0]) == (0, "", "time")
    assert (folder / f"picture.{kind}").read_bytes().startswith(mark)


def test_scenarios_stand_side_by_side_with_bands(model, tmp_path):
    result = model.run(runs=41, seed=1, scenario=["baseline", "halt"])
    left, right = result.plot(tmp_path / "p.svg", observe="On").axes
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


def test_observables_of_very_different_sizes_get_their_own_panels(decay, tmp_path):
    text = decay + "%start: 2020-03-01\n" + "".join(f"%obs: x{i} {2**i} * |A(x{{on}})|\n" for i in range(20))
    panels = epika.parse(text).run().plot(tmp_path / "p.svg").axes
    assert sum(len(panel.lines) for panel in panels) == 20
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
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = model.run().plot()
    assert pyplot.gcf() is figure
    pyplot.close(figure)
