"""Runs tasks on a Dask worker, from a payload that holds the model and its data files."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import io
import pickle
import threading
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import cast

from distributed import Reschedule, Status, get_worker

from epika._builds import Builds
from epika._running.tasks import Work
from epika._sources import data_names
from epika._version import VERSION
from epika.backends.runtime.simulation import Cancelled, Monitor
from epika.dsl import limits
from epika.dsl.diagnostics import Code, EpikaError, Source, error
from epika.dsl.files import read_bytes

PROGRESS_TOPIC = "epika-progress"
_CACHE_SIZE = 4
_POLL_SECONDS = 0.1
_POLLS_PER_REPORT = 10

_compiling = threading.Lock()


@dataclass(frozen=True, eq=False)
class _MemoryPath:
    """A stand-in for `Path` that reads from `files`, since a worker cannot see the user's disk.

    A file is looked up by the exact text that names it in the model, so absolute paths and `..` work too, and
    nothing is written to the worker's disk.
    """

    files: Mapping[str, bytes]
    path: str = ""

    def __truediv__(self, path: str) -> _MemoryPath:
        return _MemoryPath(self.files, path)

    def __str__(self) -> str:
        return self.path

    def __getattr__(self, part: str) -> object:
        """Gives `name`, `stem` and the other parts of the path."""
        if part.startswith("_"):
            raise AttributeError(part)
        return getattr(PurePath(self.path), part)

    def open(self, _mode: str) -> io.BytesIO:
        if self.path not in self.files:
            raise FileNotFoundError("it has gone since the model was loaded")
        return io.BytesIO(self.files[self.path])


@dataclass(frozen=True)
class Payload:
    """A model with its data files. Keep its fields stable, so that a worker can report a version mismatch."""

    version: str
    content: bytes

    @staticmethod
    def of(builds: Builds) -> Payload:
        content = pickle.dumps(([_with_data(source) for source in builds.sources], builds.base.settings))
        return Payload(VERSION, zlib.compress(content, 1))

    def run(self, message: bytes) -> bytes:
        """Calls `_run_task` with pickled arguments, and returns its pickled output or `EpikaError`."""
        try:
            if self.version != VERSION:
                raise wrong_version("a worker", VERSION, self.version)
            return pickle.dumps(_run_task(self, *pickle.loads(message)))
        except EpikaError as fault:
            return pickle.dumps(fault)


@functools.lru_cache(_CACHE_SIZE)
def _unpack(content: bytes) -> Builds:
    """Compiles a payload's model. The most recent few stay compiled, for later tasks and runs."""
    sources, settings = pickle.loads(zlib.decompress(content))
    return Builds(sources, dict(settings))


def _with_data(source: Source) -> Source:
    files = {name: read_bytes(source.folder / name, limits.DATA_BYTES) for name in data_names(source)}
    return dataclasses.replace(source, folder=cast(Path, _MemoryPath(files)))


def wrong_version(worker: str, theirs: str | None, ours: str = VERSION) -> EpikaError:
    has = f"has Epika {theirs}" if theirs else "cannot import Epika"
    hint = "install the same version on every worker, and start the workers again"
    return error(Code.CLUSTER, f"{worker} {has}, and this is Epika {ours}", hint=hint)


def _run_task(payload: Payload, key: str, task: Work, digest: str) -> object:
    """Runs the task that Dask calls `key`, which was planned for the model with this digest."""
    monitor = Monitor()
    with _monitored(key, monitor):
        with _compiling:  # Only one of the worker's threads compiles each model.
            builds = _unpack(payload.content)
            build = builds[task.settings]
            if build.model.digest != digest:
                text = "the model's data files have changed since it was loaded"
                raise error(Code.FILE, text, hint="load it again")
            task.prepare(build)
        try:
            return task.run(builds, monitor)
        except Cancelled:
            raise Reschedule from None  # Another worker takes it, unless the client cancelled it.


@contextlib.contextmanager
def _monitored(key: str, monitor: Monitor) -> Iterator[None]:
    """Reports progress during the block, and stops the kernel if the task is cancelled.

    Dask only marks a running task as cancelled, so a thread has to poll for that.
    """
    worker, done = get_worker(), threading.Event()

    def watch() -> None:
        polls = 0
        while not done.wait(_POLL_SECONDS):
            polls += 1
            state = getattr(worker.state.tasks.get(key), "state", "cancelled")
            if state == "cancelled" or worker.status in (Status.closing, Status.closed):
                monitor.cancel()
            elif polls % _POLLS_PER_REPORT == 0:
                worker.log_event(PROGRESS_TOPIC, [key, monitor.progress()])

    threading.Thread(target=watch, name="epika-watcher", daemon=True).start()
    try:
        yield
    finally:
        done.set()
