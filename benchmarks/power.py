"""How often a planted fault is caught: [SEEDS [EVENTS]].

A fault in the solver is a solution of the wrong model. A fault in the simulator is a run of the wrong model.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from types import SimpleNamespace

import numpy as np

import fluidq
from benchmarks._common import example, header, row

MODEL = example("zero-rates-finite")


def rate_off():
    return MODEL.replace(
        input_rates=MODEL.input_rates * np.where(MODEL.input_rates == MODEL.input_rates.max(), 1.005, 1)
    )


def block_transposed():
    generator, falling = MODEL.generator.copy(), np.flatnonzero(MODEL.input_rates < MODEL.output_rates)
    generator[np.ix_(falling, falling)] = generator[np.ix_(falling, falling)].T
    np.fill_diagonal(generator, 0)
    return MODEL.replace(generator=generator)


def zero_rates_forgotten():
    """The states of rate 0 take no time."""
    flat = MODEL.input_rates == MODEL.output_rates
    return MODEL.replace(generator=MODEL.generator * np.where(flat, 1e9, 1)[:, None])


WRONG_MODELS = {
    "one input rate off by 0.5%": rate_off,
    "the buffer off by 1%": lambda: MODEL.replace(buffer=1.01 * MODEL.buffer),
    "a block transposed": block_transposed,
    "zero-rate states forgotten": zero_rates_forgotten,
}
WRONG_VALUES = {
    "`loss_fraction` scaled by 1.01": lambda right: 1.01 * right,
    "`loss_fraction` claimed to be 1e-12": lambda right: 1e-12,
    "`loss_fraction` claimed to be NaN": lambda right: np.nan,
}
FAULTS = [(fault, side) for fault in WRONG_MODELS for side in ("solver", "simulator")]
FAULTS += [(fault, "solver") for fault in WRONG_VALUES]


@cache
def sides(fault, side):
    """The model that is simulated, and the solution that is tested."""
    right = fluidq.solve(MODEL)
    if fault in WRONG_VALUES:
        claims = {name: getattr(right, name) for name in right.measures}
        return MODEL, SimpleNamespace(**claims | {"loss_fraction": WRONG_VALUES[fault](right.loss_fraction)})
    wrong = WRONG_MODELS[fault]()
    return (MODEL, fluidq.solve(wrong)) if side == "solver" else (wrong, right)


def caught(fault, side, events, seed):
    model, solution = sides(fault, side)
    return fluidq.validate(model, seed=seed, events=events, solution=solution, workers=1).verdict == "disagree"


def main(seeds="20", events="5e7"):
    lengths = (200_000, int(float(events)))
    header("fault", "in the", *(f"caught in {each:,} events" for each in lengths))
    with ProcessPoolExecutor() as pool:
        for fault, side in FAULTS:
            counts = [sum(pool.map(partial(caught, fault, side, each), range(int(seeds)))) for each in lengths]
            row(fault, side, *(f"{count} of {seeds}" for count in counts))


if __name__ == "__main__":
    main(*sys.argv[1:])
