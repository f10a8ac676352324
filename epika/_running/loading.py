"""Compiling a model with some of its values replaced."""

from collections.abc import Sequence

from epika._running import arguments
from epika._running.builds import Builds
from epika.dsl.diagnostics import EpikaError, Source


def load_builds(sources: Sequence[Source], params: object) -> Builds:
    """A date among the values needs the model's `%start`, so then a first compile goes without it."""
    # `v[child]` comes after `v`, so that it wins.
    given = dict(sorted(arguments.by_name(params, "params").items(), key=lambda item: "[" in item[0]))
    plain = {}
    for name, value in given.items():
        try:
            plain[name] = arguments.number(value, f"the value of {name}")
        except EpikaError:
            continue
    builds = Builds(sources, plain)
    if len(plain) == len(given):
        return builds
    start = builds.base.model.start
    values = {name: arguments.number(value, f"the value of {name}", start) for name, value in given.items()}
    return Builds(sources, values)
