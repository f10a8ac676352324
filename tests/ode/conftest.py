import pytest

import epika
from epika.backends.methods.ode import stiff

DECLARATIONS = "%agent: P(x{s e i r v})\n" + "".join(f"%obs: {x.upper()} |P(x{{{x}}})|\n" for x in "seirv")


@pytest.fixture
def solve():
    """Runs lines about the agent P, whose states are the observables S, E, I, R and V."""

    def run(*lines, **options):
        return epika.parse(DECLARATIONS + "\n".join(lines)).run("ode", **{"threads": 1, **options})

    return run


@pytest.fixture
def scipy_turns(monkeypatch):
    """Grows by one each time a run is handed to scipy."""
    turns, advance = [], stiff.StiffSolver.advance
    monkeypatch.setattr(stiff.StiffSolver, "advance", lambda *args: turns.append(1) or advance(*args))
    return turns
