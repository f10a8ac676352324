"""Every decision about a run, taken before any of it is simulated."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from epika._running import arguments
from epika._running.builds import Builds
from epika._running.groups import Grid, Group, group_points
from epika._running.memory import check_memory
from epika._running.options import Options, timeline_of
from epika._running.times import default_until, row_times
from epika.backends.methods import METHODS
from epika.backends.runtime.batch import Floats
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, diagnostic, error

# Faults that are a method's own, so that the next method may do better.
_REFUSALS = {Code.UNSUPPORTED.value, Code.ENDLESS.value, Code.EXPLOSION.value}
_MANY_POINTS = 10_000


@dataclass(frozen=True, eq=False)
class Plan:
    builds: Builds
    options: Options
    method: str
    grid: Grid
    groups: Sequence[Group]
    times: Floats
    observed: tuple[str, ...]
    seed: int | None
    """None just if the method is not stochastic."""
    warnings: tuple[Diagnostic, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        """An observable that is itself called Rt gives way to the reproduction number."""
        if not self.options.rt:
            return self.observed
        spare = "Rt_"
        while spare in self.observed:
            spare += "_"
        return (*(spare if name == "Rt" else name for name in self.observed), "Rt")

    @property
    def total_runs(self) -> int:
        return len(self.options.scenarios) * self.options.points * self.options.runs


def make_plan(builds: Builds, options: Options) -> Plan:
    if options.points > _MANY_POINTS:
        _plan(builds, options, 1)  # the first point shows whether the result fits, before all are listed
    return _plan(builds, options, options.points)


def _plan(builds: Builds, options: Options, points: int) -> Plan:
    grid = Grid.of(options)
    method, groups, warnings = _choose_method(builds, options, grid, points)
    times = row_times(default_until(groups, grid) if options.until is None else options.until, options.step)
    columns = _columns(groups, method, options.observe)
    check_memory(options, len(columns) + options.rt, len(times))
    if options.rt:
        _check_theory(builds, options, grid, points, method)
    seed = None
    if METHODS[method].stochastic:
        seed = random.SystemRandom().getrandbits(32) if options.seed is None else options.seed
    known = set(builds.base.model.warnings)
    warnings = [each for each in dict.fromkeys(warnings) if each not in known]
    return Plan(
        builds, options, method, grid, groups, times, columns, seed, (*warnings, *_idle(options, method))
    )


def _check_theory(builds: Builds, options: Options, grid: Grid, points: int, method: str) -> None:
    from epika._theory.points import Points, rows_of
    from epika.backends.counting import CountingMethod

    for scenario in options.scenarios:
        Points(builds, timeline_of(scenario)).check(rows_of(grid, points), points)
    if not isinstance(METHODS[method], CountingMethod):
        raise error(Code.CALL, f"the method {method} cannot give Rt", hint="use --method ssa")


def _choose_method(
    builds: Builds, options: Options, grid: Grid, points: int
) -> tuple[str, list[Group], list[Diagnostic]]:
    refusals: list[Diagnostic] = []
    for method in _candidates(options):
        try:
            groups = group_points(builds, grid, points, method)
            return method, groups, list(_check(groups, options, method))
        except EpikaError as fault:
            if fault.code not in _REFUSALS:
                raise
            refusals += fault.diagnostics
    raise EpikaError(*dict.fromkeys(refusals))


def _candidates(options: Options) -> list[str]:
    """The methods that can give what is asked, in order of preference."""
    ensemble = f"--runs {options.runs}" if options.runs > 1 else "--summary" if options.summary else ""
    able = [name for name, method in METHODS.items() if method.stochastic or not ensemble]
    if options.method is None:
        return able
    if options.method not in able:
        message = (
            f"{ensemble} needs a stochastic method, and {options.method} gives the same curve every time"
        )
        raise error(Code.CALL, message, hint=f"use --method {able[0]}, or leave {ensemble} out")
    return [options.method]


def _check(groups: Sequence[Group], options: Options, method: str) -> Iterator[Diagnostic]:
    for group in groups:
        yield from group.build.model.warnings
        for scenario in options.scenarios:
            yield from group.build.check(method, timeline_of(scenario))


def _columns(groups: Sequence[Group], method: str, observe: Sequence[str] | None) -> tuple[str, ...]:
    every = {group.build.columns(method) for group in groups}
    chosen = every if observe is None else {arguments.columns(observe, known) for known in every}
    if len(chosen) > 1:
        hint = "with --observe, choose observables that every point has"
        raise error(Code.CALL, "the sweep changes which columns the model has", hint=hint)
    return chosen.pop()


def _idle(options: Options, method: str) -> Iterator[Diagnostic]:
    """Options that were given and will do nothing."""
    if options.seed is not None and not METHODS[method].stochastic:
        message = f"the seed has no effect, since {method} draws no random numbers"
        yield diagnostic(Code.IDLE, message, hint="for a stochastic run, use --method ssa")
    if options.tolerance is not None and not METHODS[method].approximate:
        yield diagnostic(Code.IDLE, f"the tolerance has no effect, since {method} is exact")
    if options.summary and options.runs == 1:
        yield diagnostic(
            Code.IDLE, "a summary of one run has no spread", hint="add --runs, such as --runs 1000"
        )
