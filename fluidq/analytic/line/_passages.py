"""The level of a block on its way from one end of the buffer to an end again, by the doubling method.

This is the method of `slabs`, with a coarser start. An iteration solves hundreds of blocks, and needs few of their
digits. So the thin slab comes from the trapezoidal rule, which conserves the flow, and saves up to half the doublings.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidq._chains import censor, diagonal_of, fundamental_matrix, row_sums
from fluidq._types import Array

_EXACT = 1e-6  # the (rate of leaving a state) x (height) below which the scheme's error is rounding


class _Slab(NamedTuple):
    """From the floor a path `returns` (Psi) or `climbs` (M); from the ceiling it `rebounds` (H) or `descends` (N)."""

    climbs: Array
    returns: Array
    rebounds: Array
    descends: Array


class Passages:
    """A stack of two slabs of height `top`: one for a level that left 0, and one for a level that left the top.

    `off` has the shape (2, n, n), and holds the rates of the driver in each. `net` has the n net rates. A node is a
    state of the first or of the second, so there are 2n. `entered` lists those in which the level leaves an end, and
    `exits` has a row for each, with the chance of reaching an end again from each node. The thinnest slab is at most
    `step` high. A `step` of 0 asks for exact figures.
    """

    def __init__(self, off: Array, net: Array, top: float, step: float) -> None:
        count = len(net)
        rising, falling = np.flatnonzero(net > 0), np.flatnonzero(net < 0)
        self._ups = ups = len(rising)
        self._moving, self._flat = np.append(rising, falling), np.flatnonzero(net == 0)
        self._speeds = np.abs(net[self._moving])
        self._censored = censor(off, np.zeros((2, count)), self._moving, self._flat)
        by_distance = self._censored.off / self._speeds[:, None]

        fastest = row_sums(by_distance).max()
        step = min(step, 2 / fastest) or _EXACT / fastest
        doublings = max(math.ceil(math.log2(top) - math.log2(step)), 0)
        slab, self._distances = _thin_slab(by_distance, math.ldexp(top, -doublings), ups)
        self._halves = []
        for _ in range(doublings):
            visits = _visits(slab)
            self._halves.append((slab, visits))
            slab = _doubled(slab, visits)

        self.entered = np.append(rising, count + falling)
        self.exits = np.zeros((len(self.entered), 2 * count))
        self.exits[:ups, self._moving] = np.hstack([slab.climbs[0], slab.returns[0]])
        self.exits[ups:, count + self._moving] = np.hstack([slab.rebounds[1], slab.descends[1]])

    def times(self, leaving: Array) -> Array:
        """Return the time spent in each node, when the nodes `entered` are entered so many times."""
        is_rising = np.arange(len(leaving)) < self._ups
        up, down = np.split((leaving * [is_rising, ~is_rising])[:, None], [self._ups], axis=-1)
        for half, visits in reversed(self._halves):  # each crossing of the middle is an entry into a half
            climbed = up @ half.climbs
            crossed_down = (climbed @ half.returns + down @ half.descends) @ visits
            up = up + climbed + crossed_down @ half.rebounds
            down = down + crossed_down
        in_motion = np.concatenate([up, down], axis=-1) @ self._distances / self._speeds
        times = np.zeros((2, len(self._moving) + len(self._flat)))
        times[:, self._moving] = in_motion[:, 0]
        times[:, self._flat] = (in_motion @ self._censored.hidden)[:, 0]
        return times.ravel()


def _thin_slab(off: Array, height: float, ups: int) -> tuple[_Slab, Array]:
    """Return a slab, and the distance that is covered in each state, for each state of entry.

    With Q the generator by distance, the trapezoidal rule is exits = entries + (entries + exits) Q height / 2. So the
    exits are Cayley's transform, 2 (I - Q height / 2)^-1 - I. They are not negative if no rate is above 2 / height.
    """
    density = 2 * fundamental_matrix(off * height, np.full(off.shape[:-1], 2.0))
    exits = 2 * density
    diagonal_of(exits)[...] = np.maximum(diagonal_of(exits) - 1, 0)
    up, down = slice(ups), slice(ups, None)
    return _Slab(exits[:, up, up], exits[:, up, down], exits[:, down, up], exits[:, down, down]), density * height


def _visits(slab: _Slab) -> Array:
    """Return V = (I - H Psi)^-1: the downward crossings of the middle of two slabs, counted from one of them."""
    escapes = row_sums(slab.descends) + row_sums(slab.rebounds * row_sums(slab.climbs)[:, None])
    return fundamental_matrix(slab.rebounds @ slab.returns, escapes)


def _doubled(slab: _Slab, visits: Array) -> _Slab:
    """Return Psi' = Psi + M Psi V N, M' = M M + M Psi V H M, H' = H + N V H M, and N' = N V N, with rows of sum 1."""
    from_floor = slab.climbs @ (slab.returns @ visits)
    from_ceiling = slab.descends @ visits
    out_at_ceiling = slab.rebounds @ slab.climbs
    returns = slab.returns + from_floor @ slab.descends
    climbs = slab.climbs @ slab.climbs + from_floor @ out_at_ceiling
    rebounds = slab.rebounds + from_ceiling @ out_at_ceiling
    descends = from_ceiling @ slab.descends
    for through, back in ((climbs, returns), (descends, rebounds)):
        scale = 1 / (row_sums(through) + row_sums(back))[..., None]
        through *= scale
        back *= scale
    return _Slab(climbs, returns, rebounds, descends)
