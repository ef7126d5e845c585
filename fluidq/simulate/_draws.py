"""Random streams, and draws from the law of a duration."""

import math
from collections.abc import Iterator

import numpy as np

from fluidq._types import Array
from fluidq.models import durations as laws

UNIT, PILOT, RARE = range(3)


def stream(seed: int, *purpose: int) -> np.random.Generator:
    """Return the stream that `SeedSequence.spawn` gives one piece of work, whoever runs it."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=purpose)))


def draw(law: laws.Law, rng: np.random.Generator, count: int) -> Array:
    """Return independent durations."""
    match law:
        case laws.Exponential():
            return rng.standard_exponential(count) * law.expectation
        case laws.Erlang() | laws.Gamma():
            return rng.gamma(law.shape, law.mean / law.shape, count)
        case laws.Hyperexponential():
            return np.asarray(rng.standard_exponential(count) * law.means[_pick(law.probs, rng.random(count))])
        case laws.PhaseType():
            return _through_phases(law, rng, count)
        case laws.Deterministic():
            return np.full(count, law.value)
        case laws.Uniform():
            return rng.uniform(law.low, law.high, count)
        case laws.Weibull():
            return rng.weibull(law.shape, count) * (law.mean / math.gamma(1 + 1 / law.shape))
        case laws.Lognormal():
            variance = math.log1p(law.cv**2)
            return rng.lognormal(math.log(law.mean) - variance / 2, math.sqrt(variance), count)
        case laws.Pareto():
            return (1 + rng.pareto(law.shape, count)) * (law.mean * (1 - 1 / law.shape))
        case laws.Empirical():
            return rng.choice(law.samples, count)
    raise NotImplementedError(law.dist)


def one_by_one(law: laws.Law, rng: np.random.Generator) -> Iterator[float]:
    """Yield durations for ever."""
    while True:
        yield from draw(law, rng, 512).tolist()


def leftover(law: laws.Law, rng: np.random.Generator, count: int) -> Array:
    """Return roughly what is left of durations in progress at a random time, which shortens the warm-up."""
    pool = draw(law, rng, 1024) + 1e-9 * law.expectation
    return np.asarray(pool[_pick(pool, rng.random(count))] * rng.random(count))


def _pick(weights: Array, uniforms: Array) -> Array:
    sums = np.cumsum(weights)
    return np.searchsorted(sums / sums[-1], uniforms, side="right")  # the last sum is exactly 1


def _through_phases(law: laws.PhaseType, rng: np.random.Generator, count: int) -> Array:
    moves = np.column_stack([np.maximum(law.subgenerator, 0), law.exits])
    rates, total = moves.sum(1), np.zeros(count)
    running, phase = np.arange(count), _pick(law.alpha, rng.random(count))
    while len(running):
        total[running] += rng.standard_exponential(len(running)) / rates[phase]
        uniforms, following = rng.random(len(running)), np.empty_like(phase)
        for each in np.unique(phase):
            following[phase == each] = _pick(moves[each], uniforms[phase == each])
        running, phase = running[following < len(rates)], following[following < len(rates)]
    return total
