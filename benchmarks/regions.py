"""SEIR in 16 ages and many regions: the cost of compiling in a new process, with and without a cache."""

import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass

import epika
from benchmarks import problems
from benchmarks.measure import Settings, in_new_process, peak_megabytes, timed
from benchmarks.report import TENFOLD, Line, Target

_AGES = 16
_REGIONS = 50


@dataclass(frozen=True)
class _Cost:
    compiling: float
    running: float
    megabytes: float


def _text(regions: int) -> str:
    size = problems.GROUP_SIZE
    return f"""{problems.age_declarations(_AGES)}
%agent: P(x{{s e i r}}, a: age, place: 1..{regions})
P(x{{s/e}}, a{{=u}}, place{{=w}}), P(x{{i}}, a{{=v}}, place{{=w}}) @ contacts[u, v] / {size}
%init: {size - 10} P(x{{s}}, a{{=u}}, place{{=w}})
%init: 10 P(x{{i}}, a{{=u}}, place{{=w}})
{problems.SEIR_COURSE}"""


def _cost(regions: int, method: str, cache: str) -> _Cost:
    seed = None if method == "ode" else 1
    os.environ["EPIKA_CACHE_DIR"] = cache
    parsing, model = timed(lambda: epika.parse(_text(regions)))
    first, _ = timed(lambda: model.run(method, until=0.01, step=0.01, seed=seed, threads=1))
    running, _ = timed(lambda: model.run(method, until=250, seed=seed, threads=1))
    return _Cost(parsing + first, running, peak_megabytes())


def compare(_: Settings) -> Iterator[Line]:
    for method in ("ode", "leap"):
        with tempfile.TemporaryDirectory() as cache:
            sizes = (_REGIONS, _REGIONS // 10, _REGIONS)
            cold, small, large = (in_new_process(_cost, regions, method, cache) for regions in sizes)
        for regions, cost in ((_REGIONS // 10, small), (_REGIONS, large)):
            label = f"{method}, {4 * _AGES * regions:,} species"
            yield Line(label, cost.running, cost.compiling, cost.megabytes, Target(1000, True), " MB")
        yield Line(f"{method}, compiling", figure=large.compiling, target=Target(10, True), unit=" s")
        yield Line(
            f"{method}, with an empty cache", figure=cold.compiling, target=Target(10, True), unit=" s"
        )
        yield Line(f"{method}, growth of compiling", figure=large.compiling / small.compiling, target=TENFOLD)
        yield Line(f"{method}, growth of a run", figure=large.running / small.running, target=TENFOLD)
