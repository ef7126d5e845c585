"""A chain clocked by the distance that the level moves, which is how slabs see a driver."""

from typing import NamedTuple

import numpy as np

from fluidq._chains import apply, sojourns, with_diagonal
from fluidq._types import Array


class UnitChain(NamedTuple):
    """A chain clocked by distance: it rises at rate 1 in its first `ups` states and falls at rate 1 in the others.

    `off` holds the off-diagonal entries of the paper's Q, and `kill` the rates at which paths are stopped.
    """

    off: Array
    kill: Array
    ups: int

    @property
    def fastest(self) -> float:
        """The largest rate of leaving a state."""
        return float((np.abs(self.off).sum(-1) + np.abs(self.kill)).max())

    @property
    def slope(self) -> Array:
        """The matrix G for which the densities of crossings, as a row, solve f' = f G."""
        slope = with_diagonal(self.off, self.kill)
        slope[..., self.ups :] *= -1
        return slope

    @property
    def rising(self) -> tuple[Array, Array]:
        """The rates among the rising states, and of leaving them: Q++."""
        up, down = slice(self.ups), slice(self.ups, None)
        return self.off[..., up, up], self.off[..., up, down].sum(-1) + self.kill[..., up]

    @property
    def peaks(self) -> Array:
        """The rates from rising to falling: Q+-."""
        return self.off[..., : self.ups, self.ups :]

    @property
    def mirrored(self) -> "UnitChain":
        """The same chain upside down."""
        off = np.roll(self.off, (-self.ups, -self.ups), (-2, -1))
        return UnitChain(off, np.roll(self.kill, -self.ups, -1), self.off.shape[-1] - self.ups)

    def at_ceiling(self) -> tuple[Array, Array]:
        """Return the phase in which a stay at a ceiling ends, and the chance of being killed first."""
        times = sojourns(*self.rising)
        return times @ self.peaks, apply(times, self.kill[..., : self.ups])

    def cost(self) -> float:
        """Rough seconds for one real slab in a stack."""
        size = float(self.off.shape[-1])
        return 3e-5 + 8e-8 * size**2 + 1.5e-9 * size**3
