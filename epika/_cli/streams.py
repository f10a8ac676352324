"""Writes to standard output and standard error, under any locale, even if they are closed."""

import contextlib
import os
import sys
from collections.abc import Iterable

from epika._output.files import is_closed_pipe
from epika.dsl.diagnostics import Code, error, printable


def print_messages(*messages: object) -> None:
    """Prints messages to standard error."""
    with contextlib.suppress(OSError, ValueError):
        for message in messages if sys.stderr else ():
            print(printable(str(message)), file=sys.stderr, flush=True)


def on_terminal() -> bool:
    return sys.stdout is not None and sys.stdout.isatty()


def print_lines(lines: Iterable[str]) -> None:
    """Prints lines to standard output, in the terminal's encoding if it is one, and otherwise in UTF-8."""
    if on_terminal():
        write(f"{printable(line.expandtabs())}\n".encode(sys.stdout.encoding, "replace") for line in lines)
    else:
        write(f"{line}\n".encode("utf-8", "replace") for line in lines)


def write(chunks: Iterable[bytes]) -> None:
    if sys.stdout is None:
        raise BrokenPipeError
    try:
        for chunk in chunks:
            _write(chunk)
        sys.stdout.flush()
    except OSError as fault:
        if is_closed_pipe(fault):
            raise BrokenPipeError from None
        abandon_output()
        raise error(Code.OUTPUT, f"cannot write to standard output: {fault.strerror}") from None


def _write(chunk: bytes) -> None:
    if not hasattr(sys.stdout, "buffer"):
        sys.stdout.write(chunk.decode("utf-8", "replace"))
        return
    rest = memoryview(chunk)
    while rest:  # an unbuffered stream may take only part
        rest = rest[sys.stdout.buffer.write(rest) or 0 :]


def abandon_output() -> None:
    """Discards unwritten output, so that Python does not retry it and print an error as it exits."""
    with contextlib.suppress(OSError, ValueError, AttributeError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
