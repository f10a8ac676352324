"""The times of a timeline's entries as numbers, which is all that an alarm takes."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from epika.backends.exports.kappa.draft import Draft
from epika.compiler.analysis.dependence import assignments
from epika.compiler.ir.expr import Expr
from epika.compiler.ir.timeline import Alarm, At, Entry, Every, When, Window
from epika.compiler.ir.times import snap
from epika.dsl import limits
from epika.dsl.diagnostics import Code, error

_MOST_IDLE_TICKS = 100


@dataclass(frozen=True)
class Timing:
    """`times` are the trigger's own, in the order of its fields. `firings` go up to the end of the run."""

    times: tuple[float, ...]
    firings: tuple[float, ...]
    tick: float | None = None
    """For `every`, the period of an alarm that meets each firing. With none, the firings are listed."""


def timings(draft: Draft) -> Mapping[Entry, Timing]:
    found = {entry: _timing(draft, entry) for entry in draft.entries}
    busy = Counter(time for timing in found.values() for time in set(timing.firings) if time > 0)
    for entry, timing in found.items():
        if isinstance(entry.trigger, Every):
            shared = any(busy[time] > 1 for time in timing.firings)
            found[entry] = Timing(timing.times, timing.firings, _tick(timing, shared))
            if found[entry].tick is None:
                limits.check(
                    len(timing.firings), limits.TIMELINE_ENTRIES, "alarms for this entry", entry.span
                )
    return found


def _tick(timing: Timing, shared: bool) -> float | None:
    """KaSim adds up its ticks, so only exact ones keep their order with other entries at the same time."""
    period, first = (
        Fraction(repr(each)) if math.isfinite(each) else Fraction(0) for each in timing.times[:2]
    )
    tick = period / (first / period).denominator
    if not timing.firings or period / tick > _MOST_IDLE_TICKS or (shared and Fraction(float(tick)) != tick):
        return None
    return float(tick)


def _timing(draft: Draft, entry: Entry) -> Timing:
    def values(*nodes: Expr) -> tuple[float, ...]:
        times = snap(np.array([draft.start.value(each) for each in nodes], float))
        if np.isnan(times).any():
            raise error(Code.TIMELINE, "a time of this entry is not a number", entry.span)
        return tuple(times.tolist())

    match entry.trigger:
        case At(time):
            return Timing(values(time), values(time))
        case Window(start, end):
            times = values(start, end)
            ramps = any(each.operator == "->" for each in assignments([entry]))
            if ramps and not -math.inf < times[0] <= times[1] < math.inf:
                message = "a ramp must end at a finite time, and not before it starts"
                raise error(Code.TIMELINE, message, entry.span)
            return Timing(times, times if ramps or times[0] < times[1] else ())
        case Every(period, first, last):
            return _periodic(entry, draft.until, *values(period, first, last))
        case Alarm(period):
            return _periodic(entry, draft.until, values(period)[0], 0.0, math.inf)
        case When(_, delay):
            if (times := values(delay))[0] < 0:
                message = f"the delay of this entry is {times[0]:g}"
                raise error(Code.TIMELINE, message, entry.span, "it cannot be negative")
            return Timing(times, ())
    return Timing((), ())


def _periodic(entry: Entry, until: float, period: float, first: float, last: float) -> Timing:
    if not 0 < period < math.inf:
        raise error(
            Code.TIMELINE, f"the period of this entry is {period:g}", entry.span, "it must be above 0"
        )
    end = min(last, max(until, first))
    if not math.isfinite(first) or end < max(first, 0):
        return Timing((period, first, last), ())
    limits.check((end - max(first, 0)) / period, limits.TIMELINE_FIRINGS, "firings of this entry", entry.span)
    times = snap(first + period * np.arange(max(math.floor(-first / period), 0), (end - first) / period + 1))
    firings = times[(times >= -period * 1e-12) & (times <= end)]
    return Timing((period, first, last), tuple(firings.tolist()))
