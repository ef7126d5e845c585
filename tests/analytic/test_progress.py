"""No silent wait."""

import logging
import os
import signal
import subprocess
import sys
import time

import pytest

import fluidq
from fluidq import _progress
from fluidq.analytic.slabs import Doubling
from tests.helpers import two_states

RING = """
import signal, numpy as np, fluidq
signal.signal(signal.SIGINT, signal.default_int_handler)
n = 2880
rates = np.sin(2 * np.pi * (np.arange(n) + 0.5) / n) - 0.1
fluidq.solve(fluidq.MarkovFluid(generator=np.roll(np.eye(n), 1, 1), rates=rates, buffer=5), method="doubling").p_empty
"""


@pytest.fixture
def wait_for(monkeypatch, caplog):
    """Return a function that stands for slow work: it ends when a line is logged."""
    for name in ("_QUIET", "_FIRST_LINE"):
        monkeypatch.setattr(_progress, name, 0.0)
    monkeypatch.setattr(_progress._watcher, "_next_line", 0.0)
    caplog.set_level(logging.INFO, "fluidq")

    def wait(line):
        deadline = time.monotonic() + 30
        while line not in caplog.text:
            assert time.monotonic() < deadline
            time.sleep(0.01)

    return wait


def test_a_solver_that_knows_nothing_of_progress_is_shown(wait_for, monkeypatch):
    p_empty = Doubling.p_empty
    monkeypatch.setattr(Doubling, "p_empty", property(lambda self: wait_for("Solving p_empty") or p_empty.fget(self)))
    assert fluidq.solve(two_states()).p_empty == pytest.approx(1 / 3)
    assert not _progress._watcher.stack


def test_the_outer_loop_tells_the_share(wait_for):
    with _progress.progress_bar("Working"):
        for outer in _progress.tracked(range(4)):
            for inner in _progress.tracked(range(2)):
                if (outer, inner) == (3, 1):
                    wait_for("Working: 75% done")


@pytest.mark.study
def test_a_terminal_shows_a_long_solve_and_ctrl_c_stops_it():
    ours, theirs = pytest.importorskip("pty").openpty()
    with subprocess.Popen([sys.executable, "-c", RING], stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        try:
            shown = b""
            while b"Solving" not in shown:
                shown += os.read(ours, 4096)
            process.send_signal(signal.SIGINT)
            while b"KeyboardInterrupt" not in shown:
                shown += os.read(ours, 4096)
        finally:
            process.kill()
            os.close(ours)


def test_a_standard_error_that_is_no_real_stream_does_no_harm(monkeypatch):
    for stream in (None, object()):
        monkeypatch.setattr(sys, "stderr", stream)
        assert fluidq.solve(two_states()).p_empty == pytest.approx(1 / 3)
