"""Each example on the page of errors gives its code and no other, and each remedy gives none."""

import re
import shlex
import socket
from pathlib import Path

import pytest

from epika._cli.main import main
from epika._running import cluster
from epika.dsl.diagnostics import Code
from support.manual import ROOT, blocks_of, save

PAGE = (ROOT / "docs/reference/errors.md").read_text(encoding="utf-8")
ENTRIES = re.findall(r"^### (\w+)\n(.*?)(?=^##|\Z)", PAGE, re.MULTILINE | re.DOTALL)
MESSAGE, FIRST_LINES = (block.text for block in blocks_of(PAGE)[:2])


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Gives a function that follows part of an entry as a reader would, and returns the status and messages.

    Files and the command stay as they are from one part to the next, unless that part shows others.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    command = "epika run model.epi"

    def follow(text):
        nonlocal command
        blocks = blocks_of(text)
        assert blocks
        for block in blocks:
            save(block)
            if block.language == "sh":
                command = block.text
            elif not block.title:
                Path("model.epi").write_text(FIRST_LINES + block.text, encoding="utf-8")
        with socket.socket() as ours:  # bound and not listening, so no real scheduler is ever called
            ours.bind(("127.0.0.1", 0))
            line = re.sub(r"tcp://\S+", f"tcp://127.0.0.1:{ours.getsockname()[1]}", command)
            return main(shlex.split(line)[1:]), capsys.readouterr().err

    Path("model.epi").write_text(FIRST_LINES, encoding="utf-8")
    return follow


def codes_in(messages):
    return set(re.findall(r"^(?:error|warning)\[(\w+)]", messages, re.MULTILINE))


def test_each_code_is_explained_once():
    assert sorted(code for code, _ in ENTRIES) == sorted(code.value for code in Code)


@pytest.mark.parametrize(
    "code", [pytest.param(code, marks=[pytest.mark.slow] * ("epika fit" in text)) for code, text in ENTRIES]
)
def test_the_example_gives_its_code_and_the_remedy_gives_none(code, follow):
    example, remedy = dict(ENTRIES)[code].split("**Remedy.**")
    status, messages = follow(example)
    assert codes_in(messages) == {code}, messages
    assert status == {"W": 0, "E": 2 if code == Code.CALL.value else 1}[code[0]]
    status, messages = follow(remedy)
    assert (status, codes_in(messages)) == (0, set()), messages


def test_the_message_at_the_top_is_a_real_one(follow):
    assert follow(dict(ENTRIES)["E203"].split("**Remedy.**")[0])[1] == MESSAGE
