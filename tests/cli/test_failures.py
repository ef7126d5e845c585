"""No failure passes for a verdict, costs finished work, or hides its cause."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import fluidq
from tests.helpers import two_states

SHORT = ("--seed", 1, "--events", "2e4")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("import pickle; pickle.loads(b'')", "EOFError"),
        ("raise BrokenPipeError(32, 'gone')", "BrokenPipeError"),
        ("raise SystemExit(1)", "tried to end the program"),
        ("raise SystemExit(0)", "tried to end the program"),
    ],
)
def test_a_solver_that_fails_has_not_disagreed(command, body, message, monkeypatch):
    monkeypatch.delitem(sys.modules, "failing", raising=False)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("failing.py").write_text(f"def solve(model):\n    {body}")
    for words in (("validate", "telek-example-1"), ("fuzz", "--models", 1, "--kind", "qbd")):
        status, output, errors = command(*words, *SHORT, "--solver", "failing:solve")
        assert status == 2
        assert message in output + errors


@pytest.mark.parametrize(
    "words",
    [
        ("validate", "voice", "--out", "file/reports"),
        ("fuzz", "--out", "file/reports"),
        ("sweep", "voice", "--vary", "buffer=1,2", "--out", "file/reports"),
        ("simulate", "voice", "--path", "file/path.csv"),
    ],
)
def test_an_unwritable_output_is_found_before_the_work(command, words):
    Path("file").touch()
    status, _, errors = command(*words, "--events", "1e13")
    assert status == 2
    assert "cannot write" in errors


@pytest.mark.parametrize("words", [("validate", "model.toml"), ("fuzz", "--models", 1, "--kind", "qbd")])
def test_a_verdict_is_printed_even_if_its_report_fails(command, words, monkeypatch):
    def full_disk(*_, **__):
        raise fluidq.FluidqError("cannot write the page: No space left on device")

    two_states().save("model.toml")
    monkeypatch.setattr(fluidq.report, "write", full_disk)
    status, output, errors = command(*words, "--events", "2e5", "--seed", 77, "--json")
    printed = json.loads(output)
    assert (status, printed["verdict"], printed["seed"], printed["report"]) == (2, "agree", 77, None)
    assert "No space left" in errors
    assert "eed 77" in command(*words, "--events", "2e5", "--seed", 77)[1]


# The program says when its inner simulation has begun, which is when it must hear the signal.
ANNOUNCING = """
import sys, fluidq.cli
from fluidq.simulate import _workers
class Job(_workers._Job):
    def __setattr__(self, name, value):
        super().__setattr__(name, value)
        if name == "done" and value and self.outer:
            open("begun", "w").close()
_workers._Job = Job
status = fluidq.cli.main(sys.argv[1:])
sys.exit(status)
"""


def hear_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a test runner in the background ignores it


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "words", [("sweep", "voice", "--vary", "buffer=1,2"), ("fuzz", "--kind", "qbd", "--models", "2")]
)
def test_one_ctrl_c_stops_the_inner_pools(words, tmp_path):
    """Python waits for its threads at the end, so the program ends only if all of them have heard."""
    program = [sys.executable, "-c", ANNOUNCING, *words, "--events", "1e13", "--seed", "1"]
    with subprocess.Popen(program, cwd=tmp_path, preexec_fn=hear_ctrl_c) as child:
        try:
            while child.poll() is None and not (tmp_path / "begun").exists():
                time.sleep(0.05)
            child.send_signal(signal.SIGINT)
            assert child.wait(120) == 130
        finally:
            child.kill()
