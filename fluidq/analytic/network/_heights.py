"""What the laws of a height share whose tails take a network for each point: densities, and panels for moments."""

import itertools
import math

import numpy as np

from fluidq._types import Array
from fluidq.analytic.distributions import Distribution

_WIDENING = 6.0  # from one panel to the next, away from a node
_AT_A_TIME = 4  # panels are added to an endless support so many at a time
_SPENT = 1e-14  # the share of a moment that may lie past the last panel
_DENSITY_DIGITS = 1e-6
_DENSITY_ITERATIONS = 5


class OfHeights(Distribution):
    """A law that is smooth, or nearly so, between the heights in `breaks`, and changes fastest next to `marks`."""

    marks = np.zeros(1)
    falls_from_marks = False  # whether the layers in which it changes lie under the marks, and not over them

    @property
    def breaks(self) -> Array:
        """The heights of the atoms and of the sharpest kinks."""
        return self.marks

    def density_inside(self, x: Array) -> Array:
        """Differentiate the smaller tail, on the side of each point that is further from a break."""
        from scipy.differentiate import derivative

        breaks = np.concatenate([np.union1d(self.breaks, [0.0, self.top]), [math.inf]])
        points = np.minimum(x, np.nextafter(self.top, 0))
        after = np.searchsorted(breaks, points, side="right")
        room_below = points - breaks[after - 1]
        room_above = breaks[after] - points
        direction = np.where(room_above >= room_below, 1, -1)
        step = np.minimum(np.maximum(room_above, room_below), self.scale + np.minimum(room_above, room_below)) / 8
        tails = self.tails_at(points)

        def rising_tail(heights: Array, in_lower_half: Array) -> Array:
            found = self.tails_at(heights)
            return np.where(in_lower_half, found.cdf, -found.sf)

        slope = derivative(
            rising_tail,
            points,
            args=(tails.cdf < tails.sf,),
            order=4,
            initial_step=step,
            step_direction=direction,
            maxiter=_DENSITY_ITERATIONS,
            tolerances={"rtol": _DENSITY_DIGITS},
        )
        return np.asarray(slope.df)

    def _panels(self, order: int) -> Array:
        marks = np.union1d(self.marks[self.marks < self.top], [0.0])
        end = self._end_of_moment(marks[-1], order)
        edges = [marks, np.array([end]), self.breaks[self.breaks < end]]
        for low, high in itertools.pairwise([*marks, end]):
            count = math.floor(math.log(max((high - low) / (2 * self.scale), 1e-300), _WIDENING)) + 1
            widths = self.scale * _WIDENING ** np.arange(count)
            edges.append(high - widths if self.falls_from_marks else low + widths)
        return np.unique(np.concatenate(edges))

    def _end_of_moment(self, last_mark: float, order: int) -> float:
        """The top, or a height past which the tail adds nothing."""
        largest = 0.0
        for first in itertools.count(0, _AT_A_TIME):
            heights = np.minimum(last_mark + self.scale * _WIDENING ** np.arange(first, first + _AT_A_TIME), self.top)
            if self.falls_from_marks or heights[0] == self.top:
                break
            tails = self.tails_at(heights)
            weights = tails.sf * heights**order
            largest = max(largest, weights.max())
            spent = (weights <= _SPENT * largest) | (tails.sf <= tails.error)
            if spent.any():
                return float(heights[spent.argmax()])
        return self.top
