"""A chain clocked by the distance that the level moves, which is how slabs see a driver."""

from typing import NamedTuple

import numpy as np

from fluidq._chains import Transient, apply, fundamental_matrix, with_diagonal
from fluidq._types import Array

_SECONDS = (3e-5, 0, 8e-8, 1.5e-9)  # for one real slab in a stack, as a polynomial in the number of states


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
    def rising(self) -> Transient:
        """The rates among the rising states, and of leaving them: Q++."""
        up = slice(self.ups)
        return Transient(off=self.off[..., up, up], exits=self.peaks.sum(-1) + self.kill[..., up])

    @property
    def falling(self) -> Transient:
        """The rates among the falling states, and of leaving them: Q--."""
        down = slice(self.ups, None)
        return Transient(off=self.off[..., down, down], exits=self.valleys.sum(-1) + self.kill[..., down])

    @property
    def peaks(self) -> Array:
        """The rates from rising to falling: Q+-."""
        return self.off[..., : self.ups, self.ups :]

    @property
    def valleys(self) -> Array:
        """The rates from falling to rising: Q-+."""
        return self.off[..., self.ups :, : self.ups]

    @property
    def mirrored(self) -> "UnitChain":
        """The same chain upside down."""
        return UnitChain(
            off=np.roll(self.off, (-self.ups, -self.ups), axis=(-2, -1)),
            kill=np.roll(self.kill, -self.ups, axis=-1),
            ups=self.off.shape[-1] - self.ups,
        )

    def at_ceiling(self) -> tuple[Array, Array]:
        """Return the phase in which a stay at a ceiling ends, and the chance of being killed first."""
        times = fundamental_matrix(*self.rising)
        return times @ self.peaks, apply(times, self.kill[..., : self.ups])

    def cost(self) -> float:
        """Rough seconds for one real slab in a stack."""
        size = float(self.off.shape[-1])
        return sum(seconds * size**power for power, seconds in enumerate(_SECONDS))
