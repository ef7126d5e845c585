"""The slab of one edge, built by doubling, with the smaller slabs that it stands on.

Paths are discounted at a stack of rates s per unit time: that is, killed at those rates. With Re s < 0 they multiply
instead, which the tails that decay in time need. The matrices may then be large, and a row's sum is no longer a safe
way to its complement.
"""

import math

import numpy as np

from fluidq._chains import apply, block, off_diagonal, sojourns
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic._exponential import REACH
from fluidq.analytic.drivers import UnitChain
from fluidq.analytic.network.graph._buffer import Band
from fluidq.analytic.network.graph._elimination import chance_of_leaving, checked_sojourns, leading_to, row_sums
from fluidq.analytic.slabs import Crossings, Slab, doublings, stacked, thin_slab

_NEGLIGIBLE = 2.0**-104  # at zero drift the chance of a round trip is the square of the error that it leaves
_TALLEST = 1e300
_MOST_DOUBLINGS_OF_MULTIPLYING = 128  # paths that have not died out by then are taken to diverge


class Tower:
    """The slabs of a band whose heights are `step`, 2 `step`, ... up to `top`, at each of the discount rates `s`.

    An endless edge is doubled until no path that climbs it comes back. `height` may be a stack, like `s`.
    """

    def __init__(self, band: Band, s: Array, height: Array | float) -> None:
        self.band = band
        self.s = s
        self.endless = bool(np.all(height == math.inf))
        self._multiplying = bool(np.any(s.real < 0))
        self._flat_times, self.unit = self._by_distance(np.broadcast_shapes(s.shape, np.shape(height)))
        self.diverges = np.asarray(np.isnan(self._flat_times).any(axis=(-2, -1)))

        fastest = self.unit.fastest
        if self.endless:
            count = 0
            self.step: Array | float = np.float64(REACH / fastest if fastest else 1.0)
        else:
            count = doublings(fastest, float(np.max(height)))
            self.step = np.ldexp(height, -count)
        self.thin = self.top = thin_slab(self.unit, self.step)
        self.middles: list[Crossings] = []
        for _ in range(count):
            self._double()
        while self.endless and (unsettled := self._comes_back()).any():
            if self._multiplying and len(self.middles) == _MOST_DOUBLINGS_OF_MULTIPLYING:
                self.diverges = self.diverges | unsettled
                break
            self._double()

    @property
    def height(self) -> float:
        """The height of the top slab, where that is one number."""
        return math.ldexp(float(self.step), len(self.middles))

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
        """Turn amounts per unit time, a row a state, into amounts per unit of distance in each moving state."""
        band = self.band
        return np.asarray((values[band.moving] + self._flat_times @ values[band.flat]) / band.speeds[:, None])

    def reach(self, height: float) -> None:
        """Grow an endless edge to twice a height, unless no path climbs so far."""
        while self.endless and self.height < 2 * height and (np.abs(self.top.climbs) > 0).any():
            self._double()

    def exhaust(self) -> None:
        """Grow an endless edge until the paths that climb it add nothing, even to a moment."""
        while self.endless and (np.abs(self.top.climbs) > _NEGLIGIBLE**2).any():
            self._double()

    def _by_distance(self, stack: tuple[int, ...]) -> tuple[Array, UnitChain]:
        """The time in each flat state per unit of time in each moving one, and the chain without the flat states."""
        band = self.band
        s = self.s[..., None]
        off = block(band.off, band.moving, band.moving)
        kill = s * np.ones(len(band.moving))
        flat_times = np.zeros((*self.s.shape, len(band.moving), 0))
        if len(band.flat):
            back = block(band.off, band.flat, band.moving)
            flat_kill = s * np.ones(len(band.flat))
            if not self.s.any():  # a level that is stuck never leaves the edge, and any rate of killing says so
                flat_kill = flat_kill + band.stuck[band.flat] * (band.off.max() or 1.0)
            among_flat = np.broadcast_to(block(band.off, band.flat, band.flat), (*flat_kill.shape, len(band.flat)))
            invert = checked_sojourns if self._multiplying else sojourns
            flat_times = block(band.off, band.moving, band.flat) @ invert(among_flat, flat_kill + back.sum(-1))
            flat_times[np.isinf(flat_times)] = np.nan  # s is exactly minus a rate of leaving
            off = off_diagonal(off + flat_times @ back)
            kill = kill + apply(flat_times, flat_kill)
        # Where the time in the flat states diverges, NaN must not reach the thin slab. `diverges` marks those rates.
        size = len(band.moving)
        off = np.broadcast_to(np.nan_to_num(off) / band.speeds[:, None], (*stack, size, size))
        kill = np.broadcast_to(np.nan_to_num(kill) / band.speeds, (*stack, size))
        return flat_times, UnitChain(off, kill, len(band.up))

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

    def _double(self) -> None:
        if self.endless and self.height > _TALLEST:
            raise SolverError("the level does not come back: the drift is too near zero to tell its sign")
        slab = self.top
        if len(self.band.up) < len(self.band.down):  # invert on the smaller side
            middle = self._crossings(slab.mirrored).mirrored
        else:
            middle = self._crossings(slab)
        self.middles.append(middle)
        self.top = top = stacked(slab, middle)
        self._rescale(top.returns, top.climbs, top.killed_from_floor)
        self._rescale(top.rebounds, top.descends, top.killed_from_ceiling)

    def _crossings(self, slab: Slab) -> Crossings:
        """A path that crosses the middle downwards does so again by H Psi, so the crossings sum to (I - H Psi)^-1."""
        no_return = self._complement(slab.returns, slab.climbs, slab.killed_from_floor)
        no_rebound = self._complement(slab.rebounds, slab.descends, slab.killed_from_ceiling)
        invert = checked_sojourns if self._multiplying else sojourns
        descents = invert(slab.rebounds @ slab.returns, no_rebound + apply(slab.rebounds, no_return))
        floor_down = slab.climbs @ (slab.returns @ descents)
        ceiling_down = slab.descends @ descents
        return Crossings(
            floor_up=slab.climbs + floor_down @ slab.rebounds,
            floor_down=floor_down,
            ceiling_up=ceiling_down @ slab.rebounds,
            ceiling_down=ceiling_down,
        )

    def _complement(self, back: Array, through: Array, killed: Array) -> Array:
        """The chance of not coming back to the side of entry."""
        if self._multiplying:
            return chance_of_leaving(back, row_sums(through), killed)
        return np.asarray(row_sums(through) + killed)

    def _rescale(self, back: Array, through: Array, killed: Array) -> None:
        """Make each row sum to one, in place. Else the rounding of entries near 1 would double with each doubling."""
        scale = 1 / (row_sums(back) + self._complement(back, through, killed))
        back *= scale[..., None]
        through *= scale[..., None]


def _largest(matrices: Array) -> Array:
    return np.asarray(matrices.max(axis=(-2, -1), initial=0.0))
