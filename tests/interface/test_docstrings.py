"""The API reference has every public name, and the docstrings cover every argument and field."""

import dataclasses
import inspect
import re
from functools import cached_property

import pytest

import epika
from support.manual import ROOT

NAMES = [name for name in epika.__all__ if name != "__version__"]


def undocumented(name, thing):
    text = thing.__doc__ or ""
    wanted = []
    if dataclasses.is_dataclass(thing):
        wanted = [each.name for each in dataclasses.fields(thing)]
    elif inspect.isfunction(thing):
        wanted = [each for each in inspect.signature(thing).parameters if each != "self"]
    if not text:
        yield name
    for each in wanted:
        if not each.startswith("_") and not re.search(rf"`{each}`|^ +\*?{each}:", text, re.MULTILINE):
            yield f"{name}: {each}"
    for key, member in inspect.getmembers(thing) if inspect.isclass(thing) else ():
        own = inspect.isfunction(member) and member.__module__.startswith("epika")
        lazy = isinstance(member, property | cached_property) and f" {key}:" not in text
        if not key.startswith("_") and (own or lazy):
            yield from undocumented(f"{name}.{key}", member)


@pytest.mark.parametrize("name", NAMES)
def test_each_argument_and_field_is_documented(name):
    assert list(undocumented(name, getattr(epika, name))) == []


def test_the_reference_has_every_public_name():
    page = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    assert set(NAMES) <= set(re.findall(r"^::: .*\.(\w+)$", page, re.MULTILINE))
