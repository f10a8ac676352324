"""The parts of the rule model that studies and fits use: priors, outcomes of a run, and observations."""

from dataclasses import dataclass, field

from epika.compiler.ir.expr import Expr
from epika.dsl.diagnostics import Span

ARGUMENTS = 3
"""The most that a distribution has."""
STANDARD_MEASURES = ("peak", "peak_time", "final")
"""The outcomes of each observable in a model that declares none."""


@dataclass(frozen=True, eq=False)
class Prior:
    """A distribution that is cut to `low..high`. The names and arguments are those of `front.priors`."""

    distribution: str
    arguments: tuple[Expr, ...]
    low: Expr
    high: Expr
    span: Span


@dataclass(frozen=True)
class Measure(Expr):
    """One number from the whole course of an expression in a run. The kind is one of `words.MEASURES`."""

    kind: str
    argument: Expr
    span: Span | None = field(default=None, compare=False)
    """Where it is written. A standard measure is not."""


@dataclass(frozen=True, eq=False)
class Observation:
    """How one column of data arises from the state. The names and arguments are those of `front.data`."""

    name: str
    distribution: str
    arguments: tuple[Expr, ...]
    span: Span
    values: tuple[float, ...] = ()
    """The value in each row of the file, or NaN if it is missing."""
    places: tuple[str, ...] = ()
    """The file and the cell of each value."""
