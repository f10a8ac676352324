"""Networks from text, and their expressions as numbers."""

import math
from pathlib import Path

import numpy as np
import pytest

from epika.compiler.analysis.dependence import below
from epika.compiler.expand.build import build_network
from epika.compiler.front import compile_model
from epika.compiler.ir.expr import OPERATIONS, Amount, Apply, Const, EndTime, Time, Var, fold
from epika.dsl.diagnostics import EpikaError, Source

MODELS = Path(__file__).parents[2] / "models"


def model_of(text, **settings):
    return compile_model([Source("m.epi", text, MODELS)], settings)


def network_of(text, **settings):
    return build_network(model_of(text, **settings))


def bundled(name, **settings):
    return network_of((MODELS / f"{name}.epi").read_text(encoding="utf-8"), **settings)


def state_of(network, counts):
    """From labels to amounts."""
    assert set(counts) <= set(network.labels)
    return [counts.get(label, 0) for label in network.labels]


def value(network, expression, state=(), time=0.0, until=100.0, **variables):
    def visit(node, args):
        if isinstance(node, Apply):
            return np.float64(OPERATIONS[node.op](*args))
        if isinstance(node, Var):
            return np.float64(variables.get(node.name, args[0]))
        node = network.leaf(node)
        if isinstance(node, Amount):
            return np.float64(math.fsum(state[slot] for slot in node.slots))
        return np.float64(node.value if isinstance(node, Const) else {Time(): time, EndTime(): until}[node])

    with np.errstate(all="ignore"):
        return float(fold(expression, visit, None, lambda node: below(network.model, node)))


def drift(network, reactions, state, **values):
    """The right-hand side of the ODE, by label."""
    slopes = dict.fromkeys(network.labels, 0.0)
    for reaction in reactions:
        flow = value(network, reaction.flow, state, **values)
        for slot, change in reaction.changes:
            slopes[network.labels[slot]] += flow * value(network, change, state, **values)
    return slopes


def fault(call, *arguments):
    with pytest.raises(EpikaError) as caught:
        call(*arguments)
    return caught.value.diagnostics[0]
