"""Values at the start of a run, for the places where Kappa takes only a number."""

import itertools
from collections.abc import Sequence

import numpy as np

from epika.backends.exports.kappa.bonds import ends
from epika.backends.runtime import amounts
from epika.compiler.analysis.dependence import below
from epika.compiler.ir.evaluate import at_times
from epika.compiler.ir.expr import Apply, Const, EndTime, Expr, Time, Var, apply, arguments_of, fold
from epika.compiler.ir.links import Edge, Embeddings
from epika.compiler.ir.model import Init, RuleModel, Series, Token
from epika.compiler.ir.patterns import Count, Pattern, Species
from epika.dsl.diagnostics import Span


def whole(amount: float, span: Span, creating: bool = True) -> float:
    """A number of agents, checked and rounded as in a run."""
    with np.errstate(all="ignore"):
        return float(amounts.agents(np.array([amount]), np.zeros(1), span, False, creating)[0])


class Start:
    def __init__(self, model: RuleModel, until: float) -> None:
        self._model, self._until = model, until
        self._live: dict[Expr, float] = {}
        self._declared: dict[Expr, float] = {}

    def value(self, node: Expr) -> float:
        """Before any entry has fired."""
        return fold(node, self._visit, self._live, lambda each: below(self._model, each))

    def declared(self, node: Expr) -> float:
        """As `%init` sees it."""
        return fold(node, self._visit, self._declared, self._formula)

    def _formula(self, node: Expr) -> Sequence[Expr]:
        return (self._model.variables[node.name].formula,) if isinstance(node, Var) else arguments_of(node)

    def _visit(self, node: Expr, args: list[float]) -> float:
        node = apply(node.op, *args) if isinstance(node, Apply) else node
        inits = self._model.inits
        match node:
            case Const(value):
                return value
            case Var():
                return args[0]
            case EndTime():
                return self._until
            case Time() | Series():
                return float(at_times(node, np.zeros(1))[0])
            case Token(name):
                return sum(self.declared(each.amount) * each.tokens.count(name) for each in inits)
            case Count(pattern):
                return self._count([pattern], ())
            case Embeddings(patterns, edges):
                return self._count(patterns, edges)
        return 0.0

    def _count(self, patterns: Sequence[Pattern], edges: Sequence[Edge]) -> float:
        """A connected pattern matches within one copy of an `%init`."""
        links, count = self._model.links, 0.0
        for init in self._model.inits:
            agents = self._bonded(init)
            bonds = {frozenset(ends(links, edge)) for edge in init.edges}
            choices = [[at for at, agent in enumerate(agents) if each.matches(agent)] for each in patterns]
            for places in itertools.product(*choices):
                wanted = {frozenset((places[at], end) for at, end in ends(links, edge)) for edge in edges}
                if len(set(places)) == len(places) and wanted <= bonds:
                    count += whole(self.declared(init.amount), init.span)
        return count

    def _bonded(self, init: Init) -> list[Species]:
        values = [list(agent.values) for agent in init.agents]
        for place, end in (each for edge in init.edges for each in ends(self._model.links, edge)):
            values[place][end.site] = end.value
        return [Species(agent.agent_type, tuple(own)) for agent, own in zip(init.agents, values, strict=True)]
