"""The commands `epika compare`, `epika sensitivity` and `epika optimize`."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from epika import _arguments as arguments
from epika._cli import streams, values
from epika._cli.run import prepared, simulated
from epika._options import BASELINE
from epika._outcomes import Comparison
from epika._output import files, tables
from epika._study import optimum
from epika._study import sensitivity as indices
from epika._study.evaluation import Evaluator
from epika.dsl.diagnostics import Code, error


def compare(as_json: bool, output: str | None, plot: str | None, **given: Any) -> None:
    with prepared(given, tables.EVENT_FORMATS, output, plot) as (builds, options):
        model, named = builds.base.model, given["scenario"]
        # A single scenario has nothing to be compared with but the baseline.
        scenarios = options.scenarios if len(named) > 1 else (BASELINE, *(named or model.scenarios))
        if options.observe and model.outcomes:
            raise error(
                Code.CALL, "--observe chooses among the observables, and this model has its own %outcome"
            )
        chosen = [f"({name})" for name in arguments.columns(options.observe, model.observables)]
        options = dataclasses.replace(
            options, scenarios=tuple(dict.fromkeys(scenarios)), observe=(), comparing=True
        )
        result = simulated(builds, options)
    kept = {
        name: each
        for name, each in (result._outcomes or {}).items()
        if model.outcomes or name[name.index("(") :] in chosen
    }
    _show(Comparison(dataclasses.replace(result, _outcomes=kept)), as_json, output, plot)


def sensitivity(samples: str, as_json: bool, output: str | None, plot: str | None, **given: Any) -> None:
    with prepared(given, tables.EVENT_FORMATS, output, plot) as (builds, options):
        report, warnings = indices.sensitivity(Evaluator(builds, options), samples)
    streams.print_messages(*warnings)
    _show(report, as_json, output, plot)


def optimize(
    vary: Sequence[str],
    subject_to: Sequence[str],
    as_json: bool,
    output: str | None,
    plot: str | None,
    **given: Any,
) -> None:
    ranges = {
        name: values.split(text, ":")
        for name, text in values.assignments(vary, "--vary", "NAME=LO:HI").items()
    }
    with prepared(given, tables.EVENT_FORMATS, output, plot) as (builds, options):
        evaluator = Evaluator(builds, options)
        report, warnings = optimum.optimize(
            evaluator, ranges, given["minimize"], given["maximize"], subject_to
        )
    streams.print_messages(*warnings)
    _show(report, as_json, output, plot)


def _show(
    report: Comparison | indices.Sensitivity | optimum.Optimum,
    as_json: bool,
    output: str | None,
    plot: str | None,
) -> None:
    if output not in (None, "-"):
        tables.write(report._table(), output, files.format_of(files.path_name(output), tables.EVENT_FORMATS))
    if plot is not None:
        report.plot(plot)
    if output == "-":
        streams.write(tables.csv_chunks(report._table()))
    else:
        streams.print_lines((report.to_json() if as_json else repr(report)).split("\n"))
