"""How often the simulation alone catches a planted fault, and what it can detect: [SEEDS [EVENTS]].

A fault in the solver is a solution of the wrong model, and one in the simulator a run of the wrong model. Each is
planted in a user's claims, with `rtol=inf` so that only the simulation judges, and in fluidq's own solution.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from types import SimpleNamespace

import numpy as np

import fluidq
from benchmarks._common import example, header, row
from benchmarks.calibration import Remembered, from_a_start, three_states, two_wells
from fluidq._quantities import Quantity

MODEL = example("zero-rates-finite")


def rate_off(factor):
    return MODEL.replace(
        input_rates=MODEL.input_rates * np.where(MODEL.input_rates == MODEL.input_rates.max(), factor, 1)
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


START_OFF = "the starting level off by 1%"
FALSE_SET = "a metastable set that the model has not"
RIGHT_MODELS = {START_OFF: from_a_start, FALSE_SET: lambda: two_wells(30, 25).replace({"regimes.0.rates": [-3, 1.5]})}
WRONG_MODELS = {
    "one input rate off by 0.01%": partial(rate_off, 1.0001),
    "one input rate off by 0.5%": partial(rate_off, 1.005),
    "the buffer off by 1%": lambda: MODEL.replace(buffer=1.01 * MODEL.buffer),
    "a block transposed": block_transposed,
    "zero-rate states forgotten": zero_rates_forgotten,
    START_OFF: partial(from_a_start, level=1.01),
}
WRONG_VALUES = {
    "`loss_fraction` scaled by 1.01": lambda right: 1.01 * right,
    "`loss_fraction` claimed to be 1e-12": lambda right: 1e-12,
    "`loss_fraction` claimed to be NaN": lambda right: np.nan,
}
FAULTS = [(fault, side) for fault in WRONG_MODELS for side in ("solver", "simulator")]
FAULTS += [(fault, "solver") for fault in (*WRONG_VALUES, FALSE_SET)]

SHARP_EVENTS = 10_000_000
SHARP_MODELS = {
    "`telek-example-2`": partial(example, "telek-example-2"),
    "`zero-rates-finite`": lambda: MODEL,
    "three states in overload": partial(three_states, 1.3, 5),
    "three states at load 0.99, infinite buffer": partial(three_states, 0.99, math.inf),
}


class WithWrongLoss(Remembered):
    def __init__(self, solution, ours, change):
        super().__init__(solution, ours)
        loss = self.on(Quantity("loss_fraction"))
        right = self.on
        self.on = lambda each: loss._replace(value=change(loss.value)) if each == loss.quantity else right(each)


@cache
def sides(fault, side, ours):
    """The model that is simulated, and the solution that is tested."""
    model = RIGHT_MODELS.get(fault, lambda: MODEL)()
    if fault in WRONG_VALUES:
        return model, WithWrongLoss(fluidq.solve(model), ours, WRONG_VALUES[fault])
    wrong = two_wells(30, 25) if fault == FALSE_SET else WRONG_MODELS[fault]()
    simulated, solved = (model, wrong) if side == "solver" else (wrong, model)
    return simulated, Remembered(fluidq.solve(solved), ours)


def caught(fault, side, events, seed, ours=False):
    model, solution = sides(fault, side, ours)
    result = fluidq.validate(model, seed=seed, events=events, solution=solution, workers=1, rtol=math.inf)
    return result.verdict == "disagree"


def sharpness(name, seed):
    """The verdict, and the least `detectable` for `p_empty` and for the mean level: plain, then with controls."""
    solution = fluidq.solve(SHARP_MODELS[name]())
    claims = SimpleNamespace(p_empty=solution.p_empty, level=SimpleNamespace(mean=solution.level.mean))
    result = fluidq.validate(solution.model, seed=seed, events=SHARP_EVENTS, solution=claims, workers=1, rtol=math.inf)
    found = {(check.sampling, check.measure): check.detectable for check in result.checks}
    keys = [(sampling, measure) for sampling in ("plain", "controlled") for measure in ("p_empty", "level")]
    return result.verdict, [found.get(key, math.nan) for key in keys]


def report_faults(seeds, events, each=map):
    lengths = (200_000, events)
    cases = [(length, ours) for length in lengths for ours in (False, True)]
    header("fault", "in the", *(f"{'ours' if ours else 'a claim'}, {length:,} events" for length, ours in cases))
    for fault, side in FAULTS:
        counts = [sum(each(partial(caught, fault, side, length, ours=ours), range(seeds))) for length, ours in cases]
        row(fault, side, *(f"{count} of {seeds}" for count in counts))


def report_sharpness(seeds, each=map):
    """Each figure is the worst over the seeds."""
    measures = "`p_empty`", "mean `level`"
    header("model", "agree", *(f"{name}, {way}" for way in ("plain", "controlled") for name in measures))
    for name in SHARP_MODELS:
        verdicts, sizes = zip(*each(partial(sharpness, name), range(seeds)), strict=True)
        worst = ["not tested" if math.isnan(size) else f"{size:.1g}" for size in np.max(sizes, axis=0)]
        row(name, f"{verdicts.count('agree')} of {seeds}", *worst)


def main(seeds="3", events="5e6"):
    with ProcessPoolExecutor() as pool:
        report_faults(int(seeds), int(float(events)), pool.map)
        report_sharpness(int(seeds), pool.map)


if __name__ == "__main__":
    main(*sys.argv[1:])
