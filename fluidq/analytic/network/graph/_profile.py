"""What a path gathers inside an edge: its time, by height and by state, and the moments of its level.

A slab is entered upwards at its floor and downwards at its ceiling. A row of `entries` holds the rates of both, and a
tower's middles turn it into the entries of the two halves. Inside the thinnest slab, the density of crossings f solves
f' = f G, and is a Taylor series.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.analytic._exponential import ORDER
from fluidq.analytic.distributions import shift_of
from fluidq.analytic.network.graph._tower import Tower

_POWERS = np.arange(ORDER + 1)


class Split(NamedTuple):
    """Amounts up to a height and beyond it, and their density there: a row a height, and a column a kind of amount."""

    below: Array
    above: Array
    density: Array


class Profile:
    """The amounts in a tower, where `values` holds the amounts per unit time: a row a state, and a column a kind."""

    def __init__(self, tower: Tower, values: Array) -> None:
        self._tower = tower
        self._ups = len(tower.band.up)
        self._weights = tower.per_distance(values)
        self._middles: list[Array] = []
        self._amounts: list[Array] = []

    @cached_property
    def _series(self) -> Array:
        """The terms (G step)^k w step / k! of the weights w, with k along the first axis."""
        step = self._tower.step
        slope = self._tower.unit.slope * step
        terms = [self._weights * step]
        for power in range(1, ORDER + 1):
            terms.append(slope @ terms[-1] / power)
        return np.array(terms)

    def whole(self) -> Array:
        """Return the amounts of a passage through the top slab, a row for each way of entering it."""
        if not self._amounts:
            from_floor = np.tensordot(1 / (_POWERS + 1), self._series, axes=1)
            self._amounts.append(self._tower.thin.by_entry(from_floor))
        for middle in self._tower.middles[len(self._middles) :]:
            self._middles.append(middle.matrix())
            self._amounts.append(self._amounts[-1] + self._middles[-1] @ self._amounts[-1])
        return self._amounts[-1]

    def split(self, entries: Array, heights: Array) -> Split:
        """Return the amounts on both sides of each height over the floor, by descending through the halves."""
        self.whole()
        step = float(self._tower.step)
        rising = np.arange(entries.shape[-1]) < self._ups
        rows = np.repeat(entries[..., None, :], len(heights), axis=-2)
        left = np.minimum(heights, self._tower.height)[:, None]
        below: Array | float = 0.0
        above: Array | float = 0.0
        for level in reversed(range(len(self._middles))):
            half = math.ldexp(step, level)
            in_upper = left >= half
            left = np.where(in_upper, left - half, left)
            crossings = rows @ self._middles[level]
            enters_by_middle = in_upper == rising
            other_half = np.where(enters_by_middle, rows, crossings) @ self._amounts[level]
            below = below + np.where(in_upper, other_half, 0)
            above = above + np.where(in_upper, 0, other_half)
            rows = np.where(enters_by_middle, crossings, rows)
        thin = self._split_thin(rows, left / step)
        return Split(below + thin.below, above + thin.above, thin.density)

    def _split_thin(self, rows: Array, share: Array) -> Split:
        """The same in the thinnest slab, where each height is a `share` of the step."""
        thin = self._tower.thin
        rising = rows[..., : self._ups]
        falling = rows[..., self._ups :]
        at_floor = np.concatenate([rising, rising @ thin.returns + falling @ thin.descends], axis=-1)
        at_ceiling = np.concatenate([rising @ thin.climbs + falling @ thin.rebounds, falling], axis=-1)
        below = above = density = np.zeros(1)
        for power, term in enumerate(self._series):
            from_floor = (at_floor @ term) * share**power
            from_ceiling = (at_ceiling @ term) * (share - 1) ** power
            density = density + from_floor / self._tower.step
            below = below + from_floor * share / (power + 1)
            above = above + from_ceiling * (1 - share) / (power + 1)
        return Split(below, above, density)

    def powers(self, order: int, unit: float, *, from_ceiling: bool) -> Array:
        """Like `whole` for one kind of amount, times the powers up to `order` of the distance from one side.

        Distances are counted in `unit`, so that their powers stay in range.
        """
        self.whole()
        step = np.float64(self._tower.step / unit)
        # The integrals over (0, 1) of y^j y^k, or of y^j (1 - y)^k, with a row for each j.
        j = _POWERS[:, None]
        k = np.arange(order + 1)
        integrals = 1 / (j + k + 1)
        if from_ceiling:
            integrals = integrals / np.vectorize(math.comb, otypes=[float])(j + k, k)
        series = np.moveaxis(self._series[..., 0], 0, -1)
        amount = self._tower.thin.by_entry(series @ (integrals * step**k))

        falling = np.arange(amount.shape[-2])[:, None] >= self._ups
        enters_far_half = falling != from_ceiling
        for level, middle in enumerate(self._middles):
            far = amount @ shift_of(np.ldexp(step, level), order)
            amount = np.where(enters_far_half, far, amount) + middle @ np.where(enters_far_half, amount, far)
        return amount
