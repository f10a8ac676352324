"""Other simulators, each with its fastest settings.

A peer is a module here with `prepare(problem)`, which does the start-up and returns a `Simulate`,
or None for a kind of problem that the peer cannot run. The peers of fits each run one problem instead.
"""

import importlib
from collections.abc import Callable
from importlib import metadata

import numpy as np
from numpy.typing import NDArray

Curves = NDArray[np.float64]
"""Susceptibles, as [run, day]."""

Simulate = Callable[[int, int], Curves]
"""Takes the number of runs and the first seed."""

PEERS = {
    "rebop": "rebop",
    "batss": "batss",
    "roadrunner": "libroadrunner",
    "gillespy2": "gillespy2",
    "kasim": "kappy",
    "eon": "EoN",
    "numpyro": "numpyro",
    "pypomp": "pypomp",
}
"""Each peer's module, and its name on PyPI."""
SLOW_PEERS = ("gillespy2", "kasim")
"""These run only on request, or where a target refers to them."""


def installed_version(name: str) -> str | None:
    try:
        return metadata.version(PEERS[name])
    except metadata.PackageNotFoundError:
        return None


def simulator(name: str, problem: object) -> Simulate | None:
    peer = importlib.import_module(f"{__name__}.{name}")
    return peer.prepare(problem) if hasattr(peer, "prepare") else None
