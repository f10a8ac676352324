"""Expressions as lines of Python for numba. Names are indices by now, so no user's text gets here."""

import math
from collections.abc import Callable
from functools import cache

import jinja2

from epika.compiler.ir.expr import Apply, Const, Expr, fold

_SPELLING = {
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "pow": "{0} ** {1}",
    "mod": "np.fmod({0}, {1})",
    "neg": "-{0}",
    "abs": "abs({0})",
    **{name: f"math.{name}({{0}})" for name in ("exp", "log", "sqrt", "sin", "cos", "tan")},
    **{name: f"np.{name}({{0}})" for name in ("floor", "ceil", "trunc")},
    "min": "smaller({0}, {1})",
    "max": "larger({0}, {1})",
    "lt": "pick({0} < {1}, 1.0, 0.0)",
    "le": "pick({0} <= {1}, 1.0, 0.0)",
    "eq": "pick({0} == {1}, 1.0, 0.0)",
    "not": "pick({0} == 0.0, 1.0, 0.0)",
    "and": "pick(({0} != 0.0) & ({1} != 0.0), 1.0, 0.0)",
    "or": "pick(({0} != 0.0) | ({1} != 0.0), 1.0, 0.0)",
    "if": "pick({0} != 0.0, {1}, {2})",
    "gate": "pick({0} > 0.0, {0} * {1}, 0.0)",
    "valid": "pick(({0} >= 0.0) & ({0} < math.inf), {0}, math.nan)",
}
IMPORTS = """\
import math
import numpy as np
from epika.backends.jit.intrinsics import larger, pick, smaller
from epika.backends.jit.cache import helper
"""


class Lines:
    """Straight-line code with no branches, in which each distinct node is computed once."""

    def __init__(self, leaf: Callable[[Expr], str], prefix: str = "e") -> None:
        self.lines: list[str] = []
        self._leaf, self._prefix = leaf, prefix
        self._names: dict[Expr, str] = {}

    def name(self, node: Expr) -> str:
        """What the node's value is called, once `lines` have run."""
        return fold(node, self._visit, self._names)

    def _visit(self, node: Expr, args: list[str]) -> str:
        if isinstance(node, Const):
            return literal(node.value)
        if not isinstance(node, Apply):
            code = self._leaf(node)
        else:
            code = " + ".join(args) if node.op == "add" else _SPELLING[node.op].format(*args)
        if code.isidentifier():
            return code
        self.lines.append(f"{self._prefix}{len(self.lines)} = {code}")
        return f"{self._prefix}{len(self.lines) - 1}"


def literal(value: float) -> str:
    text = repr(float(abs(value))) if math.isfinite(value) else f"math.{abs(value)}"
    return f"(-{text})" if value < 0 else text


@cache
def templates(package: str) -> jinja2.Environment:
    """The templates that lie in a package's own folder."""
    return jinja2.Environment(
        loader=jinja2.PackageLoader(package, "."),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
