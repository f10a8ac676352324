"""Runs tasks on a thread pool, and keeps the caller's thread free for progress and Ctrl-C.

The threads are daemons, unlike those of `concurrent.futures`: one that is inside the compiler cannot be
cancelled, and must not hold up an interrupted program.
"""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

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
    """Calls `work` on each task. The first exception cancels all the threads, and is raised again here.

    The pool grows on demand: each thread that takes a task starts one more, up to the limit.
    """
    watched = monitor or Monitor()
    started: list[threading.Event] = []  # Each is set when its thread ends.
    faults: list[BaseException] = []
    lock = threading.Lock()

    def start_thread() -> None:
        ended = threading.Event()
        with contextlib.suppress(RuntimeError):  # The system cannot start another thread.
            threading.Thread(target=work_loop, args=[ended], name="epika-worker", daemon=True).start()
            started.append(ended)

    def next_task() -> _T | None:
        with lock:
            task = None if faults else next(tasks, None)
            if task is not None and len(started) < threads:
                start_thread()
            return task

    def work_loop(ended: threading.Event) -> None:
        try:
            while (task := next_task()) is not None:
                work(task, watched)
        except BaseException as fault:
            faults.append(fault)
            watched.cancel()
        ended.set()

    try:
        with ProgressBar(runs) as bar:
            with lock:
                start_thread()
            for ended in started:  # A thread lists any that it starts before it ends.
                while not ended.wait(_POLL_SECONDS):
                    bar.show(watched.progress())
    except BaseException as fault:
        faults.append(fault)
        watched.cancel()
        deadline = time.monotonic() + _CANCEL_SECONDS
        for ended in started:
            ended.wait(deadline - time.monotonic())
        raise
    if faults or not started:
        raise faults[0] if faults else MemoryError
