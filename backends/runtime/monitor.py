"""Lets the main thread see and stop the work of others."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from epika.backends.runtime.batch import Batch


class Cancelled(Exception):
    """The work was stopped on request."""


class Monitor:
    def __init__(self) -> None:
        self.flag = np.zeros(1, np.int64)
        self._lock = threading.Lock()
        self._running: list[Batch] = []
        self._finished = 0

    def cancel(self) -> None:
        self.flag[0] = 1

    def check(self) -> None:
        if self.flag[0]:
            raise Cancelled

    def progress(self) -> float:
        """Runs' worth of simulated time so far."""
        with self._lock:
            return self._finished + sum(float(each.time.sum()) / (each.until or 1) for each in self._running)

    @contextmanager
    def watching(self, batch: Batch) -> Iterator[None]:
        with self._lock:
            self._running.append(batch)
        try:
            yield
        finally:
            with self._lock:
                self._running.remove(batch)
                self._finished += len(batch.time)
