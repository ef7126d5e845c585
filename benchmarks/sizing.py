"""How often the 95% interval from sizing by simulation holds the exact answer: [SEEDS] [WORD in the case's name].

Each case is a model that can be solved, and is simulated all the same. Some runs are barely long enough, since there
the interval is at its weakest.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

import fluidq
from benchmarks._common import example, header, row


class Case(NamedTuple):
    model: fluidq.models.Model
    vary: str
    measure: str
    target: float
    events: int


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


def link(**keys):
    """Two states, at a load of 2/3."""
    usual = {"generator": [[0, 1], [2, 0]], "input_rates": [0, 2], "output_rates": 1, "buffer": 2}
    return fluidq.MarkovFluid(**usual | keys)


def one_source(on):
    return fluidq.OnOff(capacity=1, buffer=2, sources=[{"peak_rate": 2, "on": on, "off": exponential(2)}])


def cases():
    lognormal = one_source({"dist": "lognormal", "mean": 1, "cv": 1.5})
    pareto = one_source({"dist": "pareto", "mean": 1, "shape": 2.5})
    infinite_variance = one_source({"dist": "pareto", "mean": 1, "shape": 1.5})
    return {
        "two states, buffer": Case(link(), "buffer", "loss_fraction", 1e-2, 100_000),
        "two states, buffer, barely long enough": Case(link(), "buffer", "loss_fraction", 1e-3, 220_000),
        "two states, load 0.95": Case(link(output_rates=0.7), "buffer", "loss_fraction", 1e-2, 200_000),
        "two states, quantile": Case(link(buffer=math.inf), "buffer", "level", 1e-2, 100_000),
        "voice, buffer": Case(example("voice"), "buffer", "loss_fraction", 1e-3, 400_000),
        "voice, capacity": Case(example("voice"), "capacity", "delay>0.05", 1e-2, 200_000),
        "lognormal bursts": Case(lognormal, "buffer", "loss_fraction", 1e-2, 200_000),
        "Pareto bursts, shape 2.5": Case(pareto, "buffer", "loss_fraction", 1e-2, 1_000_000),
        "Pareto bursts, shape 1.5": Case(infinite_variance, "buffer", "loss_fraction", 1e-1, 7_000_000),
        "running dry, start": Case(
            link(buffer=20, start={"level": 1}), "start.level", "time_to_empty<10", 0.05, 200_000
        ),
    }


def intervals(case, seeds):
    """Return the interval of each seed whose run was long enough."""
    found = []
    for seed in seeds:
        question = (case.model, case.vary, case.measure, case.target)
        try:
            sizing = fluidq.size(*question, method="simulation", events=case.events, seed=seed, workers=1)
        except fluidq.FluidqError as error:
            if "too few" not in str(error):
                raise
        else:
            found.append(sizing.interval)
    return np.reshape(found, (-1, 2))


def coverage(seeds, word):
    header("case", "events", "exact", "answered", "covered", "too low", "too high", "half width")
    for name, case in cases().items():
        if word in name:
            exact = fluidq.size(case.model, case.vary, case.measure, case.target).value
            low, high = intervals(case, range(seeds)).T
            covered = np.sum((low <= exact) & (exact <= high))
            width = np.median(high - low) / 2 / exact if len(low) else math.nan
            share = f"{covered / max(len(low), 1):.1%}"
            answered = f"{len(low)} of {seeds}"
            row(name, f"{case.events:,}", exact, answered, share, sum(high < exact), sum(low > exact), f"{width:.1%}")


def main(seeds="100", word=""):
    coverage(int(seeds), word)


if __name__ == "__main__":
    main(*sys.argv[1:])
