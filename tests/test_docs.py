"""The manual's examples run, its links lead somewhere, and its limits are the real ones.

A page's blocks run in order in one folder. An `epi` block must compile; one with a file name after the
language, like any other such block, is saved under that name.
"""

import re
import shlex
import warnings
from pathlib import Path

import pytest

import epika
from epika._cli.main import main
from epika.dsl import limits

_ROOT = Path(__file__).parents[1]
_PAGES = [_ROOT / "README.md", *sorted((_ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(r"^```(\w+) ?([\w.-]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def _blocks(page):
    found = _BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in found if block[1] or block[0] in ("epi", "python", "console")]


@pytest.mark.parametrize("page", [page for page in _PAGES if _blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("ignore", epika.EpikaWarning)
    names = {}
    for language, file, text in _blocks(page):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        if language == "epi":
            assert epika.parse(text).digest
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "console":
            for line in re.findall(r"^\$ epika (.*)", text, re.MULTILINE):
                assert main(shlex.split(line, comments=True)) == 0, line


@pytest.mark.parametrize("page", _PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#\s]+)", _BLOCK.sub("", page.read_text(encoding="utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = _PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in _PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_every_limit_is_stated():
    stated = re.findall(r"\| ([\d,]+) \|$", (_ROOT / "docs/limits.md").read_text(), re.MULTILINE)
    real = [value for name, value in vars(limits).items() if name.isupper()]
    assert sorted(int(each.replace(",", "")) for each in stated) == sorted(real)
