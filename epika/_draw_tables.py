"""Reads the `draws=` argument: a number, or a table in a file, a fit, a data frame or a dict."""

import itertools
import json
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from epika import _arguments as arguments
from epika._draws import Draws
from epika.compiler.analysis.dependence import time_variables
from epika.compiler.front import setting_targets
from epika.compiler.front.context import canonical_name, full_name
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.dates import unit_length
from epika.compiler.ir.expr import Const
from epika.compiler.ir.model import RuleModel
from epika.dsl import files, limits
from epika.dsl.data.body import is_index_name
from epika.dsl.data.cells import Labels, is_missing
from epika.dsl.data.draws import read_draw_table
from epika.dsl.diagnostics import Code, EpikaError, error

FIT_FORMAT_VERSION = 1
SKIPPED_COLUMNS = ("chain", "draw", "lp", ".chain", ".draw", ".iteration")


def read_draws(given: Any, model: RuleModel) -> int | Draws:
    """Reads a number of draws, or a table of them as a path, a fit, a data frame or a dict of arrays."""
    if isinstance(given, os.PathLike) or (isinstance(given, str) and not _is_number(given)):
        draws = _from_file(Path(given), model)
    elif hasattr(given, "unknowns"):  # a `Fit`
        draws = _from_columns(((name, given.draws[name]) for name in given.unknowns), model)
    elif hasattr(given, "keys"):
        draws = _from_columns(given.items() if hasattr(given, "items") else dict(given).items(), model)
    else:
        return arguments.whole(given, "draws", 1, limits.RUNS)
    if not draws.values:
        raise error(Code.CALL, "the table of draws has no column that names a variable")
    return draws


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


class _Headings:
    """Decides which variable each column of a table of draws sets."""

    def __init__(self, model: RuleModel) -> None:
        self._model = model
        self._names = dict.fromkeys([*model.variables, *map(arguments.base_name, model.variables)])
        self._labels = Labels(list(self._names))
        self._dotted: dict[str, list[str]] = {}
        for name in model.variables:
            if name.endswith("]"):
                self._dotted.setdefault(_dotted(name), []).append(name)

    def _exact(self, text: str) -> str | None:
        return next((each for each in (text, canonical_name(text)) if each in self._names), None)

    def _loose(self, text: str) -> str | None:
        if (found := self._labels.find(canonical_name(text))) is not None:
            return self._labels.names[found]
        members = self._dotted.get(_dotted(text), [])
        return members[0] if len(members) == 1 else None

    def knows(self, text: str) -> bool:
        return bool(self._exact(text) or _is_skipped(text) or self._loose(text))

    def is_time(self, name: str) -> bool:
        return not time_variables(self._model).isdisjoint(setting_targets(self._model, name))

    def variable(self, text: str, before: Collection[str]) -> str | None:
        """Returns the name that a heading means, or None if its column is skipped.

        `before` has the names of the columns to its left.
        """
        name = self._exact(text)
        if name is None and (_is_skipped(text) or (not before and is_index_name(text))):
            return None
        if not text:
            raise error(Code.CALL, "this column has no name")
        name = name or self._loose(text) or text
        for target in setting_targets(self._model, name):
            # A plain number that is also reported, as by Kappa's %plot, is still a parameter.
            plain = isinstance(self._model.variables[target].formula, Const)
            if target in self._model.observables and not plain:
                hint = "leave the column out; to start with another count, draw a variable that %init uses"
                raise error(Code.CALL, f"'{name}' is an observable, which the model computes", hint=hint)
        if name in before:
            raise error(Code.CALL, f"a second column sets '{name}'")
        return name


def _is_skipped(heading: str) -> bool:
    """Stan ends the names of its diagnostics in two underscores, and so does pandas for a stored index."""
    return heading.casefold() in SKIPPED_COLUMNS or heading.endswith("__")


def _dotted(name: str) -> str:
    """Spells `b[1,2]` as CmdStan does, `b.1.2`. R's `b.1..2.` comes to the same."""
    return re.sub(r"[][,. ]+", ".", name).rstrip(".")


def _from_file(path: Path, model: RuleModel) -> Draws:
    content = files.read_bytes(path, limits.DATA_BYTES)
    if content.startswith(b"PAR1"):
        return _from_columns(_parquet_columns(content, path.name), model, path.name)
    if content.startswith(b"\x89HDF"):
        return _from_columns(_saved_fit_columns(content, path.name), model, path.name)
    calendar = model.calendar
    start, unit = (calendar.start, float(unit_length(calendar.unit))) if calendar else (None, 1.0)
    table = read_draw_table(content, path.name, _Headings(model), start, unit)
    values = {name: np.array(column) for name, column in table.columns.items()}
    return Draws(values, len(table.rows), rows=np.array(table.rows), source=table.source)


def _parquet_columns(content: bytes, name: str) -> list[tuple[str, Any]]:
    parquet = arguments.extra("pyarrow.parquet", "parquet", "reading Parquet")
    import pyarrow

    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(content))
        limits.check(
            file.metadata.num_rows * file.metadata.num_columns, limits.DATA_CELLS, f"cells in {name}"
        )
        table = file.read()
        return [(each, column.to_numpy()) for each, column in zip(table.column_names, table, strict=True)]
    except (pyarrow.ArrowException, OSError, ValueError):
        raise error(Code.DATA, f"{name} is damaged, or is not a Parquet file") from None


def _saved_fit_columns(content: bytes, name: str) -> list[tuple[str, Any]]:
    library = arguments.extra("netCDF4", "netcdf", "reading NetCDF")
    try:
        with library.Dataset("fit.nc", memory=content) as file:
            if int(file.epika_fit_format) > FIT_FORMAT_VERSION:
                raise error(
                    Code.DATA, f"{name} is a fit from Epika {file.epika_version}", hint="upgrade Epika"
                )
            columns: dict[str, Any] = {}
            for each in file["posterior"].variables.values():
                members = list(itertools.product(*json.loads(getattr(each, "members", "[]"))))
                if each.ndim > 1:
                    values = each[:].reshape(-1, len(members)).T
                    columns |= zip((full_name(each.long_name, own) for own in members), values, strict=True)
            return [(each, columns[each]) for each in json.loads(file.epika_unknowns)]
    except (OSError, RuntimeError, AttributeError, LookupError, ValueError):
        raise error(Code.DATA, f"{name} is damaged, or is not a fit that Epika saved") from None


def _from_columns(columns: Iterable[tuple[Any, Any]], model: RuleModel, source: str = "") -> Draws:
    """Reads arrays by name. Errors count the rows of a file, `source`, from 1, and other draws from 0."""
    headings, values = _Headings(model), dict[str, Floats]()
    for number, (key, column) in enumerate(columns, 1):
        try:
            name = headings.variable(arguments.name(key, "each key of draws"), values)
        except EpikaError as fault:
            if not source:
                raise
            cause = fault.diagnostics[0]
            raise error(Code.DATA, f"{source}, column {number}: {cause.message}", hint=cause.hint) from None
        if name is not None:
            values[name] = _numbers(column, name, model, source)
    sizes = {len(each) for each in values.values()}
    if len(sizes) > 1 or 0 in sizes:
        lengths = ", ".join(f"{name} has {len(each):,}" for name, each in values.items())
        raise error(Code.CALL, f"each name needs the same number of draws, and at least one: {lengths}")
    count = max(sizes, default=0)
    return Draws(values, count, rows=np.arange(count) + 1 if source else None, source=source)


def _numbers(column: Any, name: str, model: RuleModel, source: str) -> Floats:
    try:
        array = np.ma.asarray(column)
    except ValueError:
        raise arguments.wrong(f"the draws of {name}", "an array of numbers", column) from None
    if array.ndim > 1 and name not in model.variables:
        hint = f"give each its own column, such as {setting_targets(model, name)[0]}"
        raise error(Code.CALL, f"the draws of {name} have several axes, and {name} has members", hint=hint)
    cells, masked = np.asarray(array).ravel(), np.ma.getmaskarray(array).ravel()
    values = cells.astype(float) if cells.dtype.kind in "biuf" else np.full(len(cells), np.nan)
    for row in np.flatnonzero(np.isnan(values) | masked).tolist():
        what = f"{name} in row {row + 1} of {source}" if source else f"draw {row} of {name}"
        if masked[row] or is_missing(str(cells[row])) or str(cells[row]) in ("<NA>", "NaT"):
            raise error(Code.DATA if source else Code.CALL, f"{what} is not a number: the value is missing")
        values[row] = arguments.number(cells[row], what, model.calendar)
    return values
