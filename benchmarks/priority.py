"""Priority classes against BuTools' FluidPrioQueue: 50 states, and the tails of the low class at 100 points.

BuTools comes with `pip install line-solver 'numpy<2.4'`. It takes minutes, so it is timed on some of the points.
"""

import time
from itertools import pairwise

import numpy as np
from line_solver.lib.thirdparty.butools.queues import FluidPrioQueue
from scipy import integrate

import fluidq
from benchmarks._common import header, race, row

POINTS = 100
PEER_POINTS = 5


def link():
    """Nine calls over four transfers, on a link that the calls alone can overload."""
    on_off = [(9, 1.0, 0.35, 0.65), (4, 3.1, 2.0, 8.0)]
    generators = []
    for count, _, on, off in on_off:
        generator = np.diag(np.arange(count, 0, -1) / off, 1) + np.diag(np.arange(1, count + 1) / on, -1)
        generators.append(generator - np.diag(generator.sum(1)))
    generator = np.kron(generators[0], np.eye(5)) + np.kron(np.eye(10), generators[1])
    rates = np.array([np.repeat(np.arange(10.0), 5), np.tile(3.1 * np.arange(5), 10)])
    return generator, rates, 7.3


def second_moment_by_tail(law):
    """BuTools' moments are exact, so they judge our tails: E X^2 is the integral of 2 x P(X > x)."""
    edges = np.append(0, np.geomspace(1e-4, 200, 30)) * law.mean()
    return sum(integrate.fixed_quad(lambda x: 2 * x * law.sf(x), *ends, n=12)[0] for ends in pairwise(edges))


def main():
    generator, rates, capacity = link()
    keys = {"generator": generator, "capacity": capacity, "classes": [{"input_rates": each} for each in rates]}

    def law(measure):
        return getattr(fluidq.solve(fluidq.Priority(**keys)).classes[1], measure)

    def peer(*asked):
        return np.ravel(FluidPrioQueue(generator, rates[::-1], capacity, *asked, classes=[1]))

    header("measure", "fluidq, s", "BuTools, s", "times as fast", "moments differ", "tails differ", "our tails' error")
    for measure, name in (("level", "fl"), ("delay", "st")):
        points = np.linspace(0, 10 * law(measure).mean(), POINTS + 1)[1:]
        (ours,), (tails,) = race([lambda measure=measure, points=points: law(measure).sf(points)], rounds=3)
        some = slice(None, None, POINTS // PEER_POINTS)
        start = time.perf_counter()
        theirs = 1 - peer(f"{name}Distr", points[some])
        seconds = (time.perf_counter() - start) * POINTS / PEER_POINTS

        moments = peer(f"{name}Moms", 3)
        differ = max(abs(law(measure).moment(order) / moment - 1) for order, moment in enumerate(moments, 1))
        error = abs(second_moment_by_tail(law(measure)) / moments[1] - 1)
        row(measure, ours, seconds, seconds / ours, differ, abs(tails[some] / theirs - 1).max(), error)


if __name__ == "__main__":
    main()
