import os
import sysconfig
from collections import Counter

import gillespy2
import numpy as np

from benchmarks.peers import Curves, Simulate
from benchmarks.problems import Scheme


def prepare(problem: object) -> Simulate | None:
    """Its C++ solver, which needs g++."""
    if not isinstance(problem, Scheme):
        return None
    # It looks for scons on PATH, which lacks it where the environment is not activated.
    os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    model = gillespy2.Model(name="benchmark")
    for name, count in problem.initial.items():
        model.add_species(gillespy2.Species(name=name, initial_value=count, mode="discrete"))
    for number, each in enumerate(problem.reactions):
        rate = model.add_parameter(gillespy2.Parameter(name=f"rate{number}", expression=repr(each.rate)))
        sides = {"reactants": dict(Counter(each.reactants)), "products": dict(Counter(each.products))}
        model.add_reaction(gillespy2.Reaction(name=f"flow{number}", rate=rate, **sides))
    model.timespan(np.arange(problem.days + 1.0))
    solver = gillespy2.SSACSolver(model=model, variable=False)

    def simulate(runs: int, seed: int) -> Curves:
        results = solver.run(number_of_trajectories=runs, seed=seed)
        return np.array([sum(run[name] for name in problem.susceptible) for run in results], float)

    return simulate
