"""Declares the commands and their options, and turns every outcome into a message and an exit status.

Each command imports its implementation only when it is chosen, which keeps start-up short.
"""

import functools
import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from typing import Any

import click

from epika._cli import streams
from epika._version import VERSION
from epika.dsl.diagnostics import Code, EpikaError, diagnostic

_DONE, _FAULT, _BAD_CALL, _INTERRUPTED = 0, 1, 2, 130
_COMPLETE = "_EPIKA_COMPLETE"
"""The environment variable through which a shell asks click for completions."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command line, by default the process's own, and gives its exit status."""
    if arguments is None and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # Temporary files are then removed.
    status = _exit_status(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:
        if status == _INTERRUPTED:
            os._exit(status)  # a thread may still be inside the compiler, which cannot be stopped
        gc.freeze()  # collecting numba's objects on the way out would take longer than most runs
    return status


def _exit_status(arguments: Sequence[str]) -> int:
    try:
        if instruction := os.environ.get(_COMPLETE):
            from epika._cli.completion import answer

            answer(epika, _COMPLETE, instruction)
            return _DONE
        with epika.make_context("epika", list(arguments)) as context:
            return epika.invoke(context) or _DONE
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.exceptions.NoArgsIsHelpError as fault:
        streams.print_messages(fault.format_message())
        return _BAD_CALL
    except click.UsageError as fault:
        command = fault.ctx.command_path if fault.ctx else "epika"
        streams.print_messages(diagnostic(Code.CALL, fault.format_message(), hint=f"see {command} --help"))
        return _BAD_CALL
    except EpikaError as fault:
        streams.print_messages(fault)
        return _BAD_CALL if fault.code == Code.CALL.value else _FAULT
    except BrokenPipeError:
        streams.abandon_output()
        return _DONE
    except KeyboardInterrupt:
        streams.print_messages("interrupted")
        return _INTERRUPTED
    except MemoryError:
        streams.print_messages(
            diagnostic(Code.LIMIT, "out of memory", hint="try fewer --runs, --threads or rows")
        )
        return _FAULT
    except Exception as fault:
        if os.environ.get("EPIKA_DEBUG"):
            raise
        cause = f"{type(fault).__name__}: {fault}".splitlines()[0][:300]
        streams.print_messages(
            f"internal error: {cause}\n  this is a fault in Epika; EPIKA_DEBUG=1 shows where"
        )
        return _FAULT


def _print_and_exit(context: click.Context, option: click.Parameter, given: bool) -> None:
    """Prints the help or the version like any other output, so that a closed pipe ends it quietly."""
    if given and not context.resilient_parsing:
        text = context.get_help() if option.name == "help" else f"epika {VERSION}"
        streams.print_lines(text.splitlines())
        context.exit()


_help = click.help_option("-h", "--help", callback=_print_and_exit)
_model = click.argument("model", nargs=-1, required=True)
_set = click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Replace a variable's value. Repeatable."
)
_sweep = click.option(
    "--sweep", multiple=True, metavar="NAME=LO:HI:COUNT", help="Or NAME=A,B,C. Repeatable: a grid."
)
_observe = click.option("--observe", multiple=True, metavar="NAME,NAME", help="Only these observables.")
_draws = click.option(
    "--draws", metavar="N|FILE", help="Draws from the priors, or a table of parameter sets."
)
_times = click.option("--times", multiple=True, metavar="T,T", help="Rows at just these times or dates.")
_plot = click.option("--plot", metavar="FILE", help="Draw the results in a png, svg or pdf file.")


def _options(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Joins options into one decorator, in the order in which the help lists them."""
    return lambda command: functools.reduce(lambda inner, outer: outer(inner), reversed(decorators), command)


_until = click.option(
    "--until", metavar="T", help="The end time or date. Default: the model's %until, else 100."
)
_data = click.option("--data", multiple=True, metavar="NAME=FILE", help="The file of a %data. Repeatable.")
_particles = click.option(
    "--particles", metavar="N", help="Default: enough for a log-likelihood with an sd near 1."
)
_summary = click.option(
    "--summary", is_flag=True, help="Mean, sd and quantiles over draws and runs, in place of each."
)
_results = _options(
    click.option("-o", "--output", metavar="FILE", help="Write the results to a csv, parquet or nc file."),
    _plot,
    click.option("--by-scenario", is_flag=True, help="Plot the scenarios side by side, and not overlaid."),
    click.option("--log", is_flag=True, help="Plot on a logarithmic scale."),
    _help,
)
_computing = _options(
    click.option("--seed", metavar="S", help="Default: one is drawn, and shown."),
    _set,
    click.option("--scenario", multiple=True, metavar="NAME", help="A scenario, or a+b for both at once."),
    click.option("--tolerance", metavar="X", help="The relative tolerance of ode, or the accuracy of leap."),
    click.option("--dt", metavar="DT", help="The step of the method binomial. Default: 1."),
    click.option("--threads", metavar="N", help="Default: all cores."),
    click.option(
        "--cluster", "address", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."
    ),
)
_simulating = _options(
    _model,
    click.option(
        "--method",
        metavar="ode|ssa|leap|agents|binomial",
        help="Default: the first that can run the model as asked.",
    ),
    _until,
    click.option("--step", metavar="DT", help="The time between rows. Default: 1."),
    click.option("--runs", metavar="N", help="The number of stochastic runs. Default: 1."),
    _computing,
)
_reporting = _options(
    click.option("--json", "as_json", is_flag=True, help="Print JSON."),
    click.option("-o", "--output", metavar="FILE", help="Write the table to a csv or parquet file."),
    _plot,
    _help,
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.help_option("--version", callback=_print_and_exit, help="Show the version and exit.")
@_help
def epika() -> None:
    """Epidemic models from rules. MODEL is one or more files, or the name of a bundled model.

    To begin: epika run seir-tti --plot tti.png
    """


@epika.command()
@_options(_simulating, _draws, _times, _sweep, _observe, _summary, _data)
@click.option("--noise", is_flag=True, help="Add a column of simulated data for each %data.")
@click.option("--outcomes", is_flag=True, help="Give the table of outcomes in place of the curves.")
@click.option("--rt", is_flag=True, help="Add the column Rt, the reproduction number in each row's state.")
@click.option(
    "--record", multiple=True, metavar="RULE,RULE", help="List each firing of these rules, by agents."
)
@click.option("--events", metavar="FILE", help="Write that list to a csv or parquet file.")
@_results
def run(**given: Any) -> None:
    """Simulate a model. Results go to standard output as CSV. Repeat --scenario to run several."""
    from epika._cli.run import run

    run(**given)


@epika.command()
@_options(_model, _set, _data, _until)
@click.option("--method", metavar="ode|ssa|leap|agents|binomial", help="The method to begin with.")
@click.option("--scenario", multiple=True, metavar="NAME", help="A scenario to begin with. Repeatable.")
@click.option("--port", metavar="N", default="0", help="Default: any free one.")
@click.option("--no-browser", is_flag=True, help="Only print the address of the page.")
@_help
def explore(**given: Any) -> None:
    """Open a page with a slider for each variable. It redraws when the model's files are saved."""
    from epika._cli.explore import explore

    explore(**given)


@epika.command()
@_options(_simulating, _draws, _times, _sweep, _observe, _reporting)
def compare(**given: Any) -> None:
    """Compare the outcomes of the baseline and every scenario, or of those named."""
    from epika._cli.study import compare

    compare(**given)


@epika.command()
@_simulating
@click.option("--samples", metavar="N", default="1024", help="It runs N x (priors + 2). Default: 1024.")
@_reporting
def sensitivity(**given: Any) -> None:
    """Find how much each variable with a prior drives each outcome."""
    from epika._cli.study import sensitivity

    sensitivity(**given)


@epika.command()
@_options(_simulating, _draws)
@click.option("--vary", multiple=True, metavar="NAME=LO:HI", help="A variable and its range. Repeatable.")
@click.option("--minimize", metavar="FORMULA", help="The objective, a formula of outcomes and variables.")
@click.option("--maximize", metavar="FORMULA", help="The same, to be made as large as it can be.")
@click.option("--subject-to", multiple=True, metavar="LIMIT", help='Such as "height <= 5e4". Repeatable.')
@_reporting
def optimize(**given: Any) -> None:
    """Search for the values that give the best outcome."""
    from epika._cli.study import optimize

    optimize(**given)


@epika.command()
@_model
@click.option(
    "--method", metavar="ode|ssa|leap|binomial", help="Default: ode, or ssa if ode cannot fit the model."
)
@click.option("--estimate", metavar="posterior|mle|map", help="Default: posterior.")
@_data
@click.option("--chains", metavar="N", help="Default: 4.")
@click.option("--draws", metavar="N", help="How many to keep from each chain. Default: 1000.")
@click.option(
    "--warmup", metavar="N", help="How many to make first. Default: half as many, from 200 to 1000."
)
@click.option("--thin", metavar="N", help="Keep one draw in so many.")
@click.option("--target-accept", metavar="P", help="The acceptance rate that NUTS aims at. Default: 0.8.")
@click.option("--starts", metavar="N", help="Searches for an optimum. Default: 8, or 4 with a filter.")
@_options(_particles, _computing)
@click.option(
    "--loglik", is_flag=True, help="Fit nothing, and give the log-likelihood of the model's values."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("-o", "--output", metavar="FILE", help="Write the draws to a csv, parquet or nc file.")
@_plot
@_help
def fit(**given: Any) -> None:
    """Fit the variables that have a %prior to the model's %data."""
    from epika._cli.fit import fit

    fit(**given)


@epika.command()
@_simulating
@click.option("--draws", metavar="FILE", help="The draws that epika fit wrote.")
@click.option("--fitted", metavar="NAME", help="The scenario under which the data arose. Default: none.")
@_options(_data, _particles, _times, _observe, _summary, _results)
def forecast(**given: Any) -> None:
    """Run the draws of a fit past the end of the data, with simulated data."""
    from epika._cli.fit import forecast

    forecast(**given)


@epika.command()
@_model
@_set
@_help
def check(model: tuple[str, ...], settings: tuple[str, ...]) -> int:
    """Report errors and warnings, the model's size, and the methods that can run it."""
    from epika._cli.describe import check

    return 0 if check(model, settings) else 1


@epika.command()
@click.argument("model", nargs=-1, required=True, metavar="MODEL... [reactions|odes|diagram]")
@click.option("--latex", is_flag=True, help="Print LaTeX.")
@_set
@click.option("-o", "--output", metavar="FILE", help="Draw the diagram in a png, svg or pdf file.")
@_help
def show(model: tuple[str, ...], latex: bool, settings: tuple[str, ...], output: str | None) -> None:
    """Print the reactions or the differential equations that the rules compile to, or draw the flows.

    A model that needs individuals has none of these, so its links and rules are listed.
    """
    from epika._cli.describe import show

    show(model, latex, settings, output=output)


@epika.command()
@_model
@click.option("--to", metavar="kappa|sbml|python", help="Default: the format that the name after -o ends in.")
@click.option("-o", "--output", metavar="FILE", help="Default: standard output.")
@_set
@click.option("--scenario", multiple=True, metavar="NAME", help="Default: the baseline.")
@_until
@_help
def export(**given: Any) -> None:
    """Write a model as Kappa, as SBML or as a standalone Python file."""
    from epika._cli.describe import export

    export(**given)


@epika.command()
@_model
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@_set
@_sweep
@click.option("--critical", multiple=True, metavar="VAR", help="Find the value at which R0 crosses 1.")
@click.option("--scenario", multiple=True, metavar="NAME", help="For R0, only what it does at time 0 counts.")
@click.option("--equilibrium", is_flag=True, help="Give instead the steady state that the ODE approaches.")
@click.option("--plot", metavar="FILE", help="Draw that equilibrium in a png, svg or pdf file.")
@_help
def analyze(**given: Any) -> None:
    """Give R0, the growth rate and the chance that the first cases die out, or the equilibrium."""
    from epika._cli.describe import analyze

    analyze(**given)


@epika.command()
@click.argument("name", required=False)
@click.option("-o", "--output", "folder", metavar="FOLDER", help="Copy the model and its data files there.")
@_help
def models(name: str | None, folder: str | None) -> None:
    """List the bundled models, or print one to start from."""
    from epika._cli.models import models

    models(name, folder)


@epika.command()
@click.option("--stdio", is_flag=True, expose_value=False, help="Has no effect. Some editors add it.")
@_help
def lsp() -> int:
    """Serve an editor as a language server, on standard input and output."""
    from epika._arguments import extra

    extra("pygls", "lsp", "the language server")
    from epika._lsp.server import serve

    return serve()


@epika.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@_help
def completion(shell: str) -> None:
    """Print the script with which a shell completes commands, options and names."""
    from epika._cli.completion import answer

    answer(epika, _COMPLETE, f"{shell}_source")
