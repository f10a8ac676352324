"""Shows a progress bar on standard error during a slow run."""

import contextlib
import sys
import time
from typing import Any

_DELAY_SECONDS = 0.5


class ProgressBar(contextlib.ExitStack):
    """A bar that appears only on a terminal, and is erased afterwards."""

    def __init__(self, runs: int) -> None:
        super().__init__()
        self._runs = runs
        self._show_at = time.monotonic() + _DELAY_SECONDS
        self._bar: Any = None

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
        if done > 0:
            description = f"run {min(int(done) + 1, self._runs):,} of {self._runs:,}"
            self._bar.update(self._bar.task_ids[0], description=description, completed=done, total=self._runs)
        self._bar.refresh()
