from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import libsbml
import numpy as np
import roadrunner

from benchmarks.peers import Curves, Simulate
from benchmarks.problems import Scheme


def load(
    initial: Mapping[str, float],
    parameters: Mapping[str, float],
    flows: Iterable[tuple[Sequence[str], Sequence[str], str]],
) -> Any:
    """A RoadRunner for flows that are given as reactants, products and a formula."""
    document = libsbml.SBMLDocument(2, 4)
    model = document.createModel()
    space = model.createCompartment()
    space.setId("space")
    space.setSize(1)
    for name, amount in initial.items():
        species = model.createSpecies()
        species.setId(name)
        species.setCompartment("space")
        species.setInitialAmount(amount)
        species.setHasOnlySubstanceUnits(True)
    for name, value in parameters.items():
        parameter = model.createParameter()
        parameter.setId(name)
        parameter.setValue(value)
    for number, (reactants, products, formula) in enumerate(flows):
        reaction = model.createReaction()
        reaction.setId(f"flow{number}")
        reaction.setReversible(False)
        for name in dict.fromkeys([*reactants, *products]):
            if change := products.count(name) - reactants.count(name):
                reference = reaction.createProduct() if change > 0 else reaction.createReactant()
                reference.setSpecies(name)
                reference.setStoichiometry(abs(change))
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(formula))
    return roadrunner.RoadRunner(libsbml.writeSBMLToString(document))


def prepare(problem: object) -> Simulate | None:
    if not isinstance(problem, Scheme):
        return None
    flows = [
        (each.reactants, each.products, " * ".join([repr(each.rate), *each.reactants]))
        for each in problem.reactions
    ]
    runner = load(problem.initial, {}, flows)
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.timeCourseSelections = problem.susceptible

    def run() -> Curves:
        runner.reset()
        return np.asarray(runner.simulate(0, problem.days, problem.days + 1)).sum(axis=1)

    def simulate(runs: int, seed: int) -> Curves:
        runner.integrator.seed = seed
        return np.array([run() for _ in range(runs)])

    return simulate
