"""The method `projection` on large drivers, each solved afresh: [targets | growth | sizing ...].

Seconds are the processor's. Run with OMP_NUM_THREADS=1.
"""

import resource
import sys
import time

import numpy as np

import fluidq
from benchmarks._common import example, header, row
from fluidq.analytic.drivers import levels_of

ERLANG = {
    f"sources.0.{key}": {"dist": "erlang", "shape": 2, "mean": mean} for key, mean in (("on", 0.35), ("off", 0.65))
}
VIDEO = {
    "count": 20,
    "peak_rate": 0.45,
    "on": {"dist": "exponential", "mean": 5.0},
    "off": {"dist": "exponential", "mean": 3.0},
}


def voices(count, **changes):
    """Voice sources on a link that is two standard deviations above their mean rate."""
    capacity = round(0.35 * count + 2 * (0.35 * 0.65 * count) ** 0.5) + 0.5
    return example("voice", **{"sources.0.count": count, "capacity": capacity, "buffer": np.inf} | changes)


def two_classes(count):
    """Each class has `count` sources. The margin and the buffer grow as the standard deviation does."""
    scale = (count / 100) ** 0.5
    counts = {"sources.0.count": count, "sources.1.count": count}
    return example("voice-and-data", capacity=round(0.97 * count + 23 * scale) + 0.3, buffer=100 * scale, **counts)


def timed(function, *arguments, **keywords):
    start = time.process_time()
    result = function(*arguments, **keywords)
    return time.process_time() - start, result


def solved(model):
    """Solve, and read the loss and 100 points of the tail."""
    solution = fluidq.solve(model)
    assert solution.method == "projection"
    _ = solution.loss_rate
    return solution, solution.level.sf(np.linspace(0, min(model.buffer, 20), 100))


def fresh(model):
    fluidq.solve(voices(600))  # takes the place of the factors that are kept from the last solve
    return timed(solved, model)


def cases(models):
    header("model", "states", "vectors", "relative error", "seconds", "peak memory so far, GB")
    for name, model in models:
        seconds, (solution, _) = fresh(model)
        details = solution.details
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        row(name, f"{details['states']:,}", details["vectors"], f"{details['error_estimate']:.0e}", seconds, memory)


def targets():
    from benchmarks._peers import butools

    mixed = example("voice-and-data")
    twenties = [each.model_copy(update={"count": 20}) for each in mixed.sources]
    cases(
        [
            ("10,000 voice sources", voices(10_000, capacity=3600.5, buffer=40)),
            ("`voice-and-data`", mixed),
            ("two classes of 300", two_classes(300).replace(capacity=340.3, buffer=250)),
            ("three classes of 20", mixed.replace(sources=[*twenties, VIDEO], capacity=36.3, buffer=30)),
            ("50 sources with Erlang-2 durations", voices(50, capacity=22, **ERLANG)),
        ]
    )

    header("model", "fluidq, s", "BuTools, s", "times as fast", "largest difference")
    model = voices(1000)
    ours, (_, sf) = min((fresh(model) for _ in range(5)), key=lambda each: each[0])
    listing = levels_of(model).listing(0)
    generator = listing.dense() - np.diag(listing.dense().sum(1))
    theirs, (cdf, _) = timed(butools, generator, listing.rates, np.linspace(0, 20, 100))
    row("1,000 voice sources", ours, theirs, theirs / ours, f"{np.abs(sf + cdf - 1).max():.0e}")


def growth():
    cases((f"{count:,} voice sources", voices(count)) for count in (1_000, 10_000, 100_000))
    cases((f"two classes of {count}", two_classes(count)) for count in (31, 100, 315))


def sizing():
    model = example("voice-and-data")
    header("on `voice-and-data`", "seconds")
    for key in ("buffer", "capacity"):
        row(f"size the {key} for a loss fraction of 1e-9", timed(fluidq.size, model, key, "loss_fraction", 1e-9)[0])
    for key, values in (("buffer", np.linspace(20, 200, 5)), ("capacity", np.linspace(110.3, 130.3, 5))):
        row(f"sweep the {key}, for each point", timed(fluidq.sweep, model, {key: values}, workers=1)[0] / len(values))


def main(*parts):
    solved(two_classes(60))  # loads the compiled code
    for part in parts or ("targets", "growth", "sizing"):
        {"targets": targets, "growth": growth, "sizing": sizing}[part]()


if __name__ == "__main__":
    main(*sys.argv[1:])
