"""A model at time 0, once its timeline has acted: as it is, and free of disease."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epika.backends.runtime import amounts
from epika.backends.runtime.batch import Batch
from epika.backends.runtime.counts import Counts
from epika.backends.runtime.monitor import Monitor
from epika.backends.runtime.outputs import Outputs
from epika.backends.runtime.plan import Plan
from epika.backends.runtime.simulator import Simulator
from epika.backends.theory.flows import Flows
from epika.compiler.analysis.dependence import transfers
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.evaluate import constant_values, evaluate
from epika.compiler.ir.expr import Coefficient, Expr, Var
from epika.compiler.ir.timeline import At, Entry, Transfer
from epika.compiler.lower.coefficients import Coefficients
from epika.compiler.lower.variables import Variables
from epika.dsl.diagnostics import Span

STEP = 1e-5
"""The relative change of a variable from which its elasticity is found."""


class ScaledVariables(Variables):
    """Each variable that depends on no count has a factor, 1 by default, in its column of `factors`."""

    def __init__(self, flows: Flows, entries: Sequence[Entry], parameters: Sequence[str]) -> None:
        network = flows.network
        super().__init__(network.model, network.leaf, len(network.labels), entries, parameters)
        self.factors = {name: self.column(1.0) for name in constant_values(network.model)}

    def _formula(self, name: str, live: bool) -> Expr:
        formula = super()._formula(name, live)
        return formula * Coefficient(self.factors[name]) if name in self.factors else formula

    def names(self) -> dict[Expr, str]:
        """Of the columns that hold plain numbers."""
        return {column: name for name, column in self._numbers.items()}


@dataclass(frozen=True)
class Cases:
    """The first cases, by point and slot. Those of each draw are spread over the slots at random."""

    certain: Floats
    draws: Sequence[Floats]

    def _drawn(self, point: int) -> list[Floats]:
        return [each[point] for each in self.draws if each[point].any()]

    def counts(self, point: int, span: Span) -> Floats:
        """The whole cases of each slot, and then of each draw."""
        counts = np.array([*self.certain[point], *(each.sum() for each in self._drawn(point))])
        return amounts.agents(counts, 0 * counts, span, smooth=False, creating=False)

    def ending(self, point: int, chances: Floats, span: Span) -> float:
        """The chance that all their lines end, from that of one case in each slot."""
        drawn = (each[each > 0] @ chances[each > 0] / each.sum() for each in self._drawn(point))
        return float(np.prod(np.array([*chances, *drawn]) ** self.counts(point, span)))


class _Population(Counts):
    """Runs no time, so it serves as its own engine."""

    def __init__(self, start: "Start", free: bool) -> None:
        flows = start.flows
        initial = tuple(each for each in flows.network.initial if not (free and each[0] in flows.infected))
        limit = flows.mean_field if free else replace(flows.mean_field, settle=())
        super().__init__(replace(flows.network, initial=initial), start.variables, limit)
        self._start, self._free = start, free
        self.columns: Mapping[int, Floats | float] = {}
        self.draws: list[Floats] = []

    def begin(self, batch: Batch, runs: Ints) -> None:
        for column, value in self.columns.items():
            batch.values[:, column] = value
        self.values, self.draws = batch.values, []
        super().begin(batch, runs)

    def transfer(self, action: Transfer, batch: Batch, runs: Ints, values: Floats) -> None:
        seeds = self._start.seeds(action)
        if not (seeds and self._free):
            before = batch.values.copy()
            super().transfer(action, batch, runs, values)
            if seeds and action.rewrite.parts:
                self.draws.append(np.maximum(batch.values - before, 0.0))

    def advance(self, batch: Batch, runs: Ints) -> None:
        raise NotImplementedError


class Start:
    """Make every other use of `variables` before asking for values."""

    def __init__(self, flows: Flows, scenario: str | None, parameters: Sequence[str]) -> None:
        flows.check(scenario)
        model = flows.network.model
        self.flows, self._entries = flows, model.entries_of(scenario)
        self.variables = ScaledVariables(flows, self._entries, parameters)
        self._plan = Plan(Coefficients(self.variables), self._entries)
        self._free, self._actual = _Population(self, free=True), _Population(self, free=False)
        self._end = np.inf if model.until is None else evaluate(model, model.until)
        self.zeroed = self._bare_counts()
        self.elastic = [
            name
            for name in self.variables.factors
            if name not in flows.network.structural
            and name not in model.observables
            and model.variables[name].follows is None
        ]

    def seeds(self, action: Transfer) -> bool:
        """Whether it makes cases."""
        effect, infected = self.flows.network.effects[action], self.flows.infected
        moves = (move for part in effect.parts for move in part)
        made = [*effect.created, *(after for before, after in moves if before not in infected)]
        return not infected.isdisjoint(made)

    def _bare_counts(self) -> list[str]:
        """The variables that stand alone as a number of first cases."""
        network = self.flows.network
        counts = [amount for slot, amount, _ in network.initial if slot in self.flows.infected]
        first = (
            entry
            for entry in self._entries
            if isinstance(entry.trigger, At) and evaluate(network.model, entry.trigger.time) <= 0
        )
        counts += (action.amount for action in transfers(first) if self.seeds(action))
        return [each.name for each in counts if isinstance(each, Var) and each.name in self.variables.factors]

    def disease_free(self, parameters: Floats, factors: Mapping[str, Floats] | None = None) -> Floats:
        """[point, column]."""
        values = self._values(self._free, parameters, {**(factors or {}), **dict.fromkeys(self.zeroed, 0.0)})
        values[:, list(self.flows.infected)] = 0.0
        return values

    def nudged(self, points: Floats, names: Sequence[str]) -> Floats:
        """[point, change, column], with each variable in turn a little larger, and then a little smaller."""
        if not names:
            return np.empty((len(points), 0, len(self.variables.defaults)))
        changes = np.tile(1 + STEP * np.kron(np.eye(len(names)), [1, -1]), len(points))
        rows = np.repeat(points, 2 * len(names), axis=0)
        values = self.disease_free(rows, dict(zip(names, changes, strict=True)))
        return values.reshape(len(points), 2 * len(names), -1)

    def cases(self, parameters: Floats, slots: Ints) -> Cases:
        values = self._values(self._actual, parameters, {})[:, slots]
        draws = [each[:, slots] for each in self._actual.draws]
        return Cases(np.maximum(values - sum(draws), 0.0), draws)

    def _values(
        self, population: _Population, parameters: Floats, factors: Mapping[str, Floats | float]
    ) -> Floats:
        columns = {self.variables.factors[name]: factor for name, factor in factors.items()}
        population.columns = {**columns, self.variables.end_time: self._end}
        outputs = Outputs((), self.flows.network.counters.__getitem__)
        simulator = Simulator((), self._plan, outputs, lambda: (population, population))
        simulator.run(parameters, np.arange(len(parameters)), 0, np.zeros(1), Monitor())
        return population.values
