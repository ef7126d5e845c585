"""Buffers with regimes, and measures from a start.

First a dense model with two plain thresholds is built and solved, and its level read at 20 points, beside LINE's two
routines (see `_peers`): [STATES ...]. Both sides run in this process on the same BLAS. Then fluidq is
timed alone, on more and more regimes and on longer and longer horizons.
"""

import sys
import time
from functools import partial

import numpy as np
from line_solver.api.mam.mfq import mfq_ld_distr, mfq_ld_solve, mfq_multiregime

import fluidq
from benchmarks._common import dense, example, header, race, row

TOPS = [2.0, 5.0, 10.0]  # of the three bands
FALLS = [0.7, 1.0, 1.4]  # the output speeds up from band to band, so the drift goes from positive to negative
POINTS = np.sort(np.random.default_rng(1).uniform(0, TOPS[-1], 20))
ROUNDS = 5


def bands(states):
    """Return the generator, and the net rates in each band."""
    keys = dense(states)
    return keys["generator"], [np.where(keys["rates"] < 0, factor, 1) * keys["rates"] for factor in FALLS]


def ours(generator, rates):
    regimes = [{"above": above, "rates": each} for above, each in zip(TOPS, rates[1:], strict=False)]
    model = fluidq.MarkovFluid(generator=generator, rates=rates[0], buffer=TOPS[-1], regimes=regimes)
    return fluidq.solve(model).level.cdf(POINTS)


def level_dependent(generator, rates):
    count = len(rates)
    drifts = [np.diag(each) for each in rates]
    solution = mfq_ld_solve([generator] * count, drifts, [np.zeros_like(generator)] * count, TOPS)
    return np.asarray(mfq_ld_distr(*solution, TOPS, "cdfm", POINTS)).sum(1)


def multiregime(generator, rates):
    at_borders = [np.maximum(rates[0], 0), *rates[:-1], np.minimum(rates[-1], 0)]
    generators = [generator] * len(rates)
    *_, cdf = mfq_multiregime(generators, rates, [*generators, generator], at_borders, TOPS, POINTS[:1], POINTS)
    return np.asarray(cdf).sum(1)


def beside_line(sizes):
    header("states", "fluidq, s", "mfq_ld_solve, s", "mfq_multiregime, s", "times as fast", "largest difference")
    for states in sizes:
        solvers = [partial(solver, *bands(states)) for solver in (ours, level_dependent, multiregime)]
        times, (own, *theirs) = race(solvers, max(ROUNDS, 1000 // states))
        gap = max(np.abs(own - each).max() for each in theirs)
        assert gap < 1e-8, f"the answers differ by {gap}"
        row(states, *times, times[1:].min() / times[0], f"{gap:.0e}")


def staircase(count, hysteresis):
    """Ten states, and a server that speeds up at each whole level. With hysteresis, it slows 2.5 levels lower."""
    keys = dense(10, buffer=count + 1.0)
    regimes = []
    for step in range(1, count + 1):
        rates = np.where(keys["rates"] < 0, 0.6 + 0.4 * step / count, 1) * keys["rates"]
        regimes.append({"above": step, "rates": rates, "until": max(step - 2.5, 0) if hysteresis else None})
    return fluidq.MarkovFluid(**keys, regimes=regimes)


def by_regimes():
    header("regimes", "plain thresholds, s", "overlapping hysteresis, s")
    for count in (10, 30, 99):
        models = [staircase(count, hysteresis) for hysteresis in (False, True)]
        times, _ = race([lambda model=model: fluidq.solve(model).level.mean() for model in models], ROUNDS)
        row(count + 1, *times)


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def by_horizon():
    header("example", "horizon", "`time_to_empty.cdf` at 100 times, s", "`final_level.sf` at 20 levels, s")
    fluidq.solve(example("battery")).final_level.mean()  # loads the compiled code
    for name in ("battery", "video"):
        for factor in (1, 1e3, 1e9):
            model = example(name)
            solution = fluidq.solve(model.replace(horizon=factor * model.horizon))
            times = np.linspace(0, solution.model.horizon, 101)[1:]
            levels = np.linspace(0, model.buffer, 21)[:-1]
            curve = seconds(partial(solution.time_to_empty.cdf, times))
            row(name, solution.model.horizon, curve, seconds(partial(solution.final_level.sf, levels)))


def main(*sizes):
    beside_line([int(size) for size in sizes] or [20, 200])
    by_regimes()
    by_horizon()


if __name__ == "__main__":
    main(*sys.argv[1:])
