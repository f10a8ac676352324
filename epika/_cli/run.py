"""`epika run`."""

import shutil
import sys
from collections.abc import Sequence

from epika._cli import streams, values
from epika._cluster import reach
from epika._output import events as event_tables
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
_STANDARD_NAMES = (_STANDARD_OUTPUT, "/dev/stdout")


def run(
    *,
    model: Sequence[str],
    settings: Sequence[str],
    sweep: Sequence[str],
    scenario: Sequence[str],
    observe: Sequence[str],
    record: Sequence[str],
    events: str | None,
    output: str | None,
    plot: str | None,
    address: str | None,
    **plain: object,
) -> None:
    sources, params = read_sources(model), values.settings(settings)
    builds = load_builds(sources, params)
    rules = builds.base.model
    _check_record(record, events, output)
    _check_outputs(sources, output, events, plot)
    streams.tell(*rules.warnings)
    with reach(address) as cluster:
        options = read_options(
            rules,
            params=params,
            sweep=values.sweeps(sweep, rules.start),
            scenario=scenario or None,
            observe=values.observed(observe, rules.observables),
            record=values.observed(record, (rule.name for rule in rules.rules if rule.name)),
            cluster=cluster,
            **plain,
        )
        plan = make_plan(builds, options)
        streams.tell(*plan.warnings, *_choices(plan))
        result, warnings = simulate(plan)
    streams.tell(*warnings)
    _deliver(result, output, events, plot)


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
    for option, path, kind in (
        ("-o", output, tables),
        ("--events", events, event_tables),
        ("--plot", plot, None),
    ):
        if path is None or (kind and path == _STANDARD_OUTPUT):
            continue
        files.check_writable(files.path_name(path), input_files(sources))
        format = files.format_of(path, kind.FORMATS if kind else files.PICTURE_FORMATS)
        if kind:
            kind.writer(format)
        for other, taken in written.items():
            if files.same_file(taken, path):
                raise error(Code.CALL, f"{other} and {option} both name {taken}")
        written[option] = path


def _choices(plan: Plan) -> list[str]:
    """What Epika chose that the user needs in order to repeat the run."""
    if plan.seed is None:
        return []
    method = [f"method: {plan.method}, since {plan.reason}"] if plan.options.method is None else []
    return method + ([f"seed: {plan.seed}"] if plan.options.seed is None else [])


def _deliver(result: Result, output: str | None, events: str | None, plot: str | None) -> None:
    """Files first, since whoever reads standard output may stop early."""
    if output is not None and output != _STANDARD_OUTPUT:
        tables.write(result, output, files.format_of(output, tables.FORMATS))
    if plot is not None:
        result.plot(plot)
    if result.events is not None and events is not None:
        if events == _STANDARD_OUTPUT:
            streams.write(event_tables.csv_chunks(result.events))
        else:
            event_tables.write(result.events, events, files.format_of(events, event_tables.FORMATS))
    if output is None and streams.on_terminal():
        from epika._output.terminal import glance

        streams.say(glance(result, shutil.get_terminal_size().columns, sys.stdout.encoding))
    elif output in (None, _STANDARD_OUTPUT):
        streams.write(csv_chunks(result))
