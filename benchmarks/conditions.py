"""Timelines with many `when` entries, all of which fire."""

from collections.abc import Iterator
from functools import partial
from importlib.resources import files

import epika
from benchmarks.measure import Settings, warm_times
from benchmarks.report import TENFOLD, Line

_FEW, _MANY = 200, 2000


def _text(entries: int) -> str:
    lines = (f"when R > {0.8 * k / entries} * N: beta *= {0.9 ** (1 / entries)}" for k in range(entries))
    return files("epika.models").joinpath("sir.epi").read_text() + "\n%timeline: {\n" + "\n".join(lines) + "}"


def _compile_and_run(text: str, method: str) -> None:
    _run(epika.parse(text), method)


def _run(model: epika.Model, method: str) -> None:
    model.run(method, seed=None if method == "ode" else 1, threads=1)


def compare(settings: Settings) -> Iterator[Line]:
    few, many = _text(_FEW), _text(_MANY)
    model = epika.parse(many)
    for method in ("ode", "ssa", "leap", "agents"):
        works = (partial(_compile_and_run, few), partial(_compile_and_run, many), partial(_run, model))
        small, large, again = warm_times(settings, *(partial(work, method) for work in works))
        label = f"{method}, {_MANY:,} entries against {_FEW}"
        yield Line(label, again, large - again, large / small, TENFOLD)
