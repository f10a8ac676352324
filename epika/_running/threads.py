"""Work on threads, with the caller's thread left free for progress and Ctrl-C.

The threads are daemons, unlike those of `concurrent.futures`: one that is inside the compiler cannot be
cancelled, and must not hold up an interrupted program.
"""

import threading
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from epika._running.progress import ProgressBar
from epika.backends.runtime.monitor import Monitor

_T = TypeVar("_T")
_NAME = "epika-worker"
_TICK = 0.1
_GRACE = 0.4


def work_through(tasks: Iterator[_T], work: Callable[[_T, Monitor], None], threads: int, runs: int) -> None:
    """Does each task on one of the threads, which take turns to advance `tasks`. A fault stops them all."""
    crew = _Crew(tasks, work, threads)
    try:
        with ProgressBar(runs) as bar:
            crew.hire()
            while not crew.finished.wait(_TICK):
                bar.show(crew.monitor.progress())
    except BaseException as fault:
        crew.fail(fault)
        crew.finished.wait(_GRACE)
        raise
    if crew.faults:
        raise crew.faults[0]


class _Crew(Generic[_T]):
    """Each thread that finds a task starts the next thread, so there is never more than one to spare."""

    def __init__(self, tasks: Iterator[_T], work: Callable[[_T, Monitor], None], threads: int) -> None:
        self.monitor = Monitor()
        self.finished = threading.Event()
        self.faults: list[BaseException] = []
        self._tasks, self._work = tasks, work
        self._vacancies, self._working = threads, 0
        self._lock = threading.Lock()

    def hire(self) -> None:
        self._vacancies -= 1
        self._working += 1
        try:
            threading.Thread(target=self._serve, name=_NAME, daemon=True).start()
        except RuntimeError:  # the system has no more threads to give
            self._vacancies = 0
            self._working -= 1
            if not self._working:
                raise MemoryError from None

    def fail(self, fault: BaseException) -> None:
        self.faults.append(fault)
        self.monitor.cancel()

    def _serve(self) -> None:
        try:
            while (task := self._take()) is not None:
                self._work(task, self.monitor)
        except BaseException as fault:
            self.fail(fault)
        with self._lock:
            self._working -= 1
            if not self._working:
                self.finished.set()

    def _take(self) -> _T | None:
        with self._lock:
            task = None if self.faults else next(self._tasks, None)
            if task is not None and self._vacancies:
                self.hire()
            return task
