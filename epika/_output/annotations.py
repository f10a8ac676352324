"""What a plot needs to know of a result's model, as plain data that is worked out when it is first read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from epika.compiler.analysis.quantities import Quantity


class Mark(NamedTuple):
    """When one line of a timeline acts, within the rows of a result."""

    scenarios: tuple[str, ...]
    """The scenarios of the result in which it acts, or none if it is part of every run."""
    changes: tuple[str, ...]
    """The names of what it changes."""
    spans: tuple[tuple[float, float], ...]
    """The start and the end of each window. For an instant, the two are equal."""


@dataclass(frozen=True)
class Annotations:
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    marks: tuple[Mark, ...] = ()
    unmarked: tuple[str, ...] = ()
    """Why some timeline entries have no mark. Each reason completes "entries that ..."."""
    measured: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The observables that each `%outcome` measures."""
    time_outcomes: frozenset[str] = frozenset()
    """The outcomes whose value is a time."""
    time_variables: frozenset[str] = frozenset()
    """The variables whose value is the time of a timeline entry."""
    data: Mapping[str, tuple[tuple[float, ...], tuple[float, ...]]] = field(default_factory=dict)
    """For each column of simulated data that follows a file, the times and the values in that file."""


class Deferred:
    """Holds annotations, or a function that makes them. A pickle holds the annotations themselves."""

    def __init__(self, source: Annotations | Callable[[], Annotations]) -> None:
        self._source = source

    def get(self) -> Annotations:
        source = self._source
        if not isinstance(source, Annotations):
            self._source = source = source()
        return source

    def __reduce__(self) -> tuple[Any, ...]:
        return Deferred, (self.get(),)
