"""Text files: finds what separates the cells, and splits the rows."""

import contextlib
import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

from epika.dsl import limits
from epika.dsl.data.grid import Grid, Row, tidy_rows
from epika.dsl.data.numbers import is_number
from epika.dsl.diagnostics import Code, Span, error

# In order of trust: a comma may be part of a number, but a tab or a semicolon hardly is.
_SEPARATORS = "\t;,|"
_DECLARED = re.compile(r'"?sep=([^\w"\n])"?[;,\t ]*$', re.IGNORECASE)
_COMMENT = re.compile(r"```|\s*#(?!\d|N/A|[A-Z/0]+[!?])")
_SAMPLE_LINES = 200
_NUMBER_WEIGHT = 10
_END = "\0"


def text_grid(text: str, name: str, span: Span, one_column: bool) -> Grid:
    """`one_column` says that the file may have no separator at all, and its cells may hold spaces."""
    limits.check(text.count("\n"), limits.DATA_CELLS, f"rows in {name}", span)
    lines = text.split("\n")
    declared = _DECLARED.match(lines[0])
    if declared:
        lines[0] = ""
    comments = _take_comments(lines)
    sample = list(islice(filter(str.strip, lines), _SAMPLE_LINES))
    separator = declared[1] if declared else _separator(sample, one_column)
    if text.count(separator) + len(lines) > limits.DATA_CELLS:
        with contextlib.suppress(csv.Error):  # counting first is many times as quick as keeping them
            cells = sum(map(len, _reader(lines, separator))) - 1
            limits.check(cells, limits.DATA_CELLS, f"cells in {name}", span)
    rows = tidy_rows(_records(lines, separator, name, span), name, span)
    grid = Grid(name, span, tuple(rows), separator, any(line.startswith('"') for line in sample))
    return grid if one_column or not rows else _with_commented_header(grid, comments)


def _take_comments(lines: list[str]) -> dict[int, str]:
    """Blanks the lines that start with # or a Markdown fence, and gives their text by line number."""
    comments = {}
    for number, line in enumerate(lines, 1):
        if _COMMENT.match(line):
            comments[number], lines[number - 1] = line.lstrip("# \t"), ""
    return comments


def _with_commented_header(grid: Grid, comments: dict[int, str]) -> Grid:
    """numpy writes its header as a comment."""
    first = grid.rows[0]
    names = _split(comments.get(first.number - 1, ""), grid.separator)
    if len(names) == len(first.texts) and not any(map(is_number, names)) and is_number(first.texts[-1]):
        return replace(grid, rows=(Row(first.number - 1, tuple(names)), *grid.rows))
    return grid


def _separator(sample: Sequence[str], one_column: bool) -> str:
    scores = {separator: _score(sample, separator, one_column) for separator in _SEPARATORS}
    best = max(scores.values())
    quoted = all(re.match(r'"[^"]*" +\S', line) for line in sample[-2:])
    spaces_may_separate = not one_column or quoted
    if spaces_may_separate and best < _NUMBER_WEIGHT and _score(sample, " ", False) > 2 * best:
        return " "
    return next((each for each, score in scores.items() if best and score >= 0.6 * best), "\t")


def _score(sample: Sequence[str], separator: str, one_column: bool) -> int:
    """How many lines it splits. Those in which it sets a number free count for more."""
    split = [cells for line in sample if len(cells := _split(line, separator)) > 1]
    if one_column and 2 * len(split) <= len(sample) and not _split_together(sample, separator):
        return 0
    return sum(_NUMBER_WEIGHT if any(map(is_number, cells)) else 1 for cells in split)


def _split_together(sample: Sequence[str], separator: str) -> bool:
    """Whether it splits off numbers on several lines, as in a short table among long notes."""
    return sum(any(map(is_number, _split(line, separator)[1:])) for line in sample) > 1


def _split(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(_reader([line], separator), [])]
    except csv.Error:
        return []


def _reader(lines: Sequence[str], separator: str) -> Iterator[list[str]]:
    ended = (f"{line.strip() if separator == ' ' else line}\n" for line in lines)
    return csv.reader(chain(ended, [_END]), delimiter=separator, skipinitialspace=True)


def _records(lines: Sequence[str], separator: str, name: str, span: Span) -> Iterator[tuple[int, list[str]]]:
    number = 1
    try:
        for record in _reader(lines, separator):
            if record == [_END] and number > len(lines):
                return
            if record and record[-1].endswith(_END):
                break
            yield number, record
            number += 1 + sum(cell.count("\n") for cell in record)
    except csv.Error:
        pass
    raise error(
        Code.DATA, f"{name}, row {number}: a cell is far too long, or its quote is never closed", span
    )
