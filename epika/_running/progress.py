"""A progress bar on standard error, for work that is slow enough to need one."""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.progress import Progress

_PATIENCE = 0.5
_LONG_COMPILE = 2.0
_COMPILER_AT_WORK = "numba:run_pass"
_NOTICE = "compiling for this machine, which can take half a minute; it is kept for later runs"


class ProgressBar:
    """Shows nothing unless standard error is a terminal, and leaves nothing behind but one notice."""

    _told = False

    def __init__(self, runs: int) -> None:
        self._runs = runs
        self._due = time.monotonic() + _PATIENCE
        self._bar: Progress | None = None
        self._listener: Any = None
        self._compiling = 0.0

    def __enter__(self) -> ProgressBar:
        return self

    def __exit__(self, *fault: object) -> None:
        if self._bar is not None:
            self._bar.stop()
        if self._listener is not None:
            sys.modules["numba.core.event"].unregister(_COMPILER_AT_WORK, self._listener)

    def show(self, done: float) -> None:
        if self._bar is None:
            if time.monotonic() < self._due or sys.stderr is None or not sys.stderr.isatty():
                return
            self._bar = _new_bar()
            self._bar.add_task("starting", total=None)
            self._bar.start()
        self._listen()
        if self._compiling > self._due + _LONG_COMPILE and not ProgressBar._told:
            ProgressBar._told = True
            self._bar.console.print(_NOTICE, highlight=False)
        if done > 0:
            description = f"run {min(int(done) + 1, self._runs):,} of {self._runs:,}"
            self._bar.update(self._bar.task_ids[0], description=description, completed=done, total=self._runs)
        self._bar.refresh()

    def _listen(self) -> None:
        """Notes when numba was last at work, once another thread has loaded it. A cached kernel is silent."""
        if self._listener is not None or not hasattr(sys.modules.get("numba"), "njit"):
            return
        from numba.core import event

        def note(_listener: object, _event: object) -> None:
            self._compiling = time.monotonic()

        self._listener = type("Listener", (event.Listener,), {"on_start": note, "on_end": note})()
        event.register(_COMPILER_AT_WORK, self._listener)


def _new_bar() -> Progress:
    from rich.console import Console
    from rich.progress import Progress

    return Progress(
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
