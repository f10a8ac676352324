"""Whole processes, from the command to the last row of output."""

import itertools
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import problems
from benchmarks.measure import Settings, warm_times
from benchmarks.report import Line, Target


def _call(*command: str, folder: Path, cache: str = "kept") -> None:
    environment = os.environ | {"EPIKA_CACHE_DIR": str(folder / cache)}
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)


def _chain(length: int) -> str:
    """SIR with some latent stages. Each length needs a kernel of its own."""
    stages = ["e" + str(stage) for stage in range(length)] + ["i", "r"]
    lines = [f"%agent: P(x{{s {' '.join(stages)}}})", "P(x{s/e0}), P(x{i}) @ 3e-5"]
    lines += [f"P(x{{{one}/{other}}}) @ 0.1" for one, other in itertools.pairwise(stages)]
    return "\n".join([*lines, "%init: 9990 P(x{s})", "%init: 10 P(x{i})", "%obs: I |P(x{i})|"])


def _commands(folder: Path) -> dict[str, tuple[Callable[[], None], float]]:
    run = (shutil.which("epika", path=sysconfig.get_path("scripts")) or "epika", "run", "--method", "ssa")
    numbers = itertools.count(1)

    def new_model() -> None:
        (folder / "new.epi").write_text(_chain(next(numbers)))
        _call(*run, "new.epi", folder=folder)

    return {
        "epika run sir, cached": (lambda: _call(*run, "sir", folder=folder), 1.5),
        "epika run, a new small model": (new_model, 4),
        "epika run sir, empty cache": (
            lambda: _call(*run, "sir", folder=folder, cache=tempfile.mkdtemp(dir=folder)),
            4,
        ),
    }


def compare(settings: Settings) -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        commands = _commands(folder)
        works = [work for work, _ in commands.values()]
        if "rebop" in settings.peers:
            from benchmarks.peers.rebop import script

            program = script(problems.sir(10_000, 10, days=160))
            works.append(lambda: _call(sys.executable, "-c", program, folder=folder))
        times = warm_times(settings, *works)
    peer = times.pop() if "rebop" in settings.peers else None
    if peer:
        yield Line("a rebop script", peer)
    for (label, (_, most)), seconds in zip(commands.items(), times, strict=True):
        yield (
            Line(label, seconds, figure=seconds / peer, target=Target(most, True))
            if peer
            else Line(label, seconds)
        )
