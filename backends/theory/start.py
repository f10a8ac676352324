"""Computes a model's state at time 0, after the timeline has acted, both with and without its first cases."""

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
from epika.backends.theory.findings import PERTURBATION
from epika.backends.theory.outbreak_model import OutbreakModel
from epika.compiler.analysis.dependence import transfers
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.evaluate import constant_values, evaluate
from epika.compiler.ir.expr import Coefficient, Expr, Var
from epika.compiler.ir.timeline import At, Entry, Transfer
from epika.compiler.lower.coefficients import Coefficients
from epika.compiler.lower.variables import Variables
from epika.dsl.diagnostics import Span


class ScaledVariables(Variables):
    """Multiplies each constant variable by a factor, 1 by default, so that it can be perturbed."""

    def __init__(self, outbreak: OutbreakModel, entries: Sequence[Entry], parameters: Sequence[str]) -> None:
        network = outbreak.network
        super().__init__(network.model, network.leaf, len(network.labels), entries, parameters)
        self.factors = {name: self.column(1.0) for name in constant_values(network.model)}

    def _formula(self, name: str, live: bool) -> Expr:
        formula = super()._formula(name, live)
        return formula * Coefficient(self.factors[name]) if name in self.factors else formula

    def names(self) -> dict[Expr, str]:
        """Maps the column of each variable that is a plain number to its name."""
        return {column: name for name, column in self._numbers.items()}


@dataclass(frozen=True)
class FirstCases:
    """The first cases, indexed [point, slot].

    Those in `certain` are in known slots. Each of the `draws` holds the expected cases of one timeline
    action, which picks its agents at random.
    """

    certain: Floats
    draws: Sequence[Floats]

    def _drawn(self, point: int) -> list[Floats]:
        return [each[point] for each in self.draws if each[point].any()]

    def counts(self, point: int, span: Span) -> Floats:
        """Returns the whole number of cases in each slot, followed by the number in each draw."""
        counts = np.array([*self.certain[point], *(each.sum() for each in self._drawn(point))])
        return amounts.agents(counts, 0 * counts, span, smooth=False, creating=False)

    def extinction_probability(self, point: int, chances: Floats, span: Span) -> float:
        """Returns the probability that every lineage dies out, given that of one case in each slot."""
        drawn = (each[each > 0] @ chances[each > 0] / each.sum() for each in self._drawn(point))
        return float(np.prod(np.array([*chances, *drawn]) ** self.counts(point, span)))


class _Population(Counts):
    """Applies `%init` and the timeline at time 0. It never advances, so it can stand in as the engine."""

    def __init__(self, start: "InitialState", free: bool) -> None:
        outbreak, network = start.outbreak, start.outbreak.network
        initial = tuple(each for each in network.initial if not (free and each[0] in outbreak.infected))
        mean_field = outbreak.mean_field if free else replace(outbreak.mean_field, settle=())
        super().__init__(replace(network, initial=initial), start.variables, mean_field)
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


class InitialState:
    """Computes the values at time 0. Allocate every column of `variables` before asking for any."""

    def __init__(self, outbreak: OutbreakModel, scenario: str | None, parameters: Sequence[str]) -> None:
        outbreak.check(scenario)
        model = outbreak.network.model
        self.outbreak, self._entries = outbreak, model.entries_of(scenario)
        self.variables = ScaledVariables(outbreak, self._entries, parameters)
        self._plan = Plan(Coefficients(self.variables), self._entries)
        self._free, self._actual = _Population(self, free=True), _Population(self, free=False)
        self._end = np.inf if model.until is None else evaluate(model, model.until)
        self.zeroed = self._bare_counts()
        self.elastic = [
            name
            for name in self.variables.factors
            if name not in outbreak.network.structural
            and name not in model.observables
            and model.variables[name].follows is None
        ]

    def seeds(self, action: Transfer) -> bool:
        """Tells whether a timeline action makes cases."""
        effect, infected = self.outbreak.network.effects[action], self.outbreak.infected
        moves = (move for part in effect.parts for move in part)
        made = [*effect.created, *(after for before, after in moves if before not in infected)]
        return not infected.isdisjoint(made)

    def _bare_counts(self) -> list[str]:
        """Lists the variables, such as I0, that give a number of first cases on their own."""
        network = self.outbreak.network
        counts = [amount for slot, amount, _ in network.initial if slot in self.outbreak.infected]
        first = (
            entry
            for entry in self._entries
            if isinstance(entry.trigger, At) and evaluate(network.model, entry.trigger.time) <= 0
        )
        counts += (action.amount for action in transfers(first) if self.seeds(action))
        return [each.name for each in counts if isinstance(each, Var) and each.name in self.variables.factors]

    def disease_free(self, parameters: Floats, factors: Mapping[str, Floats] | None = None) -> Floats:
        """Returns the disease-free state, indexed [point, column], with variables scaled by any `factors`."""
        values = self._values(self._free, parameters, {**(factors or {}), **dict.fromkeys(self.zeroed, 0.0)})
        values[:, list(self.outbreak.infected)] = 0.0
        return values

    def perturbed(self, points: Floats, names: Sequence[str]) -> Floats:
        """Returns disease-free states [point, change, column], with each variable raised and then lowered."""
        if not names:
            return np.empty((len(points), 0, len(self.variables.defaults)))
        changes = np.tile(1 + PERTURBATION * np.kron(np.eye(len(names)), [1, -1]), len(points))
        rows = np.repeat(points, 2 * len(names), axis=0)
        values = self.disease_free(rows, dict(zip(names, changes, strict=True)))
        return values.reshape(len(points), 2 * len(names), -1)

    def cases(self, parameters: Floats, slots: Ints) -> FirstCases:
        values = self._values(self._actual, parameters, {})[:, slots]
        draws = [each[:, slots] for each in self._actual.draws]
        return FirstCases(np.maximum(values - sum(draws), 0.0), draws)

    def _values(
        self, population: _Population, parameters: Floats, factors: Mapping[str, Floats | float]
    ) -> Floats:
        columns = {self.variables.factors[name]: factor for name, factor in factors.items()}
        population.columns = {**columns, self.variables.end_time: self._end}
        outputs = Outputs((), self.outbreak.network.counters.__getitem__)
        simulator = Simulator((), self._plan, outputs, lambda: (population, population))
        simulator.run(parameters, np.arange(len(parameters)), 0, np.zeros(1), Monitor())
        return population.values
