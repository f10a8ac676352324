"""Early-outbreak theory in discrete time, for models that advance in the steps of a `%clock`.

`partition` separates the rare species from the large pools. `life_history` follows one case through the
rules, with the distributions of `offspring`, and builds the branching process that `graph` analyses.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from epika.backends.theory.discrete.graph import MeanMatrices, replace_nodes
from epika.backends.theory.discrete.life_history import LifeHistory, Timers
from epika.backends.theory.discrete.offspring import Distributions
from epika.backends.theory.discrete.partition import NOT_AT_REST, SpeciesPartition, discrete_outbreak_model
from epika.backends.theory.findings import Findings, elasticities, infinite_r0_warning, refusal, rule_warning
from epika.backends.theory.next_generation import NextGeneration, Offspring
from epika.backends.theory.outbreak_model import at_start
from epika.backends.theory.start import FirstCases, InitialState
from epika.compiler.analysis.dependence import variables_in
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.expr import ONE
from epika.compiler.ir.model import RuleModel
from epika.dsl.diagnostics import EpikaError

_Structure = tuple[tuple[int, ...], tuple[float, ...]]
"""The slots of the pools and the length of each fixed delay, which together decide the graph."""

_KEPT = 16
_FORMULA_NODES = 250


class DiscreteTheory:
    """Analyses one model under one scenario. `points` has a row per point and a column per parameter."""

    def __init__(self, model: RuleModel, scenario: str | None, parameters: Sequence[str]) -> None:
        outbreak = discrete_outbreak_model(model, scenario)
        self._model, self._outbreak, self.network = model, outbreak, outbreak.network
        self._start = InitialState(outbreak, scenario, parameters)
        layout = self._start.layout
        self._distributions = Distributions(layout.live)
        self._timers = Timers(model, layout, self._distributions)
        self._steps = Tape(list(self._timers.fixed.values()))
        stepped = variables_in(model, self._timers.written)
        self._elastic = [name for name in self._start.elastic if name not in stepped]
        self._slots = np.array(sorted(outbreak.infected))
        self._matrices = functools.lru_cache(_KEPT)(self._build)

    def _build(self, structure: _Structure) -> MeanMatrices:
        partition = SpeciesPartition(self._model, self._outbreak, structure[0])
        steps = dict(zip(self._timers.fixed, structure[1], strict=True))
        history = LifeHistory(partition, self._start.layout, self._distributions, self._timers, steps)
        return MeanMatrices(history.build(), self._distributions.unrounded)

    def _structures(self, values: Floats) -> dict[_Structure, list[int]]:
        structures, species = defaultdict(list), len(self.network.species)
        for point, steps in enumerate(at_start(self._steps, values).T.tolist()):
            structures[tuple(np.flatnonzero(values[point, :species]).tolist()), tuple(steps)].append(point)
        return structures

    def r0(self, points: Floats) -> Floats:
        """Computes R0 at each point, or NaN where the theory does not apply."""
        values, numbers = self._start.disease_free(points), np.full(len(points), np.nan)
        for structure, places in self._structures(values).items():
            try:
                matrices = self._matrices(structure)
            except EpikaError:
                continue
            every = zip(places, matrices.faults(values[places]), matrices.means(values[places]), strict=True)
            for place, fault, means in every:
                if fault is None and np.isfinite(means).all():
                    numbers[place] = matrices.next_generation(means).radius
        return numbers

    def findings(self, points: Floats) -> Iterator[Findings]:
        values, cases = self._start.disease_free(points), self._start.cases(points, self._slots)
        perturbed, found = self._start.perturbed(points, self._elastic), dict[int, Findings]()
        for structure, places in self._structures(values).items():
            matrices = self._matrices(structure)
            for fault in filter(None, matrices.faults(values[places])):
                raise fault
            found |= {at: self._findings(matrices, values[at], perturbed[at], cases[at]) for at in places}
        return (found[place] for place in range(len(points)))

    def _findings(
        self, matrices: MeanMatrices, values: Floats, perturbed: Floats, cases: FirstCases
    ) -> Findings:
        graph, [means] = matrices.graph, matrices.means(values[None])
        if not np.isfinite(means).all():
            raise _no_mean(matrices, means)
        ngm = matrices.next_generation(means)
        first = np.bincount(graph.entries, cases.expected, matrices.size)
        factor = matrices.growth_factor(means, first > 0)
        chances, no_pgf = matrices.extinction(values, means, ngm)
        probability = cases.extinction_probability(chances[graph.entries])
        held = at_start(matrices.warnings, values[None])[:, 0] > 0
        warnings = [each for each, holds in zip(graph.warnings, held, strict=True) if holds]
        if math.isnan(probability) and no_pgf:
            message = f"the chance of extinction is not available: {no_pgf.title} has no known distribution"
            warnings.append(rule_warning(no_pgf, message, "count the runs of --method agents that die out"))
        if ngm.unbounded.any():
            warnings.append(infinite_r0_warning("a case"))
        nearby = matrices.unrounded_means(values, np.vstack([values, perturbed]))
        weights = matrices.sensitivity(ngm) if 0 < ngm.radius < math.inf else np.full(len(means), np.nan)
        shifts = weights[weights != 0] @ (nearby[:, 1:] - nearby[:, :1])[weights != 0]
        at_rest = not any(each.message.startswith(NOT_AT_REST) for each in warnings)
        starts = ngm.newborn_by_group([node.agent for node in graph.nodes])
        with np.errstate(divide="ignore"):
            rate = float(np.log(factor)) / (self._model.clock or 1.0)
        return Findings(
            R0=ngm.radius,
            growth_rate=rate,
            extinction_probability=probability,
            firings=self._firings(matrices, ngm, ngm.typical(first.astype(float))),
            elasticity=dict(zip(self._elastic, elasticities(shifts[::2], shifts[1::2]), strict=True)),
            warnings=(*warnings, *cases.warnings),
            firings_by_agent={name: self._firings(matrices, ngm, start) for name, start in starts.items()},
            R0_at_equilibrium=ngm.radius if at_rest else math.nan,
            starts_at_equilibrium=at_rest,
            note=""
            if at_rest
            else "The disease-free equilibrium is not searched for in a model with a %clock.",
        )

    def _firings(self, matrices: MeanMatrices, ngm: NextGeneration, start: Floats) -> dict[str, float]:
        """Computes the expected firings of each rule over the life of a case drawn from `start`."""
        names = dict(zip(self._model.rules, (str(at.name) for at in self.network.model.rules), strict=True))
        firings = dict.fromkeys(self._outbreak.names, 0.0)
        for node, visits in zip(matrices.graph.nodes, ngm.occupancy(start).tolist(), strict=True):
            if node.fires and node.rule:
                firings[names[node.rule]] += visits
        return firings

    def formula(self, points: Floats, numbers: Floats) -> Any:
        """Returns R0 as a short sympy expression, or None. Rounding is shown only if it changes the value."""
        from epika.backends.theory import formula  # imports sympy, which is slow

        values = self._start.disease_free(points)
        structure, *others = self._structures(values)
        if others or (matrices := self._matrices(structure)).size > _FORMULA_NODES:
            return None
        symbols = formula.Symbols(self._start, values, np.flatnonzero(~values.any(axis=0)))
        arcs, nodes = np.arange(len(matrices.child)), np.arange(matrices.size)
        born = Offspring(arcs, matrices.child, 1.0 * matrices.birth)
        moved = born._replace(count=born.count - 1).joined(
            Offspring(len(arcs) + nodes, nodes, np.ones(len(nodes)))
        )
        means = [
            *zip(matrices.parent.tolist(), matrices.formulas, strict=True),
            *((x, ONE) for x in nodes.tolist()),
        ]
        for unrounded in (self._distributions.unrounded, {})[: 1 + bool(self._distributions.unrounded)]:
            rates = ((parent, symbols.value(replace_nodes(mean, unrounded))) for parent, mean in means)
            if (found := formula.r0_formula(symbols, rates, born, moved, matrices.size, numbers)) is not None:
                return found
        return None


def _no_mean(matrices: MeanMatrices, means: Floats) -> EpikaError:
    """Names the rule whose mean is NaN, as when it needs the unknown distribution of a number of tries."""
    nodes, parent = matrices.graph.nodes, matrices.parent[np.argmin(np.isfinite(means))]
    while not nodes[parent].rule:
        parent = matrices.parent[np.argmax(matrices.child == parent)]
    rule = nodes[parent].rule
    assert rule is not None
    return refusal(f"{rule.title}, whose number of firings has no exact mean", rule.span)
