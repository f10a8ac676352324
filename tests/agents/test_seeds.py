"""Under `agents`, a seed gives the same paths however the model is run."""

import numpy as np
from agents.running import PERSON, parsed


def test_a_path_depends_on_the_seed_and_the_runs_number_alone():
    model = parsed(
        PERSON
        + """%clock: 1
        %var: b 0.3
        %links: g = random_graph(P(), degree=poisson(4))
        %links: h = random_graph(P(), degree=2) redrawn
        %links: d = g, h keep 3
        P(x{i}) -g- P(x{s/e}) @ b * since(x)
        P(x{i}) -h- P(x{s/e}) chance b
        P(x{e/i}) after gamma(mean=1, sd=0.5)
        'test' P(x{i/r}) @ 0.4
        on 'test': P() -d- P(q{n/y}) chance 0.5
        %init: 300 P()
        %init: 5 P(x{i}) aged uniform(0, 1)
        %timeline: { when Q > 20: b = 0.1 }
        %obs: Q |P(q{y})|
        %obs: pairs |P(x{i}) -g- P(x{s})|"""
    )
    usual = {"until": 8, "seed": 5, "runs": 120}
    whole = model.run("agents", threads=2, **usual)["Q"]
    assert len({tuple(row) for row in whole}) > 100
    assert np.array_equal(model.run("agents", **usual | {"runs": 3, "threads": 1})["Q"], whole[:3])
    assert np.array_equal(model.run("agents", step=0.25, observe="Q", **usual)["Q"][:, ::4], whole)
