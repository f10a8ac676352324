"""Checks and rounds the numbers of agents that `%init` and timelines ask for."""

import numpy as np

from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.times import snap
from epika.dsl.diagnostics import Code, Span, error

WHOLE_NUMBERS = 2.0**53
"""Floating point holds every whole number up to here."""


def tokens(amounts: Floats, span: Span) -> Floats:
    if not np.isfinite(amounts).all():
        raise error(Code.AMOUNT, "this amount is not a finite number", span)
    return amounts


def agents(amounts: Floats, times: Floats, span: Span, smooth: bool, creating: bool = True) -> Floats:
    """Rounded to the nearest whole number, halves upward, unless counts are `smooth`."""
    most = (np.finfo(float).max if smooth else WHOLE_NUMBERS) if creating else np.inf
    bad = ~((amounts >= -1e-9) & (amounts <= most))
    if bad.any():
        amount, time = amounts[bad][0], times[bad][0]
        hint = f"this method counts up to {most:.0e}; ode has no limit" if most < amount < np.inf else ""
        raise error(Code.AMOUNT, f"the number of agents here is {amount:g} at time {time:g}", span, hint)
    if smooth:
        return np.maximum(amounts, 0.0)
    return np.where(amounts < 1e12, np.floor(snap(amounts) + 0.5), np.rint(amounts))
