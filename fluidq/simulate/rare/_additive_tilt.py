"""The free process of a model with jumps or noise, reversed or not, under its exponential tilt.

With K(theta) h = 0, the tilt scales the rate from state i to state j by h[j] / h[i], and that of a jump Y also by
E exp(theta Y). It weighs the law of Y by exp(theta Y), and adds theta variance to each rate.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fluidq._errors import NotApplicableError
from fluidq._jit import kernel
from fluidq._types import Array
from fluidq.models import MarkovFluid, Model
from fluidq.models.durations import Law
from fluidq.simulate._draws import draw
from fluidq.simulate.chains import row_sums
from fluidq.simulate.compiled.walks import Choices, choices, choose
from fluidq.simulate.levy import brownian
from fluidq.simulate.rare import _sizes
from fluidq.simulate.rare._batches import TOO_SLOW
from fluidq.simulate.rare._exponent import Additive
from fluidq.simulate.rare._tilt import h_transform, is_usable, times_of

_BISECTIONS = 52  # all the digits of the root, since the weights take K(theta) h for 0,
_MOST_RESIDUAL = 1e-9  # which it must be to within this share of the rate of leaving
_POOL = 4096

_bridge_extremes = kernel(brownian.bridge_extremes)
_longest_step = kernel(brownian.longest_step)


class Paths(NamedTuple):
    """Each path's state, how far `below` its target it is, and whether it `rings`: has an event at once."""

    states: Array
    below: Array
    rings: Array


class Tilted(NamedTuple):
    """The model's `free` process and the stationary `shares` of its driver; and the rest for the tilted one.

    The `table` has the moves without a jump, and then those of each stream, side by side.
    """

    free: Additive
    shares: Array
    top: float
    theta: float
    h: Array
    table: Choices
    net: Array
    variances: Array
    sizes: tuple[Law, ...]

    def climb(self, paths: Paths, depth: float, rng: np.random.Generator, budget: int) -> int:
        """Play each path until it is 0 or less below its target, or more than `depth`. Return the events spent."""
        pools = np.empty((len(self.sizes), _POOL))
        used = np.full(len(self.sizes), _POOL)
        path = events = 0
        while path < len(paths.states):
            for index in np.flatnonzero(used == _POOL):
                pools[index] = self.free.streams[index].sign * draw(self.sizes[index], rng, _POOL)
                used[index] = 0
            path, spent = _climb(self.table, self.net, self.variances, paths, path, depth, pools, used, budget, rng)
            events += spent
            if events >= budget:
                raise NotApplicableError(TOO_SLOW)
        return events


@lru_cache(maxsize=2)
def tilted_of(model: Model) -> Tilted:
    """Reverse and tilt a model, or raise NotApplicableError."""
    assert isinstance(model, MarkovFluid)
    free = Additive.of(model, model.recurrent)
    shares = shares_of(free)
    streams = tuple(each._replace(rates=h_transform(each.rates.T, shares)) for each in free.streams)
    backwards = free._replace(rates=h_transform(free.rates.T, shares), streams=streams)
    return tilt(free, backwards, shares, model.top)


def shares_of(free: Additive) -> Array:
    """Return the stationary law of the driver, or raise NotApplicableError if some state has no share."""
    times = times_of(free.all_rates, 0)
    if not is_usable(times):
        raise NotApplicableError("some states are rarer than floating-point numbers reach")
    return np.asarray(times / times.sum())


def tilt(free: Additive, played: Additive, shares: Array, top: float) -> Tilted:
    """Tilt the process that is `played`, which is the `free` one or its reversal; or raise NotApplicableError."""
    if any(_sizes.tilted(each.size, 0.0) is None for each in free.streams):
        raise NotApplicableError("importance sampling takes jumps whose sizes are of phase type, or gamma")
    if not free.can_rise:
        raise NotApplicableError("importance sampling does not apply: the level never rises")
    theta, h = played.root(int(shares.argmax()), _BISECTIONS)

    jumps = [h_transform(each.rates, h) * _sizes.mgf(each.size, each.sign * theta) for each in played.streams]
    rates = sparse.hstack([h_transform(played.rates, h), *jumps], format="lil")
    if not rates.nnz:  # noise alone: a move to the same state, in the time in which the drift tells
        rates[0, 0] = theta**2 * free.variances[0]
    if np.any(np.abs(played.exponent(theta) @ h) > _MOST_RESIDUAL * h * row_sums(rates)):
        raise NotApplicableError("importance sampling finds no tilt: the driver is too stiff")
    sizes = tuple(_sizes.tilted(each.size, each.sign * theta) or each.size for each in played.streams)
    net = free.net + theta * free.variances
    return Tilted(free, shares, float(top), theta, h, choices(rates), net, np.array(free.variances), sizes)


@kernel
def _climb(
    table: Choices,
    net: Array,
    variances: Array,
    paths: Paths,
    first: int,
    depth: float,
    pools: Array,
    used: Array,
    budget: int,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Play the paths from the `first` on, until a pool is used up. Return the next path to be played, and the events.

    A path that starts on its target has not passed it. One that has passed is `below` it by minus its overshoot.
    """
    events = 0
    for path in range(first, len(paths.states)):
        state, below, rings = paths.states[path], paths.below[path], paths.rings[path]
        is_spent = False
        while 0 <= below <= depth and not is_spent:
            events += 1
            if rings:
                stream, state = divmod(choose(table, state, rng.random()), len(net))
                if stream > 0:
                    below -= pools[stream - 1, used[stream - 1]]
                    used[stream - 1] += 1
                    is_spent = used[stream - 1] == _POOL
                rings = False
                continue
            stay = rng.standard_exponential() * table.stay[state]
            time = min(stay, _longest_step(depth, net[state], variances[state])) if variances[state] > 0 else stay
            rings = time == stay
            rise = least = most = net[state] * time
            if variances[state] > 0:
                rise += math.sqrt(variances[state] * time) * rng.standard_normal()
                least, most = _bridge_extremes(rise, variances[state] * time, rng.random())
            if below - least > depth:
                below = math.inf
            elif most > below:
                below = 0.0
                break
            else:
                below -= rise
            is_spent = events >= budget
        paths.states[path], paths.below[path], paths.rings[path] = state, below, rings
        if is_spent:
            return path + (not 0 < below <= depth), events
    return len(paths.states), events
