"""Brownian noise beside LINE, and one passage time of many sources.

A dense model whose states are all noisy is built and solved, and its level read at 100 points, beside LINE's
`mfq_ld_solve` with `mfq_ld_distr` (see `_peers`): [STATES ...]. Both run in this process on the same BLAS.
"""

import sys
from functools import partial

import numpy as np
from line_solver.api.mam.mfq import mfq_ld_distr, mfq_ld_solve

import fluidq
from benchmarks._common import dense, example, header, race, row

TOP = 10.0
POINTS = np.linspace(0, TOP, 102)[1:-1]


def noisy(states):
    keys = dense(states)
    return keys["generator"], keys["rates"], 0.5 + np.random.default_rng(1).random(states)


def sources(states):
    """On-off sources at a load of 0.8, each with noise of its own while it is on, and the output with some too."""
    on = np.arange(states)
    count = states - 1
    generator = np.diag(0.5 * (count - on[:-1]), 1) + np.diag(1.0 * on[1:], -1)
    return generator - np.diag(generator.sum(1)), on - count / 3 / 0.8 + 0.01, 1 + 0.1 * on


def ours(generator, rates, variances):
    model = fluidq.MarkovFluid(generator=generator, rates=rates, variances=variances, buffer=TOP)
    return fluidq.solve(model).level.cdf(POINTS)


def line(generator, rates, variances):
    solution = mfq_ld_solve([generator], [np.diag(rates)], [np.diag(variances)], [TOP])
    return np.asarray(mfq_ld_distr(*solution, [TOP], "cdfm", POINTS)).sum(1)


def beside_line(sizes):
    header("model", "noisy states", "fluidq, s", "LINE, s", "times as fast", "largest difference")
    for states in sizes:
        for name, model in (("dense", noisy), ("sources", sources)):
            solvers = [partial(solver, *model(states)) for solver in (ours, line)]
            times, (own, theirs) = race(solvers, rounds=max(1, 200 // states))
            row(name, states, *times, times[1] / times[0], f"{np.abs(own - theirs).max():.0e}")


def passages():
    header("sources", "steady state, s", "`time_to_empty.cdf(1)`, s", "`time_to_full.cdf(1)`, s")
    model = example("voice").replace({"sources.0.count": 200}, capacity=77.5, buffer=15.0, start={"level": 5.0})
    questions = [
        lambda: fluidq.solve(model).level.mean(),
        lambda: fluidq.solve(model).time_to_empty.cdf(1.0),
        lambda: fluidq.solve(model).time_to_full.cdf(1.0),
    ]
    row(200, *race(questions, rounds=1)[0])


def main(*sizes):
    beside_line([int(size) for size in sizes] or [21, 201])
    passages()


if __name__ == "__main__":
    main(*sys.argv[1:])
