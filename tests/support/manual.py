"""Runs the examples of a page of the manual, and compares what they print with what the page shows.

CONTRIBUTING.md says how to write an example.
"""

import contextlib
import functools
import io
import re
import shlex
from pathlib import Path
from typing import NamedTuple

import epika
from epika._cli.main import main

ROOT = Path(__file__).parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
OUTPUT = "Output"
_BLOCK = re.compile(
    r'^(?:<!-- within (\d+)% -->\n)?```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL
)
_NUMBER = r"(?<![\w.])-?\d+(?:,\d{3}(?!\d))*(?:\.\d+)?(?:e[-+]?\d+)?"
_WORD = re.compile(rf"\.\.\.|{_NUMBER}|\w+|\S")


class Block(NamedTuple):
    language: str
    title: str
    text: str
    tolerance: float
    """The relative error allowed in the numbers of its output."""
    start: int
    """Where its text starts in the page."""


def blocks_of(text):
    return [
        Block(each[2], each[3] or "", each[4], int(each[1] or 0) / 100 or 1e-4, each.start(4))
        for each in _BLOCK.finditer(text)
    ]


def prose_of(text):
    return _BLOCK.sub("", text)


def save(block):
    if block.title not in ("", OUTPUT):
        Path(block.title).write_text(block.text, encoding="utf-8")


def _value(word):
    return float(word.replace(",", "")) if re.fullmatch(_NUMBER, word) else None


def _last_place(word):
    """Returns the value of a unit in a number's last digit."""
    digits, _, power = word.partition("e")
    return 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))


def matches(shown, printed, tolerance):
    """Tests whether printed text is that shown, in which `...` stands for anything. Spacing is ignored."""
    wanted, found = _WORD.findall(shown), _WORD.findall(printed)

    def alike(one, other):
        first, second = _value(one), _value(other)
        if first is None or second is None:
            return one == other
        return abs(first - second) <= tolerance * abs(first) + _last_place(one) * ("." in one)

    places = {0}
    for word in wanted:
        if word == "...":
            places = set(range(min(places, default=len(found) + 1), len(found) + 1))
        else:
            places = {at + 1 for at in places if at < len(found) and alike(word, found[at])}
    return len(found) in places


def _printed(work):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        work()
    return text.getvalue()


def _command(line):
    program, *words = shlex.split(line.replace("\\\n", " "), comments=True)
    if program == "epika":
        assert main(words) == 0, line
    elif program in ("cat", "head"):
        lines = Path(words[-1]).read_text(encoding="utf-8").splitlines(keepends=True)
        print("".join(lines[: -int(words[0]) if program == "head" else None]), end="")
    else:
        raise AssertionError(f"a console block runs only epika, cat FILE and head -N FILE: {line}")


def differences(text):
    """Runs a page's blocks in order in the current folder.

    Yields the start and end of each output that the page shows wrongly, and what was really printed.
    """
    names, printed = {}, ""
    for block in blocks_of(text):
        save(block)
        outputs = []
        if block.language == "epi":
            assert epika.parse(block.text).digest
        elif block.language == "python":
            printed = _printed(functools.partial(exec, compile(block.text, "<page>", "exec"), names))
        elif block.title == OUTPUT:
            outputs.append((block.start, block.text, printed))
        elif block.language == "console":
            for each in re.finditer(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", block.text, re.MULTILINE):
                printed = _printed(functools.partial(_command, each[1]))
                outputs += [(block.start + each.start(2), each[2], printed)] * bool(each[2])
        for start, shown, real in outputs:
            if not matches(shown, real, block.tolerance):
                yield start, start + len(shown), real


def unsupported_numbers(text):
    """Lists the numbers in a page's prose that are no rounding of a number in one of its blocks.

    A percentage may stand for a share. Whole numbers below 10, years, and code and links are passed over.
    """
    known = [abs(_value(each)) for block in blocks_of(text) for each in re.findall(_NUMBER, block.text)]
    prose = re.sub(
        r"`[^`]*`|\]\([^)]*\)|<!--.*?-->|\[[^\]]*\]\(http|doi:\S+|^#.*", "", prose_of(text), flags=re.M
    )
    unsupported = []
    for word, percent, scale in re.findall(rf"(?<!-)({_NUMBER})(%)?( million)?", prose):
        value, factor = abs(_value(word)), 1e6 if scale else 1
        zeros = 0 if "." in word else len(re.search("0*$", word.replace(",", ""))[0])
        room = 0.5001 * _last_place(word) * 10 ** min(zeros, max(len(word.replace(",", "")) - 2, 0))
        shares = (1 / factor, 100) if percent else (1 / factor,)
        plain = re.fullmatch(r"\d|(19|20)\d\d", word) and not percent and not scale
        interval = percent and word in ("50", "90", "95")
        if not (plain or interval or any(abs(each * by - value) <= room for each in known for by in shares)):
            unsupported.append(word + percent + scale)
    return unsupported
