import numpy as np
import rebop

from benchmarks.peers import Curves, Simulate
from benchmarks.problems import Scheme

_DENSE_SPECIES = 10


def prepare(problem: object) -> Simulate | None:
    if not isinstance(problem, Scheme):
        return None
    system = rebop.Gillespie()
    for reaction in problem.reactions:
        system.add_reaction(reaction.rate, list(reaction.reactants), list(reaction.products))
    names, sparse = problem.susceptible, len(problem.initial) > _DENSE_SPECIES
    system.run(problem.initial, 1e-9, 1)  # The first run imports xarray.

    def run(seed: int) -> Curves:
        result = system.run(
            problem.initial, problem.days, problem.days, rng=seed, sparse=sparse, var_names=names
        )
        return np.sum([result[name].values for name in names], axis=0)

    return lambda runs, seed: np.array([run(seed + number) for number in range(runs)], float)


def script(scheme: Scheme) -> str:
    """A whole program that makes one run and prints it."""
    lines = ["import rebop", "system = rebop.Gillespie()"]
    lines += [
        f"system.add_reaction({each.rate}, {each.reactants}, {each.products})" for each in scheme.reactions
    ]
    return "\n".join([*lines, f"print(system.run({scheme.initial}, {scheme.days}, {scheme.days}, rng=1))"])
