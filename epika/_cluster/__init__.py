"""Running batches on a Dask cluster. Dask is loaded only once a cluster is asked for."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from epika._extras import extra

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Cluster:
    """A cluster that has answered, and whose workers all have this version of Epika."""

    client: Client
    address: str
    threads: int


@contextlib.contextmanager
def reach(given: object) -> Iterator[Cluster | None]:
    """The cluster of a client or an address, if one is given. A client that the user made stays open."""
    if given is None:
        yield None
        return
    extra("distributed", "cluster", "running on a cluster")
    from epika._cluster.connection import inspect, open_client

    with open_client(given) as client:
        yield inspect(client)
