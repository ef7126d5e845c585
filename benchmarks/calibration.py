"""How often a right solution is called wrong, and how often the intervals cover it: [SEEDS [REGIME ...]]."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import NamedTuple

import numpy as np

import fluidq
from benchmarks._common import example, header, row

ALPHA = 0.01


def three_states(load, buffer):
    return fluidq.MarkovFluid(
        generator=[[0, 2, 1], [1, 0, 2], [2, 1, 0]], rates=[-2, 0.5 * load, 1.5 * load], buffer=buffer
    )


def nearly_decomposable(leak):
    generator = [[0, 1, leak, 0], [2, 0, 0, 0], [0, 0, 0, 3], [2 * leak, 0, 1, 0]]
    return fluidq.MarkovFluid(generator=generator, rates=[-2, 1, -1.5, 0.8], buffer=3)


def pareto(shape):
    return example(
        "two-machines", low={"dist": "exponential", "mean": 1}, high={"dist": "pareto", "shape": shape, "mean": 0.5}
    )


ERLANG = {"dist": "erlang", "shape": 2, "mean": 1}
ORDINARY = {
    "markov, finite buffer": lambda: example("zero-rates-finite"),
    "markov, infinite buffer": lambda: example("zero-rates-infinite"),
    "on_off": lambda: example("voice").replace({"sources.0.count": 10, "capacity": 4.5, "buffer": 2}),
    "queue_fed": lambda: fluidq.QueueFed(arrival_rate=0.8, service=ERLANG, servers=2, rate_per_server=1, capacity=1.3),
    "block_chain": lambda: example("batches"),
    "mountain": lambda: example("two-machines"),
    "qbd": lambda: example("saturated-qbd", top_level=8),
}
# Each hard model is run both where it starts to be conclusive, which is where a verdict is most at risk, and beyond.
REGIMES = {name: (model, 200_000) for name, model in ORDINARY.items()} | {
    "short run": (ORDINARY["markov, finite buffer"], 10_000),
    "short run, infinite buffer": (ORDINARY["markov, infinite buffer"], 20_000),
    "load 0.99, short": (partial(three_states, 0.99, np.inf), 4_000_000),
    "load 0.99": (partial(three_states, 0.99, np.inf), 40_000_000),
    "zero drift, short": (partial(example, "telek-example-2"), 500_000),
    "zero drift": (partial(example, "telek-example-2"), 3_000_000),
    "overload": (partial(three_states, 1.3, 5), 200_000),
    "nearly decomposable, short": (partial(nearly_decomposable, 1e-4), 200_000),
    "nearly decomposable": (partial(nearly_decomposable, 1e-4), 2_000_000),
    "Pareto, shape 2.5": (partial(pareto, 2.5), 200_000),
    "Pareto, shape 1.5": (partial(pareto, 1.5), 1_000_000),
}


class Outcome(NamedTuple):
    verdict: str
    intervals: int
    missed: int
    within_two_errors: int


@cache
def solved(regime):
    return fluidq.solve(REGIMES[regime][0]())


def outcome(regime, seed):
    solution, events = solved(regime), REGIMES[regime][1]
    result = fluidq.validate(solution.model, seed=seed, events=events, alpha=ALPHA, solution=solution, workers=1)
    checks = [check for check in result.checks if check.low <= check.high and check.standard_error > 0]
    missed = sum(not check.low <= check.exact <= check.high for check in checks)
    near = sum(abs(check.exact - check.estimate) <= 2 * check.standard_error for check in checks)
    return Outcome(result.verdict, len(checks), missed, near)


def main(seeds="1000", *regimes):
    header(
        "regime", "events", "agree", "inconclusive", "false alarms", "all intervals cover", "within 2 standard errors"
    )
    with ProcessPoolExecutor() as pool:
        for regime in regimes or REGIMES:
            found = list(pool.map(partial(outcome, regime), range(int(seeds)), chunksize=10))
            counts = [sum(each.verdict == word for each in found) for word in ("agree", "inconclusive", "disagree")]
            given = [each for each in found if each.intervals]
            covered = f"{sum(not each.missed for each in given)} of {len(given)}"
            near = sum(each.within_two_errors for each in given) / max(sum(each.intervals for each in given), 1)
            row(regime, f"{REGIMES[regime][1]:,}", *counts, covered, f"{near:.1%}" if given else "")


if __name__ == "__main__":
    main(*sys.argv[1:])
