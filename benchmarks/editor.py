"""How long an editor waits for `epika lsp`, with the largest bundled model open."""

import itertools
import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from benchmarks.measure import Settings, timed, warm_times
from benchmarks.report import Line, Target

_MODEL = Path(str(files("epika.models").joinpath("covid-ibm.epi")))
_NAME = "quarantine_days"
"""A variable of that model. The cursor stands at its first use."""


class _Client:
    """It does as little as it can, so that the time is the server's."""

    def __init__(self, server: "subprocess.Popen[bytes]") -> None:
        assert server.stdin and server.stdout
        self._requests, self._answers = server.stdin, server.stdout
        self._numbers = itertools.count(1)

    def tell(self, method: str, params: object, **more: int) -> None:
        body = json.dumps({"jsonrpc": "2.0", "method": method, "params": params, **more}).encode()
        self._requests.write(b"Content-Length: %d\r\n\r\n%b" % (len(body), body))
        self._requests.flush()

    def ask(self, method: str, params: object) -> Any:
        self.tell(method, params, id=next(self._numbers))
        return self.wait("id")["result"]

    def wait(self, key: str) -> Any:
        """Returns the next message with the key `id`, an answer, or `method`, a notification."""
        while True:
            headers = dict(line.split(b":") for line in iter(self._answers.readline, b"\r\n"))
            if key in (message := json.loads(self._answers.read(int(headers[b"Content-Length"])))):
                return message


def answers(settings: Settings) -> Iterator[Line]:
    text, document = _MODEL.read_text(encoding="utf-8"), {"uri": _MODEL.as_uri()}
    before = text[: text.index(_NAME)].split("\n")
    at = {"textDocument": document, "position": {"line": len(before) - 1, "character": len(before[-1])}}
    command, versions = [sys.executable, "-m", "epika", "lsp"], itertools.count(1)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
        client = _Client(server)
        startup, _ = timed(partial(client.ask, "initialize", {"capabilities": {}}))
        opened = {**document, "languageId": "epika", "version": 0, "text": text}
        client.tell("textDocument/didOpen", {"textDocument": opened})
        client.wait("method")

        def edit(ending: str, request: str = "", **more: object) -> None:
            """Each text is new, so that the time includes checking it."""
            version = next(versions)
            change = {"text": f"{text}\n// {version}\n{ending}"}
            params = {"textDocument": {**document, "version": version}, "contentChanges": [change]}
            client.tell("textDocument/didChange", params)
            if request:
                assert client.ask(f"textDocument/{request}", at | more)
            else:
                while client.wait("method")["params"]["version"] != version:
                    pass

        def rename() -> None:
            assert client.ask("textDocument/rename", at | {"newName": f"days_{next(versions)}"})

        works: dict[str, Callable[[], None]] = {
            "an edit, and its diagnostics": partial(edit, ""),
            "the same with an unknown name": partial(edit, "%obs: n P"),
            "the same with a half-typed rule": partial(edit, "P(x{"),
            "an edit, and completion": partial(edit, "P(x{", "completion"),
            "an edit, and hover": partial(edit, "", "hover"),
            "an edit, and references": partial(edit, "", "references", context={"includeDeclaration": True}),
            "an edit, and the outline": partial(edit, "", "documentSymbol"),
            "rename": rename,
        }
        for label, work in works.items():
            (seconds,) = warm_times(settings, work)
            yield Line(label, seconds, startup, 1000 * seconds, Target(200, True), " ms")
        client.ask("shutdown", None)
        client.tell("exit", None)
