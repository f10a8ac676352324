"""Warns about the options and timeline entries of a run that will have no effect."""

from collections.abc import Iterator, Sequence

import numpy as np

from epika._options import Options
from epika._sweep import Grid, Group, initial_values
from epika.backends.methods import METHODS
from epika.backends.methods.binomial import DEFAULT_STEP
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.expr import Expr
from epika.compiler.ir.timeline import At, Entry, Every, Window
from epika.dsl import limits
from epika.dsl.diagnostics import Code, Diagnostic, diagnostic


def option_warnings(options: Options, method: str, random: bool) -> Iterator[Diagnostic]:
    if options.seed is not None and not random:
        message = f"the seed has no effect, since {method} draws no random numbers"
        yield diagnostic(Code.IDLE, message, hint="for a stochastic run, use --method ssa")
    if options.tolerance is not None and not METHODS[method].approximate:
        why = "takes fixed steps" if METHODS[method].stepped else "is exact"
        yield diagnostic(Code.IDLE, f"the tolerance has no effect, since {method} {why}")
    if options.summary and options.samples == 1:
        yield diagnostic(
            Code.IDLE, "a summary of one run has no spread", hint="add --runs, such as --runs 1000"
        )


def check_steps(options: Options, method: str, times: Floats) -> Iterator[Diagnostic]:
    """Refuses too many fixed steps, and warns of rows that fall between two of them."""
    if METHODS[method].stepped:
        dt = options.dt or DEFAULT_STEP
        limits.check(times[-1] / dt, limits.STEPS, "steps", hint="use a longer --dt")
        if len(between := times[:-1][~np.isclose(times[:-1] / dt, np.rint(times[:-1] / dt), 1e-12, 1e-9)]):
            message = f"the row at time {between[0]:g} falls within a step, and shows the state at its start"
            yield diagnostic(Code.APPROXIMATED, message, hint="put the rows at multiples of --dt")


def timeline_warnings(
    groups: Sequence[Group], grid: Grid, scenarios: Sequence[str], until: float
) -> Iterator[Diagnostic]:
    """Warns about scenarios that act only after the end time, and windows that end before they start.

    It warns only if that holds at every point, since a sweep may switch an entry off on purpose.
    """
    scenarios = [part for each in scenarios for part in groups[0].build.model.parts_of(each)]
    for scenario in dict.fromkeys(scenarios):
        own = [
            (group, each)
            for group in groups
            for each in group.build.model.entries
            if each.scenario == scenario
        ]
        if own and all(_always_above(group, grid, _first_time(each), until) for group, each in own):
            message = (
                f"scenario {scenario} has no effect, since the run ends at time {until:g}, before it acts"
            )
            yield diagnostic(Code.IDLE, message, own[0][1].span, "use a later --until")
    for same in zip(*(group.build.model.entries for group in groups), strict=False):
        excesses = [
            each.trigger.start - each.trigger.end for each in same if isinstance(each.trigger, Window)
        ]
        inverted = (_always_above(group, grid, by, 0) for group, by in zip(groups, excesses, strict=False))
        if excesses and same[0].scenario in (None, *scenarios) and all(inverted):
            message = "this window has no effect, since it ends before it starts"
            yield diagnostic(Code.IDLE, message, same[0].span)


def _always_above(group: Group, grid: Grid, time: Expr | None, bound: float) -> bool:
    return time is not None and all(value > bound for value in initial_values(group, grid, time))


def _first_time(entry: Entry) -> Expr | None:
    match entry.trigger:
        case At(time=time) | Window(start=time) | Every(first=time):
            return time
    return None
