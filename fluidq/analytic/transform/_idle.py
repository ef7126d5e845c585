"""The idle period of a mountain.

It begins with what is left of the low period that emptied the buffer, if one did. Unless the middle state rises, it
then goes on through middle and low periods until a high one begins.
"""

from functools import cached_property, partial

import numpy as np

from fluidq._types import Array
from fluidq.analytic.distributions import Distribution, Estimate, PhaseType, Tails
from fluidq.analytic.transform._tail import ByTail, vouched, without_noise
from fluidq.analytic.transform.walk import SteadyWalk, Waiting, solve_waiting


def busy_starts(steady: SteadyWalk) -> Array:
    """Return the versions of the rate at which busy periods begin, and so end."""
    walk = steady.walk
    if walk.middle_slope > 0:
        return walk.falls.rate * steady.falls_left_over(np.zeros(1), or_as_much=True)
    return walk.rises.rate * steady.at_floor


def memoryless_idle(steady: SteadyWalk) -> Distribution:
    """Return the idle period where the low periods are exponential, which makes it phase-type."""
    walk = steady.walk
    low_ends = walk.falls.speed / walk.falls.jump.mean
    if walk.middle_slope > 0:
        return PhaseType(np.ones(1), np.zeros((1, 1)), np.array([low_ends]), atom=0.0, accuracy=1e-13)
    vouched(*steady.estimate(steady.at_floor))  # else the buffer empties too seldom to tell how it does
    in_low, error = vouched(*steady.estimate(_left_over(steady, np.zeros(1))), unit=1.0)
    in_low = min(in_low, 1.0)
    to_low, to_high = walk.falls.rate / walk.middle_share, walk.rises.rate / walk.middle_share
    # From the middle state the next period is a low one with this chance, which bounds the tail from below.
    accuracy = 1e-13 + error / max(in_low, to_low / (to_low + to_high))
    off = np.array([[0, to_low], [low_ends, 0]])
    return PhaseType(np.array([1 - in_low, in_low]), off, np.array([to_high, 0]), atom=0.0, accuracy=accuracy)


def _left_over(steady: SteadyWalk, volume: Array) -> Array:
    """The chance that a busy period ends in a low period that would have drained more than `volume` more."""
    return np.asarray(steady.walk.falls.rate * steady.falls_left_over(volume) / busy_starts(steady))


class Idle(ByTail):
    """The idle period, for any low periods. Time is measured by the volume that a low period would drain in it."""

    cost = 1e-3
    _chunk = 256

    def __init__(self, steady: SteadyWalk, mean: Estimate) -> None:
        walk = steady.walk
        super().__init__(walk.scale / walk.falls.speed, index=walk.falls.jump.index, mean=mean)
        self._steady = steady

    @cached_property
    def _waiting(self) -> Waiting:
        return solve_waiting(self._steady.walk, partial(_left_over, self._steady))

    def _tails(self, x: Array) -> Tails:
        """With a rising middle state, a low period that ends just at level 0 makes an idle period of length 0."""
        if self._steady.walk.middle_slope <= 0:
            return super()._tails(x)
        volume = x * self._steady.walk.falls.speed
        sf, error = without_noise(*self._steady.estimate(_left_over(self._steady, volume)))
        return Tails(cdf=1 - sf, sf=sf, error=error)

    def _positive_tail(self, x: Array) -> tuple[Array, Array]:
        volume = x * self._steady.walk.falls.speed
        sf, error = self._steady.estimate(self._waiting.tail(volume))
        return sf, error + self._waiting.doubt_at(volume)
