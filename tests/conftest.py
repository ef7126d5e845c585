import os
import re

# The tests run in parallel processes, whose BLAS threads would only get in each other's way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings

from fluidq.cli import main

settings.register_profile(
    "seeded", max_examples=40, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=1000, derandomize=False)
settings.load_profile("seeded")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run `fluidq` in an empty folder, and return its status, output and errors, without what a slow machine adds."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(*words):
        status = main([str(word) for word in words])
        output, errors = capsys.readouterr()
        return status, output, re.sub(r"(Compiling to machine code.*|.* s so far\.)\n", "", errors)

    return run
