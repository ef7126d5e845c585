"""What the benchmarks share."""

import time

import numpy as np

import fluidq


def example(name, **changes):
    return fluidq.load(fluidq.examples.path(name)).replace(**changes)


def dense(states, buffer=np.inf, seed=0):
    """A model with every transition, half of whose states rise, at a load of 0.8."""
    rng = np.random.default_rng(seed)
    generator = rng.random((states, states)) / states * (1 - np.eye(states))
    generator -= np.diag(generator.sum(1))
    shares = np.linalg.solve(generator.T + 1, np.ones(states))
    rates = (0.5 + rng.random(states)) * np.where(np.arange(states) % 2, 1, -1)
    rates[1::2] *= -0.8 * (shares[::2] @ rates[::2]) / (shares[1::2] @ rates[1::2])
    return {"generator": generator, "rates": rates, "buffer": buffer}


def race(functions, rounds, calls=1):
    """Give the functions turns of so many calls, after a warm-up. Return the least time and the last result of each."""
    times, results = np.full(len(functions), np.inf), [None] * len(functions)
    for turn in range(rounds + 1):
        for index, function in enumerate(functions):
            for _ in range(calls):
                start = time.perf_counter()
                results[index] = function()
                if turn:
                    times[index] = min(times[index], time.perf_counter() - start)
    return times, results


def row(*cells):
    """Print a row of a Markdown table."""
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def header(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
