"""Runs tasks on a thread pool, and keeps the caller's thread free for progress and Ctrl-C.

The threads are daemons, unlike those of `concurrent.futures`: one that is inside the compiler cannot be
cancelled, and must not hold up an interrupted program. Starting a thread takes as long as a small run, so one
that has finished waits a moment for more work.
"""

from __future__ import annotations

import contextlib
import os
import queue
import threading
import time
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from epika._running.progress import ProgressBar
from epika.backends.runtime.simulation import Monitor

_T = TypeVar("_T")
_POLL_SECONDS = 0.1
_CANCEL_SECONDS = 0.4
_IDLE_SECONDS = 0.2

_Job = tuple[Callable[[], None], "threading.Lock"]
"""A function, and a lock to release when it has returned."""
_idle: list[queue.SimpleQueue[_Job]] = []
"""The inbox of each thread that waits for a job. Whoever takes one from the list must give it a job."""
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def _start(function: Callable[[], None]) -> threading.Lock:
    """Calls a function on another thread. Returns a lock that is held until it has returned."""
    running = threading.Lock()
    running.acquire()
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = queue.SimpleQueue()
        threading.Thread(target=_serve, args=[inbox], name="epika-worker", daemon=True).start()
    inbox.put((function, running))
    return running


def _serve(inbox: queue.SimpleQueue[_Job]) -> None:
    while True:
        try:
            function, running = inbox.get(timeout=_IDLE_SECONDS)
        except queue.Empty:
            with contextlib.suppress(ValueError):  # Unless it is in the list, a job is on its way.
                _idle.remove(inbox)
                return
            continue
        function()
        del function  # It refers to the result, which the user may want to free.
        _idle.append(inbox)
        running.release()


class _Team(Generic[_T]):
    """The threads of one call. It grows on demand: each thread that takes a task starts one more.

    Closures that call each other would form a cycle, and keep the result in memory after its last use.
    """

    def __init__(
        self, tasks: Iterator[_T], work: Callable[[_T, Monitor], None], most: int, monitor: Monitor
    ) -> None:
        self._tasks, self._work, self._most, self._monitor = tasks, work, most, monitor
        self._lock = threading.RLock()
        self.started: list[threading.Lock] = []
        """Each is held until its thread has finished."""
        self.faults: list[BaseException] = []

    def grow(self) -> None:
        with self._lock, contextlib.suppress(RuntimeError):  # The system cannot start another thread.
            self.started.append(_start(self._work_loop))

    def cancel(self, fault: BaseException) -> None:
        self.faults.append(fault)
        self._monitor.cancel()

    def _next_task(self) -> _T | None:
        with self._lock:
            task = None if self.faults else next(self._tasks, None)
            if task is not None and len(self.started) < self._most:
                self.grow()
            return task

    def _work_loop(self) -> None:
        try:
            while (task := self._next_task()) is not None:
                self._work(task, self._monitor)
        except BaseException as fault:
            self.cancel(fault)


def run_on_threads(
    tasks: Iterator[_T],
    work: Callable[[_T, Monitor], None],
    threads: int,
    runs: int,
    monitor: Monitor | None = None,
) -> None:
    """Calls `work` on each task. The first exception cancels all the threads, and is raised again here."""
    watched = monitor or Monitor()
    team = _Team(tasks, work, threads, watched)
    try:
        with ProgressBar(runs) as bar:
            team.grow()
            for running in team.started:  # A thread lists any that it starts before it ends.
                while not running.acquire(timeout=_POLL_SECONDS):
                    bar.show(watched.progress())
                running.release()
    except BaseException as fault:
        team.cancel(fault)
        deadline = time.monotonic() + _CANCEL_SECONDS
        for running in team.started:
            running.acquire(timeout=max(deadline - time.monotonic(), 0))
        raise
    if team.faults or not team.started:
        raise team.faults[0] if team.faults else MemoryError
