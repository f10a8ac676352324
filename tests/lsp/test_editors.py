"""The set-up for editors agrees with the language. `.ci/run` also packages the VS Code extension."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from epika.dsl import words
from epika.dsl.lalr import literal_terminals

ROOT = Path(__file__).parents[2]
GRAMMAR = json.loads((ROOT / "editors/vscode/syntaxes/epika.tmLanguage.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("scope", "expected"),
    [
        ("keyword.control", {word for word in literal_terminals() if word.isalpha()}),
        ("support.function", {*words.FUNCTIONS, *words.GENERATORS, *words.MEASURES, *words.FIRINGS}),
        ("constant.language.bracketed", {*words.BRACKETED, "not", "mod"}),
    ],
)
def test_the_grammar_for_vs_code_has_the_languages_words(scope, expected):
    [pattern] = [each["match"] for each in GRAMMAR["patterns"] if each.get("name") == f"{scope}.epika"]
    assert set(re.search(r"\(([\w|-]+)\)", pattern)[1].split("|")) == expected


_FIX_AND_RENAME = """
assert(vim.wait(60000, function() return #vim.diagnostic.get(0) > 0 end))
local found = vim.diagnostic.get(0)[1]
vim.api.nvim_win_set_cursor(0, { found.lnum + 1, found.col })
vim.lsp.buf.code_action({ apply = true })
assert(vim.wait(60000, function() return #vim.diagnostic.get(0) == 0 end))
vim.lsp.buf.rename("new rate")
assert(vim.wait(60000, function() return vim.fn.getline(1):find("new rate") ~= nil end))
vim.cmd("write")
"""


@pytest.mark.skipif(not shutil.which("nvim"), reason="needs Neovim")
def test_the_documented_set_up_for_neovim(tmp_path):
    page = (ROOT / "docs/how-to/editors.md").read_text(encoding="utf-8")
    (tmp_path / "init.lua").write_text(re.search(r"```lua\n(.*?)```", page, re.DOTALL)[1])
    (tmp_path / "steps.lua").write_text(_FIX_AND_RENAME)
    (tmp_path / "epika").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m epika "$@"\n')
    (tmp_path / "epika").chmod(0o755)
    (model := tmp_path / "m.epi").write_bytes("%var: beta 1\r\n%obs: '😷' 2 * betta\r\n".encode())
    environment = os.environ | {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "XDG_STATE_HOME": str(tmp_path),
    }
    command = ["nvim", "--headless", "-u", "init.lua", "-i", "NONE", "m.epi", "-S", "steps.lua", "+quit!"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, input="", capture_output=True, text=True)
    assert model.read_bytes().decode() == "%var: 'new rate' 1\r\n%obs: '😷' 2 * 'new rate'\r\n", done.stderr
