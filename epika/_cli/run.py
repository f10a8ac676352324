"""The `epika run` command."""

import shutil
import sys
from collections.abc import Sequence
from typing import Any

from epika._builds import load_builds
from epika._cli import streams, values
from epika._options import read_options
from epika._output import display, files, tables
from epika._result import Result
from epika._running.plan import RunPlan, make_plan
from epika._running.simulate import connected, simulate
from epika._sources import input_files, read_sources
from epika.dsl.diagnostics import Code, Source, error

_STANDARD_OUTPUT = "-"
_STANDARD_NAMES = (_STANDARD_OUTPUT, "/dev/stdout")


def run(output: str | None, events: str | None, plot: str | None, **given: Any) -> None:
    sources, params = read_sources(given["model"]), values.settings(given["settings"])
    builds = load_builds(sources, params)
    rule_model = builds.base.model
    _check_record(given["record"], events, output)
    _check_outputs(sources, output, events, plot)
    streams.print_messages(*rule_model.warnings)
    with connected(given["address"]) as cluster:
        given |= {
            "params": params,
            "sweep": values.sweeps(given["sweep"], rule_model.calendar),
            "scenario": given["scenario"] or None,
            "observe": values.name_list(given["observe"], rule_model.observables),
            "record": values.name_list(
                given["record"], (rule.name for rule in rule_model.rules if rule.name)
            ),
        }
        plan = make_plan(builds, read_options(rule_model, given, cluster))
        streams.print_messages(*plan.warnings, *_choices(plan))
        result, warnings = simulate(plan)
    streams.print_messages(*warnings)
    _write_outputs(result, output, events, plot)


def _check_record(record: Sequence[str], events: str | None, output: str | None) -> None:
    if record and events is None:
        raise error(Code.CALL, "--record needs a file for the firings", hint="add --events FILE.csv")
    if events is not None and not record:
        raise error(Code.CALL, "--events needs rules to record", hint="add --record RULE,RULE")
    if events in _STANDARD_NAMES and output in (None, *_STANDARD_NAMES):
        raise error(Code.CALL, "the events and the results cannot share standard output", hint="add -o FILE")


def _check_outputs(
    sources: Sequence[Source], output: str | None, events: str | None, plot: str | None
) -> None:
    written: dict[str, str] = {}
    for option, path, formats in (
        ("-o", output, tables.RESULT_FORMATS),
        ("--events", events, tables.EVENT_FORMATS),
        ("--plot", plot, files.PICTURE_FORMATS),
    ):
        if path is None or (option != "--plot" and path == _STANDARD_OUTPUT):
            continue
        files.check_writable(files.path_name(path), input_files(sources))
        tables.writer(files.format_of(path, formats))  # This reports a missing library before the run.
        for other, taken in written.items():
            if files.same_file(taken, path):
                raise error(Code.CALL, f"{other} and {option} both name {taken}")
        written[option] = path


def _choices(plan: RunPlan) -> list[str]:
    """Reports the method and seed that Epika chose, which the user needs in order to repeat the run."""
    if plan.seed is None:
        return []
    method = [f"method: {plan.method}, since {plan.reason}"] if plan.options.method is None else []
    return method + ([f"seed: {plan.seed}"] if plan.options.seed is None else [])


def _write_outputs(result: Result, output: str | None, events: str | None, plot: str | None) -> None:
    """Writes the files first and standard output last, since its reader may stop early."""
    if output is not None and output != _STANDARD_OUTPUT:
        tables.write(result, output, files.format_of(output, tables.RESULT_FORMATS))
    if plot is not None:
        result.plot(plot)
    if result.events is not None and events is not None:
        if events == _STANDARD_OUTPUT:
            streams.write(tables.csv_chunks(result.events))
        else:
            tables.write(result.events, events, files.format_of(events, tables.EVENT_FORMATS))
    if output is None and streams.on_terminal():
        streams.print_lines(
            display.terminal_lines(result, shutil.get_terminal_size().columns, sys.stdout.encoding)
        )
    elif output in (None, _STANDARD_OUTPUT):
        streams.write(tables.csv_chunks(result))
