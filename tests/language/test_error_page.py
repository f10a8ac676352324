import re
from pathlib import Path

import pytest
from language.reading import read

from epika.dsl.diagnostics import Code, EpikaError

PAGE = (Path(__file__).parents[2] / "docs/reference/errors.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"^### (\w+)\n[^#]*?```text\n(.*?)```", PAGE, re.MULTILINE | re.DOTALL)
FOUND_ON_READING = re.compile(r"E10[1-4]|E2..|E302|W1..|W20[13]")


def test_each_code_is_explained_once_with_an_example():
    assert sorted(code for code, _ in EXAMPLES) == sorted(code.value for code in Code)


@pytest.mark.parametrize("code", [code for code, _ in EXAMPLES if FOUND_ON_READING.fullmatch(code)])
def test_an_example_gives_its_code(code):
    try:
        found = read("%agent: P(x{s i r})\n" + dict(EXAMPLES)[code], "model.ka").warnings
    except EpikaError as fault:
        found = fault.diagnostics
    assert [each.code for each in found] == [code]


@pytest.mark.parametrize("code", [code for code, _ in EXAMPLES if re.fullmatch("W20[4-9]", code)])
def test_an_example_of_a_likely_mistake_gives_its_code(code):
    assert [each.code for each in read("%agent: P(x{s i r})\n" + dict(EXAMPLES)[code]).warnings] == [code]
