"""Handing batches to a cluster, a few for each thread at a time, and taking in their results.

Tasks hold only bytes and the functions of Dask's own dependencies, so the scheduler needs no Epika. Each can
be made again from what the scheduler holds, which is how Dask makes good the loss of a worker.
"""

import contextlib
import dataclasses
import operator
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from distributed import Future
from toolz import pipe

from epika._cluster import Cluster
from epika._cluster.connection import as_errors, no_workers, scheduler_lost
from epika._cluster.parcel import Parcel
from epika._cluster.worker import PROGRESS_TOPIC, Order
from epika._running.batches import Outcome, Task
from epika._running.plan import Plan
from epika._running.progress import ProgressBar
from epika.dsl.diagnostics import EpikaError

_TICK = 0.1
_ROLL_CALL_SECONDS = 2.0
_DESERTED_SECONDS = 60.0


def dispatch(
    cluster: Cluster, plan: Plan, tasks: Iterator[Task], put: Callable[[Task, Outcome], None]
) -> None:
    """Gives `put` each task with its outcome. However this ends, no work is left running."""
    threads = plan.options.threads
    most = threads if threads < cluster.threads else 2 * threads  # one at work, and one on its way
    with contextlib.closing(_Job(cluster, plan)) as job, ProgressBar(plan.total_runs) as bar:
        while True:
            while len(job.flying) < most and (task := next(tasks, None)) is not None:
                job.send(task)
            if not job.flying:
                return
            if (arrived := job.receive()) is not None:
                put(*arrived)
            bar.show(job.progress())


@dataclass
class _Flight:
    task: Task
    future: Future
    progress: float = 0.0


class _Job:
    """One run's dealings with the cluster."""

    def __init__(self, cluster: Cluster, plan: Plan) -> None:
        self.flying: dict[str, _Flight] = {}
        self._client, self._address, self._builds = cluster.client, cluster.address, plan.builds
        self._ended: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._finished = 0
        self._called = self._answered = time.monotonic()
        parcel = pickle.dumps(Parcel.of(plan.builds))
        with as_errors(self._address):
            self._parcel = self._client.submit(bytes, parcel, key=f"epika_model-{uuid.uuid4().hex}")
            self._client.subscribe_topic(PROGRESS_TOPIC, self._note)

    def send(self, task: Task) -> None:
        key, batch = f"epika-{uuid.uuid4().hex}", dataclasses.replace(task[0], sources=())
        order = Order(key, batch, self._builds[batch.settings].model.digest)
        run = operator.methodcaller("run", pickle.dumps(order))
        with as_errors(self._address):
            future = self._client.submit(pipe, self._parcel, pickle.loads, run, key=key)
        self.flying[key] = _Flight(task, future)
        future.add_done_callback(lambda ended: self._ended.put(ended.key))

    def receive(self) -> tuple[Task, Outcome] | None:
        """The next batch to end, if one does within a tick."""
        try:
            flight = self.flying[self._ended.get(timeout=_TICK)]
        except queue.Empty:
            self._call_roll()
            return None
        with as_errors(self._address):
            if flight.future.status in ("pending", "lost"):  # its worker went before it was fetched
                flight.future.add_done_callback(lambda ended: self._ended.put(ended.key))
                time.sleep(_TICK)
                self._call_roll()
                return None
            outcome = pickle.loads(flight.future.result())
        if isinstance(outcome, EpikaError):
            raise outcome
        del self.flying[flight.future.key]
        flight.future.release()
        self._finished += len(outcome.paths)
        self._answered = time.monotonic()
        return flight.task, outcome

    def progress(self) -> float:
        return self._finished + sum(flight.progress for flight in self.flying.values())

    def close(self) -> None:
        with contextlib.suppress(Exception):  # a scheduler that has gone has nothing to cancel
            if self._client.status == "running":
                self._client.cancel([self._parcel, *(flight.future for flight in self.flying.values())])
                self._client.unsubscribe_topic(PROGRESS_TOPIC)

    def _note(self, event: tuple[float, tuple[str, float]]) -> None:
        key, progress = event[1]
        if (flight := self.flying.get(key)) is not None:
            flight.progress = progress

    def _call_roll(self) -> None:
        """Dask would wait for ever for a worker to come back."""
        if self._client.status != "running":
            raise scheduler_lost(self._address)
        now = time.monotonic()
        if now - self._called < _ROLL_CALL_SECONDS:
            return
        self._called = now
        with as_errors(self._address):
            if self._client.nthreads():
                self._answered = now
        if now - self._answered > _DESERTED_SECONDS:
            raise no_workers(self._address)
