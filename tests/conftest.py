"""Settings for the whole suite. Shared helpers live in tests/support: `from support.x import ...`."""

import os
import shutil
import signal
import tempfile

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "epika", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("epika")


def pytest_configure(config):
    """One fresh kernel cache per session. Workers and subprocesses inherit it through the environment."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job ignores Ctrl-C.
    if not os.environ.get("EPIKA_CACHE_DIR"):
        folder = os.environ["EPIKA_CACHE_DIR"] = tempfile.mkdtemp(prefix="epika-cache-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def use_tables(patch):
    """Makes the models that are loaded from now on run from tables, as large ones do."""
    patch.setattr("epika.backends.methods.ode.solver.MOST_GENERATED", -1)
    patch.setattr("epika.backends.methods.ssa.solver.MOST_CHANNELS", -1)


def force_batches(patch, margin=1.0):
    """Makes the models that are loaded from now on fire event batches, however few events these hold."""
    patch.setattr("epika.backends.methods.ssa.solver.WORTH", 0.004)
    patch.setattr("epika.backends.methods.ssa.solver.MARGIN", margin)


@pytest.fixture(params=["generated", "tables"])
def kernels(request, monkeypatch):
    """Runs a test on both kinds of kernel."""
    if request.param == "tables":
        use_tables(monkeypatch)


@pytest.fixture(params=["ode", "ode tables", "ssa", "ssa tables", "ssa batches", "leap", "agents"])
def method(request, monkeypatch):
    """Runs a test under every method, on both kinds of kernel, and in event batches."""
    if request.param.endswith("tables"):
        use_tables(monkeypatch)
    if request.param.endswith("batches"):
        force_batches(monkeypatch)
    return request.param.split()[0]
