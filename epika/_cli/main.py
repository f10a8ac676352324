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
    "--sweep",
    multiple=True,
    metavar="NAME=LO:HI:COUNT",
    help="Try evenly spaced values, or list them as NAME=A,B,C. Repeat it to try every combination.",
)
_observe = click.option(
    "--observe", multiple=True, metavar="NAME,NAME", help="Report only these observables."
)
_draws = click.option(
    "--draws", metavar="N|FILE", help="Run N draws from the priors, or each parameter set in a table."
)
_times = click.option(
    "--times", multiple=True, metavar="T,T", help="Write rows at only these times or dates."
)
_plot = click.option("--plot", metavar="FILE", help="Draw the results in a png, svg or pdf file.")


def _options(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Joins options into one decorator, in the order in which the help lists them."""
    return lambda command: functools.reduce(lambda inner, outer: outer(inner), reversed(decorators), command)


_until = click.option(
    "--until", metavar="T", help="The end time or date. Default: the model's %until, else 100."
)
_data = click.option(
    "--data",
    multiple=True,
    metavar="NAME=FILE",
    help="Read the observations of a %data from this file. Repeatable.",
)
_particles = click.option(
    "--particles",
    metavar="N",
    help="The number of particles. Default: enough to give the log-likelihood an sd near 1.",
)
_summary = click.option(
    "--summary",
    is_flag=True,
    help="Report the mean, sd and quantiles over the draws and runs, in place of each run.",
)
_results = _options(
    click.option("-o", "--output", metavar="FILE", help="Write the results to a csv, parquet or nc file."),
    _plot,
    click.option("--by-scenario", is_flag=True, help="Plot the scenarios side by side, instead of overlaid."),
    click.option("--log", is_flag=True, help="Plot on a logarithmic scale."),
    _help,
)
_computing = _options(
    click.option(
        "--seed", metavar="S", help="The seed of the random numbers. Default: one is drawn, and shown."
    ),
    _set,
    click.option(
        "--scenario",
        multiple=True,
        metavar="NAME",
        help="Apply this scenario. Write a+b to apply two at once.",
    ),
    click.option("--tolerance", metavar="X", help="The relative tolerance of ode, or the accuracy of leap."),
    click.option("--dt", metavar="DT", help="The time step of the method binomial. Default: 1."),
    click.option("--threads", metavar="N", help="The number of threads. Default: one for each core."),
    click.option(
        "--cluster", "address", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."
    ),
)
_simulating = _options(
    _model,
    click.option(
        "--method",
        metavar="ode|ssa|leap|agents|binomial",
        help="How to run the model. Default: the first of ode, ssa, leap and agents that is able to, "
        "or agents if the model has bonds.",
    ),
    _until,
    click.option("--step", metavar="DT", help="The time between rows of output. Default: 1."),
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
    """Simulate, analyse and fit rule-based epidemic models.

    MODEL is one or more files, or the name of a bundled model.

    To begin, try: epika run seir-tti --plot tti.png
    """


@epika.command()
@_options(_simulating, _draws, _times, _sweep, _observe, _summary, _data)
@click.option("--noise", is_flag=True, help="Add a column of simulated data for each %data.")
@click.option(
    "--outcomes", is_flag=True, help="Report the outcomes of each run, in place of its time series."
)
@click.option("--rt", is_flag=True, help="Add the column Rt, the instantaneous reproduction number.")
@click.option(
    "--record",
    multiple=True,
    metavar="RULE,RULE",
    help="List each firing of these rules, and who took part. It needs --events and the method agents.",
)
@click.option("--events", metavar="FILE", help="Write the recorded firings to a csv or parquet file.")
@_results
def run(**given: Any) -> None:
    """Simulate a model.

    Results go to standard output as CSV. Repeat --scenario to run several scenarios side by side.
    """
    from epika._cli.run import run

    run(**given)


@epika.command()
@_options(_model, _set, _data, _until)
@click.option(
    "--method", metavar="ode|ssa|leap|agents|binomial", help="The method selected when the page opens."
)
@click.option(
    "--scenario", multiple=True, metavar="NAME", help="A scenario shown when the page opens. Repeatable."
)
@click.option(
    "--port", metavar="N", default="0", help="The port on which to serve the page. Default: any free port."
)
@click.option("--no-browser", is_flag=True, help="Print the address of the page without opening a browser.")
@_help
def explore(**given: Any) -> None:
    """Open a page with a slider for each variable. It redraws when the model's files are saved."""
    from epika._cli.explore import explore

    explore(**given)


@epika.command()
@_options(_simulating, _draws, _times, _sweep, _observe, _reporting)
def compare(**given: Any) -> None:
    """Compare the outcomes of scenarios.

    By default it compares every scenario with the baseline. Repeat --scenario to choose some of them.
    """
    from epika._cli.study import compare

    compare(**given)


@epika.command()
@_simulating
@click.option(
    "--samples",
    metavar="N",
    default="1024",
    help="The size of the base sample. With k priors, N x (k + 2) parameter sets are run. Default: 1024.",
)
@_reporting
def sensitivity(**given: Any) -> None:
    """Measure which priors cause the uncertainty in each outcome."""
    from epika._cli.study import sensitivity

    sensitivity(**given)


@epika.command()
@_options(_simulating, _draws)
@click.option(
    "--vary", multiple=True, metavar="NAME=LO:HI", help="Search this range of a variable. Repeatable."
)
@click.option(
    "--minimize", metavar="FORMULA", help="Make this formula of outcomes and variables as small as possible."
)
@click.option("--maximize", metavar="FORMULA", help="Make this formula as large as possible.")
@click.option(
    "--subject-to",
    multiple=True,
    metavar="LIMIT",
    help='A limit that the answer must meet, such as "height <= 5e4". Repeatable.',
)
@_reporting
def optimize(**given: Any) -> None:
    """Search for the values that give the best outcome."""
    from epika._cli.study import optimize

    optimize(**given)


@epika.command()
@_model
@click.option(
    "--method",
    metavar="ode|ssa|leap|binomial",
    help="How to run the model. Default: ode, or ssa if ode cannot fit it.",
)
@click.option(
    "--estimate",
    metavar="posterior|mle|map",
    help="Draw from the posterior, or find the maximum likelihood or the posterior mode. Default: posterior.",
)
@_data
@click.option("--chains", metavar="N", help="The number of Markov chains. Default: 4.")
@click.option("--draws", metavar="N", help="The number of draws to keep from each chain. Default: 1000.")
@click.option(
    "--warmup",
    metavar="N",
    help="The number of draws to discard at first. Default: half of --draws, from 200 to 1000.",
)
@click.option("--thin", metavar="N", help="Keep one draw for every N steps of the sampler.")
@click.option("--target-accept", metavar="P", help="The acceptance rate that NUTS aims at. Default: 0.8.")
@click.option(
    "--starts",
    metavar="N",
    help="The number of searches for an optimum. Default: 8, or 4 under a stochastic method.",
)
@_options(_particles, _computing)
@click.option(
    "--loglik", is_flag=True, help="Print the log-likelihood at the model's values, without fitting."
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
@click.option("--draws", metavar="FILE", help="The file of draws that epika fit -o wrote.")
@click.option(
    "--fitted", metavar="NAME", help="The scenario under which the data arose. Default: the baseline."
)
@_options(_data, _particles, _times, _observe, _summary, _results)
def forecast(**given: Any) -> None:
    """Run a fitted model past the end of its data.

    The result has a column of simulated observations for each %data.
    """
    from epika._cli.fit import forecast

    forecast(**given)


@epika.command()
@_model
@_set
@_help
def check(model: tuple[str, ...], settings: tuple[str, ...]) -> int:
    """Check a model for errors and likely mistakes.

    It also reports the model's size, and the methods that can run it.
    """
    from epika._cli.describe import check

    return 0 if check(model, settings) else 1


@epika.command()
@click.argument("model", nargs=-1, required=True, metavar="MODEL... [reactions|odes|diagram]")
@click.option("--latex", is_flag=True, help="Print the equations as LaTeX.")
@_set
@click.option("-o", "--output", metavar="FILE", help="Draw the diagram in a png, svg or pdf file.")
@_help
def show(model: tuple[str, ...], latex: bool, settings: tuple[str, ...], output: str | None) -> None:
    """Print a model's reactions or equations, or draw its flows.

    A model that needs individuals has none of these, so its links and rules are listed instead.
    """
    from epika._cli.describe import show

    show(model, latex, settings, output=output)


@epika.command()
@_model
@click.option(
    "--to",
    metavar="kappa|sbml|python",
    help="The format to write. Default: the one that the extension of the -o file implies.",
)
@click.option("-o", "--output", metavar="FILE", help="The file to write. Default: standard output.")
@_set
@click.option(
    "--scenario", multiple=True, metavar="NAME", help="The scenario to export. Default: the baseline."
)
@_until
@_help
def export(**given: Any) -> None:
    """Write a model as Kappa, SBML or a standalone Python file."""
    from epika._cli.describe import export

    export(**given)


@epika.command()
@_model
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@_set
@_sweep
@click.option(
    "--critical", multiple=True, metavar="VAR", help="Find the value of this variable at which R0 crosses 1."
)
@click.option(
    "--scenario",
    multiple=True,
    metavar="NAME",
    help="Apply this scenario. For R0, only what it does at time 0 counts.",
)
@click.option(
    "--equilibrium", is_flag=True, help="Find the steady state that the ODE approaches, in place of R0."
)
@click.option("--plot", metavar="FILE", help="Draw the equilibrium in a png, svg or pdf file.")
@_help
def analyze(**given: Any) -> None:
    """Compute R0 and the growth rate, or the equilibrium.

    It also gives the probability that the first cases cause no major outbreak.
    """
    from epika._cli.describe import analyze

    analyze(**given)


@epika.command()
@click.argument("name", required=False)
@click.option(
    "-o", "--output", "folder", metavar="FOLDER", help="Copy the model and its data files to this folder."
)
@_help
def models(name: str | None, folder: str | None) -> None:
    """List the bundled models, or print one to start from."""
    from epika._cli.models import models

    models(name, folder)


@epika.command()
@click.option(
    "--stdio", is_flag=True, expose_value=False, help="Ignored. It is accepted because some editors pass it."
)
@_help
def lsp() -> int:
    """Start the language server for an editor.

    It talks to the editor on standard input and output.
    """
    from epika._arguments import extra

    extra("pygls", "lsp", "the language server")
    from epika._lsp.server import serve

    return serve()


@epika.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@_help
def completion(shell: str) -> None:
    """Print a script for tab completion in a shell."""
    from epika._cli.completion import answer

    answer(epika, _COMPLETE, f"{shell}_source")
