"""The level of a block on its way from one end of the buffer to an end again."""

import numpy as np

from fluidq._chains import censor
from fluidq._types import Array
from fluidq.analytic._exponential import integral
from fluidq.analytic.drivers import UnitChain
from fluidq.analytic.slabs import DoublingSequence


class Passages:
    """A stack of two slabs of height `top`: one for a level that left 0, and one for a level that left the top.

    `off` has the shape (2, n, n), and holds the rates of the driver in each. `net` has the n net rates. A node is a
    state of the first or of the second, so there are 2n. `entered` lists those in which the level leaves an end, and
    `exits` has a row for each, with the chance of reaching an end again from each node.
    """

    def __init__(self, off: Array, net: Array, top: float) -> None:
        count = len(net)
        rising, falling = np.flatnonzero(net > 0), np.flatnonzero(net < 0)
        self._moving, self._flat = np.append(rising, falling), np.flatnonzero(net == 0)
        self._speeds = np.abs(net[self._moving])
        off = off * (1 - np.eye(count))
        self._censored = censor(off, np.zeros((2, count)), self._moving, self._flat)
        by_distance = UnitChain(self._censored.off / self._speeds[:, None], self._censored.exits, ups=len(rising))
        self._slabs = DoublingSequence(by_distance, top)

        slab = self._slabs.top
        self.entered = np.append(rising, count + falling)
        self.exits = np.zeros((len(self.entered), 2 * count))
        self.exits[: len(rising), self._moving] = np.hstack([slab.climbs[0], slab.returns[0]])
        self.exits[len(rising) :, count + self._moving] = np.hstack([slab.rebounds[1], slab.descends[1]])

    def times(self, leaving: Array) -> Array:
        """Return the time spent in each node, when the nodes `entered` are entered so many times."""
        slabs = self._slabs
        is_rising = np.arange(len(leaving)) < slabs.chain.ups
        entries = (leaving * [is_rising, ~is_rising])[:, None]
        for middle in reversed(slabs.middles):  # each crossing of the middle is an entry into a half
            entries = entries + entries @ middle
        at_floor, _ = slabs.thin.at_both_sides(entries)  # of all the thin slabs together
        distance = integral(lambda density: density @ slabs.slope, at_floor * slabs.step)
        in_motion = np.maximum(distance, 0) / self._speeds
        times = np.zeros((2, len(self._moving) + len(self._flat)))
        times[:, self._moving] = in_motion[:, 0]
        times[:, self._flat] = (in_motion @ self._censored.hidden)[:, 0]
        return times.ravel()
