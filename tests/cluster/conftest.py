"""Real clusters on loopback, whose workers are processes of their own."""

import pytest
from distributed import Client, LocalCluster


@pytest.fixture(scope="session")
def start_cluster():
    def start(workers, **more):
        options = {"host": "127.0.0.1", "silence_logs": 60, "memory_limit": 0}
        quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        return LocalCluster(n_workers=workers, scheduler_port=0, scheduler_kwargs=quiet, **options, **more)

    return start


@pytest.fixture(scope="module")
def client(start_cluster):
    with start_cluster(2, threads_per_worker=2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client
