"""Checks output paths before a run, and writes files atomically."""

import contextlib
import errno
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from epika.dsl.diagnostics import Code, EpikaError, error

PICTURE_FORMATS = ("png", "svg", "pdf")
_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr|fd/\d+)|/proc/[^/]+/fd/\d+")


def path_name(path: object) -> str:
    if not isinstance(path, str | os.PathLike) or "\0" in (name := os.fsdecode(path)) or not name:
        raise error(Code.CALL, f"{path!r} is not the name of a file")
    return name


def format_of(name: str, formats: Sequence[str]) -> str:
    """Returns the format that the extension names. A device or a pipe needs none, and gets the first."""
    extension = os.path.splitext(name)[1][1:].lower()
    if extension in formats:
        return extension
    if not extension and _is_stream(name):
        return formats[0]
    hint = "end its name in " + " or ".join(f".{each}" for each in formats)
    raise error(Code.CALL, f"cannot tell which format to write {name} in", hint=hint)


def check_writable(name: str, inputs: Iterable[Path] = ()) -> None:
    """Raises the error that writing would, as far as it can be foreseen. Refuses to overwrite `inputs`."""
    if _is_stream(name):
        if not os.access(name, os.W_OK):  # Opening a pipe to try it would end its reader's input.
            raise error(Code.CALL, f"cannot write {name}: it is closed, or permission is denied")
        return
    if any(same_file(name, each) for each in inputs):
        raise error(Code.CALL, f"{name} is one of the model's own files", hint="write to another name")
    try:
        temporary, file = _open_temporary(_target(name))
    except OSError as fault:
        raise _failure(Code.CALL, name, fault) from None
    file.close()
    os.unlink(temporary)


def same_file(first: str | Path, second: str | Path) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


@contextlib.contextmanager
def replacing(path: object) -> Iterator[BinaryIO]:
    """Opens a file that replaces `path` if the block succeeds. It keeps links, owner and permissions."""
    name = path_name(path)
    try:
        with open(name, "ab") if _is_stream(name) else _atomic_write(_target(name)) as file:
            yield file
    except OSError as fault:
        if is_closed_pipe(fault) and _is_stream(name):
            raise BrokenPipeError from None
        raise _failure(Code.OUTPUT, name, fault) from None


@contextlib.contextmanager
def _atomic_write(target: str) -> Iterator[BinaryIO]:
    temporary, file = _open_temporary(target)
    try:
        with file:
            _copy_permissions(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
        raise


def is_closed_pipe(fault: OSError) -> bool:
    """Returns whether a write failed because its reader has gone, which Windows reports as EINVAL."""
    return isinstance(fault, BrokenPipeError) or (sys.platform == "win32" and fault.errno == errno.EINVAL)


def _target(name: str) -> str:
    """Follows symbolic links to the real path, and raises `OSError` if that cannot be written."""
    if os.path.isdir(name) or name.endswith(("/", os.sep)):
        raise OSError(0, "it is a folder")
    target = os.path.realpath(name)
    if not os.path.isdir(os.path.dirname(target)):
        raise OSError(0, f"there is no folder {os.path.dirname(name) or os.path.dirname(target)}")
    with contextlib.suppress(FileNotFoundError):
        os.close(os.open(target, os.O_WRONLY))
    return target


def _open_temporary(target: str) -> tuple[str, BinaryIO]:
    temporary = os.path.join(os.path.dirname(target), f".epika-{os.urandom(6).hex()}.tmp")
    return temporary, open(temporary, "xb")


def _copy_permissions(target: str, temporary: str) -> None:
    with contextlib.suppress(OSError):
        old = os.stat(target)
        os.chmod(temporary, stat.S_IMODE(old.st_mode))
        if hasattr(os, "chown"):
            os.chown(temporary, old.st_uid, old.st_gid)


def _is_stream(name: str) -> bool:
    """Returns whether this is a device, a pipe or a descriptor, which can be written but not replaced."""
    if _DESCRIPTOR.fullmatch(os.path.abspath(name)):
        return True
    return os.path.exists(name) and not os.path.isfile(name) and not os.path.isdir(name)


def _failure(code: Code, name: str, fault: OSError) -> EpikaError:
    return error(code, f"cannot write {name}: {fault.strerror or fault}")
