"""The changes of measure for superposed sources, worked out for one source of each class.

One source has a generator T over its phases, and input rates R. Its input A(t) has the transform E exp(theta A(t)) = pi
h(t), with h(t) = exp((T + theta R) t) 1. Weighting its path by exp(theta A(t)) makes it start by pi h(t), and scales
its rate from phase i to phase j, at the time s, by h(t - s)[j] / h(t - s)[i]. The sources most likely climb to a level
x in the time t that minimises the cost max over theta of theta (x + c t) - log E exp(theta A(t)): the critical time
scale of Courcoubetis, C. and Weber, R. (1996), Buffer overflow asymptotics for a buffer handling many traffic sources,
Journal of Applied Probability 33, 886-903.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq, minimize_scalar

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.models import OnOff
from fluidq.simulate.chains import chain_of

_MOST_PHASES = 100  # of all classes together: each event takes a pass over them
_DURATIONS = 20  # of the climb, each with a tilt of its own
_CELLS = 4  # between two of those durations; the tilt is constant in a cell
_COST_SPAN = 7.0  # climbs that cost so much more than the cheapest are e^-7 times as likely, and need no tilt of theirs
_FLATTENING = 0.6  # durations are chosen with their likelihood to this power, which leaves the rarer ones some paths
_MOST_DOUBLINGS = 80
_RAREST = 1e-250


class Class(NamedTuple):
    """So many equal sources: the `generator` over the phases of one, their input `rates`, and their stationary law."""

    members: int
    generator: Array
    rates: Array
    shares: Array

    def perron_root(self, theta: float) -> float:
        """Return the Perron root of T + theta R."""
        return float(np.linalg.eigvals(self.generator + theta * np.diag(self.rates)).real.max())

    def h(self, theta: float, times: Array) -> Array:
        """Return h(t) for each time, over exp(t times the Perron root), which keeps it in range."""
        matrix = self.generator + np.diag(theta * self.rates - self.perron_root(theta))
        return np.asarray(np.maximum(expm(matrix * times[:, None, None]).sum(-1), _RAREST))

    def perron_vector(self, theta: float) -> Array:
        """Return the shape that h(t) takes for long times: the Perron vector."""
        values, vectors = np.linalg.eig(self.generator + theta * np.diag(self.rates))
        return np.asarray(np.maximum(np.abs(vectors[:, values.real.argmax()]), _RAREST))


class Climb(NamedTuple):
    """A climb of some `duration`: the best `theta`, and minus the logarithm of its Chernoff bound."""

    duration: float
    theta: float
    cost: float


class Mixture(NamedTuple):
    """Tilts, each picked with its `chance`. The phases of all classes lie side by side.

    A tilt weights the phases at the start by its row of `starts`. Up to the end `edges[g]` of each cell, it then scales
    the rate from phase i to phase j by h[g, j] / h[g, i].
    """

    chances: Array
    starts: Array
    edges: Array
    h: Array


class Superposition:
    """The sources of a model."""

    def __init__(self, model: OnOff) -> None:
        self.capacity = model.capacity
        self.classes = [_class_of(model, index) for index in range(len(model.sources))]
        self.mean_input = sum(each.members * float(each.shares @ each.rates) for each in self.classes)
        self.peak_input = sum(each.members * float(each.rates.max()) for each in self.classes)
        self.states = math.prod(math.comb(each.members + len(each.rates) - 1, each.members) for each in self.classes)

    @cached_property
    def decay(self) -> float:
        """The theta above 0 at which the sources' Perron roots add up to theta c."""
        if sum(len(each.rates) for each in self.classes) > _MOST_PHASES:
            raise NotApplicableError(f"importance sampling takes sources with at most {_MOST_PHASES} phases in all")

        def excess(log_theta: float) -> float:
            theta = math.exp(log_theta)
            return sum(each.members * each.perron_root(theta) for each in self.classes) / theta - self.capacity

        slowest = min(-each.generator.diagonal().max() / each.rates.max() for each in self.classes)
        fastest = max(-each.generator.diagonal().min() / each.rates.max() for each in self.classes)
        low, high = math.log(1e-6 * slowest), math.log(1e9 * fastest)
        if not (self.mean_input < self.capacity and excess(low) < 0 < excess(high)):
            raise NotApplicableError("importance sampling needs a clearly negative drift")
        return math.exp(brentq(excess, low, high, xtol=1e-10))

    def mixture(self, level: float) -> Mixture:
        """Return a tilt for each likely duration of the climb. A path that outlasts it goes on at the decay."""
        climbs = [self._climb(level, duration) for duration in self._likely_durations(level)]
        costs = np.array([climb.cost for climb in climbs])
        if costs.min() > -math.log(_RAREST):
            raise NotApplicableError("the level is rarer than floating-point numbers reach")
        chances = np.exp(_FLATTENING * (costs.min() - costs))
        durations = np.array([0.0, *(climb.duration for climb in climbs)])
        edges = np.interp(np.arange(_CELLS * len(climbs) + 1) / _CELLS, np.arange(len(durations)), durations)
        middles = (edges[:-1] + edges[1:]) / 2
        lasting = np.concatenate([each.perron_vector(self.decay) for each in self.classes])
        h = np.tile(lasting, (len(climbs), len(edges), 1))
        starts = []
        for by_cell, climb in zip(h, climbs, strict=True):
            times_left = climb.duration - np.append(0, middles[middles < climb.duration])
            found = np.hstack([each.h(climb.theta, times_left) for each in self.classes])
            starts.append(found[0])
            by_cell[: len(found) - 1] = found[1:]
        return Mixture(chances / chances.sum(), np.array(starts), np.append(edges[1:], math.inf), h)

    def _likely_durations(self, level: float) -> Array:
        """Double the duration from the shortest possible until the cost has passed its least and risen again."""
        events_per_time = sum(each.members * each.shares @ -each.generator.diagonal() for each in self.classes)
        at_full_tilt = level / (self.peak_input - self.capacity)
        duration = max(1.05 * at_full_tilt, 1 / events_per_time)
        climbs = [self._climb(level, duration)]
        while climbs[-1].cost < min(climb.cost for climb in climbs) + _COST_SPAN and len(climbs) < _MOST_DOUBLINGS:
            duration *= 2
            climbs.append(self._climb(level, duration))
        costs = np.array([climb.cost for climb in climbs])
        first_likely = int(np.argmax(costs < costs.min() + _COST_SPAN))
        return np.geomspace(climbs[max(first_likely - 1, 0)].duration, duration, _DURATIONS)

    def _climb(self, level: float, duration: float) -> Climb:
        def log_bound(log_theta: float) -> float:
            theta = math.exp(log_theta)
            log_transform = 0.0
            for each in self.classes:
                scaled = each.shares @ each.h(theta, np.array([duration]))[0]
                log_transform += each.members * (each.perron_root(theta) * duration + math.log(scaled))
            return log_transform - theta * (level + self.capacity * duration)

        # Beyond the upper end, the slowest source would be weighted by more than e^50 for the whole duration.
        highest = max(50 / (duration * min(each.rates.max() for each in self.classes)), 50 * self.decay)
        bounds = math.log(self.decay / 50), math.log(highest)
        best = minimize_scalar(log_bound, bounds=bounds, method="bounded", options={"xatol": 1e-3})
        return Climb(duration, theta=math.exp(best.x), cost=-best.fun)


@lru_cache(maxsize=2)
def superposition_of(model: OnOff) -> Superposition:
    """Return the model's sources, or raise NotApplicableError if a duration is not of phase type."""
    return Superposition(model)


def _class_of(model: OnOff, index: int) -> Class:
    sources = model.sources[index]
    alone = OnOff(sources=[sources.model_copy(update={"count": 1})], capacity=sources.peak_rate)
    chain = chain_of(alone, most_states=_MOST_PHASES, most_moves=_MOST_PHASES**2)
    if chain.cut.any():
        raise NotApplicableError(f"importance sampling takes sources with at most {_MOST_PHASES} phases in all")
    off = chain.rates.toarray()
    generator = off - np.diag(off.sum(1))
    # The time in each phase between two visits to the first, relative to the time there.
    times = np.append(1, np.linalg.solve(-generator[1:, 1:].T, generator[0, 1:])).clip(0)
    return Class(members=sources.count, generator=generator, rates=chain.inflow, shares=times / times.sum())
