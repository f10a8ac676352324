"""The parts of the rule model that studies use: priors, and outcomes of a whole run."""

from dataclasses import dataclass, field

from epika.compiler.ir.expr import Expr
from epika.dsl.diagnostics import Span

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
