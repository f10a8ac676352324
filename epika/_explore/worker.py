"""A background thread that does only the latest job that it was given."""

import threading
import time
from collections.abc import Callable

from epika.backends.runtime.simulation import Monitor

_GRACE_SECONDS = 0.15
"""A job may run this long before a newer one cancels it, so that a moving slider still gets its curves."""

Job = Callable[[Monitor], None]


class Worker:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: Job | None = None
        self._running: tuple[Monitor, float] | None = None

    def submit(self, job: Job | None) -> None:
        """Cancels the running job, and puts this one in the place of any that waits."""
        with self._lock:
            self._waiting = job
            if self._running:
                monitor, started = self._running
                timer = threading.Timer(max(started + _GRACE_SECONDS - time.monotonic(), 0), monitor.cancel)
                timer.daemon = True
                timer.start()
            else:
                # A daemon, since a thread inside the compiler cannot be stopped and must not hold up Ctrl-C.
                self._running = Monitor(), time.monotonic()
                threading.Thread(target=self._work, name="epika-explore", daemon=True).start()

    def _work(self) -> None:
        while True:
            with self._lock:
                job, self._waiting, monitor = self._waiting, None, Monitor()
                self._running = (monitor, time.monotonic()) if job else None
            if not job:
                return
            job(monitor)
