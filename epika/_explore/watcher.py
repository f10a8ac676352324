"""Loads a model, and loads it again whenever one of its files changes."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from epika._builds import Builds, load_builds
from epika._sources import check_data, input_files, read_sources, with_data
from epika._theory.points import Points
from epika.dsl.diagnostics import Source


@dataclass(frozen=True)
class Origin:
    """What the command line says about where the model comes from."""

    names: Sequence[str]
    settings: Mapping[str, str]
    data: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Loaded:
    """One version of the model that compiles."""

    origin: Origin
    builds: Builds
    theory: Callable[[str | None], Points]
    """Returns the early-outbreak theory of a scenario, which is kept for the next call."""


class Watcher:
    """Creating it raises an error if a file of the model is missing."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._sources: Sequence[Source] = read_sources(origin.names)
        self._seen: object = None

    def has_changed(self) -> bool:
        """Tells whether any file differs from when this was last called."""
        paths = [*input_files(self._sources), *map(Path, self._origin.data.values())]
        before, self._seen = self._seen, [(path, _stamp(path)) for path in paths]
        return before != self._seen

    def load(self) -> Loaded:
        self._sources = read_sources(self._origin.names)
        builds = load_builds(with_data(self._sources, self._origin.data), self._origin.settings)
        check_data(builds.base.model, builds.sources)
        return Loaded(self._origin, builds, cache(lambda scenario: Points(builds, scenario)))


def _stamp(path: Path) -> tuple[int, int, int] | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size, found.st_ino
