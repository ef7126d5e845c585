"""Importance sampling of a level with jumps or noise, by Siegmund's algorithm.

Looking back from a random time, let S(t) be the free rise over the last t. The level is over x exactly if S passes x
before it falls below x - top, and the buffer is full if that holds for x = top. S is a Markov additive process with the
reversed driver. It is played under its exponential tilt (`_exponent`), and a path that passes x weighs

    exp(-theta S) h(first state) / h(last state).

A loss has up to three parts, each a mean of such chances over the first state i:

    flow     max(rate_i, 0) P(full, i)
    jumps    jump rate_i times the integral over y of P(Y > y) P(level > top - y, i)
    noise    variance_i / 2 times the level's density at the top

References
----------
Siegmund, D. (1976). Importance sampling in the Monte Carlo study of sequential tests. Annals of Statistics 4, 673-684.
Asmussen, S. (2003). Applied Probability and Queues, 2nd ed. Springer. Section XIV.3.
"""

import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.models import Feature, MarkovFluid, Model
from fluidq.simulate._draws import PILOT, RARE, draw, pick, stream
from fluidq.simulate._series import Series
from fluidq.simulate._workers import tick
from fluidq.simulate.chains import row_sums
from fluidq.simulate.levy import brownian
from fluidq.simulate.rare._additive_tilt import Paths, Tilted, tilted_of
from fluidq.simulate.rare._batches import BATCHES, FEWEST_PATHS, PILOT_EVENTS, TOO_SLOW, UNITS, in_units, most_events
from fluidq.simulate.rare._sizes import mgf

FEATURES = {Feature.JUMPS, Feature.NOISE}

_RAREST = 1e-250  # weight, which must leave room for the factors that multiply it
_PILOT_PATHS = 256
_PILOT_BUDGET = 200 * PILOT_EVENTS  # after which the climb counts as too long
_MOST_PATHS = 4096  # in a batch: a million in all give a relative error of about 0.1%


class _Term(NamedTuple):
    """A mean over the first state of `factors` times the chance that S passes `level`.

    A loss by jumps names their `stream`, and one by noise `is_push`.
    """

    level: float
    factors: Array
    stream: int | None = None
    is_push: bool = False


def decay_of(model: Model) -> float:
    """Return the rate at which far tails of the level fall."""
    return tilted_of(model).theta


def sample(
    model: Model, targets: list[float], seed: int, events: int, workers: int | None, executor: Executor | None
) -> list[Series]:
    """Return the series for each target level, where the top stands for the losses."""
    assert isinstance(model, MarkovFluid)
    tilted = tilted_of(model)
    asked: dict[tuple[str, float], list[_Term]] = {}
    in_range = [level for level in targets if math.exp(-tilted.theta * level) > _RAREST]
    if targets and not in_range:
        raise NotApplicableError("the level is rarer than floating-point numbers reach")
    for level in in_range:
        asked |= _losses(tilted) if level == model.top else {("level", level): [_Term(level, np.ones(len(tilted.h)))]}
    terms = [term for each in asked.values() for term in each]
    counts = [_paths_for(tilted, term, events / BATCHES) for term in terms]
    units = in_units(_unit, (model, terms, counts, seed, most_events(events)), workers, executor)
    by_term = iter(zip(terms, counts, np.concatenate(units).T, strict=True))

    series = []
    for (measure, point), each in asked.items():
        found = [next(by_term) for _ in each]
        means = np.sum([means for _, _, means in found], axis=0)
        if not np.any(means):  # as for a top that the level only touches
            continue
        # A kind of path that all have missed adds about the greatest weight, over the number of paths.
        floor = sum(_greatest_weight(tilted, term) / (count * BATCHES) for term, count, _ in found)
        series.append(Series(measure, "sf" if measure == "level" else "value", point, means, np.ones(BATCHES), floor))
        if measure == "loss_rate" and model.flows is not None and not model.why_not("loss_fraction"):
            offered = float(tilted.shares @ (model.flows[0] + model.jump_flows[0])[model.recurrent])
            series.append(Series("loss_fraction", "value", point, means, np.full(BATCHES, offered), floor / offered))
    return series


def _losses(tilted: Tilted) -> dict[tuple[str, float], list[_Term]]:
    free, top = tilted.free, tilted.top
    is_plain = free.variances == 0
    parts = [_Term(top, is_plain * np.maximum(free.net, 0)), _Term(top, free.variances / 2, is_push=True)]
    parts += [_Term(top, row_sums(each.rates), index) for index, each in enumerate(free.streams) if each.sign > 0]
    asked = {"p_full": [_Term(top, 1.0 * (is_plain & (free.net >= 0)))], "loss_rate": parts}
    possible = {measure: [term for term in terms if term.factors.any()] for measure, terms in asked.items()}
    return {(measure, math.nan): terms for measure, terms in possible.items() if terms}


def _unit(model: Model, terms: list[_Term], counts: list[int], seed: int, budget: int, unit: int) -> Array:
    """Return the estimate of each term in each of a unit's batches."""
    tilted = tilted_of(model)
    rng = stream(seed, RARE, unit)
    means = np.zeros((BATCHES // UNITS, len(terms)))
    for batch in means:
        batch[:] = [_estimate(tilted, *each, rng, budget)[0] for each in zip(terms, counts, strict=True)]
        tick(1)
    return means


def _paths_for(tilted: Tilted, term: _Term, events: float) -> int:
    """Return how many paths take about so many events, judged on a stream of its own."""
    _, spent = _estimate(tilted, term, _PILOT_PATHS, stream(0, PILOT, RARE), _PILOT_BUDGET)
    paths = events * _PILOT_PATHS / max(spent, 1)
    if paths < FEWEST_PATHS:
        raise NotApplicableError(TOO_SLOW)
    return min(math.ceil(paths), _MOST_PATHS)


def _estimate(tilted: Tilted, term: _Term, count: int, rng: np.random.Generator, budget: int) -> tuple[float, int]:
    """Return the mean weight of so many paths, and the events spent."""
    theta, top = tilted.theta, tilted.top
    chances = _first_states(tilted, term)
    states = pick(chances, rng.random(count))
    paths = Paths(states, below=np.full(count, term.level), rings=np.zeros(count, bool))
    scales = np.full(count, chances.sum())
    if term.stream is not None:
        # With Y tilted, and y drawn from 0 to Y in proportion to exp(theta y), no weight grows with y.
        sizes = draw(tilted.sizes[term.stream], rng, count)
        shares = -np.expm1(-theta * sizes)
        paths.below[:] -= sizes + np.log1p(-shares * rng.random(count)) / theta
        scales *= shares
    elif term.is_push:
        # From a height e above the floor, the path lasts until the clock rings with the chance e / mean push.
        rates, _, mean_rises = _until_a_ring(tilted)
        paths.below[:] -= mean_rises[states] * rng.standard_exponential(count)
        paths.rings[:] = rng.random(count) * rates[states] * tilted.table.stay[states] < 1
    events = tilted.climb(paths, top, rng, budget)
    passed = paths.below <= 0
    weights = scales[passed] * np.exp(theta * (paths.below[passed] - term.level)) / tilted.h[paths.states[passed]]
    return float(weights.sum() / count), events


def _first_states(tilted: Tilted, term: _Term) -> Array:
    """Return the weight of each first state, with all the factors of the term that do not depend on the path."""
    weights = tilted.shares * term.factors * tilted.h
    if term.stream is not None:
        return np.asarray(weights * mgf(tilted.free.streams[term.stream].size, tilted.theta) / tilted.theta)
    if term.is_push:
        return np.asarray(np.divide(weights, _until_a_ring(tilted)[1], where=weights > 0, out=weights))
    return np.asarray(weights)


def _until_a_ring(tilted: Tilted) -> Array:
    """Return for each state the rate of a clock that rings before the top is near, and the mean push and rise."""
    found = np.ones((3, len(tilted.h)))
    for state in np.flatnonzero(tilted.variances):
        drift, variance = tilted.net[state], tilted.variances[state]
        rate = 1 / tilted.table.stay[state] + brownian.least_rate(tilted.top, drift, variance)
        found[:, state] = rate, *brownian.wiener_hopf(drift, variance, rate)[:2]
    return found


def _greatest_weight(tilted: Tilted, term: _Term) -> float:
    free = tilted.free
    can_pass = (free.net > 0) | (free.variances > 0)
    for each in free.streams:
        can_pass |= (each.sign > 0) & (row_sums(each.rates) > 0)  # backwards, a jump ends in the state that made it
    return float(_first_states(tilted, term).sum() * math.exp(-tilted.theta * term.level) / tilted.h[can_pass].min())
