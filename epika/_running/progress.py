"""A progress bar on standard error, for work that is slow enough to need one."""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_PATIENCE = 0.5


class ProgressBar:
    """Shows nothing unless standard error is a terminal, and leaves nothing behind."""

    def __init__(self, runs: int) -> None:
        self._runs = runs
        self._due = time.monotonic() + _PATIENCE
        self._bar: Progress | None = None

    def __enter__(self) -> ProgressBar:
        return self

    def __exit__(self, *fault: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def show(self, done: float) -> None:
        if self._bar is None:
            if time.monotonic() < self._due or sys.stderr is None or not sys.stderr.isatty():
                return
            self._bar = _new_bar()
            self._bar.add_task("compiling", total=None)
            self._bar.start()
        if done > 0:
            description = f"run {min(int(done) + 1, self._runs):,} of {self._runs:,}"
            self._bar.update(self._bar.task_ids[0], description=description, completed=done, total=self._runs)
        self._bar.refresh()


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
