"""The level at a random time, and the delay of a drop, from the steady state of the walk."""

import math
from functools import cached_property

import numpy as np

from fluidq._types import Array
from fluidq.analytic.distributions import Estimate, Joint, Tails, outside_too
from fluidq.analytic.transform._tail import ByTail, without_noise
from fluidq.analytic.transform.walk import Resolution, SteadyWalk

RESOLUTION = Resolution(tolerance=1e-6, cells=150)  # the matrices then take a second at most

_SECONDS = 1e-3  # a point
_ON_ASYMPTOTE = 0.05  # the relative gap at the cut, below which the tail is taken to go on as its asymptote
_PAST_CUT = 4  # what any other tail may add to a moment, in units of what the cut holds


class OfLevel(ByTail):
    """A height in the buffer, measured in `unit`, under some weighting of the time."""

    cost = _SECONDS
    _chunk = 256

    def __init__(self, steady: SteadyWalk, unit: float, mean: Estimate | None) -> None:
        walk = steady.walk
        top = math.inf if steady.endless else steady.top / unit
        super().__init__(walk.scale / unit, index=walk.rises.jump.index - 1, top=top, mean=mean)
        self._steady = steady
        self._unit = unit
        self._reach = steady.top / 2 if steady.endless else math.inf

    def _above(self, x: Array) -> Array:
        """The versions of the tail at heights x."""
        raise NotImplementedError

    def _below(self, x: Array) -> Array:
        """The versions of the distribution function."""
        raise NotImplementedError

    def _below_top(self, order: int) -> Array:
        """The versions of the part of a moment of the height that does not come from the top."""
        raise NotImplementedError

    def _at_top(self) -> Array:
        """The versions of the mass at the top, or at the cut and beyond it."""
        raise NotImplementedError

    def _doubt(self, x: Array) -> Array:
        return np.zeros(len(x))

    def _tails(self, x: Array) -> Tails:
        heights = np.minimum(x * self._unit, np.nextafter(self._steady.top, 0))
        near = np.minimum(heights, self._reach)
        sf, error = self._steady.estimate(self._above(near))
        cdf = 1 - sf
        if (low := sf > 0.5).any():
            cdf[low], _ = without_noise(*self._steady.estimate(self._below(near[low])))
            error[low] += np.abs(1 - cdf[low] - sf[low])
        error += self._doubt(near)
        if (far := heights > near).any():
            sf[far], error[far] = self._past_reach(x[far] * self._unit, sf[far], error[far])
        sf, error = without_noise(sf, error)
        return Tails(cdf=np.where(low & ~far, cdf, 1 - sf), sf=sf, error=error)

    @property
    def _gap_to_asymptote(self) -> float:
        """A heavy tail is in the end that of what is left of one long rise (Pakes, 1975). How near is it at the cut?"""
        steady, rises = self._steady, self._steady.walk.rises
        asymptote = rises.rate * rises.jump.excess(np.array([steady.top]))[0] / -steady.walk.drift
        return float(abs(steady.escaped[0, 0] / asymptote - 1)) if asymptote > 0 else math.inf

    def _past_reach(self, heights: Array, last: Array, last_error: Array) -> tuple[Array, Array]:
        """A heavy tail goes on as its asymptote. Of any other, all that is known is that it falls."""
        excess = self._steady.walk.rises.jump.excess(np.append(self._reach, heights))
        gap = self._gap_to_asymptote + last_error / last
        on_asymptote = (last > 0) & (gap < _ON_ASYMPTOTE)
        sf = np.where(on_asymptote, last * excess[1:] / excess[0], 0.0)
        return sf, np.where(on_asymptote, 2 * gap * sf, np.abs(last) + last_error)

    def _finite_moment(self, order: int) -> Estimate:
        steady = self._steady
        at_top = self._at_top() * np.float64(steady.top) ** order
        # Past a cut, a power tail adds a known multiple of what the cut holds.
        further = at_top * order / (self._index - order) if steady.endless else 0.0
        value, error = steady.estimate_moment(self._below_top(order) + at_top + further, order)
        if steady.endless:
            gap = self._gap_to_asymptote
            is_power = self._index < math.inf and gap < _ON_ASYMPTOTE
            error += np.abs(at_top + further)[0] * (2 * gap if is_power else _PAST_CUT)
        size = np.float64(self._unit) ** order
        return Estimate(value.item() / size, error.item() / size)


class Level(OfLevel, Joint):
    """The level at a random time. Its states are the falls, the middle state if there is one, and the rises."""

    joint_keeps_digits = False

    def __init__(self, steady: SteadyWalk, mean: Estimate | None = None) -> None:
        super().__init__(steady, unit=1.0, mean=mean)

    def by_state(self, x: Array) -> tuple[Array, Array]:
        steady, walk = self._steady, self._steady.walk
        points = np.nan_to_num(np.clip(x.ravel(), 0, np.nextafter(self.top, 0)))
        near = np.minimum(points, self._reach)
        parts = np.column_stack(
            [steady.falling_above(near)[0], steady.middle_above(near)[0], steady.rising_above(near)[0]]
        )
        parts = np.maximum(parts, 0)
        totals = parts.sum(1, keepdims=True)
        above = np.divide(parts, totals, out=np.zeros(parts.shape), where=totals > 0) * self.sf(points)[:, None]
        below = np.maximum([walk.falls.share, walk.middle_share, walk.rises.share] - above, 0)
        states = [0, 2] if walk.alternates else [0, 1, 2]
        return outside_too(x, below[:, states], above[:, states], self.top)

    def _above(self, x: Array) -> Array:
        steady = self._steady
        return np.asarray(steady.rising_above(x) + steady.falling_above(x) + steady.middle_above(x))

    def _below(self, x: Array) -> Array:
        steady = self._steady
        return np.asarray(steady.rising_below(x) + steady.falling_below(x) + steady.middle_below(x))

    def _doubt(self, x: Array) -> Array:
        return self._steady.walk.middle_share * self._steady.doubt_at(x)

    def _below_top(self, order: int) -> Array:
        return np.asarray(self._steady.rising_moment(order) + self._steady.other_moment(order))

    def _at_top(self) -> Array:
        steady = self._steady
        return np.asarray((1 - steady.escaped) * steady.full_in_rises + steady.escaped)


class Delay(OfLevel):
    """A drop of a single source waits for the level that it finds, over the capacity.

    Drops come only in rises: at the peak rate below the top, and at the top as fast as the link takes them.
    """

    def __init__(self, steady: SteadyWalk, peak_rate: float, capacity: float, mean: Estimate | None) -> None:
        super().__init__(steady, unit=capacity, mean=mean)
        self._peak_rate = peak_rate
        self._lost = 0.0 if steady.endless else steady.loss_rate
        self._accepted = peak_rate * steady.walk.rises.share - self._lost

    @cached_property
    def _cancelled(self) -> float:
        """The error of a tail from taking the loss off both the volume above a height and all that is offered."""
        _, relative_error = self._steady.estimate(np.ones((1, 1)))
        lost_over_accepted = np.max(np.abs(self._lost / self._accepted))
        return float(2 * relative_error.item() * lost_over_accepted)

    def _doubt(self, x: Array) -> Array:
        return np.full(len(x), self._cancelled)

    def _finite_moment(self, order: int) -> Estimate:
        moment = super()._finite_moment(order)
        if self._steady.endless:
            return moment
        return moment._replace(error=moment.error + self._cancelled * np.float64(self.top) ** order)

    def _above(self, x: Array) -> Array:
        return np.asarray((self._peak_rate * self._steady.rising_above(x) - self._lost) / self._accepted)

    def _below(self, x: Array) -> Array:
        return np.asarray(self._peak_rate * self._steady.rising_below(x) / self._accepted)

    def _below_top(self, order: int) -> Array:
        return np.asarray(self._peak_rate * self._steady.rising_moment(order) / self._accepted)

    def _at_top(self) -> Array:
        return self._above(np.array([self._steady.top]))
