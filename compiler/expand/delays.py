"""Represents a delay as a phase-type distribution: exponential stages, counted by a hidden site of the agent.

This is the linear chain trick. A delay that is not Erlang is fitted by its mean and variance, as is usual in
queueing theory: by a mixture of Erlangs of k - 1 and k stages with one rate where sd < mean, and by two
Coxian stages where sd > mean.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from epika.compiler.analysis.dependence import assignments, is_steady, variables_in
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.expr import INFINITY, ZERO, Expr
from epika.compiler.ir.model import Delay, Rule, RuleModel
from epika.compiler.ir.network import Network
from epika.compiler.ir.patterns import Part, Pattern, Species
from epika.compiler.ir.timeline import At, Window
from epika.dsl import limits
from epika.dsl.diagnostics import Code, EpikaError, error

FIXED_STAGES = 50
EXACT_METHOD = "--method agents draws delays exactly"
_ROUNDING = 1e-9
_FROM_THE_START = (At(ZERO), Window(ZERO, INFINITY))
"""The triggers that act at time 0, before any agent has waited, and are never undone."""


class Stage(NamedTuple):
    """The rates of moving to the next stage and of ending the delay, for a delay whose mean is 1."""

    onward: float
    out: float


@dataclass(frozen=True)
class PhaseType:
    """The stages of one delay. A delay of zero has none."""

    mean: Expr
    stages: tuple[Stage, ...]
    structural: tuple[Expr, ...]
    """The arguments whose values decide the stages, which makes their variables structural parameters."""
    approximation: str = ""
    """A description of the fitted distribution, or "" if the stages are exact."""


def phase_type_of(model: RuleModel, rule: Rule, delay: Delay) -> PhaseType:
    arguments = delay.arguments
    if not is_steady(model, arguments):
        message = f"the delay of {rule.title} must be known before the run, to be laid out in stages"
        raise error(Code.UNSUPPORTED, message, rule.span, EXACT_METHOD)
    values = [evaluate(model, each) for each in arguments]
    mean, size, spread = arguments[0], values[0], values[-1]
    if not all(value >= 0 for value in values):
        raise _bad(rule, delay, values, "a delay takes only numbers that are 0 or more")
    if delay.distribution == "erlang":
        if spread < 1 or not math.isfinite(spread) or not _is_whole(spread):
            raise _bad(rule, delay, values, "the stages must be a whole number, 1 or more")
        limits.check(round(spread), limits.STAGES, "stages of a delay", rule.span, EXACT_METHOD)
        stages = _erlang(round(spread))
        return PhaseType(mean, stages, arguments[1:]) if size else PhaseType(mean, (), arguments)
    if delay.distribution == "fixed":
        return _too_wide(FIXED_STAGES, mean, ()) if size else PhaseType(mean, (), arguments)
    if not math.isfinite(size + spread):
        raise _bad(rule, delay, values, "its arguments must be finite")
    if delay.distribution == "uniform":
        if spread < size:
            raise _bad(rule, delay, values, "write the shortest time first")
        mean, size, spread = (mean + arguments[1]) / 2, (size + spread) / 2, (spread - size) / math.sqrt(12)
    if spread == 0:
        return _too_wide(FIXED_STAGES, mean, arguments) if size else PhaseType(mean, (), arguments)
    if not spread < 1e100 * size:
        raise _bad(rule, delay, values, "a delay with a mean of 0 has no spread")
    return _fitted(delay, mean, spread / size)


def _bad(rule: Rule, delay: Delay, values: list[float], hint: str) -> EpikaError:
    shown = ", ".join(f"{value:g}" for value in values)
    shown = shown if delay.distribution == "fixed" else f"{delay.distribution}({shown})"
    return error(Code.DELAY, f"the delay of {rule.title} is {shown}", rule.span, hint)


def _is_whole(value: float) -> bool:
    return abs(value - round(value)) <= _ROUNDING * value


def _erlang(count: int) -> tuple[Stage, ...]:
    return (*[Stage(count, 0.0)] * (count - 1), Stage(0.0, count))


def _too_wide(count: int, mean: Expr, structural: tuple[Expr, ...]) -> PhaseType:
    """Stands in for a delay that varies less than `count` stages can."""
    fit = f"{count:,} stages with the same mean, and an sd of {count**-0.5:.1%} of it"
    return PhaseType(mean, _erlang(count), structural, fit)


def _fitted(delay: Delay, mean: Expr, variation: float) -> PhaseType:
    """Fits stages to a delay whose coefficient of variation (sd / mean) is `variation`."""
    squared = variation * variation
    if squared * limits.STAGES < 1 - _ROUNDING:
        return _too_wide(limits.STAGES, mean, delay.arguments)
    if _is_whole(1 / squared):
        stages = _erlang(round(1 / squared))
        if delay.distribution == "gamma" or (delay.distribution == "weibull" and len(stages) == 1):
            return PhaseType(mean, stages, delay.arguments)
        fit = f"an Erlang delay of {len(stages)} stages" if len(stages) > 1 else "an exponential delay"
    elif squared > 1:
        stages = (Stage(1 / squared, 2 - 1 / squared), Stage(0.0, 1 / squared))
        fit = "a quick stage that is sometimes followed by a slow one"
    else:
        count = math.ceil(1 / squared)
        early = (count * squared - math.sqrt(count * (1 - (count - 1) * squared))) / (1 + squared)
        rate = count - early
        stages = (
            *[Stage(rate, 0.0)] * (count - 2),
            Stage(rate * (1 - early), rate * early),
            Stage(0.0, rate),
        )
        fit = f"a mixture of Erlang delays of {count - 1} and {count} stages"
    return PhaseType(mean, stages, delay.arguments, f"{fit}, with the same mean and variance")


def check_delays(network: Network, scenario: str | None) -> None:
    """Refuses a timeline that changes a delay, since stages would apply that to agents already waiting."""
    model = network.model
    for rule in (rule for rule in model.rules if rule.timing == "after"):
        delays = {each.rate for each in rule.instances if isinstance(each.rate, Delay)}
        used = variables_in(model, (each for delay in delays for each in delay.arguments))
        for entry in model.entries_of(scenario):
            for action in (each for each in assignments([entry]) if each.variable in used):
                if action.variable in network.structural or entry.trigger not in _FROM_THE_START:
                    message = f"'{action.variable}' sets the delay of {rule.title}, so it cannot change"
                    raise error(Code.UNSUPPORTED, message, action.span, "use --set, or --method agents")


@dataclass(eq=False)
class StageCounter:
    """A hidden site that holds an agent's stage in a delay, or 0 if the agent does not match the rule.

    It is shared by instances of one rule that can never match the same agent.
    """

    rule: Rule
    site: int
    key_sites: tuple[int, ...]
    """The sites whose values tell the instances apart."""
    waits: dict[tuple[int, ...], tuple[Pattern, int]] = field(default_factory=dict)
    """The pattern and the number of stages of each instance, keyed by its values at those sites."""

    def wait_of(self, species: Species) -> tuple[Pattern, int] | None:
        wait = self.waits.get(tuple(species.values[site] for site in self.key_sites))
        return wait if wait and wait[0].matches(species) else None


class StageCounters:
    """The stage counters of all agent types. Add every delay before asking about any species."""

    def __init__(self, model: RuleModel) -> None:
        self._agent_types = model.agent_types
        self._by_type: dict[int, list[StageCounter]] = defaultdict(list)

    def add(self, rule: Rule, waits: Sequence[tuple[Pattern, int]]) -> list[int]:
        """Allocates a hidden site for each instance of a rule, given its pattern and its number of stages."""
        exact = [pattern.exact for pattern, _ in waits]
        key_sites = tuple(site for site in exact[0] if all(site in each for each in exact)) if waits else ()
        layers: list[StageCounter] = []
        taken: Counter[tuple[int, ...]] = Counter()
        sites = []
        for wait, values in zip(waits, exact, strict=True):
            key, agent_type = tuple(values[site] for site in key_sites), wait[0].agent_type
            if taken[key] == len(layers):
                site = len(self._agent_types[agent_type].sites) + len(self._by_type[agent_type])
                layers.append(StageCounter(rule, site, key_sites))
                self._by_type[agent_type].append(layers[-1])
            counter = layers[taken[key]]
            taken[key] += 1
            counter.waits[key] = wait
            sites.append(counter.site)
        return sites

    def fresh(self, species: Species) -> Species:
        """Extends a newly created agent with its stage counters, all at 0."""
        return Species(species.agent_type, species.values + (0,) * len(self._by_type[species.agent_type]))

    def outcome(self, part: Part, species: Species) -> Species | None:
        after = part.outcome(species)
        return after and self.reset(species, after)

    def reset(self, before: Species, after: Species) -> Species:
        """Returns a changed agent, with the counter reset of each instance that it no longer matches."""
        for counter in self._by_type[before.agent_type]:
            if after.values[counter.site] and counter.wait_of(after) != counter.wait_of(before):
                values = (*after.values[: counter.site], 0, *after.values[counter.site + 1 :])
                after = Species(after.agent_type, values)
        return after

    def running(self, species: Species) -> Iterator[tuple[Rule, int, int]]:
        """Yields each delay that the agent is in, as the rule, the stage from 0, and the number of stages."""
        for counter in self._by_type[species.agent_type]:
            if wait := counter.wait_of(species):
                yield counter.rule, species.values[counter.site], wait[1]
