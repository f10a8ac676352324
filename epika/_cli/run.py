"""The `epika run` command, and the steps that it shares with the commands of studies."""

import contextlib
import dataclasses
import os
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from epika._builds import Builds, load_builds
from epika._cli import streams, values
from epika._options import Options, read_options
from epika._output import display, files, tables
from epika._result import Result
from epika._running.plan import RunPlan, make_plan
from epika._running.simulate import connected, simulate
from epika._sources import check_data, input_files, read_sources, with_data
from epika._study.evaluation import no_outcomes
from epika.dsl.diagnostics import Code, error

_STANDARD_OUTPUT = "-"
_STANDARD_NAMES = (_STANDARD_OUTPUT, "/dev/stdout")


def run(output: str | None, events: str | None, plot: str | None, outcomes: bool, **given: Any) -> None:
    _check_record(given["record"], events, output)
    look = look_of(given, plot)
    formats = tables.EVENT_FORMATS if outcomes else tables.RESULT_FORMATS
    with prepared(given, formats, output, plot, events) as (builds, options):
        if outcomes:
            options = dataclasses.replace(options, comparing=True, observe=options.observe if plot else ())
        result = simulated(builds, options)
    write_outputs(result, outcomes, output, events, plot, look)


def look_of(given: Mapping[str, Any], plot: str | None) -> dict[str, Any]:
    """Returns the options that change a plot."""
    look = {name: given[name] for name in ("by_scenario", "log")}
    if plot is None and any(look.values()):
        option = "--log" if look["log"] else "--by-scenario"
        raise error(Code.CALL, f"{option} changes only a plot", hint="add --plot FILE.png")
    return look


@contextlib.contextmanager
def prepared(
    given: Mapping[str, Any],
    formats: Sequence[str],
    output: str | None,
    plot: str | None,
    events: str | None = None,
) -> Iterator[tuple[Builds, Options]]:
    """Loads the model, checks the files to be written, and reads the options. A cluster stays connected."""
    sources, params = read_sources(given["model"]), values.settings(given["settings"])
    data = values.assignments(given.get("data", ()), "--data", "NAME=FILE", str.partition)
    builds = load_builds(with_data(sources, data), params)
    check_data(builds.base.model, builds.sources)
    model, table = builds.base.model, given.get("draws")
    inputs = [
        *input_files(sources),
        *map(Path, data.values()),
        *([Path(table)] if table and os.path.isfile(table) else []),
    ]
    _check_outputs(
        inputs,
        {
            "-o": (output, formats),
            "--events": (events, tables.EVENT_FORMATS),
            "--plot": (plot, files.PICTURE_FORMATS),
        },
    )
    if given.get("times") and given["step"]:
        raise error(Code.CALL, "--times and --step both choose the rows", hint="leave one of the two out")
    streams.print_messages(*model.warnings)
    read = {
        "params": params,
        "sweep": values.sweeps(given.get("sweep", ()), model.calendar),
        "scenario": given["scenario"] or None,
        "observe": values.name_list(given.get("observe", ()), model.observables),
        "record": values.name_list(given.get("record", ()), (rule.name for rule in model.rules if rule.name)),
        "times": values.name_list(given.get("times", ()), ()),
    }
    with connected(given["address"]) as cluster:
        yield builds, read_options(model, {**given, **read}, cluster)


def simulated(builds: Builds, options: Options) -> Result:
    plan = make_plan(builds, options)
    if options.comparing and not plan.outcomes:
        raise no_outcomes()
    streams.print_messages(*plan.warnings, *_choices(plan))
    result, warnings = simulate(plan)
    streams.print_messages(*warnings)
    return result


def _check_record(record: Sequence[str], events: str | None, output: str | None) -> None:
    if record and events is None:
        raise error(Code.CALL, "--record needs a file for the firings", hint="add --events FILE.csv")
    if events is not None and not record:
        raise error(Code.CALL, "--events needs rules to record", hint="add --record RULE,RULE")
    if events in _STANDARD_NAMES and output in (None, *_STANDARD_NAMES):
        raise error(Code.CALL, "the events and the results cannot share standard output", hint="add -o FILE")


def _check_outputs(inputs: Sequence[Path], outputs: Mapping[str, tuple[str | None, Sequence[str]]]) -> None:
    written: dict[str, str] = {}
    for option, (path, formats) in outputs.items():
        if path is None or (option != "--plot" and path == _STANDARD_OUTPUT):
            continue
        files.check_writable(files.path_name(path), inputs)
        tables.writer(files.format_of(path, formats))  # This reports a missing library before the run.
        for other, taken in written.items():
            if files.same_file(taken, path):
                raise error(Code.CALL, f"{other} and {option} both name {taken}")
        written[option] = path


def _choices(plan: RunPlan) -> list[str]:
    """Reports the method and seed that Epika chose, which the user needs in order to repeat the run."""
    if plan.seed is None:
        return []
    method = (
        [f"method: {plan.method}, since {plan.reason}"] if plan.options.method is None and plan.reason else []
    )
    return method + ([f"seed: {plan.seed}"] if plan.options.seed is None else [])


def write_outputs(
    result: Result,
    outcomes: bool,
    output: str | None,
    events: str | None,
    plot: str | None,
    look: Mapping[str, Any],
) -> None:
    """Writes the files first and standard output last, since its reader may stop early."""
    table = result.outcomes._table() if outcomes else result
    if output is not None and output != _STANDARD_OUTPUT:
        tables.write(table, output, files.format_of(output, tables.RESULT_FORMATS))
    if plot is not None:
        result.plot(plot, **look)
    if result.events is not None and events is not None:
        if events == _STANDARD_OUTPUT:
            streams.write(tables.csv_chunks(result.events))
        else:
            tables.write(result.events, events, files.format_of(events, tables.EVENT_FORMATS))
    if output is None and streams.on_terminal() and outcomes:
        streams.print_lines(repr(result.outcomes).split("\n"))
    elif output is None and streams.on_terminal():
        streams.print_lines(
            display.terminal_lines(result, shutil.get_terminal_size().columns, sys.stdout.encoding)
        )
    elif output in (None, _STANDARD_OUTPUT):
        streams.write(tables.csv_chunks(table))
