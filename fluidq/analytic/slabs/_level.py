"""The level at a random time, and the level that a random drop finds."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.analytic._exponential import ORDER
from fluidq.analytic.distributions import (
    Constant,
    Distribution,
    Estimate,
    Joint,
    PhaseType,
    Tails,
    outside_too,
    shift_of,
)
from fluidq.analytic.slabs._ladder import Split
from fluidq.analytic.slabs._steady import Draining, Steady, Still

_CHUNK_ENTRIES = 2**20  # points times states at a time, which keeps the work in the cache
_RAREST_CLIMB = 1e-30  # a moment leaves out the levels that are reached more seldom than this,
_RARER_AN_ORDER = 1e-3  # and less for each order, as higher powers weigh them more


class Accepted(NamedTuple):
    """The rate at which drops are accepted in each state, `below` the top and `at_top`."""

    below: Array
    at_top: Array


def level_of(steady: Steady | Still, accepted: Accepted | None = None, unit: float = 1.0) -> Distribution:
    """Return the level at a random time, or the one that an accepted drop finds, divided by `unit`."""
    if isinstance(steady, Still):
        return _StillLevel(steady, unit)
    if isinstance(steady, Draining):
        return _DrainingLevel(steady, accepted, unit)
    return _Level(steady, accepted, unit)


class _StillLevel(Constant, Joint):
    """The level of a queue that does not move."""

    def __init__(self, still: Still, unit: float) -> None:
        super().__init__(still.level / unit)
        self._shares = still.shares

    def by_state(self, x: Array) -> tuple[Array, Array]:
        return np.multiply.outer(self.cdf(x), self._shares), np.multiply.outer(self.sf(x), self._shares)


class _DrainingLevel(PhaseType, Joint):
    """The level of an infinite buffer is the time that `Steady.reversed_rise` takes to leave."""

    def __init__(self, steady: Draining, accepted: Accepted | None, unit: float) -> None:
        chain = steady.chain
        values = np.ones(len(chain.rates)) if accepted is None else accepted.below
        masses = steady.climbing * steady.on_both_ways(chain.per_distance(values[:, None]))[:, 0]
        atom = float(steady.empty @ values)
        total = atom + masses.sum()
        off, exits = steady.reversed_rise()
        super().__init__(masses / total, off * unit, exits * unit, atom / total, chain.accuracy)
        self.cost = 0.0  # all the points share the squares of one matrix
        self._steady = steady

    @cached_property
    def _by_ladder(self) -> "_Level":
        return _Level(self._steady, accepted=None, unit=1.0)

    def by_state(self, x: Array) -> tuple[Array, Array]:
        return self._by_ladder.by_state(x)


class _Level(Distribution, Joint):
    """The level, read off the ladder."""

    def __init__(self, steady: Steady, accepted: Accepted | None, unit: float) -> None:
        super().__init__()
        chain = steady.chain
        ones = np.ones(len(chain.rates))
        below_top, at_top = accepted or Accepted(ones, ones)
        self._steady = steady
        self._unit = unit
        self._accuracy = chain.accuracy
        self._weights = chain.per_distance(below_top[:, None])
        self._at_floor = float(steady.empty @ below_top)
        self._at_top = float(steady.full @ at_top)
        self._total = 1.0 if accepted is None else self._at_floor + self._at_top + steady.mean_inside(below_top)
        self._chunk = 1 + _CHUNK_ENTRIES // len(chain.rates)
        self.top = chain.buffer / unit
        self.scale = steady.ladder.step / unit

    def _split(self, x: Array, weights: Array) -> Split:
        """Split the levels between the ends at each x, with a column for each of `weights`."""
        steady, ladder = self._steady, self._steady.ladder
        ladder.reach(x.max())
        amounts = ladder.amounts(weights)
        entries = steady.entries
        beyond_ladder = np.zeros(weights.shape[1])
        if ladder.endless:
            ups = len(steady.starts)
            overshoot = ladder.overshoot(steady.starts)
            entries[ups:] = overshoot @ ladder.top.returns
            beyond_ladder = overshoot @ amounts[-1][:ups]
        split = ladder.split(entries, np.minimum(x, ladder.height), weights, amounts)
        return split._replace(above=beyond_ladder + split.above)

    def _tails(self, x: Array) -> Tails:
        split = self._split(x * self._unit, self._weights)
        below = self._at_floor + split.below[:, 0]
        above = self._at_top + split.above[:, 0]
        total = below + above
        return Tails(cdf=below / total, sf=above / total, error=self._accuracy * above / total)

    def density_inside(self, x: Array) -> Array:
        density = self._split(x * self._unit, self._weights).density[:, 0]
        return np.asarray(density * self._unit / self._total)

    def by_state(self, x: Array) -> tuple[Array, Array]:
        steady = self._steady
        heights = np.nan_to_num(np.maximum(x.ravel(), 0))
        split = self._split(heights, steady.chain.per_distance(np.eye(len(steady.empty))))
        return outside_too(x, steady.empty + split.below, steady.full + split.above, self.top)

    def _moment(self, order: int, from_top: bool = False) -> Estimate:
        """The moment of the distance from the floor, or from the top."""
        ladder = self._steady.ladder
        ladder.reach(math.inf, rarest=_RAREST_CLIMB * _RARER_AN_ORDER**order)
        # Distances are measured in the height that matters, so that their powers stay in range.
        size = ladder.height
        if order > 1 and not from_top:
            size = self.mean() * self._unit or ladder.height
        step = np.float64(ladder.step / size)
        thin = ladder.thin.by_entry(self._thin_moments(order, from_top) * step ** np.arange(order + 1))
        shifts = (shift_of(np.ldexp(step, level), order) for level in range(len(ladder.middles)))
        amount = ladder.shifted_amount(thin, shifts, from_top)

        value = self._steady.entries @ amount[:, order] * np.float64(size / self._unit) ** order
        at_far_end = self._at_floor if from_top else self._at_top
        if at_far_end:
            value += at_far_end * np.float64(self.top) ** order
        value /= self._total
        return Estimate(value, order * self._accuracy * value)

    def _thin_moments(self, order: int, from_top: bool) -> Array:
        """The integrals of the weights times y^k, or times (1 - y)^k, over a thin slab of height 1: a column a k."""
        ladder = self._steady.ladder
        term = self._weights * ladder.step  # the coefficient of y^j in the density
        moments = np.zeros((len(term), order + 1))
        for j in range(ORDER + 1):
            integrals = np.array([1 / (j + k + 1) for k in range(order + 1)])
            if from_top:  # a beta function
                integrals /= [float(math.comb(j + k, k)) for k in range(order + 1)]
            moments += term * integrals
            term = ladder.slope @ term / (j + 1)
        return moments

    def var(self) -> float:
        if self.mean() <= self.top / 2:
            return super().var()
        with np.errstate(all="ignore"):  # near the top, moments about 0 would cancel
            first = self._moment(1, from_top=True).value
            second = self._moment(2, from_top=True).value
            return max(float(second - first**2), 0.0)
