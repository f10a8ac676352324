"""Every decision about a run, taken before any of it is simulated."""

import dataclasses
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from epika._running import arguments
from epika._running.builds import Builds, refusal
from epika._running.crowds import least_bytes
from epika._running.groups import Grid, Group, group_points
from epika._running.idle import idle_entries, idle_options
from epika._running.memory import check_memory, threads_that_fit
from epika._running.options import Options, timeline_of
from epika._running.overwritten import overwritten
from epika._running.times import default_until, row_times
from epika.backends.methods import METHODS
from epika.backends.methods.ode.tolerance import TIGHTEST_TOLERANCE
from epika.compiler.ir.arrays import Floats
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
    reason: str
    """Why the method is not the first of all, if Epika chose it."""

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
    method, groups, warnings, reason = _choose_method(builds, options, grid, points)
    times = row_times(default_until(groups, grid) if options.until is None else options.until, options.step)
    columns = _columns(groups, method, options.observe)
    needed = check_memory(options, len(columns) + options.rt, len(times))
    if METHODS[method].individual and options.cluster is None:
        wanted = min(options.threads, len(options.scenarios) * options.points * options.runs)
        if (threads := threads_that_fit(wanted, *least_bytes(groups, grid), needed)) < wanted:
            message = (
                f"each thread holds a population, so memory allows only {threads} of the {wanted} threads"
            )
            warnings.append(diagnostic(Code.IDLE, message, hint="the numbers will be the same"))
            options = dataclasses.replace(options, threads=threads)
    if options.rt:
        _check_theory(builds, options, grid, points, method)
    seed = None
    if METHODS[method].stochastic:
        seed = random.SystemRandom().getrandbits(32) if options.seed is None else options.seed
    if method == "ode" and options.tolerance is not None and options.tolerance < TIGHTEST_TOLERANCE:
        message = f"ode uses the tolerance {TIGHTEST_TOLERANCE:g}, since rounding errors swamp a smaller one"
        warnings.append(diagnostic(Code.IDLE, message))
        options = dataclasses.replace(options, tolerance=TIGHTEST_TOLERANCE)
    warnings += overwritten(
        builds.base.model, (key for name in grid.axes for key in builds.base.targets(name))
    )
    warnings += idle_entries(groups, grid, options.scenarios, times[-1])
    known = set(builds.base.model.warnings)
    warnings = [each for each in dict.fromkeys(warnings) if each not in known]
    warnings += idle_options(options, method)
    return Plan(builds, options, method, grid, groups, times, columns, seed, tuple(warnings), reason)


def _check_theory(builds: Builds, options: Options, grid: Grid, points: int, method: str) -> None:
    from epika._theory.points import Points, rows_of
    from epika.backends.methods.counting import CountingMethod

    for scenario in options.scenarios:
        Points(builds, timeline_of(scenario)).check(rows_of(grid, points), points)
    if not isinstance(METHODS[method], CountingMethod):
        hint = "leave --rt out, or run a model of counts by ode, ssa or leap"
        raise error(Code.CALL, f"the method {method} cannot give Rt", hint=hint)


def _choose_method(
    builds: Builds, options: Options, grid: Grid, points: int
) -> tuple[str, list[Group], list[Diagnostic], str]:
    refusals: list[Diagnostic] = []
    candidates, reason = _candidates(options, bool(builds.base.model.individual))
    for method in candidates:
        try:
            groups = group_points(builds, grid, points, method)
            return method, groups, list(_check(groups, options, method)), reason
        except EpikaError as fault:
            if fault.code not in _REFUSALS:
                raise
            if METHODS[method].individual and builds.base.model.individual:
                raise  # the other methods' advice is to use this one
            reason = reason if refusals else f"{method} cannot run it: {refusal(fault)}"
            refusals += fault.diagnostics
    raise EpikaError(*dict.fromkeys(refusals))


def _candidates(options: Options, individual: bool) -> tuple[list[str], str]:
    """The methods that can give what is asked, in order of preference, and why the others cannot."""
    if options.record:
        able = [name for name, method in METHODS.items() if method.individual]
        if options.method not in (None, *able):
            message = f"--record needs individuals, and {options.method} only counts them"
            raise error(Code.CALL, message, hint=f"use --method {able[0]}, or leave --record out")
        return able, "--record needs individuals"
    ensemble = f"--runs {options.runs}" if options.runs > 1 else "--summary" if options.summary else ""
    able = [name for name, method in METHODS.items() if method.stochastic or not ensemble]
    if options.method is None:
        return able, f"{ensemble} needs a stochastic method" if ensemble else ""
    if options.method not in able:
        message = (
            f"{ensemble} needs a stochastic method, and {options.method} gives the same curve every time"
        )
        raise error(
            Code.CALL, message, hint=f"use --method {able[-1 if individual else 0]}, or leave {ensemble} out"
        )
    return [options.method], ""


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
