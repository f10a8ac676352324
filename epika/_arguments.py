"""Reads and checks single arguments, for both the command line and the Python API.

Each reader takes the value given, and `what`, the name of the argument in an error message.
"""

import datetime
import decimal
import importlib
import math
import numbers
import reprlib
from collections.abc import Iterable, Mapping
from types import ModuleType

import numpy as np

from epika.compiler.front import read_number
from epika.compiler.ir.dates import Calendar
from epika.dsl.diagnostics import Code, EpikaError, error, listing, suggest
from epika.dsl.files import tidy
from epika.dsl.words import OTHER_DATE

Value = float | str | datetime.date | np.number | np.datetime64
"""A number, a date, or either as text, such as "1/7" or "2020-03-23"."""
_NUMBERS = (float, int, numbers.Real, decimal.Decimal, np.bool_)  # The first two are the quickest to test.


class UnknownKey(EpikaError, KeyError):
    """Raised by `result[name]` and `events[name]` for a name that is not there."""


def wrong(what: str, wanted: str, given: object, hint: str = "") -> EpikaError:
    return error(Code.CALL, f"{what} must be {wanted}, not {reprlib.repr(given)}", hint=hint)


def unknown(kind: str, name: str, known: Iterable[str]) -> EpikaError:
    names = list(known)
    hint = suggest(name, names, f"the {kind}s are: {listing(names)}")
    return error(Code.CALL, f"there is no {kind} called '{name}'", hint=hint)


def unknown_key(kind: str, key: object, known: Iterable[str]) -> UnknownKey:
    return UnknownKey(*unknown(kind, str(key), known).diagnostics)


def choice(given: object, kind: str, known: Iterable[str]) -> str:
    """Reads a name that must be one of `known`."""
    if (chosen := name(given, kind)) not in known:
        raise unknown(kind, chosen, known)
    return chosen


def number(given: object, what: str, calendar: Calendar | None = None) -> float:
    """Reads any number but NaN. A date becomes the time since the calendar's start."""
    value = _read(given.item() if isinstance(given, np.ndarray) and not given.ndim else given, what, calendar)
    if math.isnan(value):
        raise wrong(what, "a number", given)
    return value


def _read(given: object, what: str, calendar: Calendar | None) -> float:
    if isinstance(given, np.datetime64):
        return _read(given.astype("datetime64[s]").item() if not np.isnat(given) else None, what, calendar)
    if isinstance(given, _NUMBERS):
        try:
            return float(given)
        except (OverflowError, ValueError):
            raise error(Code.CALL, f"{what} is outside the range of numbers") from None
    if isinstance(given, datetime.date):
        if calendar is None:
            hint = "give the model a first day, such as %start: 2020-03-01"
            raise error(Code.CALL, f"{what} is a date, but the model has no %start", hint=hint)
        return calendar.time_of(given)
    if not isinstance(given, str):
        raise wrong(what, "a number or a date", given)
    if OTHER_DATE.fullmatch(given.strip()):
        hint = "write a date as 2020-03-23; for arithmetic, put spaces around the signs"
        raise error(Code.CALL, f"{what}: '{given}' could be a date or arithmetic", hint=hint)
    try:
        return read_number(given, calendar)
    except EpikaError as fault:
        cause = fault.diagnostics[0]
        raise error(Code.CALL, f"{what}: {cause.message}", hint=cause.hint) from None


def whole(given: object, what: str, least: int, most: float = math.inf) -> int:
    """Reads a whole number, which may be written as 1e4."""
    value = given
    if isinstance(given, str):
        try:
            value = int(given)
        except ValueError:
            value = number(given, what)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise wrong(what, f"a whole number, {least} or more", given)
    if int(value) > most:
        raise wrong(what, f"at most {most:,}", given)
    return int(value)


def flag(given: object, what: str) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise wrong(what, "True or False", given)
    return bool(given)


def sequence(given: object, what: str, wanted: str) -> list[object]:
    """Reads a list, an array or another ordered collection, which must not be empty."""
    scalar = isinstance(given, np.ndarray) and not given.ndim
    if (
        scalar
        or isinstance(given, str | bytes | set | frozenset | Mapping)
        or not isinstance(given, Iterable)
    ):
        raise wrong(what, wanted, given)
    items = list(given)
    if not items:
        raise error(Code.CALL, f"{what} is empty")
    return items


def values(given: object, what: str, wanted: str) -> list[object]:
    """Reads a list of values. One number or date is a list of one, which is how R passes such a list."""
    return [given] if isinstance(given, (*_NUMBERS, datetime.date)) else sequence(given, what, wanted)


def distinct(items: Iterable[object], what: str) -> None:
    seen = set()
    for item in items:
        if item in seen:
            raise error(Code.CALL, f"{item!r} is given twice in {what}")
        seen.add(item)


def name(given: object, what: str) -> str:
    if not isinstance(given, str):
        raise wrong(what, "a name", given)
    return tidy(str(given))


def names(given: object, what: str) -> tuple[str, ...]:
    """Reads one name, or a list of distinct names."""
    items = [given] if isinstance(given, str) else sequence(given, what, "a name or a list of names")
    found = tuple(name(item, f"each item of {what}") for item in items)
    distinct(found, what)
    return found


def by_name(given: object, what: str) -> dict[str, object]:
    """Reads an optional dict whose keys are names. R passes an empty one as an empty list."""
    if given is None or (isinstance(given, list) and not given):
        return {}
    if not isinstance(given, Mapping):
        raise wrong(what, "a dict with the names of variables as keys", given)
    return {name(key, f"each key of {what}"): value for key, value in given.items()}


def columns(observe: object, known: Iterable[str]) -> tuple[str, ...]:
    """Returns the observables that `observe` selects, in order. `I` is every `I[...]`, and None is all."""
    every = list(known)
    members = {column: {column} for column in every}
    for column in every:
        members.setdefault(base_name(column), set()).add(column)
    exact, chosen = set(every), set[str]()
    for each in every if observe is None else names(observe, "observe"):
        if each not in members:
            raise unknown("observable", each, members)
        chosen |= {each} if each in exact else members[each]
    return tuple(column for column in every if column in chosen)


def base_name(column: str) -> str:
    """Returns a name without its index, such as `I` for `I[child]`."""
    return column.partition("[")[0] or column if column.endswith("]") else column


def extra(module: str, name: str, purpose: str) -> ModuleType:
    """Imports `module`, which the extra called `name` installs."""
    try:
        return importlib.import_module(module)
    except ImportError as fault:
        message = f"{purpose} needs the package {module.partition('.')[0]}, which cannot be loaded: {fault}"
        hint = f'install it, from Epika\'s source folder, with: pip install ".[{name}]"'
        raise error(Code.CALL, message, hint=hint) from None
