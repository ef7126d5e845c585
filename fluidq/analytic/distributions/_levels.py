"""What the distributions of a level share: the law jointly with the state, and moments about another point."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fluidq._progress import progress_bar
from fluidq._types import Array
from fluidq.analytic._values import as_points
from fluidq.analytic.distributions._distribution import Constant


class Joint:
    """X, which is the level or its regime, is also known jointly with the state of the driver."""

    joint_keeps_digits = True  # whether each entry has the relative error of the tail, and not just its absolute one
    joint_is_deferred = False  # whether it is left to a much slower method

    def joint_cdf(self, x: ArrayLike) -> Array:
        """Return P(X <= x, state = j), with the states of `Solution.states` along the last axis."""
        below, _ = self._at_any_points(x)
        return below

    def joint_sf(self, x: ArrayLike) -> Array:
        """Return P(X > x, state = j), with the states of `Solution.states` along the last axis."""
        _, above = self._at_any_points(x)
        return above

    def by_state(self, x: Array) -> tuple[Array, Array]:
        """Return both, for at least one point."""
        raise NotImplementedError

    def _at_any_points(self, x: ArrayLike) -> tuple[Array, Array]:
        points = as_points(x)
        if points.size:
            with progress_bar("Solving by state"):
                return self.by_state(points)
        at_zero, _ = self.by_state(np.zeros(1))
        nothing = np.zeros((*points.shape, at_zero.shape[-1]))
        return nothing, nothing


def outside_too(x: Array, below: Array, above: Array, top: float) -> tuple[Array, Array]:
    """Correct joint masses, one row a point, for points outside [0, top), and give them the shape of x."""
    points = x.reshape(-1, 1)
    shares = below + above
    cases = [np.isnan(points), points < 0, points >= top]
    below = np.select(cases, [np.nan, 0.0, shares], below)
    above = np.select(cases, [np.nan, shares, 0.0], above)
    shape = (*x.shape, shares.shape[-1])
    return below.reshape(shape), above.reshape(shape)


def shift_of(distance: float, order: int) -> Array:
    """Return the matrix that turns a row of the powers of y, up to `order`, into those of y + `distance`.

    By the binomial theorem, entry (i, j) is (j choose i) distance^(j - i).
    """
    k = np.arange(order + 1)
    binomials = np.array([[math.comb(j, i) for j in range(order + 1)] for i in range(order + 1)], dtype=float)
    exponents = np.maximum(k - k[:, None], 0)
    return np.asarray(binomials * np.float64(distance) ** exponents)


class StillLevel(Constant, Joint):
    """The level of a queue that does not move, whose driver has the stationary law `shares`."""

    def __init__(self, level: float, shares: Array) -> None:
        super().__init__(level)
        self._shares = shares

    def by_state(self, x: Array) -> tuple[Array, Array]:
        return np.multiply.outer(self.cdf(x), self._shares), np.multiply.outer(self.sf(x), self._shares)
