"""Serves the page on the loopback interface, and answers each open page over a WebSocket.

Every request needs the random token of the address. It must also name a loopback host, which defeats DNS
rebinding, and must not come from a page of another origin.
"""

import asyncio
import contextlib
import hmac
import os
import secrets
import threading
import time
import warnings
import webbrowser
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import orjson
from bokeh.util.paths import static_path
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application, HTTPError, RequestHandler
from tornado.websocket import WebSocketClosedError, WebSocketHandler

from epika._explore.controls import describe
from epika._explore.session import Session, error_text
from epika._explore.watcher import Loaded, Watcher
from epika.dsl.diagnostics import Code, error

_ADDRESS = "127.0.0.1"
_LOOPBACK_NAMES = (_ADDRESS, "localhost")
_POLL_SECONDS = 0.2
_STATIC = Path(__file__).parent / "static"
_BOKEH = ("bokeh.min.js", "bokeh-api.min.js", "bokeh-mathjax.min.js")
_FILES = {
    "": _STATIC / "index.html",
    **{each.name: each for each in _STATIC.iterdir() if each.suffix in (".js", ".css")},
    **{name: static_path() / "js" / name for name in _BOKEH},
}
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


class _Explorer:
    """Holds the latest version of the model that compiles, and tells the open pages of each change."""

    def __init__(self, watcher: Watcher, initial: Mapping[str, Any]) -> None:
        self.token, self.pages = secrets.token_urlsafe(24), set[_Socket]()
        self.loaded: Loaded | None = None
        self.message: dict[str, Any] = {"type": "model", "initial": initial, "model": None, "error": None}
        self._watcher = watcher

    def follow(self, loop: asyncio.AbstractEventLoop) -> None:
        """Polls the files for ever. Unlike a notification, that works on every file system and editor."""
        while True:
            if self._watcher.has_changed():
                loop.call_soon_threadsafe(self._announce, *self._reloaded())
            time.sleep(_POLL_SECONDS)

    def _reloaded(self) -> tuple[Loaded | None, Mapping[str, Any]]:
        try:
            loaded = self._watcher.load()
            return loaded, {"model": describe(loaded.builds), "error": None}
        except Exception as fault:
            return None, {"error": error_text(fault)}

    def _announce(self, loaded: Loaded | None, change: Mapping[str, Any]) -> None:
        self.loaded, self.message = loaded or self.loaded, {**self.message, **change}
        for page in self.pages:
            page.send(self.message)


class _Guarded(RequestHandler):
    def initialize(self, explorer: _Explorer) -> None:
        self.explorer = explorer

    def set_default_headers(self) -> None:
        self.set_header("Content-Security-Policy", _POLICY)
        self.set_header("Cache-Control", "no-store")
        self.set_header("Referrer-Policy", "no-referrer")
        self.set_header("X-Content-Type-Options", "nosniff")

    def prepare(self) -> None:
        request, own = self.request, f"http://{self.request.host}"
        token = request.query_arguments.get("token", [b""])[0]
        known = hmac.compare_digest(token, self.explorer.token.encode())
        if not known or request.host_name not in _LOOPBACK_NAMES or request.headers.get("Origin", own) != own:
            raise HTTPError(403)

    def write_error(self, status_code: int, **_: Any) -> None:
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish("Open the whole address that epika explore printed, with its token.\n")

    def log_exception(self, *_: Any) -> None:
        """A refused request is no news to the person at the terminal."""


class _File(_Guarded):
    def get(self, name: str) -> None:
        if name not in _FILES:
            raise HTTPError(404)
        content = _FILES[name].read_bytes()
        self.set_header("Content-Type", f"{_TYPES[_FILES[name].suffix]}; charset=utf-8")
        self.finish(content if name else content.replace(b"{token}", self.explorer.token.encode()))


class _Socket(_Guarded, WebSocketHandler):
    def open(self, *_: str, **__: str) -> None:
        loop = asyncio.get_running_loop()
        self._session = Session(lambda message: loop.call_soon_threadsafe(self.send, message))
        self.set_nodelay(True)
        self.explorer.pages.add(self)
        self.send(self.explorer.message)

    def on_message(self, message: str | bytes) -> None:
        with contextlib.suppress(orjson.JSONDecodeError):
            if self.explorer.loaded and isinstance(request := orjson.loads(message), dict):
                self._session.answer(self.explorer.loaded, request)

    def on_close(self) -> None:
        if self in self.explorer.pages:
            self.explorer.pages.remove(self)
            self._session.close()

    def send(self, message: Mapping[str, Any]) -> None:
        with contextlib.suppress(WebSocketClosedError):
            sent = self.write_message(orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY))
            # The page may have closed. Reading the exception keeps asyncio from logging it.
            sent.add_done_callback(lambda done: done.cancelled() or done.exception())


def serve(
    watcher: Watcher, initial: Mapping[str, Any], port: int, browser: bool, announce: Callable[[str], None]
) -> None:
    """Serves the page until interrupted. `initial` has its first settings. `announce` gets its URL."""
    explorer = _Explorer(watcher, initial)
    try:
        sockets = bind_sockets(port, _ADDRESS)
    except OSError as fault:
        message = f"cannot listen on port {port}: {os.strerror(fault.errno or 0)}"
        raise error(Code.CALL, message, hint="leave --port out, and a free one is chosen") from None
    address = f"http://{_ADDRESS}:{sockets[0].getsockname()[1]}/?token={explorer.token}"
    warnings.filterwarnings("ignore", "Glyph .* missing")  # The diagram shows that anyway.

    async def listen() -> None:
        routes: Any = [("/socket", _Socket, {"explorer": explorer}), ("/(.*)", _File, {"explorer": explorer})]
        HTTPServer(Application(routes, log_function=lambda _: None)).add_sockets(sockets)
        announce(address)
        threading.Thread(target=explorer.follow, args=[asyncio.get_running_loop()], daemon=True).start()
        if browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        await asyncio.Event().wait()

    asyncio.run(listen())
