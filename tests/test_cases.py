import numpy as np
import pytest

import epika
from support.cases import FOLDER, expectations, options, runs_asked
from support.statistics import assert_mean

RUNS = {"ode": 1, "ssa": 4000, "leap": 4000, "agents": 1000}
TOO_LARGE = FOLDER / "huge-population.epi"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.epi")), ids=lambda path: path.stem)
def test_case(path, method):
    """Unless a case lists each method, what is expected of `ssa` is expected of every stochastic method."""
    names = (method,) if runs_asked(path) or method == "ode" else (method, "ssa")
    expected = [each for each in expectations(path) if each.method in names]
    if not expected or (path, method) == (TOO_LARGE, "agents"):
        pytest.skip("the case has no value for this method")
    seeded = {} if method == "ode" else {"runs": runs_asked(path) or RUNS[method], "seed": 1}
    result = epika.load(path).run(method, **options(path), **seeded)
    for each in expected:
        (row,) = np.flatnonzero(np.isclose(result.time, each.time, rtol=1e-9, atol=0))
        values = result[each.observable][..., row]
        if method == "ode":
            assert values == pytest.approx(each.value, rel=1e-4), each
        else:
            assert_mean(
                values,
                each.value,
                errors=4,
                bias=0.003 * each.value if runs_asked(path) and method == "leap" else 1e-6 * each.value,
            )


def test_too_many_agents_are_refused():
    with pytest.raises(epika.EpikaError, match="too many agents: 8,000,000,000"):
        epika.load(TOO_LARGE).run("agents")
