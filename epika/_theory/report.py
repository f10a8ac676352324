"""Formats an analysis as text, as JSON, or as HTML for a notebook."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from epika._analysis import Analysis
from epika._output.display import Table, html_block, html_paragraph, html_table

_NUMBERS = ("R0", "growth_rate", "growth_factor", "doubling_time", "extinction_probability")
_LISTED = 40


def as_json(analysis: Analysis) -> str:
    keys = ["model", "scenario", "parameters", "sweep", *_NUMBERS, "R0_formula", "firings", "elasticity"]
    if analysis.critical_variable is not None:
        keys += ["critical_variable", "critical", "crossings"]
    fields = {key: getattr(analysis, key) for key in keys}
    fields["R0_formula"] = None if analysis.R0_formula is None else str(analysis.R0_formula)
    return json.dumps(_plain(fields), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_lines(analysis: Analysis) -> Iterator[str]:
    yield from (_title(analysis), *_notes(analysis))
    for table in _tables(analysis):
        rows = [table.header, *table.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        yield ""
        yield from ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def as_html(analysis: Analysis) -> str:
    tables = (html_table(each, "left") for each in _tables(analysis))
    return html_block(_title(analysis), *map(html_paragraph, _notes(analysis)), *tables)


def _title(analysis: Analysis) -> str:
    scenario = "" if analysis.scenario == "baseline" else f" ({analysis.scenario})"
    return f"Early outbreak of {analysis.model}{scenario}"


def _notes(analysis: Analysis) -> Iterator[str]:
    given = "".join(f"; {name} = {value:g}" for name, value in analysis.parameters.items())
    yield f"In the disease-free state, with the values at time 0 once the timeline has acted{given}."
    if analysis.R0_formula is not None:
        yield f"R0 = {analysis.R0_formula}"
    name = analysis.critical_variable
    if name is not None and not analysis.sweep:
        if analysis.crossings:
            yield f"R0 crosses 1 at {name} = {' and at '.join(map(_number, analysis.crossings))}."
        else:
            yield f"There is no critical value: R0 stays on one side of 1 as {name} varies."


def _tables(analysis: Analysis) -> Iterator[Table]:
    if analysis.sweep:
        yield _swept(analysis)
        return
    first, *others = ([key.replace("_", " "), _number(getattr(analysis, key))] for key in _NUMBERS)
    yield Table(first, others)
    for header, values in (
        (["rule", "firings in one case's life"], analysis.firings),
        (["variable", "elasticity of R0"], analysis.elasticity),
    ):
        rows = [[name, _number(value)] for name, value in values.items() if value != 0]
        more = [[f"and {len(rows) - _LISTED:,} more", ""]] if len(rows) > _LISTED else []
        if rows:
            yield Table(header, rows[:_LISTED] + more)


def _swept(analysis: Analysis) -> Table:
    columns = {key.replace("_", " "): np.ravel(getattr(analysis, key)) for key in _NUMBERS}
    if analysis.critical_variable is not None:
        columns[f"critical {analysis.critical_variable}"] = np.ravel(analysis.critical)
    points = zip(itertools.product(*analysis.sweep.values()), *columns.values(), strict=True)
    rows = [[_number(each) for each in (*point, *numbers)] for point, *numbers in points]
    return Table([*analysis.sweep, *columns], rows)


def _number(value: float) -> str:
    return "none" if math.isnan(value) else f"{value + 0.0:.7g}"
