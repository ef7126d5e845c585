"""Functions of the level: continuous, and a polynomial in each cell between two knots.

Each function, and its slope, is written as coefficients of the powers of a place's own coordinate u. Its integral along
a path is then a sum over the few moments of u that the path leaves in each place.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidq._types import Array

POWERS = 4  # of u, from 0
SMOOTH = 3  # the first functions: 1, the distance from home, and its square
# The ridge should favour the smooth functions, which alone go on rightly into levels that a run seldom meets.
_SMOOTH_SIZE = 30.0
# In a cell: a ramp that stays at 1 beyond it, and two bulges that vanish at both its edges.
_SHAPES = np.array([[0, 1, 0, 0], [0, -4, 4, 0], [0, 10, -30, 20]], dtype=float)


class Places(NamedTuple):
    """Stretches of levels from `lows` to `highs`, in which u = (level - origin) / width. A point has width 0."""

    lows: Array
    highs: Array
    origins: Array
    widths: Array

    def above(self, point: float) -> Array:
        """Mark the places that lie above a knot."""
        return np.asarray((self.lows >= point) & (self.highs > point))


class Basis:
    """The functions for some `knots`, which include both ends.

    `home` is the end near which the level lives, and u runs away from it, from 0 to 1 in each cell. The last cell may
    be endless; its u is 1 at the distance `span` from home.
    """

    def __init__(self, knots: Array, home: float, span: float, degree: int) -> None:
        self.knots = knots
        lows, highs = knots[:-1], knots[1:]
        away = 1.0 if home == 0 else -1.0
        origins = lows if home == 0 else highs
        distances = np.abs(origins - home)
        lengths = np.minimum(highs - lows, span - distances)
        self.cells = Places(lows=lows, highs=highs, origins=origins, widths=away * lengths)

        functions = list(_smooth(distances / span, lengths / span))
        outwards = np.argsort(distances)
        for rank, cell in enumerate(outwards):
            is_endless = lengths[cell] < highs[cell] - lows[cell]
            for shape in _SHAPES[: min(degree, 2) if is_endless else degree]:
                function = np.zeros((len(lows), POWERS))
                function[cell] = shape
                function[outwards[rank + 1 :], 0] = shape.sum()
                functions.append(function)
        self._coefficients = np.array(functions)  # function, cell, power
        self.size = len(functions)
        self.constant = _SMOOTH_SIZE  # the value of the first function
        self.middle_ramp = SMOOTH + degree * ((len(lows) - 1) // 2)

    def at(self, levels: Array) -> Array:
        """Return each function's value (rows) at each level."""
        cell = self.cell_of(levels)
        u = (levels - self.cells.origins[cell]) / self.cells.widths[cell]
        powers = u[:, None] ** np.arange(POWERS)
        return np.asarray(np.einsum("fcp,cp->fc", self._coefficients[:, cell], powers))

    def places(self, points: Array) -> Places:
        """Return the cells together with some of the knots, in the order of their levels."""
        lows = np.concatenate([points, self.cells.lows])
        highs = np.concatenate([points, self.cells.highs])
        origins = np.concatenate([points, self.cells.origins])
        widths = np.concatenate([np.zeros(len(points)), self.cells.widths])
        order = np.lexsort((highs, lows))
        return Places(lows=lows[order], highs=highs[order], origins=origins[order], widths=widths[order])

    def values(self, places: Places, shift: float = 0.0) -> Array:
        """Return the coefficients of f(level + shift), by function, place and power. The shift stays within a cell."""
        found = np.zeros((self.size, len(places.lows), POWERS))
        is_point = places.widths == 0
        found[:, is_point, 0] = self.at(places.origins[is_point] + shift)
        steps = shift / self.cells.widths
        for high in range(POWERS):
            for low in range(high + 1):
                binomial_term = math.comb(high, low) * steps ** (high - low)
                found[:, ~is_point, low] += self._coefficients[:, :, high] * binomial_term
        return found

    def slopes(self, places: Places) -> Array:
        """Return the coefficients of f'(level), and 0 for the points, where the level is held."""
        found = np.zeros((self.size, len(places.lows), POWERS))
        per_u = self._coefficients[:, :, 1:] * np.arange(1, POWERS)
        found[:, places.widths != 0, :-1] = per_u / self.cells.widths[:, None]
        return found

    def cell_of(self, levels: Array) -> Array:
        """Return the cell that holds each level."""
        return np.searchsorted(self.knots[1:-1], levels)


def _smooth(distances: Array, lengths: Array) -> Array:
    """The coefficients in each cell of 1, d and d^2, where d = distance + length x u."""
    functions = np.zeros((SMOOTH, len(distances), POWERS))
    constant, linear, square = functions
    constant[:, 0] = 1
    linear[:, :2] = np.column_stack([distances, lengths])
    square[:, :3] = np.column_stack([distances**2, 2 * distances * lengths, lengths**2])
    return _SMOOTH_SIZE * functions
