"""Settings for the whole suite. Shared helpers live in tests/support: `from support.x import ...`."""

import os
import shutil
import tempfile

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
