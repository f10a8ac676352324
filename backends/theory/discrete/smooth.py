"""The means of a graph without the rounding of counts, which would hide how R0 depends on a variable."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from epika.backends.theory.discrete.matrices import Matrices, at_start
from epika.backends.theory.start import Start
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.expr import Amount, Apply, Coefficient, Const, Expr, Var, apply, fold, rewrite, total

_NODES, _WRITTEN_OUT = 250, 400


class Smooth:
    """Each rounded number keeps the distance from its formula that it has at one point."""

    def __init__(self, matrices: Matrices, unrounded: Mapping[Expr, Expr]) -> None:
        self._gaps = Tape([rounded - value for rounded, value in unrounded.items()])
        shifted = {
            rounded: value + Coefficient(-1 - at) for at, (rounded, value) in enumerate(unrounded.items())
        }
        self._means = Tape([_replaced(each, shifted) for each in matrices.formulas])

    def means(self, values: Floats, nudged: Floats) -> Floats:
        """[arc, row of `nudged`], near the point with these `values`."""
        gaps = np.tile(at_start(self._gaps, values[None])[::-1, 0], (len(nudged), 1))
        return at_start(self._means, np.hstack([nudged, gaps]))


def _replaced(root: Expr, nodes: Mapping[Expr, Expr]) -> Expr:
    return fold(
        root, lambda node, args: apply(node.op, *args) if isinstance(node, Apply) else node, dict(nodes)
    )


def formula(
    matrices: Matrices, unrounded: Mapping[Expr, Expr], start: Start, values: Floats, numbers: Floats
) -> Any:
    """R0 in sympy, if there is a short formula. It shows the rounding of counts only if that matters."""
    from epika.backends.theory.formula import checked, radius
    from epika.backends.theory.fractions import Fractions
    from epika.backends.theory.symbols import named_values

    def solve(replacements: Mapping[Expr, Expr]) -> Any:
        means = [_symbolic(_replaced(each, replacements), start, values) for each in matrices.formulas]
        field, size = Fractions(means), matrices.size
        births, moves = (defaultdict[tuple[int, int], Any](lambda: field.zero) for _ in range(2))
        moves.update({(node, node): field.one for node in range(size)})
        places = zip(matrices.child.tolist(), matrices.parent.tolist(), strict=True)
        for place, born, mean in zip(places, matrices.birth, means, strict=True):
            (births if born else moves)[place] += field.of(mean) * (1 if born else -1)
        return radius(field, dict(births), {place: each for place, each in moves.items() if each}, size)

    if matrices.size > _NODES:
        return None
    found = checked(lambda: solve(unrounded), lambda at: named_values(start, values[at]), numbers)
    if found is None and unrounded:
        found = checked(lambda: solve({}), lambda at: named_values(start, values[at]), numbers)
    return found


def _symbolic(mean: Expr, start: Start, values: Floats) -> Any:
    """A choice by `if` is made as at the first point."""
    import sympy

    from epika.backends.theory.fractions import TooLarge
    from epika.backends.theory.symbols import exact, plain_names
    from epika.compiler.printing.symbolic import SympyPrinter

    names, network = plain_names(start), start.flows.network

    def number(expression: Expr) -> float:
        return float(at_start(Tape([expression]), values[:1])[0, 0])

    def count(slot: int) -> Expr:
        written = total(start.variables.declared(amount) for at, amount, _ in network.initial if at == slot)
        if not values[:, slot].any():
            return Const(0.0)
        if not np.isclose(number(written), values[0, slot], 1e-12, 0):
            raise TooLarge
        return rewrite(written, leaf)

    def leaf(node: Expr) -> Expr:
        if isinstance(node, Amount):
            return total(map(count, node.slots))
        return Var(names[node]) if node in names else Const(number(node))

    def branch(node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Apply):
            return node
        if node.op == "if":
            return args[1] if number(node.args[0]) else args[2]
        return apply(node.op, *args)

    written = rewrite(fold(mean, branch), leaf)
    if fold(written, lambda _, sizes: 1 + sum(sizes)) > _WRITTEN_OUT:
        raise TooLarge
    return exact(
        SympyPrinter(lambda each: sympy.Symbol(each.name) if isinstance(each, Var) else None)(written)
    )
