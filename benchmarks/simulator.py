"""Events a second, collecting every measure, beside a bare SimPy loop that only tracks the level; then the controls."""

import random
import time
from bisect import bisect
from functools import partial

import numpy as np
import simpy

import fluidq
from benchmarks._common import dense, example, header, race, row

EVENTS, BARE_EVENTS = 3 * 10**7, 10**6  # about equally long, so that a quiet moment favours neither
ROUNDS = 9
SMALL = example("zero-rates-finite")
SOURCES = example("voice").replace({"sources.0.count": 1000, "capacity": 370})
CONTROLLED = {
    "`zero-rates-finite`": SMALL,
    "`telek-example-2`": example("telek-example-2"),
    "`saturated-qbd`": example("saturated-qbd"),
    "`sericola-figure-2-mm1`": example("sericola-figure-2-mm1"),
    "`batches`": example("batches"),
    "`voice`": example("voice"),
    "1,000 sources": SOURCES,
}


def bare(model, events):
    """Return the share of time for which the buffer is empty."""
    ladders = np.maximum(model.generator, 0).cumsum(1).tolist()
    totals = [each[-1] for each in ladders]
    rates, top = (model.input_rates - model.output_rates).tolist(), model.buffer
    rng, env = random.Random(1), simpy.Environment()

    def walk():
        state, level, empty = 0, 0.0, 0.0
        for _ in range(events):
            stay, rate = rng.expovariate(totals[state]), rates[state]
            yield env.timeout(stay)
            level += rate * stay
            if level <= 0:
                empty, level = empty + (level / rate if rate else stay), 0.0
            elif level > top:
                level = top
            state = bisect(ladders[state], rng.random() * totals[state])
        return empty / env.now

    return env.run(env.process(walk()))


def plain(model, workers, events=EVENTS):
    """A run without controls, which still counts every measure and the usual tails."""
    run = fluidq.simulate.run_for(model, ["p_empty"], seed=1, events=events, points=None, workers=workers)
    return run.p_empty


def speeds():
    compiled = {
        "`zero-rates-finite`": (SMALL, 1),
        "the same on two cores": (SMALL, 2),
        "1,000 dense states": (fluidq.MarkovFluid(**dense(1000, 5)), 1),
        "1,000 sources": (SOURCES, 1),
    }
    functions = [partial(bare, SMALL, BARE_EVENTS), *(partial(plain, *each) for each in compiled.values())]
    times, found = race(functions, ROUNDS)
    for model, p_empty in zip([SMALL, *(model for model, _ in compiled.values())], found, strict=True):
        assert abs(p_empty / fluidq.solve(model).p_empty - 1) < 0.01
    rates = np.array([BARE_EVENTS, *[EVENTS] * len(compiled)]) / times
    of_loop, of_small = rates[:2]
    header("run", "million events a second", "times the SimPy loop", "times `zero-rates-finite`")
    for name, rate in zip(["bare SimPy loop", *compiled], rates, strict=True):
        row(name, rate / 1e6, rate / of_loop, rate / of_small)


def timed(function):
    """Return the processor time that a call takes, and its result."""
    start = time.process_time()
    result = function()
    return time.process_time() - start, result


def controlled(model, events):
    run = fluidq.simulate.run(model, seed=1, events=events, workers=1)
    run.to_frame()  # which makes the fit
    return run


def gain(run, name):
    """The plain standard error over the one that the run reports."""
    best = run.to_frame().query("measure == @name").iloc[0]
    return run.whole(name).standard_error / best.standard_error


def controls():
    header("model", "events", "plain, s", "with controls, s", "gain in `p_empty`", "gain in the mean `level`")
    for name, model in CONTROLLED.items():
        controlled(model, 10**7)  # compiles, and runs the pilot
        for events in (10**7, 10**8):
            without, _ = timed(partial(plain, model, 1, events))
            with_them, run = timed(partial(controlled, model, events))
            row(name, f"{events:.0e}", without, with_them, gain(run, "p_empty"), gain(run, "level"))


if __name__ == "__main__":
    speeds()
    controls()
