"""The `after` and `every` rules, as whole steps that an agent has left to wait."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from epika.backends.theory.discrete.laws import Laws, is_random
from epika.backends.theory.discrete.scope import refusal
from epika.compiler.ir.expr import ONE, Expr, apply
from epika.compiler.ir.links import Draw
from epika.compiler.ir.model import Delay, RuleModel
from epika.compiler.ir.patterns import Species
from epika.compiler.lower.variables import Variables
from epika.dsl import limits

Timer = tuple[int, int]
"""The numbers of a rule and of its instance."""


class Agent(NamedTuple):
    species: Species
    waits: tuple[tuple[Timer, int], ...] = ()
    """The timers that run, in order, each with the steps that are left."""


class Delays:
    """A delay is `fixed`, or has a `hazard` of ending in each step. Any other is refused when it is met."""

    def __init__(self, model: RuleModel, variables: Variables, laws: Laws) -> None:
        self._model = model
        self.patterns = {
            (number, index): instance.rewrite.parts[0].pattern
            for number, rule in enumerate(model.rules)
            if rule.timing in ("after", "every")
            for index, instance in enumerate(rule.instances)
        }
        self.fixed: dict[Timer, Expr] = {}
        self.hazard: dict[Timer, Expr] = {}
        self.written: list[Expr] = []
        clock = model.clock or 1.0
        for timer in self.patterns:
            wait = model.rules[timer[0]].instances[timer[1]].rate
            if isinstance(wait, Delay) and wait.distribution != "fixed":
                continue
            wait = wait.arguments[0] if isinstance(wait, Delay) else wait
            if not is_random(wait):
                self.fixed[timer] = apply("ceil", variables.live(wait) / clock * (1 - 1e-13))
                self.written.append(wait)
            elif isinstance(wait, Draw) and not is_random(value := laws.arguments(wait)[0]):
                if wait.distribution == "geometric" and clock == 1:
                    self.hazard[timer] = value
                elif wait.distribution == "exponential":
                    self.hazard[timer] = ONE - apply("exp", apply("div", -clock, value))

    def started(self, timer: Timer, steps: Mapping[Timer, float]) -> dict[Timer, int]:
        """`steps` has the length of each fixed delay. One that never ends does not start."""
        rule = self._model.rules[timer[0]]
        if timer in self.hazard:
            return {timer: 1}
        if timer not in steps:
            what = f"the delay of {rule.title}: it is not fixed, exponential, or geometric in whole steps"
            raise refusal(what, rule.span)
        if steps[timer] == math.inf:
            return {}
        if not steps[timer] >= (rule.timing == "every"):
            raise refusal(f"the delay of {rule.title}, which is {steps[timer]:g} steps", rule.span, "")
        limits.check(steps[timer], limits.DAYS_KEPT, "steps in this delay", rule.span)
        return {timer: int(steps[timer])}
