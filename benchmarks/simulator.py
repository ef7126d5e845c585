"""Events a second, collecting every measure, beside a bare SimPy loop that only tracks the level."""

import random
from bisect import bisect
from functools import partial

import numpy as np
import simpy

import fluidq
from benchmarks._common import dense, example, header, race, row

EVENTS, BARE_EVENTS = 3 * 10**7, 10**6  # about equally long, so that a quiet moment favours neither
SMALL = example("zero-rates-finite")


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


def compiled(model, workers):
    return fluidq.simulate.run(model, seed=1, events=EVENTS, workers=workers).p_empty


def main():
    sources = example("voice").replace({"sources.0.count": 1000, "capacity": 370})
    runs = {
        "bare SimPy loop": (SMALL, None),
        "`zero-rates-finite`": (SMALL, 1),
        "the same on two cores": (SMALL, 2),
        "1,000 dense states": (fluidq.MarkovFluid(**dense(1000, 5)), 1),
        "1,000 sources": (sources, 1),
    }
    functions = [partial(compiled, *each) if each[1] else partial(bare, SMALL, BARE_EVENTS) for each in runs.values()]
    times, found = race(functions, 15)
    speeds = np.array([EVENTS if workers else BARE_EVENTS for _, workers in runs.values()]) / times
    header("run", "million events a second", "times the SimPy loop", "times `zero-rates-finite`")
    for (name, (model, _)), speed, p_empty in zip(runs.items(), speeds, found, strict=True):
        assert abs(getattr(p_empty, "estimate", p_empty) / fluidq.solve(model).p_empty - 1) < 0.01, name
        row(name, speed / 1e6, speed / speeds[0], speed / speeds[1])


if __name__ == "__main__":
    main()
