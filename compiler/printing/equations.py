"""Defines `Odes`, which shows a model's equations as text, LaTeX or sympy. Text needs no sympy."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

from epika.compiler.analysis.derivatives import jacobian
from epika.compiler.ir.expr import Expr, rewrite, total
from epika.compiler.ir.model import Series
from epika.compiler.ir.network import Network
from epika.compiler.printing.infix import Precedence
from epika.compiler.printing.system import Term, system_of
from epika.compiler.printing.text import TextPrinter, written
from epika.dsl.diagnostics import printable

if TYPE_CHECKING:
    from epika.compiler.printing.symbolic import SympyPrinter

_MOST_TYPESET = 150


class Odes:
    """A model's differential equations, d(states)/dt = rhs, as they stand between timeline entries.

    Time is the symbol `t`, and a series is a function of it. Symbols have no assumptions, so
    `sympy.Symbol("beta")` is the model's `beta`. Each part is built when it is first asked for.
    """

    def __init__(self, network: Network) -> None:
        self._system, self._equations = system_of(network)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restores the equations without their cached forms. Release 0.1.0 kept them in the system."""
        self._system = state["_system"]
        stored = vars(self._system)
        if "steered" in stored:
            stored.update(assigned=stored["steered"], slots=[each.slots[0] for each in stored["equations"]])
        self._equations = state["_equations"] if "_equations" in state else stored["equations"]

    @cached_property
    def states(self) -> tuple[Any, ...]:
        """A sympy symbol for each species and token. It takes the name of an observable that counts it."""
        return tuple(map(self._sympy, self._equations))

    @cached_property
    def parameters(self) -> dict[Any, Any]:
        """The symbols of the constants in the equations, each with its value or its formula."""
        return {self._sympy(leaf): self._sympy(formula) for leaf, formula in self._system.parameters.items()}

    @cached_property
    def rhs(self) -> Any:
        """The right-hand sides, as a sympy column matrix.

        Variables that depend on the state or on time are replaced by their formulas.
        """
        import sympy

        rows = [
            sympy.Add(*(-self._sympy(flow) if outward else self._sympy(flow) for outward, flow in terms))
            for terms in self._equations.values()
        ]
        return sympy.ImmutableMatrix(len(rows), 1, rows)

    @cached_property
    def jacobian(self) -> Any:
        """A sparse sympy matrix: row i, column j is the derivative of `rhs[i]` by `states[j]`."""
        import sympy

        written_out: dict[Expr, Expr] = {}
        for leaf, formula in self._system.definitions.items():
            written_out[leaf] = rewrite(formula, lambda each: each, written_out)
        columns = {slot: column for column, slot in enumerate(self._system.slots)}
        sums = (total(-flow if out else flow for out, flow in terms) for terms in self._equations.values())
        entries = {
            (number, columns[slot]): self._sympy(derivative)
            for number, row in enumerate(
                jacobian(rewrite(each, lambda leaf: leaf, written_out) for each in sums)
            )
            for slot, derivative in row.items()
        }
        return sympy.ImmutableSparseMatrix(len(columns), len(columns), entries)

    def latex(self) -> str:
        """Returns the equations as a LaTeX `aligned` block, to put inside a displayed equation."""
        from epika.compiler.printing.latex import equations_latex

        return equations_latex(self._system, self._equations)

    def __str__(self) -> str:
        return printable("\n".join(self._lines()))

    def __repr__(self) -> str:
        size = len(self._equations)
        return str(self) if size <= _MOST_TYPESET else f"<Odes of {size:,} states>"

    def _repr_latex_(self) -> str | None:
        return f"$${self.latex()}$$" if len(self._equations) <= _MOST_TYPESET else None

    @cached_property
    def _sympy(self) -> SympyPrinter:
        import sympy

        from epika.compiler.printing.symbolic import SympyPrinter

        values = {
            leaf: sympy.Function(name)(sympy.Symbol("t")) if isinstance(leaf, Series) else sympy.Symbol(name)
            for leaf, name in self._system.names.items()
        }
        printer = SympyPrinter(values.__getitem__)
        for leaf, formula in self._system.definitions.items():
            values[leaf] = printer(formula)
        return printer

    def _name(self, leaf: Expr) -> str:
        return written(self._system.names[leaf]) + ("(t)" if isinstance(leaf, Series) else "")

    def _lines(self) -> Iterator[str]:
        system, show = self._system, TextPrinter(self._name)
        for state, terms in self._equations.items():
            name = show(state)
            is_word = re.search("[a-z]{2}", name)  # The d would read as its first letter.
            yield f"d{f'({name})' if is_word else name}/dt = {_sum(terms, show)}"
        if formulas := {**system.definitions, **system.parameters}:
            yield "\nwhere"
            yield from (f"  {show(leaf)} = {show(formula)}" for leaf, formula in formulas.items())
        if system.assigned:
            yield f"\nA timeline or scenario changes {', '.join(map(written, system.assigned))}."


def _sum(terms: Iterable[Term], show: TextPrinter) -> str:
    text = ""
    for outward, flow in terms:
        text += f" - {show.number(flow, Precedence.PRODUCT)}" if outward else f" + {show(flow)}"
    return f"-{text[3:]}" if text.startswith(" - ") else text[3:] or "0"
