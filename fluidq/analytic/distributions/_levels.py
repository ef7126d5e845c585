"""What the distributions of a level share: the law jointly with the state, and moments about another point."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fluidq._types import Array


class Joint:
    """A level that is also known jointly with the state of the driver."""

    def joint_cdf(self, x: ArrayLike) -> Array:
        """Return P(level <= x, state = j), with the states of `Solution.states` along the last axis."""
        return self.by_state(np.asarray(x, dtype=float))[0]

    def joint_sf(self, x: ArrayLike) -> Array:
        """Return P(level > x, state = j), with the states of `Solution.states` along the last axis."""
        return self.by_state(np.asarray(x, dtype=float))[1]

    def by_state(self, x: Array) -> tuple[Array, Array]:
        raise NotImplementedError


def outside_too(x: Array, below: Array, above: Array, top: float) -> tuple[Array, Array]:
    """Correct joint masses, one row a point, for points outside [0, top), and give them the shape of x."""
    points, shares = x.reshape(-1, 1), below + above
    nothing = np.where(np.isnan(points), np.nan, 0.0)
    below = np.where(points < 0, 0, np.where(points >= top, shares, below)) + nothing
    above = np.where(points < 0, shares, np.where(points >= top, 0, above)) + nothing
    return below.reshape(*x.shape, -1), above.reshape(*x.shape, -1)


def shift_of(distance: float, order: int) -> Array:
    """Return the matrix that turns a row of the powers of y, up to `order`, into those of y + `distance`."""
    k = np.arange(order + 1)
    binomials = np.array([[math.comb(j, i) for j in range(order + 1)] for i in range(order + 1)], dtype=float)
    return np.asarray(binomials * np.float64(distance) ** np.maximum(k - k[:, None], 0))
