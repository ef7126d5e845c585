"""Runs that are killed, resumed, or spread over a cluster end as an unbroken local one does."""

import json
import os
import pty
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import fluidq
from fluidq.simulate import run
from tests.helpers import example, two_states

MODEL = example("telek-example-1")
SIMULATE = [sys.executable, "-m", "fluidq", "simulate", "telek-example-1", "--seed", "3", "--workers", "1"]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def units_in(path):
    with np.load(path, allow_pickle=False) as stored:
        return len(json.loads(stored["header"].tobytes())["done"])


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


@pytest.mark.study
def test_a_run_that_is_told_to_end_keeps_a_unit_that_it_had_not_yet_written(tmp_path):
    file = tmp_path / "run.npz"
    script = """
import os, signal, sys
from fluidq.cli import main
from fluidq.simulate.work import _checkpoint

def add_and_end(self, unit, finished):
    self.done[unit] = finished
    os.kill(os.getpid(), signal.SIGTERM)

_checkpoint.Checkpoint.add = add_and_end
sys.exit(main())
"""
    words = [*SIMULATE[3:], "--events", "2e7", "--checkpoint", file]
    assert subprocess.run([sys.executable, "-c", script, *words]).returncode == 128 + signal.SIGTERM
    assert units_in(file) == 1


@pytest.mark.study
def test_a_killed_run_resumes_to_the_same_result(tmp_path):
    file = tmp_path / "run.npz"
    with subprocess.Popen([*SIMULATE, "--events", "1.1e8", "--checkpoint", file]) as process:
        wait_until(lambda: file.exists() and units_in(file))
        process.kill()
    left = 32 - units_in(file)
    with Counting() as executor:
        resumed = run(MODEL, events=110_000_000, checkpoint=file, executor=executor)
    assert 0 < executor.submitted == left
    assert resumed.to_frame().equals(run(MODEL, seed=3, events=110_000_000).to_frame())


def test_a_checkpoint_of_anything_else_is_refused_and_kept(tmp_path):
    file, options = tmp_path / "run.npz", {"model": MODEL, "seed": 1, "events": 1000}
    run(**options, checkpoint=file)
    before = file.read_bytes()
    for change, message in (
        ({"model": two_states()}, "another model"),
        ({"seed": 2}, "seed 1, not 2"),
        ({"events": 5}, "events"),
    ):
        with pytest.raises(fluidq.FluidqError, match=message):
            run(**options | change, checkpoint=file)
    assert file.read_bytes() == before
    for damaged in (before[:200], b"my thesis"):
        file.write_bytes(damaged)
        with pytest.raises(fluidq.FluidqError, match="is not a fluidq checkpoint, or is damaged"):
            run(**options, checkpoint=file)
        assert file.read_bytes() == damaged


@pytest.mark.study
def test_a_terminal_shows_progress_and_ctrl_c_stops_an_endless_run():
    ours, theirs = pty.openpty()
    launch = (
        "import signal, runpy; signal.signal(signal.SIGINT, signal.default_int_handler); runpy.run_module('fluidq')"
    )
    words = [sys.executable, "-c", launch, *SIMULATE[3:], "--events", "1e13"]
    with subprocess.Popen(words, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        try:
            shown = b""
            while b"Simulating" not in shown:
                shown += os.read(ours, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
            os.close(ours)


@pytest.mark.study
def test_a_cluster_gives_the_local_result_even_if_a_worker_is_killed(command):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, silence_logs=50) as cluster, Client(cluster, set_as_default=False) as client:
        for words in (
            ("validate", "telek-example-1", "--events", "2e6"),
            ("simulate", "voice", "--events", "5e5"),
            ("fuzz", "--models", 2, "--kind", "qbd"),
            ("sweep", "voice", "--vary", "buffer=1,2", "--events", "1e4"),
        ):
            local = command(*words, "--seed", 1, "--json")[:2]
            assert command(*words, "--seed", 1, "--json", "--scheduler", cluster.scheduler_address)[:2] == local
        address, pid = next(iter(client.run(os.getpid).items()))

        def kill_a_busy_worker():
            wait_until(lambda: client.processing()[address])
            os.kill(pid, signal.SIGKILL)

        (killer := threading.Thread(target=kill_a_busy_worker)).start()
        spread = run(MODEL, seed=1, events=40_000_000, executor=client.get_executor(pure=False))
        killer.join()
        assert address not in client.nthreads()
    assert np.array_equal(spread._sums, run(MODEL, seed=1, events=40_000_000)._sums)


@pytest.mark.study
def test_a_killed_scheduler_is_one_plain_message(tmp_path):
    file = tmp_path / "scheduler.json"
    serve = ["scheduler", "--host", "127.0.0.1", "--port", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen([sys.executable, "-m", "dask", *serve, "--scheduler-file", file]) as scheduler:
        try:
            wait_until(lambda: file.exists() and file.read_text().endswith("}"))
            words = [*SIMULATE[:-2], "--scheduler", json.loads(file.read_text())["address"]]
            client = subprocess.Popen(words, stderr=subprocess.PIPE, text=True)
            assert any("worker" in line for line in client.stderr)
        finally:
            scheduler.kill()
    errors = client.communicate()[1]
    assert client.returncode == 2
    assert "scheduler was lost" in errors
    assert "Traceback" not in errors


@pytest.mark.study
def test_an_unreachable_scheduler_is_a_clear_error(command):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        status, _, error = command("simulate", "voice", "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert status == 2
    assert "cannot reach a Dask scheduler" in error


@pytest.mark.study
def test_it_works_and_says_why_it_waits_where_no_cache_can_be_written():
    script = (
        "import logging, numba.core.caching as caching, fluidq\n"
        "def refuse(self): raise PermissionError\n"
        "caching._CacheLocator.ensure_cache_path = refuse\n"
        "logging.basicConfig(level='INFO')\n"
        "print(fluidq.solve(fluidq.examples.path('telek-example-1')).busy_period.sf(1.0))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert float(done.stdout) == pytest.approx(fluidq.solve(MODEL).busy_period.sf(1.0))
    assert "Compiling" in done.stderr


@pytest.mark.study
def test_code_that_was_just_compiled_gives_the_same_sums_as_code_from_the_cache(tmp_path):
    script = (
        "import fluidq\n"
        "model = fluidq.load(fluidq.examples.path('zero-rates-finite'))\n"
        "run = fluidq.simulate.run_for(model, ['p_empty'], seed=1, events=2_000_000, points=None)\n"
        "print(hash(tuple(run._sums.ravel().tolist())))"
    )
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
    fresh, cached = (subprocess.check_output([sys.executable, "-c", script], **options) for _ in range(2))
    assert any(tmp_path.rglob("*.nbc"))
    assert int(fresh) == int(cached)
