"""Build a dense model, solve it, and read `level.sf` at 100 uneven points, beside the peers: [STATES ...].

Both sides run in this process on the same BLAS, so OMP_NUM_THREADS holds for both.
"""

import sys
from functools import partial

import numpy as np

import fluidq
from benchmarks._common import dense, header, race, row
from benchmarks._peers import peer

POINTS = np.sort(np.random.default_rng(1).uniform(0, 20, 100))
SMALL, IN_A_ROW = 100, 5  # sweeps solve small models one after another, so each side has several calls in its turn


def ours(generator, rates, buffer, points):
    return fluidq.solve(fluidq.MarkovFluid(generator=generator, rates=rates, buffer=buffer)).level.sf(points)


def main(*sizes):
    header("states", "buffer", "fluidq, s", "peer, s", "times as fast", "largest difference")
    for states in map(int, sizes or (10, 100, 400, 1000)):
        for buffer in (np.inf, 20.0):
            keys = dense(states, buffer) | {"points": POINTS}
            rivals = [partial(ours, **keys), partial(peer, **keys)]
            calls = IN_A_ROW if states <= SMALL else 1
            times, (sf, (cdf, _)) = race(rivals, rounds=max(2000 // states, 2), calls=calls)
            gap = np.abs(sf + cdf - 1).max()
            assert gap < 1e-8, f"the answers differ by {gap}"
            row(states, buffer, *times, times[1] / times[0], f"{gap:.0e}")


if __name__ == "__main__":
    main(*sys.argv[1:])
