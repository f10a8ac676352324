import functools
import operator
from typing import Any

import batss
import numpy as np

from benchmarks.peers import Curves, Simulate
from benchmarks.problems import Scheme

_MOST_REACTIONS = 10
"""It is timed on small networks only."""


def prepare(problem: object) -> Simulate | None:
    if not isinstance(problem, Scheme) or len(problem.reactions) > _MOST_REACTIONS:
        return None
    species, size = {name: batss.Specie(name) for name in problem.initial}, sum(problem.initial.values())

    def side(names: tuple[str, ...]) -> Any:
        return functools.reduce(operator.add, map(species.__getitem__, names))

    # batss divides the rate of a pair by the volume, which is the number of individuals.
    reactions = [
        (side(each.reactants) >> side(each.products)).k(each.rate * size ** (len(each.reactants) - 1))
        for each in problem.reactions
    ]
    initial = {species[name]: count for name, count in problem.initial.items()}

    def run(seed: int) -> Curves:
        simulation = batss.Simulation(initial, reactions, seed=seed)
        simulation.run(problem.days, timer=False)
        columns = [simulation.state_dict[species[name]] for name in problem.susceptible]
        counts = np.array(simulation.configs)[:, columns].sum(axis=1)
        return np.pad(counts, (0, problem.days + 1 - len(counts)), "edge")  # It stops when nothing can fire.

    return lambda runs, seed: np.array([run(seed + number) for number in range(runs)], float)
