"""Tries a short run on the caller's own thread, since handing it to another would add a third to its time.

Python cannot act on Ctrl-C or show progress while that thread is in a kernel. A timer therefore cancels a run
that turns out to be long, and the caller starts it again on the thread pool.
"""

import contextvars
import math
import os
import threading
import time
from collections.abc import Callable

from epika.backends.runtime.simulation import Cancelled, Monitor

SHORT_SECONDS = 0.01
_LONGEST_SECONDS = 0.1


class _Timer:
    """Runs that start close together share a monitor, and the one thread that will cancel it."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._latest = Monitor(), -math.inf

    def monitor(self) -> Monitor:
        monitor, started = self._latest
        if (now := time.monotonic()) > started + _LONGEST_SECONDS / 2:
            monitor = Monitor()
            timer = threading.Timer(_LONGEST_SECONDS, monitor.cancel)
            timer.daemon = True
            try:
                timer.start()
            except RuntimeError:  # The system cannot start another thread.
                raise Cancelled from None
            self._latest = monitor, now
        return monitor


_timer = _Timer()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_timer.forget)


def finishes_here(work: Callable[[Monitor], None]) -> bool:
    """Calls `work` without the caller's numpy settings, and says whether it finished in time."""
    try:
        contextvars.Context().run(work, _timer.monitor())
    except Cancelled:
        return False
    return True
