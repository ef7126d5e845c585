"""The time and peak memory of whole commands, each in a process of its own, on Linux: [WORD in the task's name]."""

import os
import subprocess
import sys
import tempfile
import time
from multiprocessing import Process
from pathlib import Path

import numpy as np

import fluidq
from benchmarks._common import dense, example, header, row

SMALL = "zero-rates-finite"
# Each task has its arguments, and the number of tries of which the quickest counts.
TASKS = {
    "`--help`": ("--help", 5),
    f"`solve {SMALL}`": (f"solve {SMALL}", 5),
    f"`validate {SMALL}`, the first time": (f"validate {SMALL} --seed 1", 1),
    f"`validate {SMALL}`, once compiled": (f"validate {SMALL} --seed 1", 3),
    "`validate voice`, once compiled": ("validate voice --seed 1", 3),
    "`simulate`, 1e8 events": (f"simulate {SMALL} --seed 1 --events 1e8", 1),
    "`simulate`, 1e9 events": (f"simulate {SMALL} --seed 1 --events 1e9", 1),
    **{f"`solve`, {states:,} dense states": (f"solve dense-{states}.toml", 1) for states in (1000, 2000, 4000)},
    "`fit`, ten million rows with dates": ("fit trace.csv --capacity 700 --buffer 2e5", 1),
    "`size`, ten million rows with dates": ("size trace.csv --capacity 700 --target loss_fraction=1e-4", 1),
}


def write_inputs(folder):
    write_dense_models(folder)
    write_trace(folder)


def write_dense_models(folder):
    for states in (1000, 2000, 4000):
        keys = dense(states)
        np.save(folder / f"dense-{states}.npy", keys["generator"])
        lines = ['kind = "markov"', f'generator = "dense-{states}.npy"', f"rates = {keys['rates'].tolist()}"]
        (folder / f"dense-{states}.toml").write_text("\n".join(lines))


def write_trace(folder, rows=10**7):
    import pandas as pd

    rng = np.random.default_rng(1)
    is_busy = np.cumsum(rng.random(rows) < 0.1) % 3 == 0
    volumes = rng.poisson(np.where(is_busy, 1000, 100))
    times = np.datetime_as_string(np.datetime64("2024-01-01T00:00:00") + np.arange(rows))
    pd.DataFrame({"time": times, "bytes": volumes}).to_csv(folder / "trace.csv", index=False)


def measure(words, folder):
    start = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    child = subprocess.Popen(
        [sys.executable, "-m", "fluidq", *words.split()], cwd=folder, env=environment, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, words
    return time.perf_counter() - start, usage.ru_maxrss // 1024


def rare_loss():
    model = fluidq.size(example(SMALL), "buffer", "loss_fraction", 1e-15).model
    fluidq.simulate.rare_events(model, seed=1, events=10**6)
    start = time.perf_counter()
    found = fluidq.simulate.rare_events(model, seed=1).set_index("measure").loc["loss_fraction"]
    error = found.standard_error / found.estimate
    print(f"\nA loss of 1e-15: {found.estimate:.4g}, standard error {error:.2%}, {time.perf_counter() - start:.1f} s")


def main(word=""):
    header("command", "seconds", "peak memory, MB")
    with tempfile.TemporaryDirectory() as folder:
        # A child's peak memory starts from its parent's, so the parent must stay small.
        writer = Process(target=write_inputs, args=[Path(folder)])
        writer.start()
        writer.join()
        for name, (words, tries) in TASKS.items():
            if word in name:
                row(name, *min(measure(words, Path(folder)) for _ in range(tries)))
    if not word:
        rare_loss()


if __name__ == "__main__":
    main(*sys.argv[1:])
