"""Sets of members, and the names that are bound to them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from epika.dsl.diagnostics import Span, listing, suggest

Member = int | str
"""A whole number of a range, or a label."""

_WHOLE = re.compile(r"-?\d{1,16}", re.ASCII)
_DECIMAL = re.compile(r"-?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


@dataclass(frozen=True, eq=False)
class Members:
    """A set, a range or a site's states. `span` is where it was declared."""

    values: range | tuple[str, ...]
    span: Span

    def __len__(self) -> int:
        return len(self.values)

    @property
    def numeric(self) -> bool:
        return isinstance(self.values, range)

    @cached_property
    def all_numbers(self) -> bool:
        return self.numeric or all(as_number(member) is not None for member in self.values)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {str(label): position for position, label in enumerate(self.values)}

    def position(self, member: Member) -> int | None:
        if not isinstance(self.values, range):
            return self._positions.get(str(member))
        if isinstance(member, str) and not _WHOLE.fullmatch(member):
            return None
        return int(member) - self.values.start if int(member) in self.values else None

    def shared_with(self, other: Members) -> Members:
        mine, theirs = self.values, other.values
        if other is self:
            return self
        if isinstance(mine, range) and isinstance(theirs, range):
            return Members(range(max(mine.start, theirs.start), min(mine.stop, theirs.stop)), self.span)
        if isinstance(mine, range):
            return other.shared_with(self)
        return Members(tuple(each for each in mine if other.position(each) is not None), self.span)

    def hint(self, missing: Member) -> str:
        """What there is, for a user who asked for something else."""
        values, where = self.values, f"declared on line {self.span.line}"
        if isinstance(values, range):
            return f"{where}: {values.start}..{values.stop - 1}"
        near = suggest(str(missing), values) if len(values) > 12 else ""
        return near or f"{where}: {listing(values)}"


class Bound(NamedTuple):
    """A bound name's value, and the members that it runs through."""

    member: Member
    among: Members


Scope = Mapping[str, Bound]
"""The bound names in force. They differ from one instance of a statement to the next."""


def scopes(ranges: Mapping[str, Members], outer: Scope) -> Iterator[Scope]:
    """Every way to bind the names, the last one varying fastest."""
    if all(ranges.values()):
        choices = [[Bound(member, members) for member in members.values] for members in ranges.values()]
        for chosen in itertools.product(*choices):
            yield {**outer, **dict(zip(ranges, chosen, strict=True))}


def as_number(member: Member) -> float | None:
    return float(member) if isinstance(member, int) or _DECIMAL.fullmatch(member) else None


def full_name(name: str, members: Iterable[Member]) -> str:
    """`v`, `v[child]` or `m[child,adult]`."""
    indices = ",".join(map(str, members))
    return f"{name}[{indices}]" if indices else name


def plain(name: str) -> str:
    """`m['0-4', adult]` as the model spells it, `m[0-4,adult]`."""
    head, bracket, indices = name.strip().removesuffix("]").partition("[")
    members = [each.strip().strip("'") for each in indices.split(",")]
    return full_name(head.strip().strip("'"), members) if bracket else name.strip().strip("'")
