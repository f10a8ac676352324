"""Plans a run before any of it is simulated: its method, output times, columns, seed and threads."""

import dataclasses
import functools
import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from epika import _arguments as arguments
from epika._builds import Build, Builds, constant_observable_warnings, refusal
from epika._draws import resolved
from epika._memory import is_small, population_size, require_memory, threads_that_fit
from epika._options import Options, timeline_of
from epika._output.data import headings
from epika._output.summary import STATISTICS, most_exact
from epika._running.warnings import check_steps, option_warnings, timeline_warnings
from epika._sweep import Grid, Group, group_points, initial_values
from epika.backends.methods import METHODS
from epika.backends.methods.ode import TIGHTEST_TOLERANCE
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.expr import leaves
from epika.compiler.ir.model import Incidence, RuleModel
from epika.compiler.ir.times import snap
from epika.dsl import limits
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, diagnostic, error

# After one of these errors, which are specific to a method, the next method is tried.
_REFUSALS = {Code.UNSUPPORTED.value, Code.ENDLESS.value, Code.EXPLOSION.value}
_MANY_POINTS = 10_000
_FEW_ROWS = 10_000
_DEFAULT_UNTIL = 100.0


@dataclass(frozen=True, eq=False)
class RunPlan:
    builds: Builds
    options: Options
    method: str
    grid: Grid
    groups: Sequence[Group]
    failed: Sequence[Group]
    """The draws with which the model does not compile."""
    times: Floats
    """Those of the rows, and then the end time if it is later."""
    observed: tuple[str, ...]
    seed: int | None
    """None if, and only if, nothing is random."""
    warnings: tuple[Diagnostic, ...]
    reason: str
    """Why the earlier methods were passed over, if Epika chose the method."""

    @property
    def shown_times(self) -> Floats:
        return self.times if self.options.times is None else self.options.times

    @property
    def outcomes(self) -> tuple[str, ...]:
        model = self.groups[0].build.model
        return tuple(model.compared if self.options.comparing else model.outcomes)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the result's columns. With `rt`, the model's own `Rt` is renamed `Rt_`."""
        if not self.options.rt:
            return (*self.observed, *self.simulated)
        spare = "Rt_"
        while spare in self.observed:
            spare += "_"
        return (*(spare if name == "Rt" else name for name in self.observed), "Rt", *self.simulated)

    @property
    def simulated(self) -> tuple[str, ...]:
        """The columns of simulated data. One that has the name of an observable gets an underscore."""
        if not self.options.noise:
            return ()
        model = self.groups[0].build.model
        return headings(
            [each.name for each in model.observations],
            {*self.observed, *model.observables, *["Rt"] * self.options.rt},
        )


def new_seed() -> int:
    return random.SystemRandom().getrandbits(31)  # One more bit would overflow R's integers.


def make_plan(builds: Builds, options: Options) -> RunPlan:
    seed = None
    if options.draws is not None:
        if isinstance(options.draws, int):
            seed = new_seed() if options.seed is None else options.seed
        draws = resolved(options.draws, builds.base, options.params, options.sweep, seed or 0)
        options = dataclasses.replace(options, draws=draws)
    if options.points > _MANY_POINTS:
        # Check that the result fits, before listing all points.
        _plan(builds, options, options.draw_count, seed)
    return _plan(builds, options, options.points * options.draw_count, seed)


def _plan(builds: Builds, options: Options, points: int, seed: int | None) -> RunPlan:
    grid = Grid.of(options)
    method, every, warnings, reason = _choose_method(builds, options, grid, points)
    groups, failed = ([each for each in every if bool(each.fault) == bad] for bad in (False, True))
    if options.times is None:
        times = row_times(
            default_until(groups, grid) if options.until is None else options.until, options.step
        )
    else:
        measuring = options.comparing or builds.base.model.outcomes  # which needs the whole run
        until = default_until(groups, grid) if options.until is None and measuring else options.until
        times = np.union1d(options.times, snap(np.array([until or options.times[-1]])))
    observe, model = options.observe, builds.base.model
    if options.noise:
        _check_noise(model, options, times)
        own = {*model.data, *(each.name for each in model.observations)} - {*model.observables, *model.strata}
        observe = observe and tuple(name for name in observe if name not in own)
    columns = _columns(groups, method, observe)
    simulated = len(model.observations) * bool(options.noise)
    needed = _check_result_size(options, len(columns) + options.rt + simulated, len(times))
    warnings += check_steps(options, method, times)
    if METHODS[method].individual and options.cluster is None:
        wanted = min(options.threads, options.total_runs)
        if (threads := threads_that_fit(wanted, *population_size(groups, grid), needed)) < wanted:
            message = (
                f"each thread holds a population, so memory allows only {threads} of the {wanted} threads"
            )
            warnings.append(diagnostic(Code.IDLE, message, hint="the numbers will be the same"))
            options = dataclasses.replace(options, threads=threads)
    if options.rt:
        _check_rt(builds, options, grid, points, method)
    if seed is None and (METHODS[method].stochastic or options.noise):
        seed = new_seed() if options.seed is None else options.seed
    if method == "ode" and options.tolerance is not None and options.tolerance < TIGHTEST_TOLERANCE:
        message = f"ode uses the tolerance {TIGHTEST_TOLERANCE:g}, since rounding errors swamp a smaller one"
        warnings.append(diagnostic(Code.IDLE, message))
        options = dataclasses.replace(options, tolerance=TIGHTEST_TOLERANCE)
    warnings += constant_observable_warnings(
        builds.base.model, (key for name in grid.names for key in builds.base.targets(name))
    )
    warnings += timeline_warnings(groups, grid, options.scenarios, times[-1])
    known = set(builds.base.model.warnings)
    warnings = [each for each in dict.fromkeys(warnings) if each not in known]
    warnings += option_warnings(options, method, seed is not None)
    return RunPlan(
        builds, options, method, grid, groups, failed, times, columns, seed, tuple(warnings), reason
    )


def _check_noise(model: RuleModel, options: Options, times: Floats) -> None:
    for each in model.observations if options.noise == "rows" and len(times) < 2 else ():
        if any(isinstance(leaf, Incidence) for leaf in leaves(each.arguments)):
            message = "incidence(...) needs two rows, to know the time that one covers"
            raise error(Code.CALL, message, each.span, "ask for more times")


def _check_rt(builds: Builds, options: Options, grid: Grid, points: int, method: str) -> None:
    """Raises an error if the model or the method cannot give Rt."""
    from epika._theory.points import Points, rows_of
    from epika.backends.methods.counting import CountingMethod

    for scenario in options.scenarios:
        Points(builds, timeline_of(scenario)).check(rows_of(grid, points), points)
    if not isinstance(METHODS[method], CountingMethod):
        hint = "leave --rt out, or run a model of counts by ode, ssa, leap or binomial"
        raise error(Code.CALL, f"the method {method} cannot give Rt", hint=hint)


def _choose_method(
    builds: Builds, options: Options, grid: Grid, points: int
) -> tuple[str, list[Group], list[Diagnostic], str]:
    """Returns the first method that can run the model, its groups and warnings, and why it was chosen."""
    refusals: list[Diagnostic] = []
    candidates, reason = _candidates(options, builds.base.model)
    for method in candidates:
        try:
            groups = group_points(builds, grid, points, method)
            sound = [each for each in groups if not each.fault]
            if not sound and groups[0].fault:
                raise groups[0].fault
            if METHODS[method].individual:
                _check_populations(sound, grid)
            return method, groups, list(_check_method(sound, options, method)), reason
        except EpikaError as fault:
            if fault.code not in _REFUSALS:
                raise
            if METHODS[method].individual and builds.base.model.uncounted:
                raise  # The other methods would only advise using this one.
            reason = reason if refusals else f"{method} cannot run it: {refusal(fault)}"
            refusals += fault.diagnostics
    if any(each.code == Code.EXPLOSION.value for each in refusals):
        _check_populations(group_points(builds, grid, points, "agents"), grid)
    raise EpikaError(*dict.fromkeys(refusals))


def _check_populations(groups: Sequence[Group], grid: Grid) -> None:
    for group in groups:
        amounts = [max(initial_values(group, grid, init.amount)) for init in group.build.model.inits]
        check_some_method_fits(group.build, amounts)


def check_some_method_fits(build: Build, amounts: Sequence[float]) -> None:
    """Raises an error if a model has too many agents to hold, and no network by which to count them.

    `amounts` has the value of each `%init`.
    """
    sizes = [amount * len(init.agents) for amount, init in zip(amounts, build.model.inits, strict=True)]
    if limits.AGENTS < sum(sizes) < math.inf and (fault := build.no_network()):
        message = (
            f"no method can run this model: it has {sum(sizes):,.0f} agents, where the method agents holds "
            f"{limits.AGENTS:,}, and the counting methods refuse it: {refusal(fault)}"
        )
        too_many_states = fault.code == Code.EXPLOSION.value
        remedy = "use fewer states" if too_many_states else "leave out what the counting methods refuse"
        span = build.model.inits[sizes.index(max(sizes))].span
        raise error(Code.LIMIT, message, span, f"{remedy}, or simulate a smaller population")


def _candidates(options: Options, model: RuleModel) -> tuple[list[str], str]:
    """Returns the methods that can honour the options, best first, and why the others cannot."""
    if options.record:
        capable = [name for name, method in METHODS.items() if method.individual]
        if options.method not in (None, *capable):
            message = f"--record needs individuals, and {options.method} only counts them"
            raise error(Code.CALL, message, hint=f"use --method {capable[0]}, or leave --record out")
        return capable, "--record needs individuals"
    pooling = options.summary and options.draws is None
    ensemble = f"--runs {options.runs}" if options.runs > 1 else "--summary" if pooling else ""
    capable = [name for name, method in METHODS.items() if method.stochastic or not ensemble]
    if options.method is None and model.has_bonds and not (model.uncounted or options.rt):
        return ["agents"], "the model has bonds"
    if options.method is None:
        capable = [name for name in capable if not METHODS[name].stepped]
        return capable, f"{ensemble} needs a stochastic method" if ensemble else ""
    if options.method not in capable and not options.noise:
        message = (
            f"{ensemble} needs a stochastic method, and {options.method} gives the same curve every time"
        )
        raise error(
            Code.CALL,
            message,
            hint=f"use --method {'agents' if model.uncounted else capable[0]}, or leave {ensemble} out",
        )
    return [options.method], ""


def _check_method(groups: Sequence[Group], options: Options, method: str) -> Iterator[Diagnostic]:
    for group in groups:
        yield from group.build.model.warnings
        for scenario in options.scenarios:
            yield from group.build.check(method, timeline_of(scenario))


def _columns(groups: Sequence[Group], method: str, observe: Sequence[str] | None) -> tuple[str, ...]:
    if observe == ():
        return ()
    every = {group.build.columns(method) for group in groups}
    chosen = every if observe is None else {arguments.columns(observe, known) for known in every}
    if len(chosen) > 1:
        hint = "with --observe, choose observables that every point has"
        raise error(Code.CALL, "the sweep changes which columns the model has", hint=hint)
    return chosen.pop()


def default_until(groups: Sequence[Group], grid: Grid) -> float:
    """Returns the model's `%until` under the values given. If a sweep changes it, returns the latest."""
    ends: list[float] = []
    for group in groups:
        until = group.build.model.until
        ends += [_DEFAULT_UNTIL] if until is None else initial_values(group, grid, until)
    for end in ends:
        if not 0 <= end < math.inf:
            raise error(Code.TIMELINE, f"%until is {end:g} with these values", hint="it must be 0 or later")
    return float(max(ends))


def row_times(until: float, step: float) -> Floats:
    """Returns the output times: each multiple of the step, and the end time."""
    limits.check(until / step, limits.ROWS, "rows", hint="use a longer --step or an earlier --until")
    return (_recent_row_times if until / step <= _FEW_ROWS else _row_times)(until, step)


def _row_times(until: float, step: float) -> Floats:
    times = snap(np.append(np.arange(int(until / step) + 1) * step, until))
    times = np.append(times[times < times[-1]], times[-1])
    times.flags.writeable = False
    return times


_recent_row_times = functools.lru_cache(16)(_row_times)


def _check_result_size(options: Options, columns: int, rows: int) -> int:
    """Returns the bytes that the result needs, or raises an error if they are not free."""
    paths = options.total_runs
    if options.summary:
        # Each thread may hold the runs of an unfinished configuration, and of one that it is summarising.
        held = min(options.samples, most_exact(columns * rows))
        paths = options.configs * len(STATISTICS) + min(options.configs, 2 * options.threads) * held
    if not is_small(needed := 8 * paths * columns * rows):
        size = f"{options.total_runs:,} runs x {columns:,} observables x {rows:,} rows"
        hint = f"shrink it with {', '.join(_ways_to_shrink(options, columns))}"
        require_memory(needed, "the result", size, hint)
    return needed


def _ways_to_shrink(options: Options, columns: int) -> Iterator[str]:
    if not options.summary and options.samples > len(STATISTICS):
        yield "--summary"
    if columns > 1:
        yield "--observe"
    if options.runs > 1:
        yield "fewer --runs"
    if options.draw_count > 1:
        yield "fewer --draws"
    if options.points > 1:
        yield "a coarser --sweep"
    yield "a longer --step or an earlier --until"
