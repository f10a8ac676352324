"""The result of an early-outbreak analysis, and its forms as text, JSON and HTML."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epika._output.display import Table, html_block, html_paragraph, html_table
from epika.compiler.ir.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The result of `Model.analyze`. Over a sweep each number is an array, with an axis per swept name.

    Attributes:
        R0: The spectral radius of the next-generation matrix.
        R0_formula: The same as a sympy expression, or None if there is no short one.
        growth_rate: The exponential growth rate of the number of cases, per unit of time.
        growth_factor: The factor by which cases multiply in one step of the `%clock`, or one unit of time.
        doubling_time: The time in which cases double. It is infinite unless they grow.
        extinction_probability: The chance that the model's first cases cause no major outbreak.
        firings: For each rule, its expected firings over the life of a typical new case.
        elasticity: For each variable, the relative change of R0 per relative change of the variable.
        critical: The value of `critical_variable`, nearest to its own, at which R0 crosses 1.
            If there is none it is None, or NaN over a sweep.
        crossings: All such values in rising order. Over a sweep, a tuple of them for each point.
    """

    model: str
    digest: str
    version: str
    scenario: str
    parameters: Mapping[str, float]
    sweep: Mapping[str, Floats]
    R0: Any
    R0_formula: Any
    growth_rate: Any
    growth_factor: Any
    doubling_time: Any
    extinction_probability: Any
    firings: Mapping[str, Any]
    elasticity: Mapping[str, Any]
    critical_variable: str | None
    critical: Any
    crossings: tuple[Any, ...]

    def to_json(self) -> str:
        """Returns the analysis as strict JSON, in which a number that is infinite or not defined is null."""
        keys = ["model", "scenario", "parameters", "sweep", *_NUMBERS, "R0_formula", "firings", "elasticity"]
        if self.critical_variable is not None:
            keys += ["critical_variable", "critical", "crossings"]
        fields = {key: getattr(self, key) for key in keys}
        fields["R0_formula"] = None if self.R0_formula is None else str(self.R0_formula)
        return json.dumps(_plain(fields), indent=2, allow_nan=False)

    def __repr__(self) -> str:
        lines = [_title(self), *_notes(self)]
        for table in _tables(self):
            rows = [table.header, *table.rows]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        tables = (html_table(each, "left") for each in _tables(self))
        return html_block(_title(self), *map(html_paragraph, _notes(self)), *tables)


_NUMBERS = ("R0", "growth_rate", "growth_factor", "doubling_time", "extinction_probability")
_LISTED = 40


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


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
