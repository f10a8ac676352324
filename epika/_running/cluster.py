"""Connects to a Dask cluster, sends it tasks, and collects their output. Importing this loads Dask.

What is submitted holds only bytes and functions from Dask's own dependencies, so the scheduler needs no
Epika. The scheduler can resubmit any of it, which is how Dask recovers from the loss of a worker.
"""

import contextlib
import logging
import operator
import pickle
import pkgutil
import queue
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

from distributed import Client, Future
from distributed.comm import parse_address, parse_host_port
from distributed.utils import silence_logging_cmgr
from distributed.versions import VersionMismatchWarning
from toolz import pipe

from epika._arguments import wrong
from epika._builds import Builds
from epika._options import Cluster, Options
from epika._running.cluster_worker import PROGRESS_TOPIC, Payload, wrong_version
from epika._running.progress import ProgressBar
from epika._running.tasks import Work
from epika._version import VERSION
from epika.dsl.diagnostics import Code, EpikaError, error

_W = TypeVar("_W", bound=Work)
_CONNECT_SECONDS = 4.0
_WORKER_SECONDS = 3.0  # how long to wait for a first worker
_POLL_SECONDS = 0.1
_HEARTBEAT_SECONDS = 2.0
_NO_WORKER_SECONDS = 60.0  # how long to wait after the last worker is lost


@contextlib.contextmanager
def open_cluster(given: object) -> Iterator[Cluster]:
    if isinstance(given, str):
        with silence_logging_cmgr(logging.CRITICAL):  # Dask logs a traceback for each lost connection
            client = _connect(given.strip())
            try:
                yield _check_cluster(client)
            finally:
                with contextlib.suppress(OSError):
                    client.close(timeout=_CONNECT_SECONDS)
    elif not isinstance(given, Client):
        raise wrong("client", "a Dask Client or a scheduler's address", given, "use Client(cluster)")
    elif given.asynchronous:
        raise error(Code.CALL, "the client is asynchronous", hint="make it without asynchronous=True")
    elif given.status != "running":
        raise error(Code.CLUSTER, f"the client is {given.status}", hint="make a new Client")
    else:
        yield _check_cluster(given)


def _connect(address: str) -> Client:
    try:
        host, port = parse_host_port(parse_address(address)[1])
        if not host or not 0 < port < 2**16:
            raise ValueError(address)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # about libraries that no task uses
            return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, name="epika")
    except ValueError:
        raise wrong(
            "the cluster", "a scheduler's address and port, such as tcp://127.0.0.1:8786", address
        ) from None
    except Exception as fault:
        message = f"cannot reach a Dask scheduler at {address}: {_cause(fault)}"
        raise error(Code.CLUSTER, message, hint="use the address that `dask scheduler` printed") from None


def _check_cluster(client: Client) -> Cluster:
    """Waits for a worker, and checks that every worker has this version of Epika."""
    address = client.scheduler.address
    with _translate_errors(address):
        deadline = time.monotonic() + _WORKER_SECONDS
        while not (threads := client.nthreads()):
            if time.monotonic() > deadline:
                raise _no_workers(address)
            time.sleep(0.1)
        # This function is in the standard library, so a worker can run it with any Epika or none.
        versions = client.run(pkgutil.resolve_name, "epika:__version__", on_error="return")
    for worker, version in sorted(versions.items()):
        if version != VERSION and not isinstance(version, OSError):  # OSError: the worker was just lost
            raise wrong_version(f"the worker at {worker}", version if isinstance(version, str) else None)
    return Cluster(client, address, sum(threads.values()))


def _scheduler_lost(address: str) -> EpikaError:
    return error(Code.CLUSTER, f"lost the connection to the scheduler at {address}")


def _no_workers(address: str) -> EpikaError:
    hint = f"start one with `dask worker {address}`, or wait until those that are starting have joined"
    return error(Code.CLUSTER, f"the scheduler at {address} has no workers", hint=hint)


@contextlib.contextmanager
def _translate_errors(address: str) -> Iterator[None]:
    """Turns any exception that Dask raises in the block into an `EpikaError`."""
    try:
        yield
    except (EpikaError, MemoryError):
        raise
    except ModuleNotFoundError as fault:
        if (fault.name or "").partition(".")[0] == "epika":
            raise wrong_version("a worker", None) from None
        raise error(Code.CLUSTER, f"a worker lacks a package: {fault}") from None
    except Exception as fault:
        if getattr(fault, "reason", None) == "scheduler-connection-lost":
            raise _scheduler_lost(address) from None
        message = f"the cluster at {address} failed: {_cause(fault)}"
        raise error(Code.CLUSTER, message, hint="the logs of its workers may say why") from fault


def _cause(fault: BaseException) -> str:
    return str(fault).partition("\n")[0][:300] or type(fault).__name__


def run_on_cluster(
    options: Options, builds: Builds, size: int, tasks: Iterator[_W], put: Callable[[_W, Any], None]
) -> None:
    """Runs the tasks, and calls `put` with each and its output. It leaves no task running on any exit."""
    cluster, threads = options.cluster, options.threads
    assert cluster is not None
    most = threads if threads < cluster.threads else 2 * threads  # one task running and one queued
    with (
        contextlib.closing(_Dispatcher[_W](cluster, builds)) as dispatcher,
        ProgressBar(size) as bar,
    ):
        while True:
            while len(dispatcher.pending) < most and (task := next(tasks, None)) is not None:
                dispatcher.send(task)
            if not dispatcher.pending:
                return
            if (arrived := dispatcher.receive()) is not None:
                put(*arrived)
            bar.show(dispatcher.progress())


class _Dispatcher(Generic[_W]):
    """Submits the tasks of one run, and tracks those that are pending."""

    def __init__(self, cluster: Cluster, builds: Builds) -> None:
        self.pending: dict[str, tuple[_W, Future]] = {}
        self._client, self._address, self._builds = cluster.client, cluster.address, builds
        self._ended: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._finished = 0
        self._reported: dict[str, float] = {}
        self._last_check = self._last_alive = time.monotonic()
        payload = pickle.dumps(Payload.of(builds))
        with _translate_errors(self._address):
            self._payload = self._client.submit(bytes, payload, key=f"epika_model-{uuid.uuid4().hex}")
            self._client.subscribe_topic(PROGRESS_TOPIC, self._on_progress)

    def send(self, task: _W) -> None:
        key = f"epika-{uuid.uuid4().hex}"
        message = (key, task, self._builds[task.settings].model.digest)
        run = operator.methodcaller("run", pickle.dumps(message))
        with _translate_errors(self._address):
            future = self._client.submit(pipe, self._payload, pickle.loads, run, key=key)
        self.pending[key] = task, future
        future.add_done_callback(lambda ended: self._ended.put(ended.key))

    def receive(self) -> tuple[_W, Any] | None:
        """Returns the next task to finish and its output, or None if none finishes within a short wait."""
        try:
            task, future = self.pending[self._ended.get(timeout=_POLL_SECONDS)]
        except queue.Empty:
            self._check_alive()
            return None
        with _translate_errors(self._address):
            if future.status in ("pending", "lost"):  # Its worker was lost before the fetch.
                future.add_done_callback(lambda ended: self._ended.put(ended.key))
                time.sleep(_POLL_SECONDS)
                self._check_alive()
                return None
            output = pickle.loads(future.result())
        if isinstance(output, EpikaError):
            raise output
        del self.pending[future.key]
        future.release()
        self._finished += task.size
        self._last_alive = time.monotonic()
        return task, output

    def progress(self) -> float:
        return self._finished + sum(self._reported.get(key, 0) for key in self.pending)

    def close(self) -> None:
        with contextlib.suppress(Exception):  # a scheduler that has gone has nothing to cancel
            if self._client.status == "running":
                self._client.cancel([self._payload, *(future for _, future in self.pending.values())])
                self._client.unsubscribe_topic(PROGRESS_TOPIC)

    def _on_progress(self, event: tuple[float, tuple[str, float]]) -> None:
        key, progress = event[1]
        self._reported[key] = progress

    def _check_alive(self) -> None:
        """Raises an error if the scheduler or all the workers are gone, since Dask would wait for ever."""
        if self._client.status != "running":
            raise _scheduler_lost(self._address)
        now = time.monotonic()
        if now - self._last_check < _HEARTBEAT_SECONDS:
            return
        self._last_check = now
        with _translate_errors(self._address):
            if self._client.nthreads():
                self._last_alive = now
        if now - self._last_alive > _NO_WORKER_SECONDS:
            raise _no_workers(self._address)
