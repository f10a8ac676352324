import numpy as np
import pytest

import epika
from support.cases import FOLDER, expectations, options
from support.statistics import assert_mean

RUNS = {"ode": 1, "ssa": 4000, "leap": 4000, "agents": 1000}
TOO_LARGE = FOLDER / "huge-population.epi"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.epi")), ids=lambda path: path.stem)
def test_case(path, method):
    """What is expected of `ssa` is expected of every stochastic method."""
    expected = [
        each for each in expectations(path) if each.method in (method, "ode" if method == "ode" else "ssa")
    ]
    if not expected or (path, method) == (TOO_LARGE, "agents"):
        pytest.skip("the case has no value for this method")
    seeded = {} if method == "ode" else {"runs": RUNS[method], "seed": 1}
    result = epika.load(path).run(method, **options(path), **seeded)
    for each in expected:
        (row,) = np.flatnonzero(np.isclose(result.time, each.time, rtol=1e-9, atol=0))
        values = result[each.observable][..., row]
        if method == "ode":
            assert values == pytest.approx(each.value, rel=1e-4), each
        else:
            assert_mean(values, each.value, errors=4)


def test_too_many_agents_are_refused():
    with pytest.raises(epika.EpikaError, match="too many agents: 8,000,000,000"):
        epika.load(TOO_LARGE).run("agents")
