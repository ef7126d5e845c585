"""The peak and the lowest valley of a typical busy period of a finite Markov fluid queue."""

import math
from functools import cached_property

import numpy as np

from fluidq._types import Array
from fluidq.analytic._exponential import REACH, Sandwich, doublings, evolve, survival
from fluidq.analytic.distributions import Distribution, Tails
from fluidq.analytic.drivers import UnitChain
from fluidq.analytic.slabs._return import return_phase, slab_of
from fluidq.analytic.slabs._slab import Slab
from fluidq.analytic.slabs._steady import SteadyState

_CHUNK_ENTRIES = 2**16  # in one stack of slabs, which keeps the work in the cache
_SCALE = 8  # thin slabs; a tail has begun to fall by then
_VALLEY_COST_WITH_TOP = 3  # in slabs: a point takes one, and at times one of twice the states
_VALLEY_COST_WITHOUT = 0.3  # in slabs: a point takes two exponentials of a block
_CANCELLED = 0.01  # a difference that is a smaller share of its terms has lost two digits


class _OfHeights(Distribution):
    """A height within a busy period, whose tail takes a slab for each point."""

    mean_points = 300

    def __init__(self, steady: SteadyState) -> None:
        super().__init__()
        self._start = steady.start
        self._unit = steady.chain.unit
        self._accuracy = steady.chain.accuracy
        self._chunk = 1 + _CHUNK_ENTRIES // self._unit.off.size
        self.top = steady.chain.buffer
        self.cost = self._unit.cost()
        fastest = self._unit.fastest
        thin = REACH / fastest if steady.endless else math.ldexp(self.top, -doublings(fastest, self.top))
        self.scale = _SCALE * thin


class Peak(_OfHeights):
    """The highest level of a busy period: P(peak > x) = pi+ M(x) 1."""

    def __init__(self, steady: SteadyState) -> None:
        super().__init__(steady)
        self._steady = steady

    def _slabs(self, x: Array) -> Slab:
        """No slab need be higher than the one that is never climbed."""
        slabs = self._steady.slabs
        slabs.reach(x.max())
        return slab_of(self._unit, np.minimum(x, slabs.height))

    def _tails(self, x: Array) -> Tails:
        slabs = self._slabs(x)
        sf = slabs.climbs.sum(-1) @ self._start
        return Tails(cdf=slabs.returns.sum(-1) @ self._start, sf=sf, error=self._accuracy * sf)

    def density_inside(self, x: Array) -> Array:
        """Climb to x, turn there, and descend."""
        slabs = self._slabs(x)
        turns = self._start @ slabs.climbs @ self._unit.peaks
        return np.asarray((turns * slabs.descends.sum(-1)).sum(-1))


class Valley(_OfHeights):
    """The lowest valley: the path rises to z without a turn, has a valley above z, and falls to 0 without a turn."""

    def __init__(self, steady: SteadyState) -> None:
        super().__init__(steady)
        self.cost *= _VALLEY_COST_WITH_TOP if self.top < math.inf else _VALLEY_COST_WITHOUT

    @cached_property
    def _unbounded(self) -> Array:
        return _with_valleys(self._unit, math.inf)

    @cached_property
    def _single(self) -> Array:
        """W(1): a return after one peak, in an infinite buffer."""
        return Sandwich(self._unit.rising, self._unit.falling)(self._unit.peaks)

    @cached_property
    def _single_by_top(self) -> float:
        """What the top adds to the chance of a single peak above any height."""
        rise, fall = self._sides(np.array([self.top]))
        held, _ = self._unit.at_ceiling()
        return float(_between(rise, held - self._single, fall)[0])

    def _sides(self, z: Array) -> tuple[Array, Array]:
        """For each z: the row of rising to it without a turn, and the column of falling from it without one."""
        rise = evolve(self._start, *self._unit.rising, z)[:, None, :-1]
        fall = survival(*self._unit.falling, z)[:, :, None]
        return rise, fall

    def _tails(self, x: Array) -> Tails:
        rise, fall = self._sides(x)
        if self.top == math.inf:
            sf = _between(rise, self._unbounded, fall)
        else:
            # Taking the single peaks from all returns is quick, and is trusted where it cancels little.
            whole = _between(rise, return_phase(self._unit, self.top - x), fall)
            sf = whole - _between(rise, self._single, fall) - self._single_by_top
            cancelled = sf < _CANCELLED * whole
            if cancelled.any():
                with_valleys = _with_valleys(self._unit, self.top - x[cancelled])
                sf[cancelled] = _between(rise[cancelled], with_valleys, fall[cancelled])
        return Tails(cdf=1 - sf, sf=sf, error=self._accuracy * sf)

    def density_inside(self, x: Array) -> Array:
        """Return to x, turn up there, and return again."""
        rise, fall = self._sides(x)
        back = return_phase(self._unit, self.top - x if self.top < math.inf else math.inf)
        return _between(rise, back @ self._unit.valleys @ back, fall)


def _between(rise: Array, middle: Array, fall: Array) -> Array:
    return np.asarray((rise @ middle @ fall)[:, 0, 0])


def _with_valleys(unit: UnitChain, height: Array | float) -> Array:
    """The part of Gamma(height) that has a valley, by a chain with two copies of each state: before one, and after."""
    size, ups = len(unit.off), unit.ups
    downs = size - ups
    rising_before, rising_after = np.arange(2 * ups).reshape(2, ups)
    falling_before, falling_after = np.arange(2 * ups, 2 * size).reshape(2, downs)
    off = np.zeros((2 * size, 2 * size))
    for copy in (np.concatenate([rising_before, falling_before]), np.concatenate([rising_after, falling_after])):
        off[np.ix_(copy, copy)] = unit.off
    off[np.ix_(falling_before, rising_before)] = 0
    off[np.ix_(falling_before, rising_after)] = unit.valleys
    back = return_phase(UnitChain(off, kill=np.zeros(2 * size), ups=2 * ups), height)
    return back[..., :ups, downs:]
