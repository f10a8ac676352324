"""Early-outbreak theory for a model in steps, under one scenario, at any number of points."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from epika.backends.theory.discrete.cast import Cast
from epika.backends.theory.discrete.day import Day
from epika.backends.theory.discrete.ending import Endings
from epika.backends.theory.discrete.laws import Laws
from epika.backends.theory.discrete.matrices import Matrices, at_start
from epika.backends.theory.discrete.scope import inputs, refusal
from epika.backends.theory.discrete.smooth import Smooth, formula
from epika.backends.theory.discrete.timers import Delays
from epika.backends.theory.doubts import doubt
from epika.backends.theory.findings import Findings
from epika.backends.theory.flows import Flows
from epika.backends.theory.generations import Generations
from epika.backends.theory.start import Cases, Start
from epika.backends.theory.theory import NO_CASE, elasticities
from epika.compiler.analysis.dependence import variables_in
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.expr import Var
from epika.compiler.ir.model import RuleModel
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, diagnostic

_Shape = tuple[tuple[int, ...], tuple[float, ...]]
"""The slots of the pools, and the steps of each fixed delay."""

_KEPT = 16


class DailyTheory:
    """Each method takes a row for each point, with a value for each of the `parameters`."""

    def __init__(
        self, model: RuleModel, flows: Flows, scenario: str | None, parameters: Sequence[str]
    ) -> None:
        self._model, self._flows, self.network = model, flows, flows.network
        self._start = Start(flows, scenario, parameters)
        variables = self._start.variables
        for leaf in (leaf for rule in model.rules for each in rule.instances for leaf in inputs(model, each)):
            if isinstance(leaf, Var):  # so that every number has its column before values are asked for
                variables.live(leaf)
        self._laws = Laws(variables.live)
        self._delays = Delays(model, variables, self._laws)
        self._steps = Tape(list(self._delays.fixed.values()))
        stepped = variables_in(model, self._delays.written)
        self._elastic = [name for name in self._start.elastic if name not in stepped]
        self._slots = np.array(sorted(flows.infected))
        self._matrices = functools.lru_cache(_KEPT)(self._build)

    def _build(self, shape: _Shape) -> Matrices:
        cast, steps = (
            Cast(self._model, self._flows, shape[0]),
            dict(zip(self._delays.fixed, shape[1], strict=True)),
        )
        return Matrices(Day(cast, self._start.variables, self._laws, self._delays, steps).build())

    def _shapes(self, values: Floats) -> dict[_Shape, list[int]]:
        shapes, species = defaultdict(list), len(self.network.species)
        for point, steps in enumerate(at_start(self._steps, values).T.tolist()):
            shapes[tuple(np.flatnonzero(values[point, :species]).tolist()), tuple(steps)].append(point)
        return shapes

    def numbers(self, points: Floats) -> Floats:
        """R0, or NaN where the theory does not fit."""
        values, numbers = self._start.disease_free(points), np.full(len(points), np.nan)
        for shape, places in self._shapes(values).items():
            try:
                matrices = self._matrices(shape)
            except EpikaError:
                continue
            every = zip(places, matrices.faults(values[places]), matrices.means(values[places]), strict=True)
            for place, fault, means in every:
                if fault is None and np.isfinite(means).all():
                    numbers[place] = matrices.generations(means).number
        return numbers

    def findings(self, points: Floats) -> Iterator[Findings]:
        values, cases = self._start.disease_free(points), self._start.cases(points, self._slots)
        nudged, found = self._start.nudged(points, self._elastic), dict[int, Findings]()
        for shape, places in self._shapes(values).items():
            matrices = self._matrices(shape)
            for fault in filter(None, matrices.faults(values[places])):
                raise fault
            tools = matrices, Endings(matrices), Smooth(matrices, self._laws.unrounded)
            found |= {at: self._findings(*tools, values[at], nudged[at], cases, at) for at in places}
        return (found[place] for place in range(len(points)))

    def _findings(
        self,
        matrices: Matrices,
        endings: Endings,
        smooth: Smooth,
        values: Floats,
        nudged: Floats,
        cases: Cases,
        point: int,
    ) -> Findings:
        graph, [means] = matrices.graph, matrices.means(values[None])
        if not np.isfinite(means).all():
            raise _no_mean(matrices, means)
        generations = matrices.generations(means)
        first = np.bincount(graph.entries, (cases.certain + sum(cases.draws))[point], matrices.size)
        factor = matrices.growth_factor(means, first > 0)
        chances, blind = endings(values, means, generations)
        span = self._model.agent_types[0].span
        ending = cases.ending(point, chances[graph.entries], span)
        held = at_start(matrices.doubts, values[None])[:, 0] > 0
        warnings = [each for each, holds in zip(graph.doubts, held, strict=True) if holds]
        if math.isnan(ending) and blind:
            message = f"the chance of extinction is not available: {blind.title} has no known distribution"
            warnings.append(doubt(blind, message, "count the runs of --method agents that die out"))
        with np.errstate(divide="ignore"):
            rate = float(np.log(factor)) / (self._model.clock or 1.0)
        return Findings(
            R0=generations.number,
            growth_rate=rate,
            extinction_probability=ending,
            firings=self._firings(matrices, generations, first.astype(float)),
            elasticity=self._elasticity(
                matrices, generations, smooth.means(values, np.vstack([values, nudged]))
            ),
            warnings=(*warnings, *[NO_CASE] * (not cases.counts(point, span).any()), *_endless(generations)),
        )

    def _firings(self, matrices: Matrices, generations: Generations, first: Floats) -> dict[str, float]:
        """Where nobody is ever infected anew, the first cases stand in."""
        start = generations.newborn if generations.births.sum() or not first.any() else first / first.sum()
        names = dict(
            zip(self._model.rules, (str(each.name) for each in self.network.model.rules), strict=True)
        )
        firings = dict.fromkeys(self._flows.names, 0.0)
        for node, visits in zip(matrices.graph.nodes, generations.life(start).tolist(), strict=True):
            if node.fires and node.rule:
                firings[names[node.rule]] += visits
        return firings

    def _elasticity(self, matrices: Matrices, generations: Generations, means: Floats) -> dict[str, float]:
        """`means` has a column for the point, and then one for each nudge."""
        if not 0 < generations.number < math.inf:
            return dict.fromkeys(self._elastic, math.nan)
        weights = matrices.sensitivity(generations)
        shifts = weights[weights != 0] @ (means[:, 1:] - means[:, :1])[weights != 0]
        return dict(zip(self._elastic, elasticities(shifts[::2], shifts[1::2]).tolist(), strict=True))

    def formula(self, points: Floats, numbers: Floats) -> Any:
        values = self._start.disease_free(points)
        shape, *others = self._shapes(values)
        if others:
            return None
        return formula(self._matrices(shape), self._laws.unrounded, self._start, values, numbers)


def _no_mean(matrices: Matrices, means: Floats) -> EpikaError:
    """The chance that one of several tries succeeds needs more than their mean."""
    nodes, parent = matrices.graph.nodes, matrices.parent[np.argmin(np.isfinite(means))]
    while not nodes[parent].rule:
        parent = matrices.parent[np.argmax(matrices.child == parent)]
    rule = nodes[parent].rule
    assert rule is not None
    return refusal(f"{rule.title}, whose number of firings has no exact mean", rule.span)


def _endless(generations: Generations) -> Iterator[Diagnostic]:
    if generations.endless.any():
        message = "R0 is infinite, since a case can pass on infection for ever"
        yield diagnostic(Code.THEORY, message, hint="no rule ends its state")
