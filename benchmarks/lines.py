"""Production lines: the decomposition against simulation and the classical method, speed, and allocation.

python -m benchmarks.lines [accuracy] [speed] [allocation] [--lines 200] [--seed 2018] [--keep FOLDER]

`--keep` stores the simulated figures, so that another run has only to solve.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import fluidq
from benchmarks._classical import classical_throughput
from benchmarks._common import header, row
from benchmarks._line_cases import SEED, random_line, zhou

EVENTS_A_MACHINE = 240_000  # up to 40 machines. The throughput's standard error is then 0.17% at most
SHARES_OF_BUFFER = np.array([0.1, 0.3, 0.5, 0.7, 0.9])  # at which the tails are compared
SIZES = {"3 to 9": (3, 9), "10 to 19": (10, 19), "20 to 30": (20, 30), "31 to 100": (31, 100), "all": (3, 100)}
TARGET = 0.0075
NOISE = 3  # standard errors of the simulation, which are not held against a stated error


def simulated(line, index, seed, keep):
    file = keep and keep / f"line-{seed}-{index}.csv"
    if file and file.exists():
        return pd.read_csv(file)
    points = {f"buffers.{k}.level": top * SHARES_OF_BUFFER for k, top in enumerate(line.buffers) if top}
    events = EVENTS_A_MACHINE * min(len(line.machines), 40)
    frame = fluidq.simulate.run(line, seed=index, events=events, points=points, workers=1).to_frame()
    if file:
        frame.to_csv(file, index=False)
    return frame


def compared(index, seed, keep):
    """Return a row for each figure of one line: its error, the stated one, and the unit in which both are shown."""
    line = random_line(index, seed)
    truth = simulated(line, index, seed, keep)
    solution = fluidq.solve(line)
    rows = []
    for each in truth.itertuples():
        name, found, unit = each.measure.rpartition(".")[2], getattr(solution, each.measure), 1.0
        if each.statistic == "sf":
            name, value, stated = "tail of a level", found.sf(each.point), solution.error(each.measure, each.point)
        else:
            value, stated = found.mean() if name == "level" else found, solution.error(each.measure)
        if name in ("throughput", "lead_time", "down", "level"):
            unit = (found.top if name == "level" else each.estimate) or 1.0
        rows.append((name, abs(value - each.estimate) / unit, stated / unit, each.standard_error / unit))
    frame = pd.DataFrame(rows, columns=["figure", "error", "stated", "noise"])
    classical = abs(classical_throughput(line) / truth.estimate[0] - 1)
    return frame.assign(line=index, machines=len(line.machines), classical=classical)


def accuracy(options):
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor() as pool:
        frame = pd.concat(pool.map(partial(compared, seed=options.seed, keep=options.keep), range(options.lines)))
    lines = frame[frame.figure == "throughput"]
    header("machines", "lines", "mean error", "worst", f"beyond {TARGET:.2%}", "classical: mean", "worst", "beyond")
    for title, (least, most) in SIZES.items():
        some = lines[lines.machines.between(least, most)]
        summaries = [
            (f"{each.mean():.2%}", f"{each.max():.2%}", (each > TARGET).sum()) for each in (some.error, some.classical)
        ]
        row(title, len(some), *summaries[0], *summaries[1])
    print(f"\nThe throughputs' standard errors average {lines.noise.mean():.2%}, and reach {lines.noise.max():.2%}.")
    print(f"The classical iteration did not settle on {lines.classical.isna().sum()} lines.")
    for each in lines[lines.error > TARGET].itertuples():
        print(
            f"Line {each.line}, of {each.machines} machines, is off by {each.error:.2%} and states {each.stated:.2%}."
        )

    header("figure", "count", "mean error", "worst", "mean stated error", "beyond the stated error")
    for name, some in frame.groupby("figure", sort=False):
        beyond = (some.error > some.stated + NOISE * some.noise).sum()
        row(name, len(some), some.error.mean(), some.error.max(), some.stated.mean(), beyond)


def seconds(function, *arguments, **options):
    """Return the least processor time of two calls."""
    times = []
    for _ in range(2):
        start = time.process_time()
        function(*arguments, **options)
        times.append(time.process_time() - start)
    return min(times)


def speed(options):
    header("line", "million failures and repairs a second, on one core", "seconds to solve")
    unequal = zhou().replace({f"machines.{k}.speed": 1 + 0.1 * np.sin(k) for k in range(30)})
    cases = {f"the first {count} of Zhou's machines": zhou(count) for count in (3, 9, 30)}
    for title, line in (cases | {"those 30, with speeds from 0.9 to 1.1": unequal}).items():
        row(
            title,
            5 / seconds(fluidq.simulate.run, line, seed=1, events=5 * 10**6, workers=1),
            seconds(fluidq.solve, line),
        )


def allocation(options):
    start = time.perf_counter()
    found = fluidq.allocate(zhou(), total=360, seed=options.seed)
    print(f"\nZhou's 30 machines with 360 places, in {time.perf_counter() - start:.0f} s:\n{found}")
    check = fluidq.simulate.run(found.model, seed=options.seed, events=10**8, points={}).to_frame().iloc[0]
    print(f"A run of 1e8 events gives {check.estimate:.5f}, with a standard error of {check.standard_error:.5f}.")


def main():
    parts = {each.__name__: each for each in (accuracy, speed, allocation)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--lines", type=int, default=200)
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
