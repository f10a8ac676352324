import time
import weakref

import kappy
import numpy as np

from benchmarks.peers import Curves, Simulate
from benchmarks.problems import Couples, Reaction, Scheme

_POLL_SECONDS = 0.01


def _rule(reaction: Reaction) -> str:
    """Agents that are on both sides are left alone."""
    made, edits = list(reaction.products), []
    for name in reaction.reactants:
        edits.append(f"{name}()" if name in made else f"{name}()-")
        if name in made:
            made.remove(name)
    return f"{', '.join([*edits, *(f'{name}()+' for name in made)])} @ {reaction.rate!r}"


def _kappa(scheme: Scheme) -> str:
    lines = [f"%agent: {name}()\n%init: {count} {name}()" for name, count in scheme.initial.items()]
    observable = " + ".join(f"|{name}()|" for name in scheme.susceptible)
    return "\n".join([*lines, *map(_rule, scheme.reactions), f"%obs: 'susceptible' {observable}\n"])


def prepare(problem: object) -> Simulate | None:
    if not isinstance(problem, Scheme | Couples):
        return None
    client = kappy.KappaStd()
    client.add_model_string(_kappa(problem) if isinstance(problem, Scheme) else problem.text)
    client.project_parse()

    def run(seed: int) -> Curves:
        client.simulation_start(kappy.SimulationParameter(1, f"[T] > {problem.days}", seed=seed))
        while client.get_is_sim_running():
            time.sleep(_POLL_SECONDS)
        times, counts = np.array(sorted(client.simulation_plot()["series"]), float).T
        client.simulation_delete()
        # KaSim writes no more rows once nothing can fire.
        return np.interp(np.arange(problem.days + 1), times, counts)

    def simulate(runs: int, seed: int) -> Curves:
        return np.array([run(seed + number) for number in range(runs)])

    weakref.finalize(simulate, client.shutdown)
    return simulate
