import EoN
import networkx
import numpy as np

from benchmarks.peers import Curves, Simulate
from benchmarks.problems import Graph


def prepare(problem: object) -> Simulate | None:
    """The graph is made once, as start-up. Epika makes a new one within each run."""
    if not isinstance(problem, Graph):
        return None
    graph = networkx.random_regular_graph(problem.degree, problem.size, seed=1)

    def run(seed: int) -> Curves:
        cases = np.random.default_rng(seed).choice(problem.size, problem.cases, replace=False).tolist()
        times, susceptible, _, _ = EoN.fast_SIR(
            graph, problem.per_edge, problem.recovery, cases, tmax=problem.days
        )
        return susceptible[np.searchsorted(times, np.arange(problem.days + 1), side="right") - 1]

    return lambda runs, seed: np.array([run(seed + number) for number in range(runs)], float)
