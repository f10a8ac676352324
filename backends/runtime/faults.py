"""Says in the user's terms why a kernel gave up. Kernels only report that they did."""

import math
from collections.abc import Sequence

import numpy as np

from epika.backends.runtime.batch import Batch
from epika.compiler.analysis.discontinuities import Switches
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.expr import ONE, Expr, Var, leaves
from epika.compiler.ir.model import Delay, Instance, Rule, Token
from epika.compiler.ir.patterns import Count
from epika.compiler.lower.variables import Variables
from epika.dsl.diagnostics import Code, EpikaError, error

_VALUES_SHOWN = 8


def values_now(variables: Variables, batch: Batch, run: int, expressions: Sequence[Expr]) -> list[float]:
    """As the kernel saw them: a jump at this very time has happened."""
    switches = Switches()
    tape = Tape([switches.hold(variables.live(each)) for each in expressions])
    # A variable that no kernel reads has only now been given a column.
    values = np.concatenate([batch.values[run], variables.defaults[batch.values.shape[1] :]])
    return tape(values[None], batch.time[run : run + 1], np.zeros(1, np.int64))[:, 0].tolist()


def bad_rate(variables: Variables, batch: Batch, run: int) -> EpikaError | None:
    """The first rule that has a match and a rate that is no rate."""
    ground = [(rule, each) for rule in variables.model.rules for each in rule.instances]
    rates = values_now(variables, batch, run, [_rate(each) for _, each in ground])
    suspects = [(*pair, rate) for pair, rate in zip(ground, rates, strict=True) if not 0 <= rate < math.inf]
    for rule, instance, rate in sorted(suspects, key=lambda each: each[2] == math.inf):
        counts = [Count(part.pattern) for part in instance.rewrite.parts]
        if all(count > 0 for count in values_now(variables, batch, run, counts)):
            return rate_error(variables, batch, run, rule, instance, rate)
    return None


def _rate(instance: Instance) -> Expr:
    if not isinstance(instance.rate, Delay):
        return instance.rate
    arguments = instance.rate.arguments
    return ONE / arguments[-1 if instance.rate.distribution == "uniform" else 0]


def rate_error(
    variables: Variables, batch: Batch, run: int, rule: Rule, instance: Instance, rate: float
) -> EpikaError:
    used = [leaf for leaf in leaves([_rate(instance)]) if isinstance(leaf, Var | Token)][:_VALUES_SHOWN]
    values = zip(used, values_now(variables, batch, run, used), strict=True)
    shown = [f"{name} = {label}" for name, label in instance.bindings]
    shown += [f"{leaf.name} = {value:g}" for leaf, value in values]
    what = "a rate that is not a number" if math.isnan(rate) else f"the rate {rate:g}"
    if isinstance(instance.rate, Delay):
        what = f"a delay of {1 / rate:g}"
    hint = f"with {', '.join(shown)}" if shown else ""
    return error(Code.RATE, f"{rule.title} has {what} at time {batch.time[run]:g}", rule.span, hint)
