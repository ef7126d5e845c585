"""The chance of ever reaching 0, in an infinite buffer whose drift is positive.

No path can be followed for ever. So each runs until it reaches 0 or a ceiling, from which the chance of falling back
has a bound (`_ruin_bounds`). Then

    P(0 before the ceiling) <= P(ever 0) <= P(0 before the ceiling) + bound.
"""

import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fluidq._errors import ModelError, NotApplicableError
from fluidq.models import STRAIGHT_PATHS, Feature, FluidModel, MarkovFluid, Model, ServedModel, net_rates
from fluidq.simulate import horizon
from fluidq.simulate._draws import PILOT, RARE, RUIN, stream
from fluidq.simulate._sojourns import Aim
from fluidq.simulate._workers import each_result, tick
from fluidq.simulate.chains import chain_of
from fluidq.simulate.rare._batches import UNITS
from fluidq.simulate.rare._exponent import Additive
from fluidq.simulate.rare._ruin_bounds import safe_height

FEATURES = STRAIGHT_PATHS | {Feature.JUMPS, Feature.NOISE}

_MOST_STATES, _MOST_MOVES = 1_500, 500_000
_FEWEST_PATHS, _PILOT_PATHS = 128, 32
_OVERRUN = 4  # times its share of the events, if paths were that few, after which a path is given up
_CHEAPEST_PATH = 10  # events; paths that are over at once need not be more


class Ruin(NamedTuple):
    """Of so many independent `paths`, `hits` reached 0 before the ceiling, and `undecided` ones reached neither.

    One that reached the ceiling first would be ruined later with a chance of at most `beyond`.
    """

    paths: int
    hits: int
    undecided: int
    beyond: float


def ruin(model: Model, *, seed: int, events: int, workers: int | None = None, executor: Executor | None = None) -> Ruin:
    """Simulate whether paths from the start ever reach 0, or raise NotApplicableError with the reason."""
    try:
        if reason := model.refusal(FEATURES) or model.why_not("time_to_empty"):
            raise NotApplicableError(reason)
        if not isinstance(model, FluidModel) or model.top < math.inf:
            raise NotApplicableError("the buffer is finite")
        assert model.start is not None
        height, beyond = safe_height(_highest_regime(model), events)
        ceiling = max((model.start.level, *model.thresholds)) + height
        capped = model.replace({"buffer": ceiling, "horizon": None})
        most_pieces = math.ceil(events / _FEWEST_PATHS * _OVERRUN)
        aim = horizon.aim_of("p_full_first", model.start.level, most_pieces=most_pieces)
        paths = _paths_in_a_unit(capped, aim, events)
    except (ModelError, NotApplicableError) as error:
        raise NotApplicableError(f"the chance of ever reaching 0 cannot be simulated: {error}") from None
    tasks = {unit: (capped, aim, paths, seed, unit) for unit in range(UNITS)}
    counts = each_result(_unit, tasks, workers, executor, "Simulating ruin", events)
    hits, undecided = np.sum([found for _, found in counts], axis=0).tolist()
    return Ruin(UNITS * paths, hits, undecided, beyond)


def _paths_in_a_unit(model: Model, aim: Aim, events: int) -> int:
    """Fix the number of paths in advance, by a pilot on a stream of its own, so that their hits are binomial."""
    pilot = next(horizon.outcomes(model, "compiled", stream(0, PILOT, RUIN), aim, _PILOT_PATHS))
    paths = events / max(pilot["pieces"].mean(), _CHEAPEST_PATH)
    if paths < _FEWEST_PATHS:
        raise NotApplicableError("the drift is so slight that each path is too long; give more events")
    return math.ceil(paths / UNITS)


def _unit(model: Model, aim: Aim, paths: int, seed: int, unit: int) -> tuple[int, int]:
    """Return how many of a unit's paths reach 0, and how many reach neither end."""
    hits = undecided = 0
    for found in horizon.outcomes(model, "compiled", stream(seed, RARE, RUIN, unit), aim, paths, tick):
        hits += int(np.sum(found["level"] == 0))
        undecided += int(np.sum((found["level"] > 0) & (found["room"] > 0)))
    return hits, undecided


def _highest_regime(model: FluidModel) -> Additive:
    if isinstance(model, MarkovFluid):
        return Additive.of(model, np.arange(model.size))
    chain = chain_of(model, most_states=_MOST_STATES, most_moves=_MOST_MOVES)
    net = net_rates(chain.inflow, model.settings[-1].capacity) if isinstance(model, ServedModel) else chain.net
    return Additive(sparse.csr_matrix(chain.rates), net, np.zeros(len(net)))
