"""The result of an early-outbreak analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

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
        from epika._theory.report import as_json

        return as_json(self)

    def __repr__(self) -> str:
        from epika._theory.report import as_lines

        return "\n".join(as_lines(self))

    def _repr_html_(self) -> str:
        from epika._theory.report import as_html

        return as_html(self)
