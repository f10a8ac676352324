"""Reads what a model is loaded from: its files or bundled name, its data files, and `links=` graphs."""

import csv
import glob
import io
import numbers
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import epika.models
from epika import _arguments as arguments
from epika.compiler.front.data import DataFile, SourceWithData
from epika.compiler.front.links import Graph
from epika.compiler.ir.model import RuleModel
from epika.dsl import limits, words
from epika.dsl.diagnostics import Code, Diagnostic, Source, diagnostic, error, listing, suggest
from epika.dsl.files import read_bytes, read_source

_R_MISSING_INTEGER = -(2**31)
"""What reticulate passes for an NA in a column of whole numbers."""


def bundled() -> dict[str, Path]:
    folder = Path(epika.models.__file__).parent
    return {path.stem: path for path in sorted(folder.glob("*.epi"), key=lambda path: path.stem)}


def bundled_source(name: str) -> Source:
    known = bundled()
    if name not in known:
        raise error(Code.CALL, f"no bundled model is called '{name}'", hint=_suggest_model(name, ()))
    return read_source(known[name], known[name].name)


def summary_of(source: Source) -> str:
    """Returns the first comment line, which describes a bundled model."""
    comments = (line for line in source.text.splitlines() if line.startswith("//"))
    return next(comments, "").lstrip("/").strip()


def read_sources(names: Sequence[object]) -> tuple[Source, ...]:
    if not names:
        raise error(Code.CALL, "no model is given", hint="name its files, or a bundled model such as sir")
    sources: dict[str, Source] = {}
    for name in names:
        source = _read(name)
        if sources.setdefault(os.path.realpath(_path_of(source)), source) is not source:
            raise error(Code.CALL, f"{source.name} is given twice")
    return tuple(sources.values())


def _read(given: object) -> Source:
    if not isinstance(given, str | os.PathLike):
        raise error(Code.CALL, f"a model is a path or a bundled model's name, not {type(given).__name__}")
    name = os.fsdecode(given)
    if os.path.exists(name) and not os.path.isdir(name):
        return read_source(Path(name))
    if name in bundled():
        return bundled_source(name)
    if "\n" in name or name.startswith("%"):
        raise error(Code.CALL, "this is a model's text, not its name", hint="read it with epika.parse")
    if os.path.isdir(name):
        raise error(Code.CALL, f"{name} is a folder", hint="name the model's files")
    beside = glob.iglob(os.path.join(glob.escape(os.path.dirname(name)), "*")) if "\0" not in name else ()
    hint = _suggest_model(name, (file for file in beside if file.lower().endswith((".epi", ".ka"))))
    raise error(Code.CALL, f"there is no file or bundled model called '{name}'", hint=hint)


def _suggest_model(name: str, files: Iterable[str]) -> str:
    known = bundled()
    return suggest(name, [*known, *files], f"the bundled models are: {listing(known, len(known))}")


def _path_of(source: Source) -> Path:
    return source.folder / os.path.basename(source.name)


def data_names(source: Source) -> list[str]:
    """Returns the quoted strings of a source that name an existing file, relative to its folder."""
    quoted = (found["STRING"] for found in words.QUOTED.finditer(words.plain_text(source)))
    names = dict.fromkeys(text[1:-1] for text in quoted if text)
    return [name for name in names if os.path.isfile(source.folder / name)]


def input_files(sources: Iterable[Source]) -> list[Path]:
    """Returns every file that the model may read."""
    return [
        path
        for source in sources
        for path in (_path_of(source), *(source.folder / name for name in data_names(source)))
    ]


def with_data(sources: Sequence[Source], given: object) -> Sequence[Source]:
    """Attaches the `data=` argument to the sources, as files."""
    if given is not None and not isinstance(given, Mapping):
        raise arguments.wrong("data", "a dict with the names of %data as keys", given)
    data = {
        name: _data_file(each, f"data[{name!r}]") for name, each in arguments.by_name(given, "data").items()
    }
    if not data:
        return sources
    return [
        SourceWithData(each.name, each.text, each.folder, getattr(each, "graphs", {}), data)
        for each in sources
    ]


def _data_file(given: Any, what: str) -> DataFile:
    """Writes a frame or a pair of arrays as text, so that one reader decides what every table means."""
    if isinstance(given, str | os.PathLike):
        return DataFile(Path(given).name, read_bytes(Path(given), limits.DATA_BYTES))
    if hasattr(given, "reset_index"):
        counted = given.index.name is None and given.index.nlevels == 1 and given.index.dtype.kind in "iu"
        given = given if counted and given.ndim == 2 and given.shape[1] > 1 else given.reset_index()
    if isinstance(given, tuple | list) and len(given) == 2:
        given = {"time": given[0], "value": given[1]}
    if not hasattr(given, "items"):
        raise arguments.wrong(what, "a path, a data frame, a dict of columns, or times and values", given)
    columns = {
        str(name): arguments.sequence(each, f"each column of {what}", "a list")
        for name, each in given.items()
    }
    if len(set(map(len, columns.values()))) > 1:
        lengths = ", ".join(f"{name} has {len(each):,}" for name, each in columns.items())
        raise error(Code.CALL, f"the columns of {what} differ in length: {lengths}")
    names = ["time" if name == "index" and not place else name for place, name in enumerate(columns)]
    rows = zip(*(map(_cell, each) for each in columns.values()), strict=True)
    csv.writer(text := io.StringIO(), "excel-tab").writerows([names, *rows])
    return DataFile(what, text.getvalue().encode("utf-8", "replace"))


def _cell(value: object) -> str:
    if isinstance(value, numbers.Integral) and int(value) == _R_MISSING_INTEGER:
        return "NA"
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return f"{float(value):.16e}" if float(value) % 1 else f"{float(value):.0f}"  # 1.234 could be 1234.
    return "NA" if value is np.ma.masked or str(value) in ("<NA>", "NaT") else str(value)


def check_data(model: RuleModel, sources: Sequence[Source]) -> None:
    for name in getattr(sources[0], "data", ()):
        arguments.choice(name, "%data", model.data)


def read_graphs(given: object) -> dict[str, Graph]:
    """Converts the `links=` argument to arrays of edges between numbered agents."""
    if given is not None and not isinstance(given, Mapping):
        raise arguments.wrong("links", "a dict with the names of links as keys", given)
    return {
        name: _graph(each, f"links[{name!r}]") for name, each in arguments.by_name(given, "links").items()
    }


def check_graphs(model: RuleModel, graphs: Mapping[str, Graph]) -> list[Diagnostic]:
    """Raises an error if a graph names no link of the model. Returns a warning for each weighted graph."""
    known = [link.name for link in model.links if not link.ends]
    for name in graphs:
        if name not in known:
            others = f"these can: {listing(known)}" if known else f"declare it with %links: {name}"
            message = f"there is no link called '{name}' that can take edges"
            raise error(Code.CALL, message, hint=suggest(name, known, others))
    return [
        diagnostic(Code.IDLE, f"links have no weights, so those of the graph for '{name}' have no effect")
        for name, graph in graphs.items()
        if graph.weighted
    ]


def _graph(given: Any, what: str) -> Graph:
    if hasattr(given, "is_directed") and hasattr(given, "adjacency"):
        nodes, edges = list(given), list(given.edges(data="weight", default=1))
        by_value = all(map(_is_whole, nodes)) and set(nodes) == set(range(len(nodes)))
        agents = {node: node if by_value else index for index, node in enumerate(nodes)}
        weighted = any(
            not (isinstance(weight, numbers.Real) and float(weight) == 1) for _, _, weight in edges
        )
        ends = [agents[node] for edge in edges for node in edge[:2]]
        return Graph(np.array(ends, np.int32).reshape(-1, 2), given.is_directed(), weighted)
    return Graph(np.array(_numbered(_endpoints(given, what), what), np.int32).reshape(-1, 2))


def _endpoints(given: Any, what: str) -> list[Any]:
    """Flattens a list, array or data frame of pairs into a list of nodes."""
    if hasattr(given, "to_numpy"):
        given = given.to_numpy()
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if hasattr(given, "data") and isinstance(given, Mapping):  # a graph's `edges`
        given = list(given)
    if isinstance(given, str | bytes | Mapping | set | frozenset) or not isinstance(given, Iterable):
        hint = 'a file goes in the model: %links: NAME = "edges.csv"'
        raise arguments.wrong(what, "a networkx graph or a list of pairs", given, hint)
    ends: list[Any] = []
    for pair in given:
        pair = pair.tolist() if isinstance(pair, np.ndarray) else pair
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise arguments.wrong(f"each edge of {what}", "a pair of nodes", pair)
        ends += pair
    return ends


def _numbered(ends: list[Any], what: str) -> list[int]:
    """Converts nodes to agent numbers. Numbers are kept, and names are numbered in order of appearance."""
    numeric = {kind for kind in set(map(type, ends)) if issubclass(kind, numbers.Number)}
    for end in ends:
        if numeric and not (type(end) in numeric and _is_whole(end) and 0 <= end < limits.AGENTS):
            wanted = f"a name, or each a whole number from 0 to {limits.AGENTS - 1:,}"
            raise arguments.wrong(f"each node of {what}", wanted, end)
        if end is None or not isinstance(end, Hashable):
            raise arguments.wrong(f"each node of {what}", "a name or a whole number", end)
    known: dict[Hashable, int] = {}
    return ends if numeric else [known.setdefault(end, len(known)) for end in ends]


def _is_whole(node: object) -> bool:
    return isinstance(node, int | np.integer) or (isinstance(node, float | np.floating) and node.is_integer())
