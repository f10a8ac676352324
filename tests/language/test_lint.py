import pytest

import epika

_HEAD = "%agent: P(x{s i r})\n%init: 9 P()\n%start: 1950-01-01\n"


@pytest.mark.parametrize(
    ("lines", "name", "words"),
    [
        ("%timeline: { at 1968: stop }", "m.epi", "1968 days after the start"),
        ("%timeline: { at 1: move 0.5 P(x{s/r}) }", "m.epi", "not a share"),
    ],
)
def test_a_likely_mistake_gets_a_warning(lines, name, words):
    with pytest.warns(epika.EpikaWarning, match=words):
        epika.parse(_HEAD + lines, name=name)


@pytest.mark.parametrize(
    "lines", ["%timeline: { at 365: move 1 P(x{s/r}) }", "P(x{s/i}) @ inf\nP(x{s/r}) @ inf"]
)
def test_a_plain_one_gets_none(lines):
    assert epika.parse(_HEAD + lines).warnings == ()


def test_a_date_with_slashes_is_no_division():
    with pytest.raises(epika.EpikaError, match="could be a date or arithmetic"):
        epika.parse(_HEAD + "%timeline: { at 01/01/1968: stop }")
