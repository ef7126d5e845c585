"""The doubling sequence of one edge, with time discounted.

Paths are discounted at a stack of rates s per unit time: that is, killed at those rates, so Q - s C takes the place of
the generator Q. C is diagonal, with 1 for a state of the driver and 0 for a phase of a jump. With Re s < 0 paths
multiply instead, which the tails that decay in time need.
"""

import numpy as np

from fluidq._chains import apply, block, fundamental_matrix, off_diagonal
from fluidq._types import Array
from fluidq.analytic.drivers import UnitChain
from fluidq.analytic.network.graph._band import Band
from fluidq.analytic.network.graph._elimination import leading_to
from fluidq.analytic.slabs import DoublingSequence, NoisyChain, checked_fundamental_matrix

_NEGLIGIBLE = 2.0**-104  # at zero drift the chance of a round trip is the square of the error that it leaves
_MOST_DOUBLINGS_OF_MULTIPLYING = 128  # paths that have not died out by then are taken to diverge


class EdgeSlabs(DoublingSequence):
    """The slabs of a band at each of the discount rates `s`. `height` may be a stack, like `s`.

    An endless edge is doubled until no path that climbs it comes back. The rows of noisy states are `length` u'.
    """

    def __init__(self, band: Band, s: Array, height: Array | float, length: float) -> None:
        self.band = band
        self.s = s
        self.multiplying = bool(np.any(s.real < 0))
        self._speeds = np.where(band.is_noisy, band.variances / (2 * length), np.abs(band.rates))[band.moving]
        self._flat_times, unit = self._by_distance(np.broadcast_shapes(s.shape, np.shape(height)))
        self.diverges = np.asarray(np.isnan(self._flat_times).any(axis=(-2, -1)))
        drifts = 2 * band.rates[band.is_noisy] / band.variances[band.is_noisy]
        super().__init__(
            NoisyChain(unit, drifts, length) if len(drifts) else unit, height, multiplying=self.multiplying
        )

    @property
    def lost(self) -> Array:
        """The chance, from the floor, of never leaving the edge: of being killed, or of climbing away for good."""
        if not self.endless:
            return self.top.killed_from_floor
        climbs = self.top.climbs
        if not self.s.any():  # what is left in the other states is the doubling's remainder
            climbs = climbs * leading_to(self.band.off > 0, self.band.trend.escapes | self.band.stuck)[self.band.up]
        return np.asarray(self.top.killed_from_floor + climbs.sum(-1))

    def per_distance(self, values: Array) -> Array:
        """Turn amounts per unit time, a row a state, into the weights of a `Profile`."""
        band = self.band
        values = values * band.clock[:, None]
        weights = (values[band.moving] + self._flat_times @ values[band.flat]) / self._speeds[:, None]
        return self.chain.by_unknown(weights) if isinstance(self.chain, NoisyChain) else np.asarray(weights)

    def exhaust(self) -> None:
        """Grow an endless edge until the paths that climb it add nothing, even to a moment."""
        self.reach(np.inf, rarest=_NEGLIGIBLE**2)

    def _by_distance(self, stack: tuple[int, ...]) -> tuple[Array, UnitChain]:
        """The time in each flat state per unit of time in each moving one, and the chain without the flat states."""
        band = self.band
        s = self.s[..., None]
        off = block(band.off, band.moving, band.moving)
        kill = s * band.clock[band.moving]
        flat_times = np.zeros((*self.s.shape, len(band.moving), 0))
        if len(band.flat):
            back = block(band.off, band.flat, band.moving)
            flat_kill = s * np.ones(len(band.flat))
            if not self.s.any():  # a level that is stuck never leaves the edge, and any rate of killing says so
                flat_kill = flat_kill + band.stuck[band.flat] * (band.off.max() or 1.0)
            among_flat = np.broadcast_to(block(band.off, band.flat, band.flat), (*flat_kill.shape, len(band.flat)))
            invert = checked_fundamental_matrix if self.multiplying else fundamental_matrix
            flat_times = block(band.off, band.moving, band.flat) @ invert(among_flat, flat_kill + back.sum(-1))
            flat_times[np.isinf(flat_times)] = np.nan  # s is exactly minus a rate of leaving
            off = off_diagonal(off + flat_times @ back)
            kill = kill + apply(flat_times, flat_kill)
        # Where the time in the flat states diverges, NaN must not reach the thin slab. `diverges` marks those rates.
        size = len(band.moving)
        off = np.broadcast_to(np.nan_to_num(off) / self._speeds[:, None], (*stack, size, size))
        kill = np.broadcast_to(np.nan_to_num(kill) / self._speeds, (*stack, size))
        return flat_times, UnitChain(off, kill, len(band.up))

    def _is_too_low(self) -> bool:
        unsettled = self._comes_back()
        if self.multiplying and self.doublings == _MOST_DOUBLINGS_OF_MULTIPLYING:
            self.diverges = self.diverges | unsettled
            return False
        return bool(unsettled.any())

    def _comes_back(self) -> Array:
        """Whether a path may climb the top slab and descend it again. A class that escapes cannot join another."""
        climbs = np.abs(self.top.climbs)
        descends = np.abs(self.top.descends)
        escapes = self.band.trend.escapes
        escaping = _largest(climbs[..., escapes[self.band.up]]) * _largest(descends[..., escapes[self.band.down], :])
        others = _largest(climbs[..., ~escapes[self.band.up]]) * _largest(descends)
        if not self.s.any():
            return np.asarray(escaping + others > _NEGLIGIBLE)
        # What is left will count as killed, so it must be small even beside a tiny discount.
        killed = np.abs(self.top.killed_from_floor).max(axis=-1, initial=0.0)
        return np.asarray(escaping + others > _NEGLIGIBLE * np.minimum(killed, 1))


def _largest(matrices: Array) -> Array:
    return np.asarray(matrices.max(axis=(-2, -1), initial=0.0))
