"""The result of an early-outbreak analysis, and its forms as text, JSON and HTML."""

from __future__ import annotations

import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epika._output.display import Table, aligned, html_block, html_paragraph, html_table
from epika._output.report import json_ready
from epika.compiler.ir.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """R0 and the other numbers that describe the start of an outbreak, which `Model.analyze` returns.

    With a sweep, each number is an array with an axis for each swept variable, and a missing value is NaN.

    Attributes:
        R0: The spectral radius of the next-generation matrix, in the initial state without its cases.
        R0_formula: `R0` as a sympy expression, or None if there is no short one.
        R0_at_equilibrium: The reproduction number at the disease-free equilibrium, or NaN if the model has no
            such equilibrium.
        starts_at_equilibrium: Whether the model starts at that equilibrium. If it does not, `R0` is only the
            reproduction number at the start.
        notes: Sentences that say if that equilibrium is missing or not unique, and what counts as a
            generation in a model with bonds.
        growth_rate: The exponential growth rate of the number of cases, per unit of time.
        growth_factor: The factor by which cases multiply in one step of the `%clock`, or else in one unit of
            time.
        doubling_time: The time in which the number of cases doubles. It is infinite unless they grow.
        extinction_probability: The probability that the cases present at time 0 cause no major outbreak.
        firings: For each rule, the expected number of times that a typical new case fires it.
        firings_by_agent: `firings` for a new case of each agent type, such as a host and a vector. It is
            empty if all new cases are of one type.
        elasticity: For each variable, the percentage change in R0 when the variable rises by one per cent.
        critical_variable: The variable that `critical=` named, or None.
        critical: The value of that variable, nearest to its own value, at which R0 crosses 1. It is None if
            there is no such value.
        crossings: All the values at which R0 crosses 1, in rising order. With a sweep, there is a tuple of
            them for each point.
        model: The name of the model.
        digest: The `Model.digest` of the model.
        version: The version of Epika that made the analysis.
        scenario: The name of the scenario that was analysed.
        parameters: The values that were set in place of the model's own.
        sweep: The values of each swept variable.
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
    # The defaults are for analyses that were pickled before these fields existed.
    R0_at_equilibrium: Any = None
    starts_at_equilibrium: bool = True
    notes: tuple[str, ...] = ()
    firings_by_agent: Mapping[str, Mapping[str, Any]] | None = None
    _derived: frozenset[str] = frozenset()

    def to_json(self) -> str:
        """Returns the analysis as JSON, in which a number that is infinite or missing is null."""
        keys = ["model", "scenario", "parameters", "sweep", *_NUMBERS, "R0_formula", "firings", "elasticity"]
        keys += ["R0_at_equilibrium", "starts_at_equilibrium", "notes", "firings_by_agent"]
        if self.critical_variable is not None:
            keys += ["critical_variable", "critical", "crossings"]
        fields = {key: getattr(self, key) for key in keys}
        fields["R0_formula"] = None if self.R0_formula is None else str(self.R0_formula)
        return json.dumps(json_ready(fields), indent=2, allow_nan=False)

    def __repr__(self) -> str:
        lines = [_title(self), *_notes(self)]
        for table in _tables(self):
            lines += ["", *aligned(table)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        tables = (html_table(each, "left") for each in _tables(self))
        return html_block(_title(self), *map(html_paragraph, _notes(self)), *tables)


_NUMBERS = ("R0", "growth_rate", "growth_factor", "doubling_time", "extinction_probability")
_RULES_LISTED, _VARIABLES_LISTED = 40, 12


def _title(analysis: Analysis) -> str:
    scenario = "" if analysis.scenario == "baseline" else f" ({analysis.scenario})"
    return f"Early outbreak of {analysis.model}{scenario}"


def _notes(analysis: Analysis) -> Iterator[str]:
    given = "".join(f"; {name} = {value:g}" for name, value in analysis.parameters.items())
    yield f"In the disease-free state, with the values at time 0 once the timeline has acted{given}."
    label = "R0" if analysis.starts_at_equilibrium else "R at the start"
    if not analysis.starts_at_equilibrium:
        yield "The start is not a disease-free equilibrium, so R at the start need not be R0."
    yield from analysis.notes
    if analysis.R0_formula is not None:
        formula = str(analysis.R0_formula)
        is_taken = label in re.findall(r"\w+", formula)
        yield f"The reproduction number is {formula}" if is_taken else f"{label} = {formula}"
    name = analysis.critical_variable
    if name is not None and not analysis.sweep:
        if analysis.crossings:
            yield f"{label} crosses 1 at {name} = {' and at '.join(map(shown_number, analysis.crossings))}."
        else:
            yield f"There is no critical value: {label} stays on one side of 1 as {name} varies."


def _tables(analysis: Analysis) -> Iterator[Table]:
    if analysis.sweep:
        yield _swept(analysis)
        return
    first, *others = ([label, shown_number(value)] for label, value in _labelled(analysis).items())
    yield Table(first, others)
    lives = {f"{agent} case": each for agent, each in (analysis.firings_by_agent or {}).items()}
    lives = lives or {"case": analysis.firings}
    rules = {rule: [each[rule] for each in lives.values()] for rule in analysis.firings}
    yield from _listing(["rule", *(f"firings in one {who}'s life" for who in lives)], rules, _RULES_LISTED)
    plain = [name for name in analysis.elasticity if name not in analysis._derived]
    plain.sort(key=lambda name: -round(np.nan_to_num(abs(analysis.elasticity[name])), 6))
    largest = {name: [analysis.elasticity[name]] for name in plain}
    yield from _listing(["variable", f"elasticity of {first[0]}"], largest, _VARIABLES_LISTED)


def _labelled(analysis: Analysis) -> dict[str, Any]:
    numbers = {key.replace("_", " "): getattr(analysis, key) for key in _NUMBERS}
    if analysis.starts_at_equilibrium:
        return numbers
    return {"R at the start": numbers.pop("R0"), "R0 at equilibrium": analysis.R0_at_equilibrium, **numbers}


def _listing(header: list[str], values: Mapping[str, list[float]], most: int) -> Iterator[Table]:
    """Yields a table of the first rows that are not all zero, if there are any."""
    rows = [[name, *map(shown_number, row)] for name, row in values.items() if any(row)]
    if len(rows) > most:
        rows[most:] = [[f"and {len(rows) - most:,} more", *[""] * (len(header) - 1)]]
    if rows:
        yield Table(header, rows)


def _swept(analysis: Analysis) -> Table:
    columns = {label: np.ravel(value) for label, value in _labelled(analysis).items()}
    if analysis.critical_variable is not None:
        columns[f"critical {analysis.critical_variable}"] = np.ravel(analysis.critical)
    points = zip(itertools.product(*analysis.sweep.values()), *columns.values(), strict=True)
    rows = [[shown_number(each) for each in (*point, *numbers)] for point, *numbers in points]
    return Table([*analysis.sweep, *columns], rows)


def shown_number(value: float) -> str:
    return "none" if math.isnan(value) else f"{value + 0.0:.7g}"
