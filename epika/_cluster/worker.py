"""What a Dask worker does with a batch."""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass

from distributed import Reschedule, Status, get_worker

from epika._cluster.parcel import Parcel
from epika._running.batches import Batch, Outcome
from epika._running.builds import Builds
from epika.backends.runtime.monitor import Cancelled, Monitor
from epika.dsl.diagnostics import Code, error

PROGRESS_TOPIC = "epika-progress"
_KEPT = 4
_TICK = 0.1
_TICKS_A_REPORT = 10

_models: dict[str, Builds] = {}
_compiling = threading.Lock()


@dataclass(frozen=True)
class Order:
    key: str
    """The name of the task in Dask."""
    batch: Batch
    digest: str
    """That of the model which the batch was planned for."""


def fulfil(parcel: Parcel, order: Order) -> Outcome:
    batch, monitor = order.batch, Monitor()
    with _watched(order.key, monitor):
        with _compiling:  # so that the worker's threads compile a model once between them
            builds = _unpacked(parcel)
            build = builds[batch.settings]
            if build.model.digest != order.digest:
                message = "the model's data files have changed since it was loaded"
                raise error(Code.FILE, message, hint="load it again")
            build.simulator(batch.method, batch.request)
        try:
            return batch.run(monitor, builds)
        except Cancelled:
            raise Reschedule from None  # to another worker, if anyone still wants it


def _unpacked(parcel: Parcel) -> Builds:
    """The latest few models stay compiled, for later batches and later runs."""
    builds = _models.pop(parcel.key) if parcel.key in _models else parcel.unpack()
    _models[parcel.key] = builds
    if len(_models) > _KEPT:
        del _models[next(iter(_models))]
    return builds


@contextlib.contextmanager
def _watched(key: str, monitor: Monitor) -> Iterator[None]:
    """Reports progress, and stops the work once nobody waits for it: Dask only marks a task as cancelled."""
    worker, done = get_worker(), threading.Event()

    def watch() -> None:
        ticks = 0
        while not done.wait(_TICK):
            ticks += 1
            state = getattr(worker.state.tasks.get(key), "state", "cancelled")
            if state == "cancelled" or worker.status in (Status.closing, Status.closed):
                monitor.cancel()
            elif ticks % _TICKS_A_REPORT == 0:
                worker.log_event(PROGRESS_TOPIC, [key, monitor.progress()])

    threading.Thread(target=watch, name="epika-watcher", daemon=True).start()
    try:
        yield
    finally:
        done.set()
