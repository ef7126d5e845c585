"""Random streams, and draws from the law of a duration."""

import math
from collections.abc import Iterator

import numpy as np

from fluidq._types import Array
from fluidq.models import durations as laws

# What a stream is for. The numbers are part of what a seed means, and so never change.
UNIT, PILOT, RARE, CONTROLS, REPEAT, REPLICATION, RETURNS = range(7)
PATHS, PATH_PILOT = 10, 11
DESIGNS = 20  # of a line
TILTED_RUIN, RUIN = 98, 99  # within RARE and PILOT

_DRAWN_AT_ONCE = 512
_FOR_EVER = 1e200  # what is left of a Pareto duration can overflow; this outlasts any horizon, and stays finite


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
            return _from_branches(law, law.probs, rng, count)
        case laws.PhaseType():
            return _through_phases(law, law.alpha, rng, count)
        case laws.Deterministic():
            return np.full(count, law.value)
        case laws.Uniform():
            return rng.uniform(law.low, law.high, count)
        case laws.Weibull():
            return rng.weibull(law.shape, count) * _weibull_scale(law)
        case laws.Lognormal():
            variance = math.log1p(law.cv**2)
            return rng.lognormal(math.log(law.mean) - variance / 2, math.sqrt(variance), count)
        case laws.Pareto():
            return (1 + rng.pareto(law.shape, count)) * _pareto_minimum(law)
        case laws.Empirical():
            return rng.choice(law.samples, count)
    raise NotImplementedError(law.dist)


def one_by_one(law: laws.Law, rng: np.random.Generator) -> Iterator[float]:
    """Yield durations for ever."""
    while True:
        yield from draw(law, rng, _DRAWN_AT_ONCE).tolist()


def leftover(law: laws.Law, rng: np.random.Generator, count: int) -> Array:
    """Return what is left of independent durations that are in progress at a random time.

    This is the equilibrium law of renewal theory, with density P(X > x) / E X. A random time falls in a duration with
    a chance in proportion to its length, and uniformly within it. A law made of exponential phases has no memory
    but for its phase, which is met in proportion to the time spent in it.
    """
    match law:
        case laws.Exponential():
            return draw(law, rng, count)
        case laws.Hyperexponential():
            return _from_branches(law, law.probs * law.means, rng, count)
        case laws.PhaseType():
            return _through_phases(law, _time_in_phases(law), rng, count)
    return _length_biased(law, rng, count) * rng.random(count)


def _length_biased(law: laws.Law, rng: np.random.Generator, count: int) -> Array:
    """Return the whole lengths of durations in progress at a random time: the density is x f(x) / E X."""
    match law:
        case laws.Erlang() | laws.Gamma():
            return rng.gamma(law.shape + 1, law.mean / law.shape, count)
        case laws.Deterministic():
            return np.full(count, law.value)
        case laws.Uniform():
            return np.sqrt(rng.uniform(law.low**2, law.high**2, count))
        case laws.Weibull():
            powered = rng.standard_gamma(1 + 1 / law.shape, count)  # the length over the scale, to the power `shape`
            return np.asarray(powered ** (1 / law.shape) * _weibull_scale(law))
        case laws.Lognormal():
            return draw(law, rng, count) * (1 + law.cv**2)  # the mean of the logarithm grows by its variance
        case laws.Pareto():
            with np.errstate(over="ignore"):
                lengths = (1 + rng.pareto(law.shape - 1, count)) * _pareto_minimum(law)
            return np.minimum(lengths, _FOR_EVER)
        case laws.Empirical():
            return law.samples[pick(law.samples, rng.random(count))]
    raise NotImplementedError(law.dist)


def pick(weights: Array, uniforms: Array) -> Array:
    """Turn each uniform draw into an index, with chances in proportion to the weights."""
    sums = np.cumsum(weights)
    return np.searchsorted(sums / sums[-1], uniforms, side="right")  # the last sum is exactly 1


def _weibull_scale(law: laws.Weibull) -> float:
    return law.mean / math.gamma(1 + 1 / law.shape)


def _pareto_minimum(law: laws.Pareto) -> float:
    return law.mean * (1 - 1 / law.shape)


def _from_branches(law: laws.Hyperexponential, weights: Array, rng: np.random.Generator, count: int) -> Array:
    exponentials = rng.standard_exponential(count)
    branches = pick(weights, rng.random(count))
    return np.asarray(exponentials * law.means[branches])


def _time_in_phases(law: laws.PhaseType) -> Array:
    """Return the mean time that one duration spends in each phase: alpha (-S)^-1."""
    times = np.linalg.solve(-law.subgenerator.T, law.alpha)
    return np.asarray(np.maximum(times, 0))


def _through_phases(law: laws.PhaseType, first: Array, rng: np.random.Generator, count: int) -> Array:
    """Return the times that it takes to leave the phases, from one picked with the weights `first`."""
    moves = np.column_stack([np.maximum(law.subgenerator, 0), law.exits])
    rates = moves.sum(1)
    ended = len(rates)  # the column of the exits
    total = np.zeros(count)
    running = np.arange(count)
    phase = pick(first, rng.random(count))
    while len(running):
        total[running] += rng.standard_exponential(len(running)) / rates[phase]
        uniforms = rng.random(len(running))
        following = np.empty_like(phase)
        for each in np.unique(phase):
            following[phase == each] = pick(moves[each], uniforms[phase == each])
        running = running[following != ended]
        phase = following[following != ended]
    return total
