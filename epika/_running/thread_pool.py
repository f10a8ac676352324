"""Runs tasks on a thread pool, and keeps the caller's thread free for progress and Ctrl-C.

The threads are daemons, unlike those of `concurrent.futures`: one that is inside the compiler cannot be
cancelled, and must not hold up an interrupted program.
"""

import threading
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from epika._running.progress import ProgressBar
from epika.backends.runtime.simulation import Monitor

_T = TypeVar("_T")
_POLL_SECONDS = 0.1
_CANCEL_SECONDS = 0.4


def run_on_threads(
    tasks: Iterator[_T],
    work: Callable[[_T, Monitor], None],
    threads: int,
    runs: int,
    monitor: Monitor | None = None,
) -> None:
    """Calls `work` on each task. The first exception cancels all the threads, and is raised again here."""
    pool = _ThreadPool(tasks, work, threads, monitor or Monitor())
    try:
        with ProgressBar(runs) as bar:
            pool.start_thread()
            while not pool.finished.wait(_POLL_SECONDS):
                bar.show(pool.monitor.progress())
    except BaseException as fault:
        pool.fail(fault)
        pool.finished.wait(_CANCEL_SECONDS)
        raise
    if pool.faults:
        raise pool.faults[0]


class _ThreadPool(Generic[_T]):
    """A pool that grows on demand: each thread that takes a task starts one more, up to the limit."""

    def __init__(
        self, tasks: Iterator[_T], work: Callable[[_T, Monitor], None], threads: int, monitor: Monitor
    ) -> None:
        self.monitor = monitor
        self.finished = threading.Event()
        self.faults: list[BaseException] = []
        self._tasks, self._work = tasks, work
        self._unstarted, self._running = threads, 0
        self._lock = threading.Lock()

    def start_thread(self) -> None:
        self._unstarted -= 1
        self._running += 1
        try:
            threading.Thread(target=self._work_loop, name="epika-worker", daemon=True).start()
        except RuntimeError:  # The system cannot start another thread.
            self._unstarted = 0
            self._running -= 1
            if not self._running:
                raise MemoryError from None

    def fail(self, fault: BaseException) -> None:
        self.faults.append(fault)
        self.monitor.cancel()

    def _work_loop(self) -> None:
        try:
            while (task := self._next_task()) is not None:
                self._work(task, self.monitor)
        except BaseException as fault:
            self.fail(fault)
        with self._lock:
            self._running -= 1
            if not self._running:
                self.finished.set()

    def _next_task(self) -> _T | None:
        with self._lock:
            task = None if self.faults else next(self._tasks, None)
            if task is not None and self._unstarted:
                self.start_thread()
            return task
