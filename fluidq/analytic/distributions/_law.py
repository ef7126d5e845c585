"""What every law of a duration offers."""

import math

import numpy as np
from scipy import special

from fluidq._types import Array


class Law:
    """A positive duration. Moments of order `index` and above are infinite, and its tail bends sharply at `corners`.

    `square` is its second moment, and `scale` the size of its finest detail. A law with `atoms` has nothing else.
    """

    mean: float
    square: float
    scale: float
    index = math.inf
    corners: tuple[float, ...] = ()
    decay = 0.0  # the transform exists, and `killed` gives it, wherever Re s is above minus this
    atoms: tuple[Array, Array] | None = None
    cost = 2e-7  # rough seconds for one value of the transform

    def sf(self, x: Array) -> Array:
        """Return P(Z > x)."""
        raise NotImplementedError

    def excess(self, x: Array) -> Array:
        """Return E (Z - x)+."""
        raise NotImplementedError

    def killed(self, s: Array) -> Array:
        """Return 1 - E exp(-s Z), for Re s > 0."""
        raise NotImplementedError

    def growth(self, theta: float) -> float:
        """Return E exp(theta Z) - 1, for any real theta. It is infinite where the tail is too heavy."""
        return float(-self.killed(np.array([-theta + 0j]))[0].real) if theta < self.decay else math.inf

    def excess_on_grid(self, step: float, count: int) -> Array:
        """Return `excess` at the first `count` multiples of `step`."""
        return self.excess(step * np.arange(count))


def shifted(killed: Array, s: Array, constant: float) -> Array:
    """Return the killed transform of a constant plus a duration, from that of the duration."""
    return np.asarray(np.exp(-s * constant) * killed - special.expm1(-s * constant))
