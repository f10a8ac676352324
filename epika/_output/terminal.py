"""What a terminal shows in place of CSV: a short table, and a small chart of each observable."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from epika._output import cells
from epika._output.preview import describe, preview, rounded, spread
from epika._result import Result
from epika.compiler.ir.arrays import Floats

_BLOCKS, _PLAIN = "▁▂▃▄▅▆▇█", "_.,-~=*#"
_CHART_LINES = 24
_CHART_WIDTH = 60
_NAME_WIDTH = 32


def glance(result: Result, width: int, encoding: str) -> Iterator[str]:
    levels = _BLOCKS if _BLOCKS.encode(encoding, "ignore").decode(encoding) == _BLOCKS else _PLAIN
    yield describe(result) + (": means over runs" if result.runs > 1 else "")
    yield ""
    yield from _table(result, width)
    yield ""
    yield from _chart(result, width, levels)
    yield ""
    yield "For every row, use -o FILE.csv or a pipe. For a picture, use --plot FILE.png."


def _table(result: Result, width: int) -> Iterator[str]:
    names = result.observables[: width // 3 + 1]
    table = preview(result, len(names))
    lines, lead = [table.header, *table.rows], len(table.header) - len(names)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    while len(widths) > lead + 1 and sum(widths) + 2 * (len(widths) - 1) > width:
        widths.pop()
    for line in lines:
        yield "  ".join(cell.rjust(size) for cell, size in zip(line, widths, strict=False))
    if hidden := len(result.observables) - (len(widths) - lead):
        yield f"({hidden:,} more to the right; choose with --observe)"


def _chart(result: Result, width: int, levels: str) -> Iterator[str]:
    """A line for each observable in a few cells. An observable has one scale in all of them."""
    chosen = spread(
        math.prod(cells.shape_of(result)), max(2, min(4, _CHART_LINES // max(len(result.observables), 1)))
    )
    names = result.observables[: _CHART_LINES // len(chosen)]
    titles = [
        [" ".join([name, *cells.labels(result, cell)])[:_NAME_WIDTH] for cell in chosen] for name in names
    ]
    margin = max((len(title) for each in titles for title in each), default=0)
    columns = max(10, min(_CHART_WIDTH, width - margin - 34))
    for name, each in zip(names, titles, strict=True):
        curves = cells.means(result, name)[chosen]
        for title, curve, line in zip(each, curves, _sparklines(curves, columns, levels), strict=True):
            yield f"{title:{margin}}  {line}  {_peak(curve, result.time)}"


def _sparklines(curves: Floats, columns: int, levels: str) -> Sequence[str]:
    """Each character is the highest of the rows that it stands for, so no spike is missed."""
    starts = np.arange(columns) * curves.shape[1] // columns
    heights, finite = np.maximum.reduceat(curves, starts, axis=1), curves[np.isfinite(curves)]
    low, high = finite.min(initial=0), finite.max(initial=0)
    with np.errstate(all="ignore"):
        steps = (heights - low) / ((high - low) or 1) * (len(levels) - 1)
    return [
        "".join(levels[round(step)] if math.isfinite(step) else " " for step in row) for row in steps.tolist()
    ]


def _peak(curve: Floats, times: Floats) -> str:
    place = int(np.where(np.isnan(curve), -np.inf, curve).argmax())
    return f"peak {rounded(curve[place])} at {times[place]:g}"
