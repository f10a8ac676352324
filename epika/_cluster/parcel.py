"""A model packed with its data files, for workers that cannot see the user's disk."""

from __future__ import annotations

import dataclasses
import hashlib
import io
import pickle
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import cast

from epika._running.builds import Builds
from epika._sources import data_names
from epika._version import VERSION
from epika.dsl import limits
from epika.dsl.diagnostics import Code, EpikaError, Source, error
from epika.dsl.files import read_bytes


@dataclass(frozen=True, eq=False)
class _Carried:
    """Stands in for a source's folder, or for the file `place` in it, with as much of `Path` as readers use.

    Files are found by the very text that names them, so a path that is absolute or climbs out of the folder
    works too, and nothing is written to a worker's disk.
    """

    files: Mapping[str, bytes]
    place: str = ""

    def __truediv__(self, place: str) -> _Carried:
        return _Carried(self.files, place)

    def __str__(self) -> str:
        return self.place

    def __getattr__(self, part: str) -> object:
        """`name`, `stem` and the other parts of a path."""
        if part.startswith("_"):
            raise AttributeError(part)
        return getattr(PurePath(self.place), part)

    def open(self, _mode: str) -> io.BytesIO:
        if self.place not in self.files:
            raise FileNotFoundError("it has gone since the model was loaded")
        return io.BytesIO(self.files[self.place])


@dataclass(frozen=True)
class Parcel:
    """Every version of Epika must be able to unpickle this, if only to say that it is another version."""

    version: str
    key: str
    content: bytes

    @staticmethod
    def of(builds: Builds) -> Parcel:
        content = pickle.dumps(([_with_data(source) for source in builds.sources], builds.base.settings))
        return Parcel(VERSION, hashlib.sha256(content).hexdigest(), zlib.compress(content, 1))

    def unpack(self) -> Builds:
        sources, settings = pickle.loads(zlib.decompress(self.content))
        return Builds(sources, dict(settings))

    def run(self, order: bytes) -> bytes:
        """On a worker, the pickled outcome of a pickled order, or the pickled error that it ends in."""
        from epika._cluster.worker import fulfil

        try:
            if self.version != VERSION:
                raise wrong_version("a worker", VERSION, self.version)
            return pickle.dumps(fulfil(self, pickle.loads(order)))
        except EpikaError as fault:
            return pickle.dumps(fault)


def _with_data(source: Source) -> Source:
    files = {name: read_bytes(source.folder / name, limits.DATA_BYTES) for name in data_names(source)}
    return dataclasses.replace(source, folder=cast(Path, _Carried(files)))


def wrong_version(worker: str, theirs: str | None, ours: str = VERSION) -> EpikaError:
    has = f"has Epika {theirs}" if theirs else "cannot import Epika"
    hint = "install the same version on every worker, and start the workers again"
    return error(Code.CLUSTER, f"{worker} {has}, and this is Epika {ours}", hint=hint)
