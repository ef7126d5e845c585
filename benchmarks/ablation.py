"""What each rule of the verdict is for: [SEEDS].

A right solution is validated with all the rules, and again without one, in a regime that should need it.
"""

import math
import sys
from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import fluidq
from benchmarks import calibration
from benchmarks._common import header, row

# A short run of a quick model, cut into as many paths as a run of 1e10 events has, is like a long run of a slow one.
MANY_PATHS = "256 paths, a faint slow change"
calibration.REGIMES[MANY_PATHS] = (partial(calibration.faint_slow_change, 1 / 200), 90_000)

# Each number in `fluidq.inference`, the value that switches it off, and the regime in which to try that.
RULES = [
    ("statistics._batch_means.LEAST_FILLED", 0, "overload, seldom empty"),
    ("statistics._batch_means.MOST_SKEW", math.inf, "Pareto, shape 1.8"),
    ("statistics._batch_means.BEND", 0, "short run, infinite buffer"),
    ("statistics._batches.MOST_CORRELATION", {1: math.inf}, "load 0.99, short"),
    ("_mixing.WANDERING_PAST", math.inf, "slow walk"),
    ("_replications.NEEDED_FOR", frozenset(), "two metastable sets, one unseen"),
    ("_bias.LINDEBERG", {2: 2, 4: 2}, "a twentieth of the time unseen"),
    ("_bias.LINDEBERG", {2: 0.1, 4: 2}, "a rare long burst"),
    ("_bias.MOST_MISSED", math.inf, "a third of the time unseen"),
    ("_bias.SLOW", math.inf, MANY_PATHS),
    ("_from_start.UNSEEN", 0, "a rare flood"),
    ("_long_run.UNSEEN_CLUSTERS", 0, "delay tail from one excursion"),
    ("_samples.MOMENTS_FOR_A_VARIANCE", 0, "Pareto, shape 1.5"),
]


def alarms(regime, seeds):
    """The runs that disagree, and those that came so close that a second run was made."""
    with patch("fluidq.simulate._plan.Plan.units", 256) if regime == MANY_PATHS else nullcontext():
        outcomes = [calibration.outcome(regime, seed) for seed in range(seeds)]
    return sum(each.verdict == "disagree" for each in outcomes), sum(each.was_repeated for each in outcomes)


def main(seeds="20"):
    print(f"fluidq {fluidq.__version__}, {seeds} seeds: false alarms (second runs)")
    header("rule", "regime", "with it", "without it")
    for rule, value, regime in RULES:
        with_it = alarms(regime, int(seeds))
        with patch(f"fluidq.inference.{rule}", value):
            without = alarms(regime, int(seeds))
        row(f"`{rule.rpartition('.')[2]}`", regime, *("{} ({})".format(*each) for each in (with_it, without)))


if __name__ == "__main__":
    main(*sys.argv[1:])
