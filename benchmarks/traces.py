"""The time and memory that `size` takes for a long trace, in several forms: [ROWS] [FOLDER of another version].

A short trace is sized first, so that nothing is compiled in the runs that count.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from benchmarks._common import header, row

FORMS = {
    "ISO dates": lambda times: times.cast(pa.string()),
    "dotted dates": lambda times: compute.strftime(times, "%d.%m.%Y %H:%M:%S"),
    "seconds since 1970": lambda times: times.cast(pa.int64()),
}


def write(path, form, rows):
    rng = np.random.default_rng(1)
    volumes = rng.poisson(np.where(np.cumsum(rng.random(rows) < 0.1) % 3 == 0, 1000, 100))
    times = pa.array(np.datetime64("2024-01-01T00:00:00") + np.arange(rows).astype("timedelta64[s]"))
    csv.write_csv(
        pa.table({"time": FORMS[form](times), "bytes": volumes}), path, csv.WriteOptions(quoting_style="none")
    )


def measure(trace, version):
    """Return the seconds of processor time, and the peak memory in MB."""
    words = ["size", trace, "--capacity", "700", "--target", "loss_fraction=1e-4", "--out", trace.parent]
    environment = os.environ | {"PYTHONPATH": str(version)}
    child = subprocess.Popen(
        [sys.executable, "-m", "fluidq", *words],
        cwd=version,
        env=environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"size failed on {trace}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def main(rows="1e7", *others):
    versions = [Path(__file__).parents[1], *map(Path, others)]
    header("times", "version", "processor s", "MB")
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "trace.csv")
        write(trace, "ISO dates", 10**5)
        for version in versions:
            measure(trace, version)
        for name in FORMS:
            with ProcessPoolExecutor(1) as pool:  # a child's peak memory starts at its parent's
                pool.submit(write, trace, name, int(float(rows))).result()
            for version in versions:
                seconds, memory = measure(trace, version)
                row(name, version.name, seconds, f"{memory:,.0f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
