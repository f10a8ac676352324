"""Answers the requests of one open page, on background threads."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from epika._explore import curves, views
from epika._explore.watcher import Loaded
from epika._explore.worker import Worker
from epika._options import read_params
from epika._output.tables import csv_chunks
from epika._result import Result
from epika._running.plan import RunPlan
from epika.backends.runtime.simulation import Cancelled, Monitor
from epika.dsl.diagnostics import EpikaError, printable

_PROGRESS_SECONDS = 0.2
_VIEWS = {"diagram": views.diagram, "equations": views.equations}

_Message = Mapping[str, Any]


def error_text(fault: Exception) -> str:
    if isinstance(fault, EpikaError):
        return str(fault)
    if isinstance(fault, MemoryError):
        return "out of memory: try fewer runs or an earlier end"
    return printable(f"internal error: {type(fault).__name__}: {fault}")


class Session:
    """A request has a `type` and a number `id`, which its answers repeat. Any thread may call `send`."""

    def __init__(self, send: Callable[[_Message], object]) -> None:
        self._send = send
        self._runs, self._theory, self._views = Worker(), Worker(), Worker()
        self._result: Result | None = None

    def answer(self, loaded: Loaded, request: _Message) -> None:
        kind = request.get("type")
        if kind == "run":
            self._runs.submit(partial(self._run, loaded, request))
        elif kind == "csv" and self._result:
            self._reply(request, {"text": b"".join(csv_chunks(self._result)).decode()})
        elif isinstance(kind, str) and kind in _VIEWS:
            self._views.submit(partial(self._view, loaded, request))

    def close(self) -> None:
        for worker in (self._runs, self._theory, self._views):
            worker.submit(None)

    def _reply(self, request: _Message, content: _Message) -> None:
        self._send({"type": request["type"], "id": request.get("id"), **content})

    @contextlib.contextmanager
    def _answering(self, request: _Message) -> Iterator[None]:
        """Sends an error in place of the answer. A request that was cancelled gets no answer."""
        try:
            yield
        except Cancelled:
            pass
        except Exception as fault:
            self._reply(request, {"error": error_text(fault)})

    def _run(self, loaded: Loaded, request: _Message, monitor: Monitor) -> None:
        finished, watched = threading.Event(), [(monitor, 1)]

        def watch(runs: int) -> Monitor:
            watched.append((monitor.unwatched(), runs))
            return watched[-1][0]

        def report() -> None:
            while not finished.wait(_PROGRESS_SECONDS):
                latest, runs = watched[-1]
                self._reply({**request, "type": "progress"}, {"done": latest.progress(), "runs": runs})

        threading.Thread(target=report, daemon=True).start()
        with self._answering(request), contextlib.ExitStack() as stack:
            stack.callback(finished.set)
            plan = curves.plan_of(loaded, request)
            self._result, shown = curves.run(loaded, plan, watch)
            self._reply(request, shown)
            self._theory.submit(partial(self._analyse, loaded, plan, {**request, "type": "outbreak"}))

    def _analyse(self, loaded: Loaded, plan: RunPlan, request: _Message, _: Monitor) -> None:
        with self._answering(request):
            self._reply(request, views.early_outbreak(loaded, plan))

    def _view(self, loaded: Loaded, request: _Message, _: Monitor) -> None:
        with self._answering(request):
            params = read_params(request.get("params"), loaded.builds.base.model)
            self._reply(request, _VIEWS[request["type"]](views.build_of(loaded, params)))
