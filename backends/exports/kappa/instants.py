"""Makes KaSim choose among instant rules as Epika does.

KaSim picks evenly among the rules at rate `INF`, but by their numbers of matches among rules with finite
rates. So where the choice can matter, `INF` becomes a rate so large that no time passes.
"""

import itertools

from epika.backends.exports.kappa.model import KappaModel
from epika.compiler.expand.markov import MarkovRule
from epika.compiler.ir.complexes import components_of
from epika.compiler.ir.event_program import Condition
from epika.compiler.ir.expr import INFINITY, ONE, ZERO, Const, Expr, apply, product

_LARGE_RATE = Const(1e30)


class InstantRates:
    def __init__(self, kappa: KappaModel) -> None:
        steps = [each for each in kappa.markov.rules if each.instant != ZERO]
        self._entries_due = kappa.entries_due
        self._as_written = _is_choice_kept(kappa, steps) or _is_order_irrelevant(kappa, steps)
        for step in steps if len(steps) > 1 and not self._as_written else ():
            if step.within and step.rule.picked_evenly:
                message = (
                    f"in KaSim, the infinite unary rate of {step.rule.title} yields to other instant rules"
                )
                kappa.approximate(message, step.rule.span, "give them large finite rates")

    def rate(self, step: MarkovRule, rate: Expr) -> Expr:
        """Returns the rate to write for each match of a rule whose rate may be infinite."""
        if step.instant == ZERO or (self._as_written and self._entries_due == ZERO):
            return rate
        large = _LARGE_RATE / apply("max", _picks(step), 1) if step.rule.picked_evenly else _LARGE_RATE
        instant = apply("if", apply("lt", self._entries_due, 1), INFINITY if self._as_written else large, 0)
        return apply("if", apply("lt", rate, INFINITY), rate, instant)


def _picks(step: MarkovRule) -> Expr:
    """Counts the ways to pick a match for each connected component, whether or not they share an agent."""
    return product(count for _, count in components_of(step.rewrite))


def _is_choice_kept(kappa: KappaModel, steps: list[MarkovRule]) -> bool:
    """Tells whether each instant rule is a single rule in KaSim, and Epika too picks evenly among them."""
    for step in steps:
        if step.rewrite.splits or len(kappa.grounding.rewrites(step.rewrite, step.rule.span, typed=True)) > 1:
            return False
    if len(steps) > 1:
        return all(step.rule.picked_evenly for step in steps)
    return not kappa.counters


def _is_order_irrelevant(kappa: KappaModel, steps: list[MarkovRule]) -> bool:
    """Tells whether the instant rules act on each agent independently, and no condition can see the order."""
    if kappa.native or any(isinstance(each.trigger, Condition) for each in kappa.program.events):
        return False
    if kappa.model.links or any(
        step.instant != ONE
        or len(step.rewrite.parts) != 1
        or step.rewrite.splits
        or not all(map(kappa.is_parametric, step.rewrite.values))
        for step in steps
    ):
        return False
    patterns = (step.rewrite.parts[0].pattern for step in steps)
    return not any(one.overlap(other) for one, other in itertools.combinations(patterns, 2))
