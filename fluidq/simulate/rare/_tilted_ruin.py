"""The chance of ever being ruined, for a level with jumps or noise, by Siegmund's algorithm.

Under the exponential tilt at the Cramer-Lundberg root theta, every path reaches 0, and soon. From the level u,

    P(ever 0) = tilted mean of exp(-theta (u + deficit at ruin)) h(first state) / h(last state).

References
----------
Asmussen, S. and Albrecher, H. (2010). Ruin Probabilities, 2nd ed. World Scientific. Section XV.3.
"""

import math
from concurrent.futures import Executor
from functools import lru_cache

import numpy as np

from fluidq._errors import NotApplicableError
from fluidq.models import MarkovFluid, Model
from fluidq.simulate import horizon
from fluidq.simulate._draws import PILOT, RARE, TILTED_RUIN, stream
from fluidq.simulate._series import Series
from fluidq.simulate._workers import tick
from fluidq.simulate.chains import recurrent_classes
from fluidq.simulate.rare._additive import FEATURES
from fluidq.simulate.rare._additive_tilt import Paths, Tilted, shares_of, tilt
from fluidq.simulate.rare._batches import BATCHES, FEWEST_PATHS, PILOT_EVENTS, TOO_SLOW, UNITS, in_units, most_events
from fluidq.simulate.rare._exponent import Additive

_PILOT_PATHS = 256
_AT_ONCE = 2**14  # paths, whose arrays stay in the processor's cache
_CHEAPEST_PATH = 4  # events, which is about what it costs to start a path and to weigh it


def tilted_ruin(
    model: Model, *, seed: int, events: int, workers: int | None = None, executor: Executor | None = None
) -> Series:
    """Return the series of P(time_to_empty = inf), or raise NotApplicableError.

    Its `floor` is what a kind of path would add that all have missed: the greatest weight, over the number of paths.
    """
    tilted = _falls_of(model)
    greatest = math.exp(-tilted.theta * horizon.start_level(model)) * tilted.h.max() / tilted.h.min()
    if not greatest < 1:
        raise NotApplicableError("a tilted path may weigh as much as a plain one")
    _, spent = _total_weight(model, _PILOT_PATHS, stream(0, PILOT, TILTED_RUIN), events // UNITS + PILOT_EVENTS)
    paths = int(events / BATCHES / max(spent / _PILOT_PATHS, _CHEAPEST_PATH))
    if paths < FEWEST_PATHS:
        raise NotApplicableError(TOO_SLOW)
    chances = np.concatenate(in_units(_unit, (model, paths, seed, most_events(events)), workers, executor))
    return Series("time_to_empty", "sf", math.inf, 1 - chances, np.ones(BATCHES), floor=greatest / (paths * BATCHES))


@lru_cache(maxsize=2)
def _falls_of(model: Model) -> Tilted:
    """Tilt the free process with its sign reversed, so that ruin is a climb."""
    if not (isinstance(model, MarkovFluid) and model.features and model.features <= FEATURES):
        raise NotApplicableError("the tilt is for jumps or noise, with no regimes and no rules at the ends")
    if model.top < math.inf or model.why_not("time_to_empty"):
        raise NotApplicableError("the tilt is for an infinite buffer with a start")
    falls = Additive.of(model, np.arange(model.size)).mirrored()
    if len(recurrent_classes(falls.all_rates)[0]) < model.size:
        raise NotApplicableError("the tilt is for a driver whose states all reach each other")
    return tilt(falls, falls, shares_of(falls), model.top)


def _unit(model: Model, paths: int, seed: int, budget: int, unit: int) -> list[float]:
    """Return the mean weight in each of a unit's batches."""
    rng = stream(seed, RARE, TILTED_RUIN, unit)
    means = []
    for _ in range(BATCHES // UNITS):
        counts = (min(_AT_ONCE, paths - done) for done in range(0, paths, _AT_ONCE))
        means.append(sum(_total_weight(model, count, rng, budget)[0] for count in counts) / paths)
        tick(1)
    return means


def _total_weight(model: Model, count: int, rng: np.random.Generator, budget: int) -> tuple[float, int]:
    """Return the sum of the weights of so many paths, and the events spent."""
    tilted, level = _falls_of(model), horizon.start_level(model)
    firsts = horizon.starter_of(model).draw(rng, count).state
    paths = Paths(firsts.copy(), below=np.full(count, level), rings=np.zeros(count, bool))
    events = tilted.climb(paths, math.inf, rng, budget)
    tick(0)  # only to hear a Ctrl-C
    weights = np.exp(tilted.theta * (paths.below - level)) * tilted.h[firsts] / tilted.h[paths.states]
    return float(weights.sum()), events
