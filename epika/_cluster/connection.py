"""Reaching a scheduler, and making sure that its workers can do the work."""

import contextlib
import logging
import pkgutil
import time
import warnings
from collections.abc import Iterator

from distributed import Client
from distributed.comm import parse_address, parse_host_port
from distributed.utils import silence_logging_cmgr
from distributed.versions import VersionMismatchWarning

from epika._cluster import Cluster
from epika._cluster.parcel import wrong_version
from epika._running.arguments import wrong
from epika._version import VERSION
from epika.dsl.diagnostics import Code, EpikaError, error

_CONNECT_SECONDS = 4.0
_WORKER_SECONDS = 3.0
_EXAMPLE = "such as tcp://127.0.0.1:8786"


@contextlib.contextmanager
def open_client(given: object) -> Iterator[Client]:
    if isinstance(given, str):
        with silence_logging_cmgr(logging.CRITICAL):  # Dask logs a traceback for each lost connection
            client = _connect(given.strip())
            try:
                yield client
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
        yield given


def _connect(address: str) -> Client:
    try:
        host, port = parse_host_port(parse_address(address)[1])
        if not host or not 0 < port < 2**16:
            raise ValueError(address)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # of libraries that a batch never meets
            return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, name="epika")
    except ValueError:
        raise wrong("the cluster", f"a scheduler's address and port, {_EXAMPLE}", address) from None
    except Exception as fault:
        message = f"cannot reach a Dask scheduler at {address}: {_cause(fault)}"
        raise error(Code.CLUSTER, message, hint="use the address that `dask scheduler` printed") from None


def inspect(client: Client) -> Cluster:
    address = client.scheduler.address
    with as_errors(address):
        deadline = time.monotonic() + _WORKER_SECONDS
        while not (threads := client.nthreads()):
            if time.monotonic() > deadline:
                raise no_workers(address)
            time.sleep(0.1)
        # A function of the standard library, which a worker can run with any Epika or none.
        versions = client.run(pkgutil.resolve_name, "epika:__version__", on_error="return")
    for worker, version in sorted(versions.items()):
        if version != VERSION and not isinstance(version, OSError):  # else it has just been lost
            raise wrong_version(f"the worker at {worker}", version if isinstance(version, str) else None)
    return Cluster(client, address, sum(threads.values()))


def scheduler_lost(address: str) -> EpikaError:
    return error(Code.CLUSTER, f"lost the connection to the scheduler at {address}")


def no_workers(address: str) -> EpikaError:
    hint = f"start one with `dask worker {address}`, or wait until those that are starting have joined"
    return error(Code.CLUSTER, f"the scheduler at {address} has no workers", hint=hint)


@contextlib.contextmanager
def as_errors(address: str) -> Iterator[None]:
    """Whatever Dask raises in the block, in the user's terms."""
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
            raise scheduler_lost(address) from None
        message = f"the cluster at {address} failed: {_cause(fault)}"
        raise error(Code.CLUSTER, message, hint="the logs of its workers may say why") from fault


def _cause(fault: BaseException) -> str:
    return str(fault).partition("\n")[0][:300] or type(fault).__name__
