"""A Dask cluster that is not as it should be. Every scheduler and worker here is a local one, started by the test."""

import logging
import sys
import threading
import time
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import fluidq
from fluidq.simulate import _cluster
from tests.helpers import two_states

LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}


@pytest.mark.study
def test_a_solver_travels_to_the_workers_and_another_version_is_refused(command):
    with LocalCluster(n_workers=1, **LOCAL) as cluster, Client(cluster, set_as_default=False) as client:
        Path("travelling.py").write_text("import fluidq, its_helper\ndef solve(model): return its_helper.solve(model)")
        Path("its_helper.py").write_text("import fluidq\ndef solve(model): return fluidq.solve(model)")
        client.run(exec, "import os, sys; sys.path[:] = [p for p in sys.path if p not in ('', os.getcwd())]")
        where = ("--scheduler", cluster.scheduler_address, "--seed", 1)
        status, output, errors = command("fuzz", "--models", 1, "--kind", "qbd", "--solver", "travelling:solve", *where)
        assert status == 0, output + errors
        assert "travelling" in sys.modules
        assert not any(client.run(lambda: "travelling" in __import__("sys").modules).values())

        client.run(exec, "import fluidq; fluidq.__version__ = '0.0.1'")
        status, _, errors = command("simulate", "voice", "--events", "1e4", *where)
        assert status == 2
        assert "a Dask worker has fluidq 0.0.1" in errors


@pytest.mark.study
@pytest.mark.parametrize("joins_late", [False, True])
def test_a_worker_with_another_python_is_sent_nothing(joins_late, monkeypatch):
    pretence = """
def dask_setup(worker):
    found = worker.versions()
    worker.handlers["versions"] = lambda packages=None: found | {"host": {"python": "3.2.1.final.0"}}
"""
    monkeypatch.setattr(_cluster, "_own_modules_by_value", lambda: pytest.fail("a task was packed"))
    with (
        LocalCluster(n_workers=int(not joins_late), preload=[pretence], **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        if joins_late:
            cluster.adapt(minimum=0, maximum=1, interval="100ms")
        with pytest.raises(fluidq.FluidqError, match=r"Dask worker .* has Python 3\.2, and this machine has Python 3"):
            fluidq.simulate.run(two_states(), events=10**4, executor=client.get_executor(pure=False))


@pytest.mark.study
def test_no_workers_and_then_no_scheduler_are_said_plainly(caplog):
    caplog.set_level(logging.WARNING, "fluidq")
    with LocalCluster(n_workers=0, **LOCAL) as cluster:
        client = Client(cluster.scheduler_address, set_as_default=False, timeout=2)

        def close_once_it_waits():
            deadline = time.monotonic() + 60
            while "has no workers" not in caplog.text and time.monotonic() < deadline:
                time.sleep(0.05)
            cluster.close()

        closer = threading.Thread(target=close_once_it_waits)
        closer.start()
        with pytest.raises(fluidq.FluidqError, match=r"scheduler was lost.* resumes from the finished units"):
            fluidq.simulate.run(two_states(), events=10**4, executor=client.get_executor(pure=False))
        closer.join()
        client.close()
    assert "has no workers" in caplog.text
