"""Completion of command lines, through the scripts that real shells run."""

import os
import shlex
import shutil
import subprocess
import sys

import pytest

from epika._cli.main import epika as group
from epika.backends.methods import METHODS

MODEL = """\
%agent: P(x{s i})
%var: beta 1  %var: 'b; $(touch made)' 2  // %var: bygone 3
'infection' P(x{s/i}) @ beta
%obs: I |P(x{i})|  %obs: S |P(x{s})|
"""


@pytest.fixture
def files(folder):
    (folder / "mine.epi").write_text(MODEL)
    (folder / "more.ka").write_text("%scenario: lockdown {}\n%scenario: masks {}")
    (folder / "minutes.txt").touch()
    (folder / "old").mkdir()
    (folder / "old" / "first try.epi").touch()
    return folder


@pytest.fixture
def complete(cli, files, monkeypatch):
    """Asks as the script for bash does. The last word is the one at the cursor."""

    def call(line):
        words = ["epika", *line.split(" ")]
        monkeypatch.setenv("_EPIKA_COMPLETE", "bash_complete")
        monkeypatch.setenv("COMP_WORDS", "\n".join(words))
        monkeypatch.setenv("COMP_CWORD", str(len(words) - 1))
        lines = cli("").out.splitlines()
        return [each.removeprefix("plain,") if each.startswith("plain,") else each[:4] for each in lines]

    return call


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("com", "compare completion"),
        ("completion z", "zsh"),
        ("run sir --sc", "--scenario"),
        ("run --help --me", "--method"),
        ("run sir --method = s", "ssa"),
        ("run sir --method=s", "--method=ssa"),
        ("export sir --to ", "kappa sbml python"),
        ("run m", "mine.epi more.ka malaria measles"),
        ("models seir-a", "seir-age"),
        ("show sir od", "odes"),
        ("run ol", "file"),
        ("run old/f", "file"),
        ("run sir -o ", "file"),
        ("fit sir --data cases = mi", "file"),
        ("run mine.epi --set b", "beta"),
        ("run mine.epi --set beta = 2 --sweep b", "beta"),
        ("run mine.epi --observe I,", "I,I I,S"),
        ("run mine.epi --record ", "infection"),
        ("run mine.epi more.ka --scenario ", "lockdown masks baseline"),
        ("run mine.epi more.ka --scenario masks+l", "masks+lockdown"),
        ("run covid-ibm --scenario a", "app_tracing"),
        ("run missing.epi --set ", ""),
        ("run sir --until ", ""),
    ],
)
def test_the_words_offered(complete, line, expected):
    assert complete(line) == expected.split()


def test_every_command_and_method_is_offered(complete):
    assert complete("") == sorted(group.commands)
    assert complete("run sir --method ") == list(METHODS)


def test_clicks_own_variable_gives_the_same_script(cli, monkeypatch):
    script = cli("completion fish").out
    monkeypatch.setenv("_EPIKA_COMPLETE", "fish_source")
    assert cli("").out == script and "complete " in script
    monkeypatch.setenv("_EPIKA_COMPLETE", "csh_source")
    assert "use: epika completion" in cli("").err


_SESSIONS = {
    "bash": 'eval "$(epika completion bash)"; COMP_WORDS=(epika run mine.epi --set b); COMP_CWORD=4; '
    '_epika_completion epika; echo "${COMPREPLY[@]}"',
    "fish": "epika completion fish | source; complete -C 'epika run mine.epi --set b'",
}


@pytest.mark.parametrize("shell", _SESSIONS)
def test_a_real_shell_completes_without_loading_the_compiler(files, shell):
    if not shutil.which(shell):
        pytest.skip(f"needs {shell}")
    command = files / "old" / "epika"
    command.write_text(
        f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -X importtime -m epika "$@" 2>> imports\n'
    )
    command.chmod(0o755)
    environment = os.environ | {"PATH": f"{command.parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        [shell, "-c", _SESSIONS[shell]], cwd=files, env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == ["beta"], done.stderr
    imported = (files / "imports").read_text()
    assert "epika._cli.completion" in imported and "numpy" not in imported
