"""Early-outbreak theory in continuous time.

`linearisation` attributes each flow to the cases that cause it. `transitions` turns the result into a
branching process with a rate for each transition, and `branching` does the mathematics of that process.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epika.backends.theory.continuous.branching import Offspring, survival
from epika.backends.theory.continuous.transitions import LimitingRates, Rates, Transitions
from epika.backends.theory.findings import NO_CASE, Findings, elasticities, importation_warning, rule_warning
from epika.backends.theory.linear import Mask
from epika.backends.theory.next_generation import NextGeneration
from epika.backends.theory.outbreak_model import FlowFormulas, OutbreakModel, at_start, reads_counts
from epika.backends.theory.start import FirstCases, InitialState
from epika.compiler.analysis.dependence import reached
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.expr import Amount, Apply, Expr, Time, leaves, postorder
from epika.compiler.ir.model import Series
from epika.compiler.ir.network import Reaction
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, diagnostic

_ELASTIC_WORK = 3e8
_CHANCE = 1e-7
_FORMULA_TYPES, _FORMULA_RATES, _FORMULA_COST = 64, 400, 5_000


class _Linearisation(NamedTuple):
    """The transitions and their rates, which depend on the slots that are empty without disease."""

    transitions: Transitions
    rates: Rates


class ContinuousTheory:
    """Analyses one model under one scenario. `points` has a row per point and a column per parameter."""

    def __init__(self, outbreak: OutbreakModel, scenario: str | None, parameters: Sequence[str]) -> None:
        self._outbreak, self._start = outbreak, InitialState(outbreak, scenario, parameters)
        self._formula = FlowFormulas(self._start.layout)
        for reaction in outbreak.reactions:  # allocate every column before any values are computed
            self._formula(reaction.flow)
            for _, change in reaction.changes:
                self._formula(change)
        self._linearisations: dict[frozenset[int], _Linearisation] = {}
        self.network, self.elastic = outbreak.network, self._start.elastic

    def empty(self, points: Floats) -> frozenset[int]:
        """Returns the slots that are empty in the disease-free state of every point."""
        return _empty(self._start.disease_free(points), self._outbreak)

    def _linearise(self, values: Floats) -> _Linearisation:
        empty = _empty(values, self._outbreak)
        if empty not in self._linearisations:
            transitions = Transitions(self._outbreak, self._formula, empty)
            self._linearisations[empty] = _Linearisation(transitions, Rates(transitions))
        return self._linearisations[empty]

    def r0(self, points: Floats, strict: bool = False) -> Floats:
        """Computes R0 at each point. Where the theory does not apply it gives NaN, or raises if `strict`."""
        values = self._start.disease_free(points)
        return self._r0(self._linearise(values), values, strict)

    def _r0(self, linearised: _Linearisation, values: Floats, strict: bool = False) -> Floats:
        process, numbers = linearised.transitions.process, np.full(len(values), np.nan)
        for first in range(0, len(values), linearised.rates.chunk_size):
            part = values[first : first + linearised.rates.chunk_size]
            limits = linearised.rates.limits(part, np.zeros((len(part), process.size), bool))
            valid = {first + at: x.rates for at, x in enumerate(limits) if isinstance(x, LimitingRates)}
            if strict:
                _raise_first_error(limits)
            if valid:
                numbers[list(valid)] = process.r0(np.column_stack(list(valid.values())))
        return numbers

    def findings(self, points: Floats) -> Iterator[Findings]:
        values = self._start.disease_free(points)
        linearised = self._linearise(values)
        warnings = AssumptionChecks(*linearised, self._formula)
        chunk = max(1, linearised.rates.chunk_size // (2 * len(self.elastic) + 1))
        for first in range(0, len(points), chunk):
            part = slice(first, first + chunk)
            yield from self._findings(linearised, points[part], values[part], tuple(warnings(values[part])))

    def _findings(
        self, linearised: _Linearisation, points: Floats, values: Floats, warnings: tuple[Diagnostic, ...]
    ) -> Iterator[Findings]:
        transitions, process = linearised.transitions, linearised.transitions.process
        cases = self._start.cases(points, transitions.slots)
        first = cases.certain + sum(cases.draws)
        affordable = linearised.rates.cost * len(self.elastic) < _ELASTIC_WORK
        perturbed = self._start.perturbed(points, self.elastic) if affordable and self.elastic else None
        for point, limit in enumerate(_raise_first_error(linearised.rates.limits(values, first > 0))):
            ngm = process.next_generation(limit.rates)
            growth = process.growth(limit.rates, process.live(limit.rates, first[point] > 0))
            extinction, caveats = _extinction(transitions, limit, ngm, growth, cases, point)
            fastest = growth[process.infected].max()
            elasticity = (
                {} if perturbed is None else self._elasticity(linearised, limit, ngm, perturbed[point])
            )
            yield Findings(
                R0=ngm.radius,
                growth_rate=float(fastest) if fastest > -math.inf else math.nan,
                extinction_probability=extinction,
                firings=_firings(transitions, limit.rates, ngm, first[point]),
                elasticity=elasticity,
                warnings=(
                    *warnings,
                    *caveats,
                    *_infinite_r0_warning(transitions, ngm.unbounded),
                    *_no_elasticity_warning(affordable),
                ),
            )

    def _elasticity(
        self, linearised: _Linearisation, limit: LimitingRates, ngm: NextGeneration, perturbed: Floats
    ) -> dict[str, float]:
        process, rates = linearised.transitions.process, linearised.rates
        if not 0 < ngm.radius < math.inf:
            return dict.fromkeys(self.elastic, math.nan)
        if limit.mix_independent:
            weights = process.sensitivity(ngm)
            used = weights != 0
            parts = np.split(perturbed, range(rates.chunk_size, len(perturbed), rates.chunk_size))
            changes = (rates.in_fixed_mix(each)[used] - limit.rates[used, None] for each in parts)
            shifts = np.concatenate([weights[used] @ each for each in changes])
        else:
            shifts = self._r0(linearised, perturbed) / ngm.radius - 1
        return dict(zip(self.elastic, elasticities(shifts[::2], shifts[1::2]).tolist(), strict=True))

    def formula(self, points: Floats, numbers: Floats) -> Any:
        """Returns R0 as a sympy expression, or None if no short one reproduces `numbers`."""
        from epika.backends.theory import formula  # imports sympy, which is slow

        values = self._start.disease_free(points)
        transitions, rates = self._linearise(values)
        process = transitions.process
        if process.size > _FORMULA_TYPES or process.acts.sum() > _FORMULA_RATES or rates.cost > _FORMULA_COST:
            return None

        def solve() -> Any:
            symbols = formula.Symbols(self._start, rates.with_cases(values[:1]), transitions.slots)
            written = {
                at: symbols.limit(
                    transitions.rates[transitions.family[at]], transitions.slots[process.parent[at]]
                )
                for at in np.flatnonzero(process.acts).tolist()
            }
            field = formula.Fractions(list(written.values()))
            exact = {at: field.of(rate) for at, rate in written.items()}

            def entries(offspring: Offspring) -> dict[tuple[int, int], Any]:
                summed: dict[tuple[int, int], Any] = {}
                for at, child, count in zip(*(each.tolist() for each in offspring), strict=True):
                    place = child, int(process.parent[at])
                    summed[place] = field.add(summed.get(place, field.zero), exact[at] * int(count))
                return summed

            return formula.radius(field, entries(process.born), entries(process.moved), process.size)

        return formula.checked(solve, self._start, values, numbers)


def _empty(values: Floats, outbreak: OutbreakModel) -> frozenset[int]:
    return frozenset(np.flatnonzero(~values[:, : outbreak.state].any(axis=0)).tolist())


def _raise_first_error(limits: Sequence[LimitingRates | EpikaError]) -> list[LimitingRates]:
    for each in limits:
        if isinstance(each, EpikaError):
            raise each
    return [each for each in limits if isinstance(each, LimitingRates)]


def _extinction(
    transitions: Transitions,
    limit: LimitingRates,
    ngm: NextGeneration,
    growth: Floats,
    cases: FirstCases,
    point: int,
) -> tuple[float, list[Diagnostic]]:
    """Computes the extinction probability, which is NaN if it depends on how the types of cases are mixed."""
    process, span = transitions.process, transitions.outbreak.network.model.agent_types[0].span

    def chance(rates: Floats, ngm: NextGeneration, growth: Floats) -> float:
        return cases.extinction_probability(point, 1 - survival(process, rates, ngm, growth), span)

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
    if not cases.counts(point, span).any():
        warnings.append(NO_CASE)
    return found, warnings


def _firings(transitions: Transitions, rates: Floats, ngm: NextGeneration, first: Floats) -> dict[str, float]:
    """Computes the expected firings of each rule over the life of a typical case."""
    time = ngm.occupancy(first)[transitions.process.parent]
    fires = (transitions.fired >= 0) & (rates != 0) & (time > 0)
    names = transitions.outbreak.names
    firings = np.bincount(transitions.fired[fires], rates[fires] * time[fires], len(names))
    return dict(zip(names, firings.astype(float).tolist(), strict=True))


def _infinite_r0_warning(transitions: Transitions, unbounded: Mask) -> Iterator[Diagnostic]:
    for slot in transitions.slots[unbounded][:1]:
        label = transitions.outbreak.network.labels[slot]
        message = f"R0 is infinite, since {label} passes on infection for ever"
        yield diagnostic(Code.THEORY, message, hint="no rule ends that state")


def _no_elasticity_warning(affordable: bool) -> Iterator[Diagnostic]:
    if not affordable:
        message = "elasticities are left out, since the model has too many variables for its size"
        yield diagnostic(Code.THEORY, message, hint="sweep a variable to see its effect")


_NOTHING = 1e-18
_AT_REST = 1e-6


class AssumptionChecks:
    """Warns of importation, a state out of equilibrium, and rates that jump or depend on time."""

    def __init__(self, transitions: Transitions, rates: Rates, formula: FlowFormulas) -> None:
        self._transitions, self._rates = transitions, rates
        acting = np.unique(transitions.family[transitions.process.acts]).tolist()
        self._acting = list(dict.fromkeys(transitions.reactions[each] for each in acting))
        read = leaves(transitions.rates[each] for each in acting)
        types = set(transitions.slots.tolist())
        inputs = {slot for leaf in read if isinstance(leaf, Amount) for slot in leaf.slots} - types
        self._changes = [
            (reaction, slot, formula(reaction.flow) * formula(change))
            for reaction in transitions.outbreak.mean_field.reactions
            if types.isdisjoint(slot for slot, _ in reaction.changes)
            for slot, change in reaction.changes
            if slot in inputs
        ]
        self._drift = Tape([flow for _, _, flow in self._changes])
        self._imports = Tape([flow for _, flow in transitions.imports])
        self._jumps = _jumps([formula(each.flow) for each in self._acting])

    def __call__(self, values: Floats) -> Iterator[Diagnostic]:
        """Yields each warning that applies to any of the disease-free states in `values`."""
        few = self._rates.with_cases(values)
        for place in np.flatnonzero((at_start(self._imports, few) > _NOTHING).any(axis=1))[:1]:
            yield importation_warning(self._transitions.imports[place][0].rules[0])
        yield from self._not_at_equilibrium(at_start(self._drift, few))
        yield from self._time_dependent()
        if self._jumps:
            one = self._rates.with_cases(values, np.where(self._transitions.process.instant, 0.0, 1.0))
            tape = Tape(self._jumps)
            for place in np.flatnonzero((at_start(tape, few) != at_start(tape, one)).any(axis=1))[:1]:
                yield self._jump_warning(self._jumps[place])

    def _not_at_equilibrium(self, drift: Floats) -> Iterator[Diagnostic]:
        if not self._changes:
            return
        slots = np.array([slot for _, slot, _ in self._changes])
        gather = sparse.csr_array((np.ones(len(slots)), (slots, np.arange(len(slots)))))
        moving = np.abs(gather @ drift) > _AT_REST * (gather @ np.abs(drift)) + _NOTHING
        for slot, point in np.argwhere(moving)[:1]:
            rule = self._changes[int(np.argmax(np.abs(drift[:, point]) * (slots == slot)))][0].rules[0]
            label = self._transitions.outbreak.network.labels[slot]
            message = f"the disease-free state is not at rest: {rule.title} changes {label}"
            yield rule_warning(rule, message, "the numbers hold for time 0; run --rt follows the change")

    def _time_dependent(self) -> Iterator[Diagnostic]:
        model = self._transitions.outbreak.network.model

        def timed(reactions: list[Reaction]) -> bool:
            inputs = reached(model, (each.flow for each in reactions))
            return any(isinstance(leaf, Time | Series) for leaf in inputs)

        if timed(self._acting):
            rule = next(each for each in self._acting if timed([each])).rules[0]
            message = f"the rate of {rule.title} changes with time, and is held at its value at time 0"
            yield rule_warning(rule, message, "run --rt follows the change")

    def _jump_warning(self, jump: Expr) -> Diagnostic:
        transitions = self._transitions
        pairs = zip(transitions.reactions, transitions.rates, strict=True)
        users = (each for each, rate in pairs if jump in postorder([rate]))
        rule = next(users, self._acting[0]).rules[0]
        message = f"the rate of {rule.title} jumps between no cases and one case of each kind"
        return rule_warning(rule, message, "the numbers are for the rate just above no cases")


def _jumps(formulas: list[Expr]) -> list[Expr]:
    """Finds the comparisons and roundings in the formulas that depend on a count."""
    operations = ("lt", "le", "eq", "floor", "ceil", "trunc")
    jumps = (node for node in postorder(formulas) if isinstance(node, Apply) and node.op in operations)
    return [node for node in jumps if reads_counts(node)]
