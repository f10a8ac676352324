"""The commands `epika fit` and `epika forecast`."""

from typing import Any

from epika._cli import streams
from epika._cli.run import look_of, prepared, simulated, write_outputs
from epika._fit import fitting
from epika._fit.forecast import forecast_options
from epika._fit.likelihood import likelihood
from epika._output import files, tables


def fit(loglik: bool, as_json: bool, **given: Any) -> None:
    output, plot = given["output"], given["plot"]
    if loglik:
        fitting.refuse_unfitted(given)
    with prepared(given | {"draws": None}, tables.RESULT_FORMATS, output, plot) as (builds, options):
        if loglik:
            like, warnings = likelihood(builds, options, False, given["particles"])
            streams.print_messages(
                *warnings, *[f"seed: {like.seed}"] * (like.seed != options.seed and like.seed is not None)
            )
            streams.print_lines((like.to_json() if as_json else repr(like)).split("\n"))
            return
        result, warnings = fitting.fit(builds, options, given)
    streams.print_messages(*warnings)
    if output not in (None, "-"):
        kind = files.format_of(output, tables.RESULT_FORMATS)
        result.to_netcdf(output) if kind == "nc" else tables.write(result._table(), output, kind)
    if plot is not None:
        result.plot(plot)
    if output == "-":
        streams.write(tables.csv_chunks(result._table()))
    else:
        streams.print_lines((result.to_json() if as_json else repr(result)).split("\n"))
    if result.interrupted:
        raise KeyboardInterrupt


def forecast(output: str | None, plot: str | None, fitted: str | None, **given: Any) -> None:
    look = look_of(given, plot)
    given["scenario"] = given["scenario"] or ((fitted,) if fitted else ())
    with prepared(given, tables.RESULT_FORMATS, output, plot) as (builds, options):
        chosen, warnings = forecast_options(builds, options, given | {"fitted": fitted})
        streams.print_messages(*warnings, *[f"method: {chosen.method}"] * (options.method is None))
        streams.print_messages(*[f"seed: {chosen.seed}"] * (options.seed is None))
        result = simulated(builds, chosen)
    write_outputs(result, False, output, None, plot, look)
