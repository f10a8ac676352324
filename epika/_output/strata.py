"""Arranges the members of an indexed observable or outcome along an axis for each index."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from epika._arguments import base_name
from epika.compiler.ir.model import Strata


def present_strata(declared: Mapping[str, Strata], columns: Iterable[str]) -> dict[str, Strata]:
    """Cuts each indexed name down to the members that are among the columns.

    It leaves out one whose members do not fill a grid, and one that has the name of a column.
    """
    known, found = set(columns), {}
    for name, strata in declared.items():
        places = [place for place, each in enumerate(strata.names) if each in known]
        if name in known or not places:
            continue
        kept = [np.unique(each).tolist() for each in np.unravel_index(places, strata.shape)]
        if math.prod(map(len, kept)) == len(places):
            members = (
                tuple(every[at] for at in own) for every, own in zip(strata.members, kept, strict=True)
            )
            found[name] = Strata(strata.axes, tuple(members), tuple(strata.names[at] for at in places))
    return found


def strata_from_names(columns: Sequence[str]) -> dict[str, Strata]:
    """Infers the indices from names such as `I[north,child]`, for columns of which no declaration is known.

    Commas separate indices only if the parts fill a grid in order. Otherwise they belong to the members.
    """
    groups: dict[str, list[str]] = {}
    for name in columns:
        if base_name(name) != name:
            groups.setdefault(base_name(name), []).append(name)
    found = {}
    for base, names in groups.items():
        labels = tuple(name[len(base) + 1 : -1] for name in names)
        parts = [tuple(label.split(",")) for label in labels]
        members = tuple(tuple(dict.fromkeys(each)) for each in zip(*parts, strict=False))
        if math.prod(map(len, members)) != len(parts) or list(itertools.product(*members)) != parts:
            members = (labels,)
        found[base] = Strata(("index",) * len(members), members, tuple(names))
    return found


def dimension_names(every: Mapping[str, Strata], reserved: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Names the axes of each indexed name. Equal axes share a name, and any clash gets a trailing `_`."""
    owners: dict[str, object] = dict.fromkeys(reserved)
    found = {}
    for name, strata in every.items():
        own: list[str] = []
        for axis, members in zip(strata.axes, strata.members, strict=True):
            while axis in own or owners.setdefault(axis, members) != members:
                axis += "_"
            own.append(axis)
        found[name] = tuple(own)
    return found
