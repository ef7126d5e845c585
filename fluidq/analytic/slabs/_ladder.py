"""A ladder of slabs, each twice the last, from which the level's density and its integrals are read at any height."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fluidq._chains import sojourns
from fluidq._types import Array
from fluidq.analytic._exponential import ORDER, REACH, doublings, integral
from fluidq.analytic.drivers import UnitChain
from fluidq.analytic.slabs._slab import MOST_DOUBLINGS, NEGLIGIBLE, crossings, doubled, never_comes_back, thin_slab

_HIGHEST = 1e300  # one more doubling could overflow


class Split(NamedTuple):
    """The integrals of a weighted density `below` and `above` some heights, and its value there. A row a height."""

    below: Array
    above: Array
    density: Array


class Ladder:
    """The slabs of heights `step`, 2 `step`, ... up to the buffer, or to where an infinite one is no longer reached.

    A slab is entered upwards at its floor and downwards at its ceiling. A row of `entries` holds the rates of both,
    and each of `middles` turns it into the rates of crossing the middle, which are the entries of the two halves.
    `also_fast` makes the step short enough for weights that change at that rate too.
    """

    def __init__(self, chain: UnitChain, buffer: float, also_fast: float = 0.0) -> None:
        self.chain = chain
        self.endless = buffer == math.inf
        fastest = chain.fastest + also_fast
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
        if len(self.middles) > MOST_DOUBLINGS or self.height > _HIGHEST:
            raise never_comes_back()
        crossed = crossings(self.top)
        self.middles.append(crossed.matrix())
        self.top = doubled(self.top, crossed)

    def reach(self, height: float, rarest: float = 0.0) -> None:
        """Grow an infinite buffer's ladder past `height`, or until climbing it is as rare as `rarest`."""
        while self.endless and self.height <= height and self.top.climbs.max() > rarest:
            self._double()

    def overshoot(self, starts: Array) -> Array:
        """Return the rates of crossing an infinite buffer's top slab upwards, given those of starting from 0."""
        top = self.top
        crosses_again = top.returns @ top.rebounds
        gets_down = top.returns @ top.descends.sum(1)
        return np.asarray(starts @ top.climbs @ sojourns(crosses_again, gets_down))

    def amounts(self, weights: Array) -> list[Array]:
        """Return, for each slab, the integral of `weights` (one row a state) along a passage, by way of entry."""
        by_floor_crossing = integral(lambda term: self.slope @ term, weights * self.step)
        amounts = [self.thin.by_entry(by_floor_crossing)]
        for middle in self.middles:
            amounts.append(amounts[-1] + middle @ amounts[-1])
        return amounts

    def shifted_amount(self, thin: Array, shifts: Iterator[Array], from_ceiling: bool = False) -> Array:
        """Like `amounts` for the top slab, with weights that depend on the distance from its floor, or its ceiling.

        `thin` is the amount for the thin slab. `shifts` yields, for each height, the matrix that moves weights by it.
        """
        enters_at_ceiling = np.arange(len(self.slope))[:, None] >= self.chain.ups
        enters_far_half = enters_at_ceiling != from_ceiling
        amount = thin
        for middle, shift in zip(self.middles, shifts, strict=False):
            near, far = amount, amount @ shift
            # A crossing of the middle in the direction of an entry leads into the other half.
            in_first_half = np.where(enters_far_half, far, near)
            after_crossing = np.where(enters_far_half, near, far)
            amount = in_first_half + middle @ after_crossing
        return amount

    def split(self, entries: Array, x: Array, weights: Array, amounts: list[Array]) -> Split:
        """Split the top slab at each x: keep the half that holds x, and count the other, until the slab is thin."""
        is_rising = np.arange(len(entries)) < self.chain.ups
        rows = np.tile(entries, (len(x), 1))
        below = np.zeros((len(x), weights.shape[1]))
        above = np.zeros_like(below)
        for level in reversed(range(len(self.middles))):
            half = math.ldexp(self.step, level)
            in_upper = x >= half
            x = np.where(in_upper, x - half, x)
            crossed = rows @ self.middles[level]
            # The upper half is entered from the middle by rising states, and the lower half by falling ones.
            from_middle = in_upper[:, None] == is_rising
            in_other_half = np.where(from_middle, rows, crossed) @ amounts[level]
            below += np.where(in_upper[:, None], in_other_half, 0)
            above += np.where(in_upper[:, None], 0, in_other_half)
            rows = np.where(from_middle, crossed, rows)
        inner = self._split_thin(rows, x / self.step, weights)
        return Split(below=below + inner.below, above=above + inner.above, density=inner.density)

    def _split_thin(self, entries: Array, shares: Array, weights: Array) -> Split:
        """Split a thin slab at the given shares of its height, by Taylor series from its floor and from its ceiling."""
        thin = self.thin
        rising, falling = np.hsplit(entries, [self.chain.ups])
        at_floor = np.hstack([rising, rising @ thin.returns + falling @ thin.descends])
        at_ceiling = np.hstack([rising @ thin.climbs + falling @ thin.rebounds, falling])
        terms = [weights * self.step]
        for power in range(1, ORDER + 1):
            terms.append(self.slope @ terms[-1] / power)
        series = np.array(terms)

        powers = np.arange(ORDER + 1)[:, None, None]
        low = shares[:, None]
        high = 1 - low
        from_floor = at_floor @ series * low**powers
        from_ceiling = at_ceiling @ series * (-1.0) ** powers * high**powers
        return Split(
            below=(from_floor / (powers + 1)).sum(0) * low,
            above=(from_ceiling / (powers + 1)).sum(0) * high,
            density=from_floor.sum(0) / self.step,
        )
