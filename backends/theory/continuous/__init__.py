"""Early-outbreak theory in continuous time.

`linearisation` attributes each flow to the cases that cause it. `transitions` turns the result into a
branching process with a rate for each transition, and `branching` does the mathematics of that process.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from epika.backends.theory.continuous.branching import survival
from epika.backends.theory.continuous.equilibrium import DiseaseFree
from epika.backends.theory.continuous.transitions import LimitingRates, Rates, Transitions
from epika.backends.theory.findings import (
    Findings,
    elasticities,
    importation_warning,
    infinite_r0_warning,
    rule_warning,
)
from epika.backends.theory.next_generation import NextGeneration
from epika.backends.theory.outbreak_model import OutbreakModel, at_start, slots_read
from epika.backends.theory.start import FirstCases, InitialState
from epika.compiler.analysis.dependence import reached
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.complexes import as_complex
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.expr import ZERO, Apply, Time, postorder
from epika.compiler.ir.model import RuleModel, Series
from epika.compiler.ir.network import Network, Reaction
from epika.compiler.lower.checks import weights_error
from epika.compiler.lower.layout import Layout
from epika.dsl.diagnostics import Code, Diagnostic, diagnostic

_ELASTIC_WORK = 3e8
_NO_ELASTICITY = diagnostic(
    Code.THEORY,
    "elasticities are left out, since the model has too many variables for its size",
    hint="sweep a variable to see its effect",
)
_CHANCE = 1e-7
_NOTHING, _AT_REST = 1e-18, 1e-6
_JUMPS = ("lt", "le", "eq", "floor", "ceil", "trunc")
_FORMULA_TYPES, _FORMULA_RATES, _FORMULA_COST = 64, 400, 5_000


class ContinuousTheory:
    """Analyses one model under one scenario. `points` has a row per point and a column per parameter."""

    def __init__(self, model: RuleModel, scenario: str | None, parameters: Sequence[str]) -> None:
        outbreak = OutbreakModel(model, scenario)
        self._outbreak, self._start = outbreak, InitialState(outbreak, scenario, parameters)
        self.network, self.elastic, layout = outbreak.network, self._start.elastic, self._start.layout
        self._rates = functools.cache(lambda empty: Rates(Transitions(outbreak, layout, empty)))
        self._equilibria = functools.cache(lambda rates: DiseaseFree(rates, layout))

    def r0(self, points: Floats, strict: bool = False) -> Floats:
        """Computes R0 at each point. Where the theory does not apply it gives NaN, or raises if `strict`."""
        values = self._start.disease_free(points)
        return _r0(self._rates(self._outbreak.empty(values)), values, strict)

    def _r0_at(self, values: Floats | None) -> float:
        if values is None:
            return math.nan
        return float(_r0(self._rates(self._outbreak.empty(values[None])), values[None])[0])

    def findings(self, points: Floats) -> Iterator[Findings]:
        values = self._start.disease_free(points)
        self._check_weights(values)
        rates = self._rates(self._outbreak.empty(values))
        warnings = tuple(_broken_assumptions(rates, self._start.layout, values))
        chunk = max(1, rates.chunk_size // (2 * len(self.elastic) + 1))
        for first in range(0, len(points), chunk):
            yield from self._findings(rates, points[first:][:chunk], values[first:][:chunk], warnings)

    def _check_weights(self, values: Floats) -> None:
        """Refuses a negative weight, which the chance of an outcome can hide."""
        for rule in dict.fromkeys(rule for each in self._outbreak.reactions for rule in each.rules):
            for change in dict.fromkeys(split for each in rule.instances for split in each.rewrite.splits):
                tape = Tape([self._start.layout.live(each.weight) for each in change.outcomes])
                weights = at_start(tape, values).T
                for row in weights[(weights < -1e-15).any(axis=1)]:
                    raise weights_error(rule.title, rule.span, 0.0, row.tolist())

    def _findings(
        self, rates: Rates, points: Floats, values: Floats, warnings: tuple[Diagnostic, ...]
    ) -> Iterator[Findings]:
        transitions, process = rates.transitions, rates.transitions.process
        cases = self._start.cases(points, transitions.slots)
        first = np.array([each.expected for each in cases])
        names = self.elastic
        if rates.cost * len(names) >= _ELASTIC_WORK:
            names, warnings = [], (*warnings, _NO_ELASTICITY)
        perturbed = self._start.perturbed(points, names)
        whole = self._start.whole(points)
        agents = [_agent_name(self.network, slot) for slot in transitions.slots]
        for point, limit in rates.limits(values, first > 0, strict=True).items():
            ngm = process.next_generation(limit.rates)
            growth = process.growth(limit.rates, process.live(limit.rates, first[point] > 0))
            extinction, caveats = _extinction(transitions, limit, ngm, growth, cases[point])
            settled = self._equilibria(rates)(values[point], whole[point])
            fastest = growth[process.infected].max()
            caveats += (
                infinite_r0_warning(self.network.labels[x]) for x in transitions.slots[ngm.unbounded][:1]
            )
            yield Findings(
                R0=ngm.radius,
                growth_rate=float(fastest) if fastest > -math.inf else math.nan,
                extinction_probability=extinction,
                firings=_firings(transitions, limit.rates, ngm, ngm.typical(first[point])),
                elasticity=dict(zip(names, _elasticities(rates, limit, ngm, perturbed[point]), strict=True)),
                warnings=(*warnings, *cases[point].warnings, *caveats),
                firings_by_agent={
                    name: _firings(transitions, limit.rates, ngm, start)
                    for name, start in ngm.newborn_by_group(agents).items()
                },
                R0_at_equilibrium=ngm.radius if settled.is_start else self._r0_at(settled.values),
                starts_at_equilibrium=settled.is_start,
                note=settled.note,
            )

    def formula(self, points: Floats, numbers: Floats) -> Any:
        """Returns R0 as a sympy expression, or None if no short one reproduces `numbers`."""
        from epika.backends.theory import formula  # imports sympy, which is slow

        values = self._start.disease_free(points)
        rates = self._rates(self._outbreak.empty(values))
        transitions, process = rates.transitions, rates.transitions.process
        if process.size > _FORMULA_TYPES or process.acts.sum() > _FORMULA_RATES or rates.cost > _FORMULA_COST:
            return None
        symbols = formula.Symbols(self._start, rates.with_cases(values), transitions.slots)
        written = (
            (parent, symbols.limit(transitions.rates[family] if acts else ZERO, transitions.slots[parent]))
            for parent, family, acts in zip(
                process.parent.tolist(), transitions.family, process.acts, strict=True
            )
        )
        return formula.r0_formula(symbols, written, process.born, process.moved, process.size, numbers)


def _r0(rates: Rates, values: Floats, strict: bool = False) -> Floats:
    process, numbers = rates.transitions.process, np.full(len(values), np.nan)
    for first in range(0, len(values), rates.chunk_size):
        part = values[first : first + rates.chunk_size]
        if valid := rates.limits(part, np.zeros((len(part), process.size), bool), strict):
            numbers[first:][list(valid)] = process.r0(np.column_stack([x.rates for x in valid.values()]))
    return numbers


def _elasticities(rates: Rates, limit: LimitingRates, ngm: NextGeneration, perturbed: Floats) -> Floats:
    if not (0 < ngm.radius < math.inf and len(perturbed)):
        shifts = np.full(len(perturbed), np.nan)
    elif limit.mix_independent:
        weights = rates.transitions.process.sensitivity(ngm)
        used = weights != 0
        parts = np.split(perturbed, range(rates.chunk_size, len(perturbed), rates.chunk_size))
        changes = (rates.in_fixed_mix(each)[used] - limit.rates[used, None] for each in parts)
        shifts = np.concatenate([weights[used] @ each for each in changes])
    else:
        shifts = _r0(rates, perturbed) / ngm.radius - 1
    return elasticities(shifts[::2], shifts[1::2])


def _agent_name(network: Network, slot: int) -> str:
    """Returns the type of the agent in a slot, or of a complex's first infected agent. A token has none."""
    if slot >= len(network.species):
        return ""
    agents, model = as_complex(network.species[slot]).agents, network.model
    infected = (agent for agent in agents if any(each.matches(agent) for each in model.infected))
    return model.agent_types[next(infected, agents[0]).agent_type].name


def _extinction(
    transitions: Transitions, limit: LimitingRates, ngm: NextGeneration, growth: Floats, cases: FirstCases
) -> tuple[float, list[Diagnostic]]:
    """Computes the extinction probability, which is NaN if it depends on how the types of cases are mixed."""
    process = transitions.process

    def chance(rates: Floats, ngm: NextGeneration, growth: Floats) -> float:
        return cases.extinction_probability(1 - survival(process, rates, ngm, growth))

    found, warnings = chance(limit.rates, ngm, growth), []
    if limit.nonadditive is not None:
        alone, rule = limit.alone, limit.nonadditive.rules[0]
        other = math.nan
        if alone is not None:
            every_type = np.ones(process.size, bool)
            other = chance(alone, process.next_generation(alone), process.growth(alone, every_type))
        message = f"the rate of {rule.title} depends on the mix of cases, so they do not act independently"
        hint = "the numbers are for the mix in which cases grow"
        if not abs(found - other) < _CHANCE:
            found, hint = math.nan, f"{hint}; for the chance of extinction, run ssa"
        warnings.append(rule_warning(rule, message, hint))
    return found, warnings


def _firings(transitions: Transitions, rates: Floats, ngm: NextGeneration, start: Floats) -> dict[str, float]:
    """Computes the expected firings of each rule over the life of a case drawn from `start`."""
    time = ngm.occupancy(start)[transitions.process.parent]
    fires = (transitions.fired >= 0) & (rates != 0) & (time > 0)
    names = transitions.outbreak.names
    firings = np.bincount(transitions.fired[fires], rates[fires] * time[fires], len(names))
    return dict(zip(names, firings.astype(float).tolist(), strict=True))


def _broken_assumptions(rates: Rates, layout: Layout, values: Floats) -> Iterator[Diagnostic]:
    """Warns of importation, a state out of equilibrium, and rates that jump or depend on time."""
    transitions, few = rates.transitions, rates.with_cases(values)
    families = np.unique(transitions.family[transitions.process.acts]).tolist()
    acting = list(dict.fromkeys(transitions.reactions[each] for each in families))
    imports = at_start(Tape([flow for _, flow in transitions.imports]), few)
    for place in np.flatnonzero((imports > _NOTHING).any(axis=1))[:1]:
        yield importation_warning(transitions.imports[place][0].rules[0])
    yield from _not_at_rest(transitions, layout, slots_read(transitions.rates[x] for x in families), few)

    def timed(reactions: list[Reaction]) -> bool:
        return any(isinstance(x, Time | Series) for x in reached(layout.model, (x.flow for x in reactions)))

    if timed(acting):
        rule = next(each for each in acting if timed([each])).rules[0]
        message = f"the rate of {rule.title} changes with time, and is held at its value at time 0"
        yield rule_warning(rule, message, "run --rt follows the change")
    nodes = postorder(layout.live(each.flow) for each in acting)
    jumps = [node for node in nodes if isinstance(node, Apply) and node.op in _JUMPS and slots_read([node])]
    tape, one = Tape(jumps), rates.with_cases(values, np.where(transitions.process.instant, 0.0, 1.0))
    for place in np.flatnonzero((at_start(tape, few) != at_start(tape, one)).any(axis=1))[:1]:
        pairs = zip(transitions.reactions, transitions.rates, strict=True)
        rule = next((each for each, rate in pairs if jumps[place] in postorder([rate])), acting[0]).rules[0]
        message = f"the rate of {rule.title} jumps between no cases and one case of each kind"
        yield rule_warning(rule, message, "the numbers are for the rate just above no cases")


def _not_at_rest(
    transitions: Transitions, layout: Layout, read: set[int], few: Floats
) -> Iterator[Diagnostic]:
    """Warns if a rule changes one of the slots that the rates `read`, with no case to cause it."""
    types = set(transitions.slots.tolist())
    free = (each for each in transitions.outbreak.timed if types.isdisjoint(dict(each.changes)))
    changes = [(each, slot, by) for each in free for slot, by in each.changes if slot in read]
    if not changes:
        return
    drift = at_start(Tape([layout.live(each.flow * by) for each, _, by in changes]), few)
    slots = np.array([slot for _, slot, _ in changes])
    gather = sparse.csr_array((np.ones(len(slots)), (slots, np.arange(len(slots)))))
    moving = np.abs(gather @ drift) > _AT_REST * (gather @ np.abs(drift)) + _NOTHING
    for slot, point in np.argwhere(moving)[:1]:
        rule = changes[int(np.argmax(np.abs(drift[:, point]) * (slots == slot)))][0].rules[0]
        label = transitions.outbreak.network.labels[slot]
        message = f"the disease-free state is not at rest: {rule.title} changes {label}"
        yield rule_warning(
            rule,
            message,
            "the numbers hold for time 0, except R0 at equilibrium; run --rt follows the change",
        )
