"""A delay as a row of exponential stages, each of which leads on to the next or ends the wait.

The fits by two moments are the usual ones of queueing theory: a mixture of Erlangs of k - 1 and k stages
with one rate where sd < mean, and two Coxian stages where sd > mean.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from epika.compiler.analysis.dependence import is_steady
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.expr import Expr
from epika.compiler.ir.model import Delay, Rule, RuleModel
from epika.dsl import limits
from epika.dsl.diagnostics import Code, EpikaError, error

FIXED_STAGES = 50
EXACT_METHOD = "--method agents draws delays exactly"
_ROUNDING = 1e-9


class Stage(NamedTuple):
    """Rates, for a delay whose mean is 1."""

    onward: float
    out: float


@dataclass(frozen=True)
class Phases:
    """With no stages, there is no wait."""

    mean: Expr
    stages: tuple[Stage, ...]
    deciding: tuple[Expr, ...]
    """The arguments whose values are built into the stages."""
    approximation: str = ""
    """What stands in for the delay, unless it is exact."""


def phases_of(model: RuleModel, rule: Rule, delay: Delay) -> Phases:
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
        return Phases(mean, _erlang(round(spread)), arguments[1:]) if size else Phases(mean, (), arguments)
    if delay.distribution == "fixed":
        return _fixed(mean, ()) if size else Phases(mean, (), arguments)
    if not math.isfinite(size + spread):
        raise _bad(rule, delay, values, "its arguments must be finite")
    if delay.distribution == "uniform":
        if spread < size:
            raise _bad(rule, delay, values, "write the shortest time first")
        mean, size, spread = (mean + arguments[1]) / 2, (size + spread) / 2, (spread - size) / math.sqrt(12)
    if spread == 0:
        return _fixed(mean, arguments) if size else Phases(mean, (), arguments)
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


def _too_wide(count: int) -> str:
    return f"{count:,} stages with the same mean, and an sd of {count**-0.5:.1%} of it"


def _fixed(mean: Expr, deciding: tuple[Expr, ...]) -> Phases:
    return Phases(mean, _erlang(FIXED_STAGES), deciding, _too_wide(FIXED_STAGES))


def _fitted(delay: Delay, mean: Expr, variation: float) -> Phases:
    """`variation` is the sd over the mean."""
    squared = variation * variation
    if squared * limits.STAGES < 1 - _ROUNDING:
        return Phases(mean, _erlang(limits.STAGES), delay.arguments, _too_wide(limits.STAGES))
    if _is_whole(1 / squared):
        stages = _erlang(round(1 / squared))
        if delay.distribution == "gamma" or (delay.distribution == "weibull" and len(stages) == 1):
            return Phases(mean, stages, delay.arguments)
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
    return Phases(mean, stages, delay.arguments, f"{fit}, with the same mean and variance")
