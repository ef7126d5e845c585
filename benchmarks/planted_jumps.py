"""Does a default run catch a variance, a jump rate or a mean size that is 1% off, by simulation alone?

Each claim is the solution of a model with one such fault. `rtol=inf` keeps it from being held against the right one.
"""

import argparse
import math

import fluidq

QUEUE = fluidq.load(fluidq.examples.path("noisy-queue"))
INSURER = fluidq.load(fluidq.examples.path("insurer"))
WORK = fluidq.MarkovFluid(
    generator=[[0]],
    input_rates=0,
    output_rates=1,
    jumps=[{"direction": "up", "rates": 0.7, "size": {"dist": "erlang", "shape": 2, "mean": 1.0}}],
)
FAULTS = {
    "noisy-queue: variances": (QUEUE, {"variances": [186.85, 212.1]}),
    "M/E2/1: jump rate": (WORK, {"jumps.0.rates": 0.707}),
    "M/E2/1: mean size": (WORK, {"jumps.0.size.mean": 1.01}),
    "insurer: rate of claims": (INSURER, {"jumps.0.rates": [40.4, 55.55]}),
    "insurer: mean claim": (INSURER, {"jumps.0.size.mean": 0.404}),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    options = vars(parser.parse_args())
    for name, (model, fault) in FAULTS.items():
        result = fluidq.validate(model, solution=fluidq.solve(model.replace(fault)), rtol=math.inf, **options)
        print(f"{name:<26}{result.verdict:<10}{result.reason}", flush=True)


if __name__ == "__main__":
    main()
