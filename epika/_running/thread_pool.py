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
from typing import TypeVar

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


def run_on_threads(
    tasks: Iterator[_T],
    work: Callable[[_T, Monitor], None],
    threads: int,
    runs: int,
    monitor: Monitor | None = None,
) -> None:
    """Calls `work` on each task. The first exception cancels all the threads, and is raised again here.

    The pool grows on demand: each thread that takes a task starts one more, up to the limit.
    """
    watched = monitor or Monitor()
    started: list[threading.Lock] = []  # Each is held until its thread has finished.
    faults: list[BaseException] = []
    lock = threading.Lock()

    def start_thread() -> None:
        with contextlib.suppress(RuntimeError):  # The system cannot start another thread.
            started.append(_start(work_loop))

    def next_task() -> _T | None:
        with lock:
            task = None if faults else next(tasks, None)
            if task is not None and len(started) < threads:
                start_thread()
            return task

    def work_loop() -> None:
        try:
            while (task := next_task()) is not None:
                work(task, watched)
        except BaseException as fault:
            faults.append(fault)
            watched.cancel()

    try:
        with ProgressBar(runs) as bar:
            with lock:
                start_thread()
            for running in started:  # A thread lists any that it starts before it ends.
                while not running.acquire(timeout=_POLL_SECONDS):
                    bar.show(watched.progress())
                running.release()
    except BaseException as fault:
        faults.append(fault)
        watched.cancel()
        deadline = time.monotonic() + _CANCEL_SECONDS
        for running in started:
            running.acquire(timeout=max(deadline - time.monotonic(), 0))
        raise
    if faults or not started:
        raise faults[0] if faults else MemoryError
