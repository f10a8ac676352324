"""The `links=` of `load` and `parse`: networkx graphs and lists of pairs, as numbered edges."""

import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from epika._running import arguments
from epika.compiler.front.links import Graph, SourceWithGraphs
from epika.compiler.ir.model import RuleModel
from epika.dsl import limits
from epika.dsl.diagnostics import Code, Diagnostic, Source, diagnostic, error, listing, suggest

_WANTED = "a networkx graph or a list of pairs"


def read_graphs(given: object) -> dict[str, Graph]:
    if given is not None and not isinstance(given, Mapping):
        raise arguments.wrong("links", "a dict with the names of links as keys", given)
    return {
        name: _graph(each, f"links[{name!r}]") for name, each in arguments.by_name(given, "links").items()
    }


def with_graphs(sources: Sequence[Source], graphs: Mapping[str, Graph]) -> Sequence[Source]:
    if not graphs:
        return sources
    return [SourceWithGraphs(source.name, source.text, source.folder, graphs) for source in sources]


def check_graphs(model: RuleModel, graphs: Mapping[str, Graph]) -> list[Diagnostic]:
    """Every graph must have found its link. Gives the warnings."""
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
        places = {node: node if by_value else place for place, node in enumerate(nodes)}
        weighted = any(
            not (isinstance(weight, numbers.Real) and float(weight) == 1) for _, _, weight in edges
        )
        ends = [places[node] for edge in edges for node in edge[:2]]
        return Graph(np.array(ends, np.int32).reshape(-1, 2), given.is_directed(), weighted)
    return Graph(np.array(_numbered(_ends(given, what), what), np.int32).reshape(-1, 2))


def _ends(given: Any, what: str) -> list[Any]:
    if hasattr(given, "to_numpy"):
        given = given.to_numpy()
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if hasattr(given, "data") and isinstance(given, Mapping):  # a graph's `edges`
        given = list(given)
    if isinstance(given, str | bytes | Mapping | set | frozenset) or not isinstance(given, Iterable):
        raise arguments.wrong(what, _WANTED, given, 'a file goes in the model: %links: NAME = "edges.csv"')
    ends: list[Any] = []
    for pair in given:
        pair = pair.tolist() if isinstance(pair, np.ndarray) else pair
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise arguments.wrong(f"each edge of {what}", "a pair of nodes", pair)
        ends += pair
    return ends


def _numbered(ends: list[Any], what: str) -> list[int]:
    """Numbers are agents, from 0. Names are numbered as they are first met."""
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
