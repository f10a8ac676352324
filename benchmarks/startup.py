"""Whole processes, from the command to the last row of output."""

import itertools
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks import problems
from benchmarks.measure import Settings, median_times, timed, warm_times
from benchmarks.report import Line, Target

_RUN = (shutil.which("epika", path=sysconfig.get_path("scripts")) or "epika", "run")


def _call(*command: str, folder: Path, cache: str = "kept") -> None:
    environment = os.environ | {"EPIKA_CACHE_DIR": str(folder / cache)}
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)


def _chain(length: int) -> str:
    """SIR with some latent stages. Each length is a new shape of model."""
    stages = ["e" + str(stage) for stage in range(length)] + ["i", "r"]
    lines = [f"%agent: P(x{{s {' '.join(stages)}}})", "P(x{s/e0}), P(x{i}) @ 3e-5"]
    lines += [f"P(x{{{one}/{other}}}) @ 0.1" for one, other in itertools.pairwise(stages)]
    return "\n".join([*lines, "%init: 9990 P(x{s})", "%init: 10 P(x{i})", "%obs: I |P(x{i})|"])


def _new_models(folder: Path, method: str) -> tuple[Callable[[], None], Callable[[], None]]:
    """Returns a command that runs a model of a new shape each time, and one that runs the latest again."""
    numbers, again = itertools.count(1), partial(_call, *_RUN, "new.epi", "--method", method, folder=folder)

    def new() -> None:
        (folder / "new.epi").write_text(_chain(next(numbers)))
        again()

    return new, again


def new_model(settings: Settings) -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as name:
        new, again = warm_times(settings, *_new_models(Path(name), "ode"))
    yield Line("a new small model by ode, run again", again)
    yield Line("its first run", new, figure=new / again, target=Target(1.5, True))


def first_agents(settings: Settings) -> Iterator[Line]:
    """The first run is long, and is timed once."""
    with tempfile.TemporaryDirectory() as name:
        call = partial(_call, *_RUN, folder=Path(name))
        (warm,) = warm_times(settings, partial(call, "seir-tti", "--plot", "plot.png"))
        first, _ = timed(partial(call, "seir-tti-agents", "--method", "agents", cache="empty"))
    yield Line("epika run seir-tti --plot, cached", warm)
    yield Line("the first agents run, empty cache", first, figure=first / warm, target=Target(7, True))


def compare(settings: Settings) -> Iterator[Line]:
    """The run with an empty cache is long, and is timed once."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sir = partial(_call, *_RUN, "sir", "--method", "ssa", folder=folder)
        cold, _ = timed(sir)
        works: list[Callable[[], None]] = [sir, _new_models(folder, "ssa")[0]]
        if "rebop" in settings.peers:
            from benchmarks.peers.rebop import script

            program = script(problems.sir(10_000, 10, days=160))
            works.append(lambda: _call(sys.executable, "-c", program, folder=folder))
        cached, new, *peer = median_times(settings, *works)
    yield from (Line("a rebop script", seconds) for seconds in peer)
    for label, seconds, most in (
        ("epika run sir, cached", cached, 1.5),
        ("epika run, a new small model", new, 4),
        ("epika run sir, empty cache", cold, 4),
    ):
        yield (
            Line(label, seconds, figure=seconds / peer[0], target=Target(most, True))
            if peer
            else Line(label, seconds)
        )
