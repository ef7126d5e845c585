"""Run fluidq from a clone, given only Python: `python3 run.py validate voice`, or `python3 run.py test`.

`test` runs the quick tests, and `test --studies` the long ones. Other words go to pytest.

The first call makes .venv and installs the tested versions of the dependencies there.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extras):
    wanted = (ROOT / "pyproject.toml").read_bytes() + (ROOT / "constraints.txt").read_bytes() + bytes(ROOT)
    stamp = HOME / f"installed{extras}-{hashlib.sha256(wanted).hexdigest()[:12]}"
    if stamp.exists() and PYTHON.exists():
        return
    print(f"Setting up {HOME}. This is done once, and takes a minute or two.", file=sys.stderr)
    if not (PYTHON.exists() and PYTHON.with_name("pip" + PYTHON.suffix).exists()):
        try:
            venv.create(HOME, with_pip=True, symlinks=os.name != "nt")
        except (OSError, subprocess.CalledProcessError) as error:
            fail(f"cannot make {HOME} ({error}); on Debian and Ubuntu, install python3-venv")
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, "-c", "constraints.txt", "-e", f".{extras}"], cwd=ROOT, stdout=sys.stderr):
        fail("the dependencies could not be installed; see pip's message above")
    stamp.touch()


def fail(message):
    print(f"error: {message}", file=sys.stderr)
    sys.exit(2)


def main(words):
    if sys.version_info < (3, 11):  # noqa: UP036 (this file is run before anything has checked the version)
        fail("fluidq needs Python 3.11 or later")
    if words[:1] == ["test"]:
        install("[test]")
        chosen = "study" if "--studies" in words else "not study"
        others = [word for word in words[1:] if word != "--studies"]
        pytest = [PYTHON, "-m", "pytest", "-q", "-n", "auto", "--dist", "worksteal", "-m", chosen]
        return subprocess.call([*pytest, *others], cwd=ROOT)
    install("")
    command = [str(PYTHON), "-m", "fluidq", *words]
    return subprocess.call(command) if os.name == "nt" else os.execv(PYTHON, command)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
