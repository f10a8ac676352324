"""Checks the amounts and rates that a run computes, and explains a bad one in the user's terms."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epika.compiler.analysis.discontinuities import TimeJumps
from epika.compiler.analysis.rounding import RoundingRemover
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.complexes import components_of
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.expr import ONE, Expr, Var, leaves
from epika.compiler.ir.model import Delay, Instance, Rule, Token
from epika.compiler.ir.network import Network
from epika.compiler.ir.timeline import Sample
from epika.compiler.lower.layout import Layout
from epika.dsl import limits
from epika.dsl.diagnostics import Code, EpikaError, Span, error

USE_COUNTS = "the counting methods hold more agents; 'epika check' says whether they can run this model"
_VALUES_SHOWN = 8
_VALID_ARGUMENTS = {
    "uniform": "lo <= hi",
    "uniform_count": "a whole number from lo to hi",
    "exponential": "mean >= 0",
    "poisson": "mean >= 0",
    "erlang": "mean >= 0 and a whole number of stages, 1 or more",
    "normal": "sd >= 0",
    "binomial": "trials >= 0 and p from 0 to 1",
    "negative_binomial": "mean >= 0 and sd >= sqrt(mean)",
    "geometric": "p from 0 to 1",
}


def largest_count(smooth: bool) -> float:
    """Returns the most agents that a method can count. Floating point holds every whole number up to 2^53."""
    return float(np.finfo(float).max) if smooth else 2.0**53


def amount_error(amount: float, time: float, span: Span, individual: bool = False) -> EpikaError:
    too_many = 0 < amount < math.inf
    if too_many and individual:
        message = f"too many agents: {amount:,.0f}, and the limit is {limits.AGENTS:,}"
        return error(Code.LIMIT, message, span, USE_COUNTS)
    hint = f"this method counts up to {largest_count(False):.0e}; ode has no limit" if too_many else ""
    return error(Code.AMOUNT, f"the number of agents here is {amount:g} at time {time:g}", span, hint)


def draw_error(sample: Sample, time: float) -> EpikaError:
    needed = _VALID_ARGUMENTS.get(sample.distribution, "mean >= 0 and sd >= 0")
    message = f"{sample.distribution}(...) has invalid arguments at time {time:g}"
    return error(Code.AMOUNT, message, sample.span, f"it needs finite numbers, with {needed}")


def initial_agents(amounts: Floats, span: Span, smooth: bool, creating: bool = True) -> Floats:
    """Checks numbers of agents. Unless counts are `smooth`, it rounds them to the nearest, halves upward.

    In a `.ka` file it rounds them up, and any that is not above 0 is 0, as in KaSim.
    """
    if span.source.is_kappa:
        amounts = np.where(amounts > 0, amounts if smooth else np.ceil(amounts), 0.0)
    bad = ~((amounts >= -1e-9) & (amounts <= (largest_count(smooth) if creating else np.inf)))
    if bad.any():
        raise amount_error(amounts[bad][0], 0.0, span)
    if smooth:
        return np.maximum(amounts, 0.0)
    return np.where(amounts < 1e12, np.floor(amounts * (1 + 4e-15) + 0.5), np.rint(amounts))


def initial_tokens(amounts: Floats, span: Span) -> Floats:
    if not np.isfinite(amounts).all():
        raise error(Code.AMOUNT, "this amount is not a finite number", span)
    return amounts


class InitialCounts:
    """Applies `%init` to the slots of a network."""

    def __init__(self, network: Network, layout: Layout, smooth: bool) -> None:
        self._network, self._smooth = network, smooth
        self._amounts = Tape([layout.initial_amount(amount) for _, amount, _ in network.initial])
        self._slots = layout.slots
        self._latest: tuple[bytes | None, Floats] = None, np.empty(0)

    def fill(self, values: Floats) -> None:
        """Fills the empty slots of some runs.

        Most runs differ only in values that `%init` does not read, so the latest counts are kept.
        """
        inputs = values.take(self._amounts.columns, axis=1).tobytes()
        first = inputs[: len(inputs) // len(values)]
        if inputs != first * len(values):
            self._add_to(values)
            return
        known, counts = self._latest
        if known != first:
            self._add_to(values[:1])
            self._latest = _, counts = first, values[0, : self._slots].copy()
        values[:, : self._slots] = counts

    def _add_to(self, values: Floats) -> None:
        network, amounts = self._network, self._amounts(values, np.zeros(len(values)), np.arange(len(values)))
        for (slot, _, number), amount in zip(network.initial, amounts, strict=True):
            span = network.model.inits[number].span
            if slot < len(network.species):
                values[:, slot] += initial_agents(amount, span, self._smooth)
            else:
                values[:, slot] += initial_tokens(amount, span)


@dataclass(frozen=True)
class Snapshot:
    """The vector of one run at one time."""

    layout: Layout
    values: Floats
    time: float

    def values_of(self, expressions: Sequence[Expr]) -> list[float]:
        """Evaluates expressions as the kernel saw them, which is after any jump at this very time."""
        jumps, exact = TimeJumps(), RoundingRemover()
        tape = Tape([exact(jumps.between_breakpoints(self.layout.live(each))) for each in expressions])
        return tape(self.values[None], np.array([self.time]), np.zeros(1, np.int64))[:, 0].tolist()

    def bad_rate(self) -> EpikaError | None:
        """Finds the first rule that has a match, and an unusable rate or change to a token."""
        ground = [(rule, each) for rule in self.layout.model.rules for each in rule.instances]
        ground += [(rule, replace(each, rate=each.unary.rate)) for rule, each in ground if each.unary]
        rates = self.values_of([rate_of(each) for _, each in ground])
        splitting = [
            pair for pair, rate in zip(ground, rates, strict=True) if rate > 0 and pair[1].rewrite.splits
        ]
        if fault := self._bad_weights(pair for pair in splitting if self._has_match(pair[1])):
            return fault
        suspects = [
            (*pair, rate) for pair, rate in zip(ground, rates, strict=True) if not 0 <= rate < math.inf
        ]
        for rule, instance, rate in sorted(suspects, key=lambda each: each[2] == math.inf):
            if self._has_match(instance):
                return rate_error(rule, instance, rate, self.time, self.values_of)
        tokens = [(rule, each, *token) for rule, each in ground for token in each.rewrite.tokens]
        for (rule, each, name, _), change in zip(
            tokens, self.values_of([t[-1] for t in tokens]), strict=True
        ):
            if not math.isfinite(change) and self._has_match(each):
                return error(
                    Code.AMOUNT, f"{rule.title} changes {name} by {change:g} at time {self.time:g}", rule.span
                )
        # The ODE passes agents through an instant rule without ever holding a match.
        return self._bad_weights(
            pair for pair in splitting if not 0 < self.values_of([rate_of(pair[1])])[0] < math.inf
        )

    def _bad_weights(self, instances: Iterable[tuple[Rule, Instance]]) -> EpikaError | None:
        for rule, instance in instances:
            for change in instance.rewrite.splits:
                weights = self.values_of([each.weight for each in change.outcomes])
                if not are_weights(weights):
                    return weights_error(rule.title, rule.span, self.time, weights)
        return None

    def _has_match(self, instance: Instance) -> bool:
        return all(self.values_of([count for _, count in components_of(instance.rewrite)]))


def are_weights(values: Sequence[float]) -> bool:
    return min(values) >= 0 and 0 < sum(values) < math.inf


def weights_error(title: str, span: Span, time: float, weights: Sequence[float] = ()) -> EpikaError:
    shown = f"the weights {', '.join(f'{each:g}' for each in weights)}" if weights else "bad weights"
    hint = "each weight must be a finite number, 0 or more, and one must be above 0"
    return error(Code.RATE, f"the outcomes of {title} have {shown} at time {time:g}", span, hint)


def rate_of(instance: Instance) -> Expr:
    """Returns an instance's rate, or for a delay the reciprocal of its length."""
    if not isinstance(instance.rate, Delay):
        return instance.rate
    return ONE / instance.rate.arguments[-1 if instance.rate.distribution == "uniform" else 0]


def rate_error(
    rule: Rule,
    instance: Instance,
    rate: float,
    time: float,
    values_of: Callable[[Sequence[Expr]], list[float]],
) -> EpikaError:
    used = [leaf for leaf in leaves([rate_of(instance)]) if isinstance(leaf, Var | Token)][:_VALUES_SHOWN]
    shown = [f"{name} = {label}" for name, label in instance.bindings]
    shown += [f"{leaf.name} = {value:g}" for leaf, value in zip(used, values_of(used), strict=True)]
    what = "a rate that is not a number" if math.isnan(rate) else f"the rate {rate:g}"
    if isinstance(instance.rate, Delay):
        what = f"a delay of {1 / rate:g}"
    hint = f"with {', '.join(shown)}" if shown else ""
    return error(Code.RATE, f"{rule.title} has {what} at time {time:g}", rule.span, hint)
