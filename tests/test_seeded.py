"""Seeded outputs of the bundled models, which a change that is meant to keep behaviour must leave alone.

These are no right answers: other tests hold those. After a change that is meant to alter the random paths,
record them again with `python tests/test_seeded.py`.
"""

import json
import warnings
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import epika

RECORDED = Path(__file__).parent / "data" / "seeded.json"
COUNTING = {
    "sir": {"params": {"N": 2e4}},
    "seir": {"params": {"N": 2e4}},
    "seir-age": {"until": 30},
    "seir-tti": {"params": {"N": 1e5, "I0": 100}},
    "seir-c": {"until": 20},
    "sir-tt": {"until": 5},
}
INDIVIDUAL = {
    "sir": {"params": {"N": 2e3}},
    "seir-tti-agents": {},
    "seir-tti-fixed": {},
    "sir-tt-agents": {"until": 5},
    "siqr-branching": {"until": 10},
    "siqr-network": {"until": 10},
    "covid-ibm": {"until": 10},
}
RUNS = {
    **{(name, method): options for name, options in COUNTING.items() for method in ("ode", "ssa", "leap")},
    **{(name, "agents"): options for name, options in INDIVIDUAL.items()},
}


def last_rows(name, method):
    """The last row of each observable, in every scenario of the model."""
    model = epika.load(name)
    options = {"until": 60, **RUNS[name, method], **({} if method == "ode" else {"seed": 1, "runs": 2})}
    with warnings.catch_warnings(action="ignore"):
        result = model.run(method, scenario=["baseline", *model.scenarios], **options)
    return [value for column in result.observables[:8] for value in result[column][..., -1].ravel().tolist()]


@pytest.mark.parametrize(("name", "method"), RUNS)
def test_a_seed_gives_the_recorded_output(name, method):
    assert_allclose(last_rows(name, method), json.loads(RECORDED.read_text())[f"{name} {method}"], rtol=1e-7)


if __name__ == "__main__":
    lines = (f'"{name} {method}": {json.dumps(last_rows(name, method))}' for name, method in RUNS)
    RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
