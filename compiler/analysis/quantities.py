"""Finds which observables are quantities of one kind, by a dimensional analysis of their formulas.

The base units are each agent type, each token, time, and the firings within each length of time. A constant
factor counts as a unit too, since nothing says whether it is a share, a rate or a population. So `I / N` is
like `S / N`, and like neither `I` nor `gamma * I`. When in doubt, a quantity is like no other.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from epika.compiler.analysis.dependence import assignments, below
from epika.compiler.ir.expr import Apply, Const, Expr, Var, fold
from epika.compiler.ir.model import Events, Fired, RuleModel, Token
from epika.compiler.ir.patterns import Count, Embeddings

_KEEP_UNIT = {"add", "sub", "neg", "abs", "min", "max", "floor", "ceil", "trunc", "if"}

_Unit = frozenset[tuple[Hashable, int]]
"""Base units, each with its exponent."""


class Quantity(NamedTuple):
    kind: int
    """Observables that can share an axis have the same number."""
    label: str
    """What the values are, in words, or nothing if that is not known."""


def _base(name: Hashable) -> _Unit:
    return frozenset({(name, 1)})


def quantities(model: RuleModel) -> dict[str, Quantity]:
    """Returns the kind of each observable."""
    assigned = {action.variable for action in assignments(model.entries)}
    labels: dict[_Unit, str] = {frozenset(): "ratio"}
    constants: set[Expr] = set()

    def named(name: Hashable, label: str) -> _Unit:
        labels[_base(name)] = label
        return _base(name)

    def children(node: Expr) -> Sequence[Expr]:
        return below(model, node)

    def visit(node: Expr, units: list[_Unit]) -> _Unit:
        if isinstance(node, Var) and node.name in assigned:
            return _base(node)
        if isinstance(node, Const | Var | Apply) and constants.issuperset(children(node)):
            constants.add(node)
            return _base(node)
        match node:
            case Var():
                return units[0]
            case Count(pattern) | Embeddings((pattern, *_)):
                agents = model.agent_types[pattern.agent_type].name
                return named(("agent", agents), f"number of {agents}" if model.agent_types[1:] else "number")
            case Token(name):
                return named(("token", name.partition("[")[0]), "amount")
            case Fired(last=float(length)):
                unit = (model.time_unit or "days") if model.time_unit or model.start else "time units"
                period = unit[:-1] if length == 1 else f"{length:g} {unit}"
                return named(("firings", length), f"events in the last {period}")
            case Fired() | Events():
                return named("firings", "events so far")
            case Apply(op="mul" | "div"):
                exponents = dict(units[0])
                for base, exponent in units[1]:
                    exponents[base] = exponents.get(base, 0) + (exponent if node.op == "mul" else -exponent)
                return frozenset(item for item in exponents.items() if item[1])
            case Apply() if node.op in _KEEP_UNIT:
                terms = list(zip(node.args, units, strict=True))[node.op == "if" :]
                if len(varying := {unit for term, unit in terms if term not in constants}) == 1:
                    return varying.pop()
        return _base(node)

    known: dict[Expr, _Unit] = {}
    kinds: dict[_Unit, int] = {}
    units = {name: fold(Var(name), visit, known, children) for name in model.observables}
    return {
        name: Quantity(kinds.setdefault(unit, len(kinds)), labels.get(unit, ""))
        for name, unit in units.items()
    }
