"""The doubling sequence: slabs that are each twice the last, and the integrals that are read off them.

A slab is entered upwards at its floor and downwards at its ceiling. A row of `entries` holds the rates of both, and
each of the `middles` turns it into the rates of crossing the middle, which are the entries of the two halves. Inside
the thinnest slab the density of crossings solves f' = f G, and is a Taylor series. So any height is reached by
bisection.
"""

import math
from collections.abc import Iterable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fluidq._chains import product
from fluidq._types import Array
from fluidq.analytic._exponential import ORDER, REACH, doublings, integral
from fluidq.analytic.distributions import shift_of
from fluidq.analytic.drivers import UnitChain
from fluidq.analytic.slabs._martingale import Displacement
from fluidq.analytic.slabs._noise import NoisyChain
from fluidq.analytic.slabs._slab import (
    MOST_DOUBLINGS,
    NEGLIGIBLE,
    Crossings,
    crossings,
    never_comes_back,
    rescaled,
    stacked,
    thin_slab,
)

_HIGHEST = 1e300  # one more doubling could overflow
_POWERS = np.arange(ORDER + 1)
_TAYLOR = np.array([1 / math.factorial(power) for power in _POWERS])
_INTEGRALS = 1 / (_POWERS + 1)  # of each power over (0, 1)


class Split(NamedTuple):
    """Amounts up to a height and beyond it, and their density there: a row a height, and a column a kind of amount."""

    below: Array
    above: Array
    density: Array


class DoublingSequence:
    """The slabs of heights `step`, 2 `step`, ... from `thin` up to `top`. The chain and the height may be stacks.

    An `endless` sequence is doubled until its top slab stands for an infinite one. `also_fast` makes the step short
    enough for weights that change at that rate too. If paths are `multiplying`, rates of killing may be negative.
    """

    def __init__(
        self, chain: UnitChain | NoisyChain, height: Array | float, *, also_fast: float = 0.0, multiplying: bool = False
    ) -> None:
        self.chain = chain
        self.multiplying = multiplying
        highest = height if isinstance(height, float) else float(np.max(height))
        self.endless = highest == math.inf
        fastest = chain.fastest + also_fast
        count = 0 if self.endless else doublings(fastest, highest)
        self.step: Array | float = np.float64(REACH / (fastest or 1.0)) if self.endless else np.ldexp(height, -count)
        self.thin = self.top = thin_slab(chain, self.step)
        self._displacement = Displacement(chain, self.thin, self.step) if isinstance(chain, NoisyChain) else None
        self.doublings = 0
        self._middles: list[Array] = []
        self._unjoined: list[Crossings] = []  # many sequences are asked for their top slab alone
        for _ in range(count):
            self._double()
        while self.endless and self._is_too_low():
            self._double()

    def _is_too_low(self) -> bool:
        """Whether the top slab does not yet stand for an infinite one."""
        return bool(self.top.climbs.sum(1).max() > NEGLIGIBLE)

    def _double(self) -> None:
        if self.endless and (self.doublings > MOST_DOUBLINGS or self.height > _HIGHEST):
            raise never_comes_back()
        middle = crossings(self.top, multiplying=self.multiplying)
        whole = stacked(self.top, middle)
        if self._displacement is not None:
            self._displacement.double(self.top, middle, whole)
        self.top = rescaled(whole, multiplying=self.multiplying)
        self._unjoined.append(middle)
        self.doublings += 1

    @property
    def height(self) -> float:
        """The height of the top slab, where that is one number."""
        return math.ldexp(float(self.step), self.doublings)

    @cached_property
    def slope(self) -> Array:
        """G `step`."""
        return np.asarray(self.chain.slope * self.step)

    @property
    def middles(self) -> list[Array]:
        """For each slab but the thinnest, the mean crossings of its middle by way of entry."""
        while self._unjoined:
            self._middles.append(self._unjoined.pop(0).matrix())
        return self._middles

    def reach(self, height: float, rarest: float = 0.0) -> None:
        """Grow an endless sequence past `height`, or until climbing its top slab is as rare as `rarest`."""
        while self.endless and self.height <= height and (np.abs(self.top.climbs) > rarest).any():
            self._double()

    def shifted_amount(self, thin: Array, shifts: Iterable[Array], *, from_ceiling: bool = False) -> Array:
        """Integrate weights that depend on the distance from the floor, or the ceiling, over the top slab.

        `thin` is the amount for the thin slab. `shifts` yields, for each height, the matrix that moves weights by it.
        """
        enters_at_ceiling = np.arange(thin.shape[-2])[:, None] >= self.chain.ups
        enters_far_half = enters_at_ceiling != from_ceiling
        amount = thin
        for middle, shift in zip(self.middles, shifts, strict=False):
            near, far = amount, amount @ shift
            # A crossing of the middle in the direction of an entry leads into the other half.
            in_first_half = np.where(enters_far_half, far, near)
            after_crossing = np.where(enters_far_half, near, far)
            amount = in_first_half + middle @ after_crossing
        return amount


class Profile:
    """The integrals of `weights`, which are amounts per unit of distance: a row a moving state, and a column a kind."""

    def __init__(self, sequence: DoublingSequence, weights: Array) -> None:
        self._sequence = sequence
        self._weights = weights * sequence.step
        self._amounts = [sequence.thin.by_entry(integral(partial(product, sequence.slope), self._weights))]

    @cached_property
    def _series(self) -> Array:
        """The terms (G step)^k w step / k! of the weights w, with k along the last axis."""
        slope = self._sequence.slope
        term = self._weights
        series = np.empty((*self._amounts[0].shape, ORDER + 1), dtype=self._amounts[0].dtype)
        for power in range(ORDER + 1):
            series[..., power] = term
            term = product(slope, term)
        series *= _TAYLOR
        return series

    def whole(self) -> Array:
        """Return the amounts of a passage through the top slab, a row for each way of entering it."""
        for middle in self._sequence.middles[len(self._amounts) - 1 :]:
            self._amounts.append(self._amounts[-1] + middle @ self._amounts[-1])
        return self._amounts[-1]

    def split(self, entries: Array, heights: Array) -> Split:
        """Bisect the top slab at each height: keep the half that holds it, and count the other, until it is thin."""
        self.whole()
        sequence = self._sequence
        step = float(sequence.step)
        is_rising = np.arange(entries.shape[-1]) < sequence.chain.ups
        rows = np.repeat(entries[..., None, :], len(heights), axis=-2)
        left = np.minimum(heights, sequence.height)[:, None]
        below: Array | float = 0.0
        above: Array | float = 0.0
        for level, middle in reversed(list(enumerate(sequence.middles))):
            half = math.ldexp(step, level)
            in_upper = left >= half
            left = np.where(in_upper, left - half, left)
            crossed = rows @ middle
            # The upper half is entered from the middle by rising states, and the lower half by falling ones.
            from_middle = in_upper == is_rising
            in_other_half = np.where(from_middle, rows, crossed) @ self._amounts[level]
            below = below + np.where(in_upper, in_other_half, 0)
            above = above + np.where(in_upper, 0, in_other_half)
            rows = np.where(from_middle, crossed, rows)
        thin = self._split_thin(rows, left / step)
        return Split(below + thin.below, above + thin.above, thin.density)

    def _split_thin(self, entries: Array, shares: Array) -> Split:
        """Split a thin slab at these shares of its height, by Taylor series from its floor and from its ceiling."""
        at_floor, at_ceiling = self._sequence.thin.at_both_sides(entries)
        terms = self._series.reshape(*self._series.shape[:-2], -1)
        shape = (*entries.shape[:-1], -1, ORDER + 1)
        from_floor = (at_floor @ terms).reshape(shape)
        from_ceiling = (at_ceiling @ terms).reshape(shape)
        upwards = np.vander(shares[:, 0], ORDER + 1, increasing=True)
        downwards = np.vander(shares[:, 0] - 1, ORDER + 1, increasing=True)
        return Split(
            below=_summed(from_floor, upwards * _INTEGRALS) * shares,
            above=_summed(from_ceiling, downwards * _INTEGRALS) * (1 - shares),
            density=_summed(from_floor, upwards) / self._sequence.step,
        )

    def powers(self, order: int, unit: float, *, from_ceiling: bool) -> Array:
        """Like `whole` for one kind of amount, times the powers up to `order` of the distance from one side.

        Distances are counted in `unit`, so that their powers stay in range.
        """
        sequence = self._sequence
        step = np.float64(sequence.step / unit)
        # The integrals over (0, 1) of y^j y^k, or of y^j (1 - y)^k, which is a beta function, with a row for each j.
        j = _POWERS[:, None]
        k = np.arange(order + 1)
        integrals = 1 / (j + k + 1)
        if from_ceiling:
            integrals = integrals / np.vectorize(math.comb, otypes=[float])(j + k, k)
        thin = sequence.thin.by_entry(self._series[..., 0, :] @ (integrals * step**k))
        shifts = (shift_of(np.ldexp(step, level), order) for level in range(sequence.doublings))
        return sequence.shifted_amount(thin, shifts, from_ceiling=from_ceiling)


def _summed(terms: Array, coefficients: Array) -> Array:
    """Sum terms of the shape (heights, kinds, powers) with coefficients of the shape (heights, powers)."""
    return np.asarray(np.einsum("...hkp,hp->...hk", terms, coefficients))
