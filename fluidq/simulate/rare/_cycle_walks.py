"""The compiled walks of cycles and of climbs."""

from typing import NamedTuple

import numpy as np

from fluidq._jit import kernel
from fluidq._types import Array
from fluidq.simulate.compiled.walks import Choices, choose

# The rows of a sampler's table are four chains, one after the other.
PLAIN = 0
EMPTY = 1  # plain, at level 0
TILTED = 2  # made to rise
BOUND = 3  # at level 0, and bound to leave it before reaching home, the state of regeneration: Doob's h-transform
_SURVIVAL = 0.25  # the chance that a path on its way down goes on past each rung


class Walk(NamedTuple):
    """The four chains of a `table`, the states' rates, the logarithms of the two tilts, `home`, and the `top`."""

    table: Choices
    net: Array
    inflow: Array
    log_h: Array
    log_v: Array
    home: int
    top: float


class Above(NamedTuple):
    """For each state, the weighted `times` that climbs spend above their target or at the top, and their `stays`."""

    times: Array
    stays: Array


@kernel
def regenerate(
    rng: np.random.Generator,
    walk: Walk,
    cycles: int,
    budget: int,
    conditioned: bool,
    first_starts: Array,
    later_idle: Array,
    later_busy: Array,
    seen: Array,
) -> tuple[float, float, int]:
    """Run cycles from the state `home` at level 0 back to it; return their time, their input and the events spent.

    With `conditioned`, a cycle is bound to leave level 0. `first_starts` gets the weight of the first busy periods that
    start in each state. `later_idle` and `later_busy` get the weighted times that each state spends from then on.
    """
    table = walk.table
    size = len(walk.net)
    time = offered = 0.0
    events = 0
    for _ in range(cycles):
        state = walk.home
        level = log_weight = 0.0
        weight = 1.0
        is_bound = conditioned
        while events < budget:
            events += 1
            seen[state] = True
            rate = walk.net[state]
            is_idle = level == 0 and rate <= 0
            if is_bound and not is_idle:
                is_bound = False
                weight = np.exp(log_weight)
                first_starts[state] += weight
            chain = BOUND if is_bound else EMPTY if is_idle else PLAIN
            row = chain * size + state
            stay = rng.standard_exponential() * table.stay[row]
            if chain == EMPTY:
                later_idle[state] += weight * stay
            empties = rate < 0 < level and level + rate * stay <= 0
            if empties:  # the other generator takes over, so the stay ends without a jump
                stay = level / -rate
            if chain == PLAIN:
                later_busy[state] += weight * stay
            level = 0.0 if empties else min(max(level + rate * stay, 0.0), walk.top)
            time += stay
            offered += stay * walk.inflow[state]
            if not empties:
                following = choose(table, row, rng.random())
                if is_bound:
                    log_weight += stay * (1 / table.stay[row] - 1 / table.stay[EMPTY * size + state])
                    log_weight += walk.log_h[state] - walk.log_h[following]
                state = following
            if level == 0 and state == walk.home:
                break
    return time, offered, events


@kernel
def climb(
    rng: np.random.Generator,
    walk: Walk,
    origins: Array,
    target: float,
    rung: float,
    budget: int,
    seen: Array,
    above: Above,
) -> tuple[float, float, int]:
    """Run a busy period from each origin, tilted until it reaches `target`, and weigh it by its path, over v.

    Add to `above`. Return the weighted number that reach the target and volume lost, and the events spent.
    """
    table = walk.table
    reached = lost = 0.0
    events = 0
    for state in origins:
        level = 0.0
        log_weight = -walk.log_v[state]
        while events < budget:
            events += 1
            seen[state] = True
            rate = walk.net[state]
            row = TILTED * len(walk.net) + state
            stay = rng.standard_exponential() * table.stay[row]
            arrives = rate > 0 and level + rate * stay >= target
            if arrives:
                stay = (target - level) / rate
            log_weight += stay * (1 / table.stay[row] - 1 / table.stay[state])
            level = target if arrives else level + rate * stay
            if arrives or level <= 0:
                break
            following = choose(table, row, rng.random())
            log_weight += walk.log_v[state] - walk.log_v[following]
            state = following
        if level >= target:
            weight = np.exp(log_weight)
            volume, spent = _descend(rng, walk, state, weight, target, rung, budget - events, seen, above)
            reached += weight
            lost += volume
            events += spent
    return reached, lost, events


@kernel
def _descend(
    rng: np.random.Generator,
    walk: Walk,
    state: int,
    weight: float,
    target: float,
    rung: float,
    budget: int,
    seen: Array,
    above: Above,
) -> tuple[float, int]:
    """Finish a busy period from `target`, untilted. Add to `above`; return the weighted volume lost and the events.

    The further it falls the less it can add, so it meets Russian roulette at each `rung`: most paths are stopped, and
    the others weigh more.
    """
    level = target
    next_rung = target - rung
    lost = 0.0
    events = 0
    while events < budget:
        events += 1
        seen[state] = True
        rate = walk.net[state]
        stay = rng.standard_exponential() * walk.table.stay[state]
        end = level + rate * stay
        if rate != 0:
            distance_above = max(level, end) - max(min(level, end), target)
            time_above = max(distance_above, 0.0) / abs(rate)
        else:
            time_above = stay if level > target or level == walk.top else 0.0
        above.times[state] += weight * time_above
        above.stays[state] += time_above > 0
        lost += weight * max(end - walk.top, 0.0)
        level = min(end, walk.top)
        state = choose(walk.table, state, rng.random())
        if level <= 0:
            break
        if level < next_rung:
            if rng.random() >= _SURVIVAL:
                break
            weight /= _SURVIVAL
            next_rung -= rung
    return lost, events
