"""`epika run`."""

import shutil
import sys
from collections.abc import Sequence

from epika._cli import streams, values
from epika._cluster import reach
from epika._output import files, tables
from epika._output.csv import csv_chunks
from epika._result import Result
from epika._running.loading import load_builds
from epika._running.options import read_options
from epika._running.plan import Plan, make_plan
from epika._running.simulate import simulate
from epika._sources import input_files, read_sources
from epika.dsl.diagnostics import Code, Source, error

_STANDARD_OUTPUT = "-"


def run(
    *,
    model: Sequence[str],
    settings: Sequence[str],
    sweep: Sequence[str],
    scenario: Sequence[str],
    observe: Sequence[str],
    output: str | None,
    plot: str | None,
    address: str | None,
    **plain: object,
) -> None:
    sources, params = read_sources(model), values.settings(settings)
    builds = load_builds(sources, params)
    rules = builds.base.model
    _check_outputs(sources, None if output == _STANDARD_OUTPUT else output, plot)
    streams.tell(*rules.warnings)
    with reach(address) as cluster:
        options = read_options(
            rules,
            params=params,
            sweep=values.sweeps(sweep, rules.start),
            scenario=scenario or None,
            observe=values.observed(observe, rules.observables),
            cluster=cluster,
            **plain,
        )
        plan = make_plan(builds, options)
        streams.tell(*plan.warnings, *_choices(plan))
        result, warnings = simulate(plan)
    streams.tell(*warnings)
    _deliver(result, output, plot)


def _check_outputs(sources: Sequence[Source], output: str | None, plot: str | None) -> None:
    for path, formats in ((output, tables.FORMATS), (plot, files.PICTURE_FORMATS)):
        if path is not None:
            files.check_writable(files.path_name(path), input_files(sources))
            files.format_of(path, formats)
    if output is not None:
        tables.writer(files.format_of(output, tables.FORMATS))
    if output and plot and files.same_file(output, plot):
        raise error(Code.CALL, f"-o and --plot both name {output}")


def _choices(plan: Plan) -> list[str]:
    """What Epika chose that the user needs in order to repeat the run."""
    if plan.seed is None:
        return []
    method = [f"method: {plan.method}"] if plan.options.method is None else []
    return method + ([f"seed: {plan.seed}"] if plan.options.seed is None else [])


def _deliver(result: Result, output: str | None, plot: str | None) -> None:
    """Files first, since whoever reads standard output may stop early."""
    if output is not None and output != _STANDARD_OUTPUT:
        tables.write(result, output, files.format_of(output, tables.FORMATS))
    if plot is not None:
        result.plot(plot)
    if output is None and streams.on_terminal():
        from epika._output.terminal import glance

        streams.say(glance(result, shutil.get_terminal_size().columns, sys.stdout.encoding))
    elif output in (None, _STANDARD_OUTPUT):
        streams.write(csv_chunks(result))
