"""Does a default run catch a variance, a jump rate or a mean size that is 1% off, by simulation alone?

Each claim is the solution of a model with one such fault. `rtol=inf` keeps it from being held against the right one.
With `--simulator` the claim is right, and the compiled engine plays the model with the fault.
"""

import argparse
import math
from unittest import mock

import fluidq
from fluidq.simulate.levy import _compiled

QUEUE = fluidq.load(fluidq.examples.path("noisy-queue"))
INSURER = fluidq.load(fluidq.examples.path("insurer"))
WORK = fluidq.MarkovFluid(
    generator=[[0]],
    input_rates=0,
    output_rates=1,
    jumps=[{"direction": "up", "rates": 0.7, "size": {"dist": "erlang", "shape": 2, "mean": 1.0}}],
)
ZERO_DRIFT = fluidq.MarkovFluid(generator=[[0, 1], [1, 0]], rates=[-1, 1], variances=[0.5, 0], buffer=50)
CLAIMS = {"dist": "phase_type", "alpha": [1, 0], "subgenerator": [[-1, 1], [0, -10]]}
PERTURBED_RUIN = fluidq.MarkovFluid(
    generator=[[0]],
    rates=[2],
    variances=[0.4],
    jumps=[{"direction": "down", "rates": 1, "size": CLAIMS}],
    start={"level": 2},
)
FAULTS = {
    "noisy-queue: variances": (QUEUE, {"variances": [186.85, 212.1]}),
    "M/E2/1: jump rate": (WORK, {"jumps.0.rates": 0.707}),
    "M/E2/1: mean size": (WORK, {"jumps.0.size.mean": 1.01}),
    "insurer: rate of claims": (INSURER, {"jumps.0.rates": [40.4, 55.55]}),
    "insurer: mean claim": (INSURER, {"jumps.0.size.mean": 0.404}),
    "zero drift: variance": (ZERO_DRIFT, {"variances": [0.505, 0]}),
    "perturbed ruin: variance": (PERTURBED_RUIN, {"variances": [0.404]}),
}


def playing(fault):
    """Within this, the compiled engine plays each model with the fault, and all else sees the model as it is."""
    player = _compiled.Player
    return mock.patch.object(_compiled, "Player", lambda model, *rest: player(model.replace(fault), *rest))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--simulator", action="store_true")
    options = vars(parser.parse_args())
    is_in_simulator = options.pop("simulator")
    for name, (model, fault) in FAULTS.items():
        if is_in_simulator:
            with playing(fault):
                result = fluidq.validate(model, **options)
        else:
            result = fluidq.validate(model, solution=fluidq.solve(model.replace(fault)), rtol=math.inf, **options)
        print(f"{name:<26}{result.verdict:<10}{result.reason}", flush=True)


if __name__ == "__main__":
    main()
