"""Cached machine code is used only while it is whole and true to its source; else the kernel is compiled again."""

import os
import subprocess
import sys

import numba
import pytest

from fluidq._jit import kernel

KERNELS = """
from fluidq._jit import kernel
from toy import order

@kernel
def scaled(pair):
    return order.ROW * pair.first

print(scaled(order.Pair(first=3, second=5)), sum(scaled.stats.cache_hits.values()))
"""
ORDER = """
from collections import namedtuple
Pair = namedtuple("Pair", "{fields}")
ROW = {row}
"""


@pytest.fixture
def run(tmp_path):
    """Run a kernel in a new process, and return its result and whether that came from the cache."""
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "kernels.py").write_text(KERNELS)

    def run(fields="first second", row=1, before=""):
        (tmp_path / "toy" / "order.py").write_text(ORDER.format(fields=fields, row=row))
        program = f"import sys; sys.path.append({str(tmp_path)!r}); {before}import toy.kernels"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        output = subprocess.check_output([sys.executable, "-B", "-c", program], env=environment, text=True)
        result, hits = map(int, output.split())
        return result, hits > 0

    return run


@pytest.mark.study
def test_a_kernel_does_not_outlive_what_it_was_compiled_from(run):
    assert run() == (3, False)
    assert run() == (3, True)
    assert run(row=2) == (6, False)
    assert run(row=2, fields="second first") == (6, False)


@pytest.mark.study
def test_a_free_threaded_python_has_entries_of_its_own(run):
    assert run() == (3, False)
    assert run(before="import numba, fluidq._kernel_cache; sys.abiflags = 'other'; ") == (3, False)
    assert run() == (3, True)


@pytest.mark.study
def test_a_damaged_cache_is_compiled_again_and_mended(run, tmp_path):
    run()
    (code,) = (tmp_path / "cache").rglob("*.nbc")
    content = code.read_bytes()
    code.write_bytes(content[:500] + bytes(each ^ 1 for each in content[500:900]) + content[900:])
    assert run() == (3, False)
    (index,) = (tmp_path / "cache").rglob("*.nbi")
    index.write_bytes(b"")
    assert run() == (3, False)
    assert run() == (3, True)


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on the size of files")
@pytest.mark.study
def test_a_full_disk_means_only_compiling(run):
    assert run(before="import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10)); ") == (3, False)


def test_a_function_of_the_users_without_a_module_still_compiles():
    kernel(lambda: 1)  # from here on, fluidq hears of every compilation
    names = {}
    exec("def three(): return 3", names)
    assert names["three"].__module__ is None
    assert numba.njit(names["three"])() == 3
