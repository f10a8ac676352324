"""Runs on a real Dask cluster, and each way in which one can fail."""

import contextlib
import shutil
import socket
import sys
import time

import dask
import numpy as np
import pytest
from distributed import Client

import epika
from epika._cli.main import main
from epika._running import cluster as client_side
from epika._running.cluster_worker import Payload
from epika._running.progress import ProgressBar
from epika._running.store import RunStore

FLIP = """\
%agent: A(x{on off})
%var: n 1000
%var: k 0.1
'off' A(x{on/off}) @ k
'on' A(x{off/on}) @ 0.05
%init: n A(x{on})
%obs: On |A(x{on})|
%scenario: halt { at 5: k = 0 }
%until: 10
"""
ENDLESS = {"params": {"n": 1e9}, "until": 1e6, "step": 1e5, "runs": 2}


@pytest.fixture(scope="module")
def model():
    return epika.parse(FLIP)


def eventually(condition):
    for _ in range(600):
        if condition():
            return True
        time.sleep(0.1)
    return False


def idle(client):
    return not any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values())


@pytest.mark.parametrize(
    "asked",
    [
        {"method": "ssa", "runs": 700, "seed": 1},
        {"runs": 300, "seed": 2, "summary": True, "sweep": {"k": [0.1, 0.2, 0.3]}},
        {"runs": 5, "seed": 3, "scenario": ["baseline", "halt"], "threads": 1},
        {"method": "ode", "sweep": {"k": np.linspace(0, 1, 9), "n": [1, 50]}},
        {"method": "ode"},
    ],
)
def test_the_numbers_are_those_of_a_local_run(client, model, asked):
    there = model.run(**asked, client=client)["On"]
    assert np.array_equal(there, model.run(**asked)["On"])
    assert there.flags.writeable
    assert client.status == "running"


def test_a_graph_travels_and_the_record_comes_back(client):
    text = FLIP + "%links: g\n'copy' A(x{off}) -g- A(x{on/off}) @ 1\n"
    linked = epika.parse(text, params={"n": 20}, links={"g": [(j, j + 1) for j in range(19)]})
    asked = {"runs": 9, "seed": 1, "record": "copy", "sweep": {"k": [0.1, 0.2]}}
    here, there = (linked.run(**asked, client=where).events for where in (None, client))
    assert here.to_pandas().equals(there.to_pandas())
    assert set(there["first"] - there["second"]) == {-1, 1}


def test_the_command_line_writes_the_same_file(client, tmp_path):
    (tmp_path / "m.epi").write_text(FLIP)
    line = ["run", str(tmp_path / "m.epi"), "--runs", "100", "--seed", "4", "-o"]
    assert main([*line, str(tmp_path / "here.csv")]) == 0
    assert main([*line, str(tmp_path / "there.csv"), "--cluster", client.scheduler.address]) == 0
    assert (tmp_path / "here.csv").read_bytes() == (tmp_path / "there.csv").read_bytes()


def test_a_worker_compiles_a_model_once(client):
    def count_builds():
        from epika import _builds as builds

        compile_model, builds.made = builds.compile_model, []
        builds.compile_model = lambda *given: builds.made.append(1) or compile_model(*given)

    client.run(count_builds)
    fresh = epika.parse(FLIP + "// not seen before\n")
    for seed in (1, 2):
        fresh.run(runs=2000, seed=seed, client=client)
    assert max(client.run(lambda: len(sys.modules["epika._builds"].made)).values()) == 1


def test_data_files_travel_with_the_model(client, tmp_path, monkeypatch):
    home = tmp_path / "home"
    (home / "model").mkdir(parents=True)
    (home / "groups.csv").write_text("group\na\nb\n")
    (home / "sizes.csv").write_text("group,size\na,100\nb,300\n")
    (home / "model" / "m.epi").write_text(
        f'%set: g "../groups.csv"\n%table: size[g] "{(home / "sizes.csv").as_posix()}"\n'
        "%agent: A(s: g)\nA()- @ 0.1\n%init: size[u] A(s{=u})\n%obs: All |A()|\n"
    )
    loaded, pack = epika.load(home / "model" / "m.epi"), Payload.of

    (home / "sizes.csv").write_text("group,size\na,100\nb,301\n")
    with pytest.raises(epika.EpikaError, match="data files have changed"):
        loaded.run(client=client)
    (home / "sizes.csv").write_text("group,size\na,100\nb,300\n")

    def pack_and_delete(builds):
        payload = pack(builds)
        shutil.rmtree(home)
        return payload

    monkeypatch.setattr(Payload, "of", pack_and_delete)
    result = loaded.run(until=10, client=client)
    assert result["All"] == pytest.approx(400 * np.exp(-0.1 * result.time), rel=1e-5)


def test_a_fault_in_a_run_comes_back_as_it_is(client, model):
    faults = []
    for where in (None, client):
        with pytest.raises(epika.EpikaError) as caught:
            model.run("ssa", seed=1, params={"k": -1}, client=where)
        faults.append(caught.value.diagnostics)
    assert faults[0] == faults[1]
    assert (faults[1][0].code, faults[1][0].line) == ("E401", 4)


def test_progress_shows_within_a_run_and_an_interrupt_stops_the_workers(client, model, monkeypatch):
    shown = []

    def interrupt_once_moving(_bar, done):
        if done > 0 and not shown:
            shown.append(done)
            raise KeyboardInterrupt

    monkeypatch.setattr(ProgressBar, "show", interrupt_once_moving)
    with pytest.raises(KeyboardInterrupt):
        model.run(**ENDLESS, client=client)
    assert 0 < shown[0] < 1
    assert eventually(lambda: idle(client))
    assert eventually(lambda: not client.cluster.scheduler.tasks)


@contextlib.contextmanager
def on_workers(client, change, undo):
    client.run(change)
    try:
        yield
    finally:
        client.run(undo)


def test_a_worker_with_another_version_or_none_is_named(client, model, monkeypatch):
    def set_version(version):
        def change():
            import epika._running.cluster_worker

            epika.__version__ = epika._running.cluster_worker.VERSION = version

        return change

    def hide():
        sys.hidden = {name: sys.modules.pop(name) for name in list(sys.modules) if name.startswith("epika")}
        sys.modules["epika"] = None

    for change, undo, words in [
        (set_version("0.0.0"), set_version(epika.__version__), r"has Epika 0\.0\.0"),
        (hide, lambda: sys.modules.update(sys.hidden), "cannot import Epika"),
    ]:
        with on_workers(client, change, undo), monkeypatch.context() as patch:
            with pytest.raises(epika.EpikaError, match=f"the worker at tcp://127.0.0.1:.* {words}"):
                model.run(client=client)
            patch.setattr(Client, "run", lambda *_, **__: {})  # as if it joined after the check
            with pytest.raises(epika.EpikaError, match=f"a worker {words}"):
                model.run(client=client)


def test_a_lost_worker_loses_no_result(client, model, monkeypatch):
    asked = {"runs": 3000, "seed": 5, "params": {"n": 20_000}}
    here, put, killed = model.run(**asked), RunStore.put, []

    def put_and_kill(store, *batch):
        if not killed:
            busy = client.processing()
            address = max(busy, key=lambda worker: len(busy[worker]))
            killed.append(next(n for n in client.cluster.workers.values() if n.worker_address == address))
            client.sync(killed[0].process.process.kill)
            killed.append(address)
        put(store, *batch)

    monkeypatch.setattr(RunStore, "put", put_and_kill)
    assert np.array_equal(model.run(**asked, client=client)["On"], here["On"])
    assert eventually(lambda: killed[1] not in client.nthreads())


def test_a_scheduler_with_no_workers_says_so(start_cluster, model, monkeypatch):
    monkeypatch.setattr(client_side, "_WORKER_SECONDS", 0.2)
    with start_cluster(0) as cluster, pytest.raises(epika.EpikaError, match="has no workers") as caught:
        model.run(client=cluster.scheduler_address)
    assert caught.value.code == "E406"


@pytest.mark.parametrize(
    ("lost", "words"), [("workers", "has no workers"), ("scheduler", "scheduler|cluster")]
)
def test_a_run_does_not_wait_for_ever_on_what_is_gone(start_cluster, model, monkeypatch, lost, words):
    monkeypatch.setattr(client_side, "_NO_WORKER_SECONDS", 0.5)
    monkeypatch.setattr(client_side, "_HEARTBEAT_SECONDS", 0.2)
    monkeypatch.setattr(client_side, "_CONNECT_SECONDS", 2)
    brief = dask.config.set({"distributed.comm.timeouts.connect": "2s"})  # closing calls the lost scheduler
    with brief, start_cluster(1, processes=False, protocol="tcp", threads_per_worker=1) as cluster:
        closing = [cluster.workers[0] if lost == "workers" else cluster.scheduler]
        monkeypatch.setattr(ProgressBar, "show", lambda *_: closing and cluster.sync(closing.pop().close))
        with pytest.raises(epika.EpikaError, match=words) as caught:
            model.run(**ENDLESS, client=cluster.scheduler_address)
    assert caught.value.code == "E406"


def test_an_unreachable_scheduler(monkeypatch, capsys):
    monkeypatch.setattr(client_side, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:  # bound and not listening, so the port is closed and stays ours
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert main(["run", "sir", "--cluster", address]) == 1
    assert capsys.readouterr().err.startswith(f"error[E406]: cannot reach a Dask scheduler at {address}")


@pytest.mark.parametrize("given", ["", "tcp://", "127.0.0.1", "127.0.0.1:port", "127.0.0.1:99999", 8786])
def test_what_is_not_an_address(model, given):
    with pytest.raises(epika.EpikaError, match="scheduler's address") as caught:
        model.run(client=given)
    assert caught.value.code == "E501"


def test_without_dask(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(epika.EpikaError, match=r"\.\[cluster\]"):
        model.run(client="")
