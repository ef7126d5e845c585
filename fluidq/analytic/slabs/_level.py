"""The level at a random time, and the level that a random drop finds.

Without a top, level x is crossed upwards at the rates `starts` exp(K x), with K = Q++ + Psi Q-+, so the law is of phase
type. With a top, the crossings are read off the doubling sequence. A state's density is its crossings over its speed.
"""

import math
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from fluidq._chains import fundamental_matrix
from fluidq._types import Array
from fluidq.analytic.distributions import (
    Distribution,
    Estimate,
    Joint,
    PhaseType,
    StillLevel,
    Tails,
    outside_too,
)
from fluidq.analytic.drivers import Chain
from fluidq.analytic.slabs._sequence import DoublingSequence, Profile, Split
from fluidq.analytic.slabs._steady import Draining, Still

_CHUNK_ENTRIES = 2**20  # points times states at a time, which keeps the work in the cache
_RAREST_CLIMB = 1e-30  # a moment leaves out the levels that are reached more seldom than this,
_RARER_AN_ORDER = 1e-3  # and less for each order, as higher powers weigh them more


class Accepted(NamedTuple):
    """The rate at which drops are accepted in each state, `below` the top and `at_top`."""

    below: Array
    at_top: Array


class SolvedOnSlabs(Protocol):
    """A queue whose level is known by the rates of entering its slabs, and the masses at its ends, by state."""

    @property
    def chain(self) -> Chain: ...
    @property
    def slabs(self) -> DoublingSequence: ...
    @property
    def entries(self) -> Array: ...
    @property
    def empty(self) -> Array: ...
    @property
    def full(self) -> Array: ...


def level_of(steady: SolvedOnSlabs | Still, accepted: Accepted | None = None, unit: float = 1.0) -> Distribution:
    """Return the level at a random time, or the one that an accepted drop finds, divided by `unit`."""
    if isinstance(steady, Still):
        return StillLevel(steady.level / unit, steady.shares)
    if isinstance(steady, Draining):
        return _DrainingLevel(steady, accepted, unit)
    return _Level(steady, accepted, unit)


class _DrainingLevel(PhaseType, Joint):
    """The level of an infinite buffer is the time that `SteadyState.reversed_rise` takes to leave."""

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
    def _by_slabs(self) -> "_Level":
        return _Level(self._steady, accepted=None, unit=1.0)

    def by_state(self, x: Array) -> tuple[Array, Array]:
        return self._by_slabs.by_state(x)


class _Level(Distribution, Joint):
    """The level, read off the doubling sequence."""

    def __init__(self, steady: SolvedOnSlabs, accepted: Accepted | None, unit: float) -> None:
        super().__init__()
        chain = steady.chain
        ones = np.ones(len(chain.rates))
        below_top, at_top = accepted or Accepted(ones, ones)
        self._steady = steady
        self._unit = unit
        self._accuracy = chain.accuracy
        self._below_top = below_top
        self._at_floor = float(steady.empty @ below_top)
        self._at_top = float(steady.full @ at_top)
        self._total = 1.0
        if accepted is not None:
            self._total = self._at_floor + self._at_top + float(steady.entries @ self._profile.whole()[:, 0])
        self._chunk = 1 + _CHUNK_ENTRIES // len(chain.rates)
        self.top = chain.buffer / unit
        self.scale = float(steady.slabs.step) / unit

    @cached_property
    def _profile(self) -> Profile:
        return Profile(self._steady.slabs, self._steady.chain.per_distance(self._below_top[:, None]))

    def _split(self, x: Array, profile: Profile) -> Split:
        """Split the levels between the ends at each x."""
        steady, slabs = self._steady, self._steady.slabs
        slabs.reach(x.max())
        if not slabs.endless:
            return profile.split(steady.entries, x)
        # The few paths that climb the top slab spend a like time in the next, and come down through the first.
        top = slabs.top
        crosses_again = top.returns @ top.rebounds
        starts = steady.entries[: len(top.climbs)]
        overshoot = starts @ top.climbs @ fundamental_matrix(crosses_again, top.returns @ top.descends.sum(1))
        split = profile.split(np.concatenate([starts, overshoot @ top.returns]), x)
        return split._replace(above=split.above + overshoot @ profile.whole()[: len(overshoot)])

    def _tails(self, x: Array) -> Tails:
        split = self._split(x * self._unit, self._profile)
        below = self._at_floor + split.below[:, 0]
        above = self._at_top + split.above[:, 0]
        total = below + above
        return Tails(cdf=below / total, sf=above / total, error=self._accuracy * above / total)

    def density_inside(self, x: Array) -> Array:
        density = self._split(x * self._unit, self._profile).density[:, 0]
        return np.asarray(density * self._unit / self._total)

    def by_state(self, x: Array) -> tuple[Array, Array]:
        steady = self._steady
        heights = np.nan_to_num(np.maximum(x.ravel(), 0))
        split = self._split(heights, Profile(steady.slabs, steady.chain.per_distance(np.eye(len(steady.empty)))))
        return outside_too(x, steady.empty + split.below, steady.full + split.above, self.top)

    def _moment(self, order: int, from_top: bool = False) -> Estimate:
        """The moment of the distance from the floor, or from the top."""
        slabs = self._steady.slabs
        slabs.reach(math.inf, rarest=_RAREST_CLIMB * _RARER_AN_ORDER**order)
        # Distances are measured in the height that matters, so that their powers stay in range.
        size = slabs.height
        if order > 1 and not from_top:
            size = self.mean() * self._unit or slabs.height
        amount = self._profile.powers(order, size, from_ceiling=from_top)

        value = self._steady.entries @ amount[:, order] * np.float64(size / self._unit) ** order
        at_far_end = self._at_floor if from_top else self._at_top
        if at_far_end:
            value += at_far_end * np.float64(self.top) ** order
        value /= self._total
        return Estimate(value, order * self._accuracy * value)

    def var(self) -> float:
        if self.mean() <= self.top / 2:
            return super().var()
        with np.errstate(all="ignore"):  # near the top, moments about 0 would cancel
            first = self._moment(1, from_top=True).value
            second = self._moment(2, from_top=True).value
            return max(float(second - first**2), 0.0)
