"""Compiles the `%data` statements, and reads and checks their files."""

import itertools
import math
import re
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from epika.compiler.front.attributes import keyword_arguments
from epika.compiler.front.context import Context, Members, Scope, all_scopes, full_name
from epika.compiler.front.declarations import declare
from epika.compiler.front.dependence import OUTPUT
from epika.compiler.front.links import SourceWithGraphs
from epika.compiler.front.priors import written_arguments
from epika.compiler.front.values import path_of
from epika.compiler.front.variables import index_ranges, strata_of
from epika.compiler.ir.dates import unit_length
from epika.compiler.ir.expr import leaves
from epika.compiler.ir.model import Data, Incidence
from epika.compiler.ir.study import Observation
from epika.compiler.ir.times import snap_time
from epika.dsl import files, limits
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, EpikaError, Span, error, listing, suggest
from epika.dsl.words import DISTRIBUTIONS

if TYPE_CHECKING:
    from epika.dsl.data.observations import Observed

_WRITTEN = {
    **{name: DISTRIBUTIONS[name] for name in ("poisson", "binomial", "normal", "lognormal", "gamma")},
    "negative_binomial": ("mean", "size"),
    "beta_binomial": ("trials", "p", "size"),
    "student_t": ("mean", "scale", "df"),
    "exactly": ("x",),
}
_OF_COUNTS = ("poisson", "binomial", "negative_binomial", "beta_binomial")
_POSITIVE = ("lognormal", "lognormal of logs", "gamma")
_FEWEST_RISES = 8
_START_OF_WEEK = re.compile(r"week.?(start|begin|commenc)|(start|beginning).(of.)?week", re.IGNORECASE)


class DataFile(NamedTuple):
    name: str
    content: bytes


@dataclass(frozen=True)
class SourceWithData(SourceWithGraphs):
    """A source with the files that the caller gave for its `%data`, by their names in the model."""

    data: Mapping[str, DataFile] = field(default_factory=dict, repr=False, compare=False)


def compile_data(context: Context) -> dict[str, Data]:
    data: dict[str, Data] = {}
    declared: dict[str, s.Data] = {}
    for node in context.declared.all(s.Data):
        with context.report.attempt():
            declare(declared, node.definition.name, node, "%data")
            data[node.definition.name.text] = _data(context, node)
    return data


def _data(context: Context, node: s.Data) -> Data:
    definition, ranges = node.definition, index_ranges(context, node.definition)
    scopes = list(all_scopes(ranges, {}))
    names = [full_name(definition.name.text, (each.member for each in scope.values())) for scope in scopes]
    members = [_observation(context, node, *pair) for pair in zip(names, scopes, strict=True)]
    strata = strata_of(context, definition, list(ranges.values())) if ranges else None
    try:
        file = _file(node)
    except EpikaError as fault:  # Only a fit needs the file, and `run --noise` may be about to write it.
        return Data(tuple(members), strata, (), fault.diagnostics)
    read = _read(context, node, file, names, list(ranges.values()))
    context.add_to_digest([(each.times, each.values) for each in read])
    _check_week_numbers(context, file, read[0], (node.file or definition.name).span)
    pairs = zip(members, read, strict=True)
    filled = tuple(_with_values(context, *pair, (node.file or definition.name).span) for pair in pairs)
    return Data(filled, strata, tuple(map(snap_time, read[0].times)))


def _observation(context: Context, node: s.Data, name: str, scope: Scope) -> Observation:
    call = node.definition.value
    assert isinstance(call, s.Call)
    if call.function not in _WRITTEN:
        hint = suggest(call.function, _WRITTEN, f"the distributions are {listing(_WRITTEN, 10)}")
        raise error(Code.UNKNOWN, f"data cannot be '{call.function}'", call.span, hint)
    distribution, wanted = written_arguments(call, _WRITTEN)
    written = keyword_arguments(call.function, wanted, call.arguments, call.span, Code.SYNTAX)
    arguments = (context.use(context.translate(each, scope), OUTPUT, each.span) for each in written)
    return Observation(name, distribution, tuple(arguments), node.span)


def _file(node: s.Data) -> DataFile:
    name, source = node.definition.name, node.span.source
    if isinstance(source, SourceWithData) and name.text in source.data:
        return source.data[name.text]
    if node.file is None:
        hint = f"name a file after {name.text}, or give one with --data {name.text}=FILE"
        raise error(Code.FILE, f"there are no data for '{name.text}'", name.span, hint)
    path = path_of(node.file)
    return DataFile(path.name, files.read_bytes(path, limits.DATA_BYTES, node.file.span))


def _read(
    context: Context, node: s.Data, file: DataFile, names: Sequence[str], dimensions: Sequence[Members]
) -> "Sequence[Observed]":
    from epika.dsl.data.observations import Wanted, read_observations

    name = node.definition.name
    if not names:
        raise error(Code.INDEX, f"'{name.text}' has no members", name.span)
    if context.calendar is None:
        context.declared.check_parsed("start")
    wanted = Wanted(
        name.text,
        names,
        [[str(member) for member in each.values] for each in dimensions],
        node.file.column if node.file else None,
        name.text not in getattr(node.span.source, "data", ()),
        context.calendar.start if context.calendar else None,
        float(unit_length(context.time_unit)),
    )
    return read_observations(file.content, file.name, (node.file or name).span, wanted)


def _with_values(context: Context, member: Observation, read: "Observed", span: Span) -> Observation:
    """Refuses a value that the distribution can never give, and warns of what is probably a mistake."""
    kind, given = member.distribution.split()[0], []
    for time, value, place in zip(read.times, read.values, read.places, strict=True):
        if value is None:
            continue
        given.append((value, place))
        if time < 0:
            hint = "start the model earlier, or leave the value out"
            raise error(Code.DATA, f"{place}: this value is from before the model's start", span, hint)
        if member.distribution in _OF_COUNTS and (value < 0 or value % 1):
            hint = "correct it or leave the cell empty; for values that are not counts, use normal"
            message = f"{place}: {kind} gives only whole numbers from 0, and this is {value:.10g}"
            raise error(Code.DATA, message, span, hint)
        if member.distribution in _POSITIVE and value <= 0:
            message = f"{place}: {kind} gives only values above 0, and this is {value:.10g}"
            raise error(Code.DATA, message, span, "leave the cell empty, or use another distribution")
    if any(isinstance(leaf, Incidence) for leaf in leaves(member.arguments)):
        _check_windows(context, member, read, given, span)
        _check_dating(context, read, span)
        _check_spacing(context, read, span)
    values = tuple(math.nan if value is None else value for value in read.values)
    return Observation(member.name, member.distribution, member.arguments, member.span, values, read.places)


def _check_windows(
    context: Context, member: Observation, read: "Observed", given: Sequence[tuple[float, str]], span: Span
) -> None:
    if len(read.times) < 2:
        hint = "add an earlier row with an empty cell, or write fired('rule', last=7)"
        raise error(Code.DATA, "incidence(...) needs two rows, to know the time that one covers", span, hint)
    steps = [later - earlier for (earlier, _), (later, _) in itertools.pairwise(given)]
    if min(steps, default=-1) >= 0 and sum(step > 0 for step in steps) >= _FEWEST_RISES:
        # New cases that grow also never fall, but each of their rises is larger than the one before.
        levelling = 2 * steps[-1] < max(steps)
        if levelling or min(steps[-3:]) < 0.02 * given[-1][0]:
            message = f"{given[-1][1]}: {member.name} never falls up to here, so it looks cumulative"
            hint = "incidence(...) counts new firings since the previous row: take the differences"
            context.report.warn(Code.DOUBTFUL, message, span, hint)
    if "" in read.places:
        time = read.times[read.places.index("")]
        message = f"{member.name} has no row at time {time:g}, which counts as a row with a missing value"
        hint = "if its next value covers that time too, give it a %data and a file of its own"
        context.report.warn(Code.DOUBTFUL, message, span, hint)


def _check_week_numbers(context: Context, file: DataFile, read: "Observed", span: Span) -> None:
    from epika.dsl.data.observations import WEEK_HEADING

    gaps = [later - earlier for earlier, later in itertools.pairwise(read.times)]
    unit = context.time_unit or "days"
    if unit != "weeks" and WEEK_HEADING.search(read.heading) and gaps and statistics.median_low(gaps) == 1:
        message = f"{file.name}: the times under '{read.heading}' look like weeks, but are read as {unit}"
        hint = f"give the times as dates or in {unit}, or write the model with %time: weeks"
        context.report.warn(Code.DOUBTFUL, message, span, hint)


def _check_dating(context: Context, read: "Observed", span: Span) -> None:
    """Warns if the rows seem to be dated by the start of the periods that they cover."""
    if _START_OF_WEEK.search(read.heading):
        place = next(filter(None, read.places), "")
        message = (
            f"{place}: the rows are dated by '{read.heading}', but incidence(...) counts up to each date"
        )
    elif read.times[0] == 0 and read.values[0]:
        message = f"{read.places[0]}: this value is at time 0, so there is no incidence before it"
    else:
        return
    hint = "date each row by the end of its period, and start the model before the first period"
    context.report.warn(Code.DOUBTFUL, message, span, hint)


def _check_spacing(context: Context, read: "Observed", span: Span) -> None:
    """Warns of the first value that follows a hole in rows that are otherwise evenly spaced."""
    gaps = [later - earlier for earlier, later in itertools.pairwise(read.times)]
    usual = statistics.median_low(gaps)
    if 2 * sum(math.isclose(gap, usual, rel_tol=0.1) for gap in gaps) <= len(gaps):  # Months differ by 10%.
        return
    for gap, value, place in zip(gaps[:1] + gaps, read.values, read.places, strict=True):
        if gap > 1.8 * usual and value is not None:
            covered = f"{gap:.4g} {context.time_unit or 'days'}"
            message = f"{place}: this value is taken to cover {covered}, but most rows cover {usual:.4g}"
            hint = "if a report is missing, add a row with its date and an empty cell"
            context.report.warn(Code.DOUBTFUL, message, span, hint)
            return
