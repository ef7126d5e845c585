"""The lines of benchmarks/lines.py: a seeded population, and the published line of thirty machines."""

import numpy as np

from fluidq import Line

SEED = 2018

# From Zhou, Liu, Yu and Tao (2018). Every machine has speed 1.
_MTBF = "20 20 30 22 30 30 20 25 26 30 10 30 30 20 25 45 10 20 12 25 20 25 25 40 30 20 30 22 22 25"
_MTTR = "7 10 7 5 5 8 8 9 10 6 3 15 14 9 5 10 4 4 3 7 6 6 8 9 10 7 7 5 10 9"


def zhou(count: int = 30) -> Line:
    """Return the first machines of the published line, with room for 12 after each."""
    pairs = list(zip(_MTBF.split(), _MTTR.split(), strict=True))[:count]
    return Line(machines=[{"speed": 1, "mtbf": up, "mttr": down} for up, down in pairs], buffers=12)


def random_line(index: int, seed: int = SEED) -> Line:
    """Return a line of 3 to 30 machines or, one time in twenty, of up to 100.

    Its speeds are equal, within 10% or 40% of their mean, or rise away from one slowest machine, as in bottling. Repair
    times are up to thirtyfold apart, and a machine alone is up for 70% to 98% of the time. A buffer holds from a
    thirtieth to fifteen times what is made in a mean repair time. In one line of five, a third of the buffers are 0.
    """
    rng = np.random.default_rng([seed, index])

    def spread(low: float, high: float, size: int) -> np.ndarray:
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    count = round(spread(30, 100, 1)[0] if index % 20 == 19 else spread(3, 30, 1)[0])
    from_slowest = np.abs(np.arange(count) - rng.integers(count))
    speeds = [
        np.ones(count),
        rng.uniform(0.9, 1.1, count),
        rng.uniform(0.6, 1.4, count),
        1 + rng.uniform(0.1, 0.5) * from_slowest / from_slowest.max(),
    ][rng.integers(4)]
    mttr = spread(1, rng.choice([2, 5, 30]), count)
    down = spread(*[(0.02, 0.1), (0.05, 0.2), (0.1, 0.3)][rng.integers(3)], count)
    buffers = mttr.mean() * spread(0.1, 5, 1) * spread(1 / 3, 3, count - 1)
    if rng.random() < 1 / 5:
        buffers[rng.random(count - 1) < 1 / 3] = 0
    columns = np.round([speeds, mttr * (1 - down) / down, mttr], 3).T
    machines = [dict(zip(("speed", "mtbf", "mttr"), row, strict=True)) for row in columns]
    return Line(name=f"line {index}", machines=machines, buffers=buffers.round(3))
