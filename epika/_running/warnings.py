"""Warns about the options and timeline entries of a run that will have no effect."""

from collections.abc import Iterator, Sequence

from epika._options import BASELINE, Options
from epika._sweep import Grid, Group, initial_values
from epika.backends.methods import METHODS
from epika.compiler.ir.expr import Expr
from epika.compiler.ir.timeline import At, Entry, Every, Window
from epika.dsl.diagnostics import Code, Diagnostic, Span, diagnostic


def option_warnings(options: Options, method: str) -> Iterator[Diagnostic]:
    if options.seed is not None and not METHODS[method].stochastic:
        message = f"the seed has no effect, since {method} draws no random numbers"
        yield diagnostic(Code.IDLE, message, hint="for a stochastic run, use --method ssa")
    if options.tolerance is not None and not METHODS[method].approximate:
        yield diagnostic(Code.IDLE, f"the tolerance has no effect, since {method} is exact")
    if options.summary and options.runs == 1:
        yield diagnostic(
            Code.IDLE, "a summary of one run has no spread", hint="add --runs, such as --runs 1000"
        )


def timeline_warnings(
    groups: Sequence[Group], grid: Grid, scenarios: Sequence[str], until: float
) -> Iterator[Diagnostic]:
    """Warns about scenarios that act only after the end time, and windows that end before they start.

    It warns only if that holds at every point, since a sweep may switch an entry off on purpose.
    """
    late = set(scenarios) - {BASELINE}
    inverted: dict[Span, None] | None = None
    for group in groups:
        entries = [each for each in group.build.model.entries if each.scenario in (None, *scenarios)]
        for entry in entries:
            if entry.scenario in late and not _always_above(group, grid, _first_time(entry), until):
                late.remove(entry.scenario)
        candidates = (each for each in entries if inverted is None or each.span in inverted)
        inverted = dict.fromkeys(
            each.span for each in candidates if _always_above(group, grid, _start_minus_end(each), 0)
        )
    firsts = {each.scenario: each.span for each in reversed(groups[0].build.model.entries)}
    for scenario in (each for each in scenarios if each in late and each in firsts):
        message = f"scenario {scenario} has no effect, since the run ends at time {until:g}, before it acts"
        yield diagnostic(Code.IDLE, message, firsts[scenario], "use a later --until")
    for span in inverted or ():
        yield diagnostic(Code.IDLE, "this window has no effect, since it ends before it starts", span)


def _always_above(group: Group, grid: Grid, time: Expr | None, bound: float) -> bool:
    return time is not None and all(value > bound for value in initial_values(group, grid, time))


def _first_time(entry: Entry) -> Expr | None:
    match entry.trigger:
        case At(time=time) | Window(start=time) | Every(first=time):
            return time
    return None


def _start_minus_end(entry: Entry) -> Expr | None:
    return entry.trigger.start - entry.trigger.end if isinstance(entry.trigger, Window) else None
