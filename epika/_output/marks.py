"""Marks on a time axis when the timelines act. Importing this loads matplotlib.

Above a panel is a lane for the entries of every run, and one for each scenario's own. A window is a bar, and
an instant is a triangle. A few of them also reach down through the panel.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from epika._output.captions import unmarked_note
from epika._output.data import ResultData
from epika.compiler.ir.arrays import Floats

LANE_HEIGHT = 5  # points
_MOST_LANES = 6
_MOST_THROUGH = 6
_COMMON = "0.68"


class Lane(NamedTuple):
    label: str
    colour: Any
    windows: Floats
    """Each row has a start and an end."""
    instants: Floats


def lanes_of(result: ResultData, colours: Mapping[str, Any]) -> list[Lane]:
    """Returns the lanes of the entries of every run, and of the scenarios that are given a colour."""
    lanes, marks = [], result._annotations.marks
    for owner, colour in {"": _COMMON, **colours}.items():
        if own := [each for each in marks if (owner in each.scenarios if owner else not each.scenarios)]:
            spans = np.unique([span for each in own for span in each.spans], axis=0)
            lasting = spans[:, 0] < spans[:, 1]
            changes = ", ".join(dict.fromkeys(name for each in own for name in each.changes))
            label = f"{owner or 'the timeline'} changes {changes}"
            lanes.append(Lane(label, colour, spans[lasting], spans[~lasting, 0]))
    return lanes[:_MOST_LANES]


def lane_key(lanes: list[Lane]) -> dict[str, Artist]:
    return {
        lane.label: Line2D([], [], color=lane.colour, linewidth=4, solid_capstyle="butt")
        if len(lane.windows)
        else Line2D([], [], color=lane.colour, linestyle="", marker="v", markersize=5)
        for lane in lanes
    }


def mark_notes(result: ResultData) -> list[str]:
    owners = {owner for each in result._annotations.marks for owner in each.scenarios or [""]}
    return [
        unmarked_note(result),
        f"At most {_MOST_LANES} timelines are marked." * (len(owners) > _MOST_LANES),
    ]


def draw_lanes(
    axes: Axes, lanes: list[Lane], place: Callable[[Floats], Floats], through: bool = True
) -> None:
    """Draws the lanes. `place` converts times to x coordinates."""
    panel, inches = axes.get_xaxis_transform(), axes.figure.dpi_scale_trans
    counts = [len(each.windows) + len(each.instants) for each in lanes]
    reaching = [through and sum(counts[number:]) <= _MOST_THROUGH for number in range(len(lanes))]
    # Shades of several colours would mix, so then only the edges of the windows reach down.
    shaded = sum(len(each.windows) > 0 for each in itertools.compress(lanes, reaching)) == 1
    for number, lane in enumerate(lanes):
        windows, instants = place(lane.windows), place(lane.instants)
        above: Any = {"transform": panel + ScaledTranslation(0, LANE_HEIGHT * (number + 0.7) / 72, inches)}
        above |= {"color": lane.colour, "clip_on": False}
        within: Any = {"transform": panel, "color": lane.colour, "zorder": 0.8}
        drawn: list[Collection] = []
        if len(windows):
            bars = [[(start, 1), (end, 1)] for start, end in windows]
            drawn.append(LineCollection(bars, linewidths=3.5, capstyle="butt", gid="windows", **above))
        if reaching[number]:
            boxes = [[(start, 0), (start, 1), (end, 1), (end, 0)] for start, end in windows]
            rules = [[(time, 0), (time, 1)] for time in (*instants, *(() if shaded else windows.flat))]
            drawn.append(PolyCollection(boxes if shaded else [], alpha=0.07, linewidths=0, **within))
            drawn.append(LineCollection(rules, linewidths=0.9, linestyles=":", **within))
        for each in drawn:
            axes.add_collection(each, autolim=False).set_in_layout(False)
        if len(instants):
            axes.scatter(instants, np.ones(len(instants)), 22, marker="v", lw=0, gid="instants", **above)
