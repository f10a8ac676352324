"""Shows a progress bar on standard error during a slow run."""

import contextlib
import sys
import time
from typing import Any

_DELAY_SECONDS = 0.5
_LONG_COMPILE_SECONDS = 2.0
_COMPILE_EVENT = "numba:run_pass"
_NOTICE = "compiling for this machine, which can take half a minute; it is kept for later runs"


class ProgressBar(contextlib.ExitStack):
    """A bar that appears only on a terminal, and is erased afterwards. A slow compile prints one notice."""

    _notice_shown = False

    def __init__(self, runs: int) -> None:
        super().__init__()
        self._runs = runs
        self._show_at = time.monotonic() + _DELAY_SECONDS
        self._bar: Any = None
        self._listener: Any = None
        self._last_compiled = 0.0

    def show(self, done: float) -> None:
        if self._bar is None:
            if time.monotonic() < self._show_at or sys.stderr is None or not sys.stderr.isatty():
                return
            from rich.console import Console
            from rich.progress import Progress

            self._bar = Progress(
                console=Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task("starting", total=None)
            self.enter_context(self._bar)
        self._watch_compiler()
        if self._last_compiled > self._show_at + _LONG_COMPILE_SECONDS and not ProgressBar._notice_shown:
            ProgressBar._notice_shown = True
            self._bar.console.print(_NOTICE, highlight=False)
        if done > 0:
            description = f"run {min(int(done) + 1, self._runs):,} of {self._runs:,}"
            self._bar.update(self._bar.task_ids[0], description=description, completed=done, total=self._runs)
        self._bar.refresh()

    def _watch_compiler(self) -> None:
        """Subscribes to compile events, once another thread has loaded numba. A cached kernel sends none."""
        if self._listener is not None or not hasattr(sys.modules.get("numba"), "njit"):
            return
        from numba.core import event

        def note(_listener: object, _event: object) -> None:
            self._last_compiled = time.monotonic()

        self._listener = type("Listener", (event.Listener,), {"on_start": note, "on_end": note})()
        self.enter_context(event.install_listener(_COMPILE_EVENT, self._listener))
