"""The command: runs the chosen benchmarks, and prints each figure beside its target."""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial

import epika
from benchmarks import (
    conditions,
    editor,
    ensembles,
    fitting,
    grid,
    individuals,
    latency,
    machine,
    page,
    regions,
    scaling,
    startup,
    studies,
)
from benchmarks.measure import Settings
from benchmarks.peers import PEERS, SLOW_PEERS, installed_version
from benchmarks.report import HEADER, Line

BENCHMARKS: dict[str, Callable[[Settings], Iterator[Line]]] = {
    **{name: partial(ensembles.compare, workload) for name, workload in ensembles.WORKLOADS.items()},
    "seir-tti": ensembles.nation,
    "grid": grid.compare,
    "latency": latency.compare,
    "editor": editor.answers,
    "page": page.slider,
    "threads": scaling.threads,
    "startup": startup.compare,
    "new-model": startup.new_model,
    "first-agents": startup.first_agents,
    "when": conditions.compare,
    "growth": scaling.growth,
    "leap": scaling.leap,
    "leap-bias": scaling.leap_bias,
    "summary": scaling.summary_memory,
    "draws": studies.draws,
    "optimize": studies.optimisation,
    "long-summary": studies.long_summary,
    "nuts": fitting.nuts,
    "filter": fitting.particle_filter,
    "fits": fitting.realistic,
    "seir-tti-agents": individuals.seir_tti,
    "covid-ibm": individuals.covid,
    "regions": regions.compare,
}


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description="Times Epika beside its peers.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {' '.join(BENCHMARKS)}")
    usual = f"default: all, but {' and '.join(SLOW_PEERS)} only where a target refers to them"
    parser.add_argument("--peers", nargs="*", choices=PEERS, help=usual)
    parser.add_argument("--seconds", type=float, default=1, help="time to spend on each figure; default 1")
    parser.add_argument("--repeats", type=int, default=3, help="fewest timings of each figure; default 3")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in BENCHMARKS]:
        parser.error(f"no benchmark is called {unknown[0]}; choose from {' '.join(BENCHMARKS)}")
    return arguments


def main() -> int:
    """The status is 1 if a simulator's numbers are wrong. A missed target is only reported."""
    arguments = _arguments()
    versions = {
        name: installed_version(name) for name in (PEERS if arguments.peers is None else arguments.peers)
    }
    installed = tuple(name for name in versions if versions[name])
    sparing = SLOW_PEERS if arguments.peers is None else ()
    settings = Settings(installed, arguments.seconds, arguments.repeats, sparing)
    peers = (f"{name} {version or 'is not installed'}" for name, version in versions.items())
    print(", ".join([f"epika {epika.__version__}", *peers]))
    print(f"{machine.description()}\n\n{HEADER}")
    lines, start = [], time.perf_counter()
    with tempfile.TemporaryDirectory() as cache:
        os.environ["EPIKA_CACHE_DIR"] = cache
        for name in arguments.names or BENCHMARKS:
            print(name)
            for line in BENCHMARKS[name](settings):
                print(line, flush=True)
                lines.append(line)
    missed, wrong = sum(line.missed for line in lines), sum(line.wrong for line in lines)
    targets, seconds = sum(line.target is not None for line in lines), time.perf_counter() - start
    print(f"\n{targets} targets, {missed} missed; {wrong} wrong results; {seconds:.0f} s")
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main())
