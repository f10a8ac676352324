"""Settings for the whole suite. Shared helpers live in tests/support: `from support.x import ...`."""

import os
import pkgutil
import shutil
import tempfile

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "epika", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("epika")


def pytest_configure(config):
    """One fresh kernel cache per session. Workers and subprocesses inherit it through the environment."""
    if not os.environ.get("EPIKA_CACHE_DIR"):
        folder = os.environ["EPIKA_CACHE_DIR"] = tempfile.mkdtemp(prefix="epika-cache-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


_UNROLLING = (
    "epika.backends.methods.ode.stepper.MOST_UNROLLED",
    "epika.backends.methods.ssa.engine._UNROLLED_CHANNELS",
)


@pytest.fixture(scope="session", autouse=True)
def _tables():
    """Each new shape of model would cost seconds of compiling, so by default all run from tables."""
    usual = {name: pkgutil.resolve_name(name) for name in _UNROLLING}
    with pytest.MonkeyPatch.context() as patch:
        for name in usual:
            patch.setattr(name, -1)
        yield usual


@pytest.fixture
def unrolled(_tables, monkeypatch):
    """Small models that are loaded from now on get kernels of their own, as they do for users."""
    for name, value in _tables.items():
        monkeypatch.setattr(name, value)
