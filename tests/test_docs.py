"""The manual's examples run and print what it shows, its numbers are theirs, and its links lead somewhere.

With EPIKA_UPDATE_DOCS=1, the tests rewrite the outputs that differ, and the pictures.
"""

import os
import re
import shutil
import warnings
from pathlib import Path

import pytest

import epika
from epika.dsl import limits
from support.manual import PAGES, ROOT, blocks_of, differences, matches, prose_of, unsupported_numbers

_UPDATING = bool(os.environ.get("EPIKA_UPDATE_DOCS"))
_TEXTS = {page.relative_to(ROOT).as_posix(): page.read_text(encoding="utf-8") for page in PAGES}
_TEACHING = [name for name in _TEXTS if name.startswith(("docs/tutorials", "docs/how-to"))]
_WITH_EXAMPLES = [
    name
    for name, text in _TEXTS.items()
    if any(block.language in ("epi", "python", "console") for block in blocks_of(text))
]


def links_of(name):
    return re.findall(r'(?:\]\(|src=")(?!http|#)([^)"#\s]+)', prose_of(_TEXTS[name]))


@pytest.mark.parametrize("name", _WITH_EXAMPLES)
def test_the_examples_print_and_draw_what_the_page_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("ignore", epika.EpikaWarning)
    page, text = ROOT / name, _TEXTS[name]
    wrong = list(differences(text))
    pictures = [page.parent / each for each in links_of(name) if "images/examples/" in each]
    assert [each.name for each in pictures if not Path(each.name).exists()] == []
    if not _UPDATING:
        assert [text[start:end] for start, end, _ in wrong] == [real for _, _, real in wrong]
        return
    for start, end, real in reversed(wrong):
        text = text[:start] + real + text[end:]
    page.write_text(text, encoding="utf-8")
    for each in pictures:
        each.parent.mkdir(exist_ok=True)
        shutil.copy(each.name, each)


@pytest.mark.parametrize("name", [name for name in _TEACHING if name in _WITH_EXAMPLES])
def test_the_numbers_in_the_text_come_from_the_examples(name):
    assert unsupported_numbers(_TEXTS[name]) == []


def test_the_checks_notice_a_wrong_number():
    assert matches("R0 2.50\n...\nend", "R0   2.504\nmore 1\nend\n", 1e-4)
    assert not matches("R0 2.50", "R0 2.53", 1e-4) and not matches("R0", "R0 2.5", 1e-4)
    page = '```text title="Output"\n12,345 0.678\n```\n'
    assert unsupported_numbers(page + "About 12,000, or 68%, but not 13,000 or 0.69.") == ["13,000", "0.69"]


@pytest.mark.parametrize("name", _TEXTS)
def test_the_links_lead_somewhere(name):
    assert [each for each in links_of(name) if not ((ROOT / name).parent / each).exists()] == []


def test_the_contents_list_every_page_and_each_picture_is_shown():
    linked = {((ROOT / "docs" / each).resolve()) for each in links_of("docs/index.md")}
    assert [page for page in (ROOT / "docs").resolve().glob("*/*.md") if page not in linked] == []
    shown = {Path(each).name for name in _TEXTS for each in links_of(name)}
    assert [each.name for each in (ROOT / "docs").rglob("*.png") if each.name not in shown] == []


def test_no_page_installs_epika_by_name():
    assert [
        name
        for name, text in _TEXTS.items()
        if re.search(r"""install ["']?epika(?!\S* @)|epika\[\w+](?! @)""", text)
    ] == []


def test_every_limit_is_stated():
    stated = re.findall(r"\| ([\d,]+) \|$", _TEXTS["docs/reference/limits.md"], re.MULTILINE)
    real = [value for name, value in vars(limits).items() if name.isupper()]
    assert sorted(int(each.replace(",", "")) for each in stated) == sorted(real)
