"""The program's entry: every way in which a command can end, as a message and an exit status."""

import gc
import os
import signal
import sys
from collections.abc import Sequence

from epika._cli import streams
from epika.dsl.diagnostics import Code, EpikaError, diagnostic

_DONE, _FAULT, _BAD_CALL, _INTERRUPTED = 0, 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command line, by default the process's own, and gives its exit status."""
    if arguments is None and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a draft file is cleared away
    status = _attempt(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:
        if status == _INTERRUPTED:
            os._exit(status)  # a thread may still be inside the compiler, which cannot be stopped
        gc.freeze()  # collecting numba's objects on the way out would take longer than most runs
    return status


def _attempt(arguments: Sequence[str]) -> int:
    try:
        return _invoke(arguments)
    except EpikaError as fault:
        streams.tell(fault)
        return _BAD_CALL if fault.code == Code.CALL.value else _FAULT
    except BrokenPipeError:
        streams.abandon_output()
        return _DONE
    except KeyboardInterrupt:
        streams.tell("interrupted")
        return _INTERRUPTED
    except MemoryError:
        streams.tell(diagnostic(Code.LIMIT, "out of memory", hint="try fewer --runs, --threads or rows"))
        return _FAULT
    except Exception as fault:
        if os.environ.get("EPIKA_DEBUG"):
            raise
        cause = f"{type(fault).__name__}: {fault}".splitlines()[0][:300]
        streams.tell(f"internal error: {cause}\n  this is a fault in Epika; EPIKA_DEBUG=1 shows where")
        return _FAULT


def _invoke(arguments: Sequence[str]) -> int:
    import click

    from epika._cli.commands import epika

    try:
        with epika.make_context("epika", list(arguments)) as context:
            return epika.invoke(context) or _DONE
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.exceptions.NoArgsIsHelpError as fault:
        streams.tell(fault.format_message())
    except click.UsageError as fault:
        command = fault.ctx.command_path if fault.ctx else "epika"
        streams.tell(diagnostic(Code.CALL, fault.format_message(), hint=f"see {command} --help"))
    return _BAD_CALL
