"""Shows short previews of models, results and events, in a terminal or a notebook."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from epika._output.data import EventData, ResultData, config_shape
from epika._output.summary import config_labels, config_means
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import constant_values
from epika.compiler.ir.model import RuleModel
from epika.dsl.diagnostics import listing

_PREVIEW_ROWS = 12
_BLOCKS, _ASCII_BLOCKS = "▁▂▃▄▅▆▇█", "_.,-~=*#"
_CHART_LINES = 24
_CHART_WIDTH = 60
_NAME_WIDTH = 32
_HTML_ITEMS = 30
_FIRST_EVENTS = 10


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]


def describe(result: ResultData) -> str:
    """Returns a one-line title with the model, the method, the runs and the seed."""
    named = len(result.scenarios) == 1 and result.scenarios != ("baseline",)
    scenario = f" ({result.scenarios[0]})" if named else ""
    runs = "" if result.draws is None else f", {result.draw_count:,} draws"
    runs += f"{' of' if runs else ','} {result.runs:,} runs" if result.runs > 1 else ""
    seed = "" if result.seed is None else f", seed {result.seed}"
    return f"{result.model}{scenario} by {result.method}{runs}{seed}"


def rounded(value: float) -> str:
    if 1000 <= abs(value) < 1e10:
        return f"{value:,.0f}"
    return f"{value + 0.0:.4g}"


def aligned(table: Table) -> list[str]:
    """Returns the lines of a table, with its columns flush left."""
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def evenly_spaced(count: int, most: int) -> list[int]:
    """Returns at most `most` evenly spaced indices below `count`, always including the last."""
    last = count - 1
    if most == 1 or last == 0:
        return [last]
    least = math.ceil(last / (most - 1))
    stride = next((each for each in range(least, least * 3 // 2 + 1) if last % each == 0), least)
    return [*range(0, last, stride), last]


def preview(result: ResultData, most_observables: int) -> Table:
    """Returns a small table of means over runs, for a sample of the configurations and times."""
    shape, names = config_shape(result), result.observables[:most_observables]
    chosen = evenly_spaced(math.prod(shape), _PREVIEW_ROWS)
    times = evenly_spaced(len(result.time), min(_PREVIEW_ROWS // len(chosen), _PREVIEW_ROWS - 1))
    means, dates = [config_means(result, name) for name in names], result.dates
    rows = []
    for config in chosen:
        scenario, *indices = np.unravel_index(config, shape)
        lead = [result.scenarios[scenario]] if shape[0] > 1 else []
        lead += (f"{axis[index]:g}" for axis, index in zip(result.sweep.values(), indices, strict=True))
        for time in times:
            when = [f"{result.time[time]:g}", *([] if dates is None else [str(dates[time])])]
            rows.append([*lead, *when, *(rounded(mean[config, time]) for mean in means)])
    lead = ["scenario"] if shape[0] > 1 else []
    return Table([*lead, *result.sweep, "time", *([] if dates is None else ["date"]), *names], rows)


def terminal_lines(result: ResultData, width: int, encoding: str) -> Iterator[str]:
    """Yields what a terminal shows in place of CSV: a short table, and a sparkline of each observable."""
    levels = _BLOCKS if _BLOCKS.encode(encoding, "ignore").decode(encoding) == _BLOCKS else _ASCII_BLOCKS
    yield describe(result) + (": means over runs" if result.runs * result.draw_count > 1 else "")
    yield ""
    yield from _table(result, width)
    yield ""
    yield from _chart(result, width, levels)
    yield ""
    yield "For every row, use -o FILE.csv or a pipe. For a picture, use --plot FILE.png."


def _table(result: ResultData, width: int) -> Iterator[str]:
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


def _chart(result: ResultData, width: int, levels: str) -> Iterator[str]:
    """Yields a sparkline for each observable in a few configurations, which share its scale."""
    chosen = evenly_spaced(
        math.prod(config_shape(result)), max(2, min(4, _CHART_LINES // max(len(result.observables), 1)))
    )
    names = result.observables[: _CHART_LINES // len(chosen)]
    titles = [
        [" ".join([name, *config_labels(result, config)])[:_NAME_WIDTH] for config in chosen]
        for name in names
    ]
    margin = max((len(title) for each in titles for title in each), default=0)
    columns = max(10, min(_CHART_WIDTH, width - margin - 34))
    for name, each in zip(names, titles, strict=True):
        curves = config_means(result, name)[chosen]
        for title, curve, line in zip(each, curves, _sparklines(curves, columns, levels), strict=True):
            yield f"{title:{margin}}  {line}  {_peak(curve, result.time)}"


def _sparklines(curves: Floats, columns: int, levels: str) -> Sequence[str]:
    """Draws each curve as text. A character shows the maximum of its rows, so that no spike is missed."""
    starts = np.arange(columns) * curves.shape[1] // columns
    heights, finite = np.maximum.reduceat(curves, starts, axis=1), curves[np.isfinite(curves)]
    low, high = finite.min(initial=0), finite.max(initial=0)
    with np.errstate(all="ignore"):
        steps = (heights - low) / ((high - low) or 1) * (len(levels) - 1)
    return [
        "".join(levels[round(step)] if math.isfinite(step) else " " for step in row) for row in steps.tolist()
    ]


def _peak(curve: Floats, times: Floats) -> str:
    index = int(np.where(np.isnan(curve), -np.inf, curve).argmax())
    return f"peak {rounded(curve[index])} at {times[index]:g}"


def model_html(model: RuleModel) -> str:
    links = [f"Links: {listing((link.name for link in model.links), _HTML_ITEMS)}"] if model.links else []
    variables = [[name, rounded(value)] for name, value in constant_values(model).items()]
    observables = listing(model.observables, _HTML_ITEMS) if model.observables else "every species"
    return html_block(
        f"Model {model.name}",
        html_table(Table(["rule"], [[rule.span.text] for rule in model.rules]), "left"),
        *map(html_paragraph, links),
        html_table(Table(["variable", "value"], variables), "left"),
        html_paragraph(f"Observables: {observables}"),
        html_paragraph(f"Scenarios: {listing(('baseline', *model.scenarios), _HTML_ITEMS)}"),
    )


def result_html(result: ResultData) -> str:
    axes = ", ".join(f"{name}: {len(labels):,}" for name, labels in result.coords.items())
    shown = "Some rows, as means over runs" if result.runs * result.draw_count > 1 else "Some rows"
    values = [f"{name} = {value:g}" for name, value in result.parameters.items()]
    return html_block(
        f"Result of {describe(result)}",
        html_paragraph(f"{shown}, of {len(result.observables):,} observables by ({axes})."),
        html_table(preview(result, _HTML_ITEMS), "right"),
        html_paragraph("; ".join([*values, f"digest {result.digest[:12]}", f"Epika {result.version}"])),
    )


def events_html(events: EventData) -> str:
    columns = (column.rows(0, _FIRST_EVENTS).values().tolist() for column in events._columns.values())
    rows = [
        [f"{cell:g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in zip(*columns, strict=True)
    ]
    title = f"Events: the first {len(rows)} of {len(events):,}"
    return html_block(title, html_table(Table(list(events.columns), rows), "right"))


def html_block(title: str, *parts: str) -> str:
    """Wraps HTML under a title. Its class keeps a notebook from reading dollar signs as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{"".join(parts)}</div>'


def html_paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def html_table(table: Table, align: str) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        tags = (f'<{tag} style="text-align:{align}">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(tags)}</tr>"

    more = [[f"and {len(table.rows) - _HTML_ITEMS:,} more"]] if len(table.rows) > _HTML_ITEMS else []
    body = "".join(row("td", cells) for cells in (*table.rows[:_HTML_ITEMS], *more))
    return f"<table><thead>{row('th', table.header)}</thead><tbody>{body}</tbody></table>"
