"""A ladder of slabs, each twice the last, from which the level's density and its integrals are read at any height."""

import math
from collections.abc import Iterator

import numpy as np

from fluidq._chains import sojourns
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic._exponential import ORDER, REACH, integral
from fluidq.analytic.drivers import UnitChain
from fluidq.analytic.slabs._slab import MOST_DOUBLINGS, NEGLIGIBLE, crossings, doubled, doublings, thin_slab


class Ladder:
    """The slabs of heights `step`, 2 `step`, ... up to the buffer, or to where an infinite one is no longer reached.

    A slab is entered upwards at its floor and downwards at its ceiling. A row of `entries` holds the rates of both,
    and each of `middles` turns it into the rates of crossing the middle, which are the entries of the two halves.
    """

    def __init__(self, chain: UnitChain, buffer: float, fastest: float = 0.0) -> None:
        self.chain, self.endless = chain, buffer == math.inf
        fastest += chain.fastest
        steps = 0 if self.endless else doublings(fastest, buffer)
        self.step = REACH / fastest if self.endless else math.ldexp(buffer, -steps)
        self.slope = chain.slope * self.step
        self.thin = self.top = thin_slab(chain, self.step)
        self.middles: list[Array] = []
        for _ in range(steps):
            self._double()
        while self.endless and self.top.climbs.sum(1).max() > NEGLIGIBLE:
            self._double()

    @property
    def height(self) -> float:
        """The height of the top slab."""
        return math.ldexp(self.step, len(self.middles))

    def _double(self) -> None:
        if len(self.middles) > MOST_DOUBLINGS or self.height > 1e300:
            raise SolverError("the level does not come back: the drift is too near zero to tell its sign")
        blocks, ups = crossings(self.top), self.chain.ups
        middle = np.empty_like(self.slope)
        middle[:ups, :ups], middle[:ups, ups:], middle[ups:, :ups], middle[ups:, ups:] = blocks
        self.middles.append(middle)
        self.top = doubled(self.top, blocks)

    def reach(self, height: float, rarest: float = 0.0) -> None:
        """Grow an infinite buffer's ladder past `height`, or until climbing it is as rare as `rarest`."""
        while self.endless and self.height <= height and self.top.climbs.max() > rarest:
            self._double()

    def overshoot(self, starts: Array) -> Array:
        """Return the rates of crossing an infinite buffer's top slab upwards, given those of starting from 0."""
        top = self.top
        return np.asarray(starts @ top.climbs @ sojourns(top.returns @ top.rebounds, top.returns @ top.descends.sum(1)))

    def amounts(self, weights: Array) -> list[Array]:
        """Return, for each slab, the integral of `weights` (one row a state) along a passage, by way of entry."""
        amounts = [self.thin.by_entry(integral(self.slope.__matmul__, weights * self.step))]
        for middle in self.middles:
            amounts.append(amounts[-1] + middle @ amounts[-1])
        return amounts

    def shifted_amount(self, thin: Array, shifts: Iterator[Array], from_ceiling: bool = False) -> Array:
        """Like `amounts` for the top slab, with weights that depend on the distance from its floor, or its ceiling.

        `thin` is the amount for the thin slab. `shifts` yields, for each height, the matrix that moves weights by it.
        """
        entry_is_far = (np.arange(len(self.slope)) >= self.chain.ups)[:, None] != from_ceiling
        amount = thin
        for middle, shift in zip(self.middles, shifts, strict=False):
            far = amount @ shift
            amount = np.where(entry_is_far, far, amount) + middle @ np.where(entry_is_far, amount, far)
        return amount

    def split(self, entries: Array, x: Array, weights: Array, amounts: list[Array]) -> tuple[Array, Array, Array]:
        """Return the integrals of the weighted density below and above each x in the top slab, and its value there."""
        ups, thin = self.chain.ups, self.thin
        rising = np.arange(len(entries)) < ups
        rows = np.tile(entries, (len(x), 1))
        below, above = np.zeros((2, len(x), weights.shape[1]))
        for level in reversed(range(len(self.middles))):
            half = math.ldexp(self.step, level)
            upper = (x >= half)[:, None]
            x = x - half * upper[:, 0]
            crossed, inner = rows @ self.middles[level], upper == rising
            passed = np.where(inner, rows, crossed) @ amounts[level]
            below += passed * upper
            above += passed * ~upper
            rows = np.where(inner, crossed, rows)
        floor, ceiling = rows.copy(), rows
        floor[:, ups:] = rows[:, :ups] @ thin.returns + rows[:, ups:] @ thin.descends
        ceiling[:, :ups] = rows[:, :ups] @ thin.climbs + rows[:, ups:] @ thin.rebounds
        terms = [weights * self.step]
        for power in range(1, ORDER + 1):
            terms.append(self.slope @ terms[-1] / power)
        series, k = np.array(terms), np.arange(ORDER + 1)[:, None, None]
        low, high = (x / self.step)[:, None], (1 - x / self.step)[:, None]
        from_floor = floor @ series * low**k
        below += (from_floor / (k + 1)).sum(0) * low
        above += (ceiling @ series * (-high) ** k / (k + 1)).sum(0) * high
        return below, above, from_floor.sum(0) / self.step
