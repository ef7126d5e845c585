"""Adding observations to one measure's `row` of sums: their weight, their total, and the weight above each point.

The steps that take arrays of observations are fast only within a `summing_kernel`.
"""

import numpy as np

from fluidq._jit import inline_kernel, inner_kernel
from fluidq._types import Array
from fluidq.simulate._sojourns import BEYOND, TOTAL, WEIGHT

STEEP = 1e300  # the slope of a weight that lies on one value; an infinite one would give NaN on that value
_TILE = 1024  # weights at a time, which stay in the processor's nearest cache for all the points


@inner_kernel
def add(row: Array, weight: float, total: float) -> None:
    """Add to the weight and the total alone."""
    row[WEIGHT] += weight
    row[TOTAL] += total


@inner_kernel
def add_atom(row: Array, points: Array, value: float, weight: float) -> None:
    """Add a weight that lies on one value."""
    if weight > 0:
        add(row, weight, weight * value)
        for index in range(len(points)):
            if value > points[index]:
                row[BEYOND + index] += weight


@inline_kernel
def add_values(row: Array, points: Array, values: Array) -> None:
    """Add observations of weight 1."""
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    add(row, float(len(values)), total)
    for index in range(len(points)):
        point = points[index]
        if point < np.inf:
            count = 0
            for i in range(len(values)):
                count += values[i] > point
            row[BEYOND + index] += count


@inline_kernel
def add_spreads(row: Array, points: Array, weights: Array, firsts: Array, lasts: Array) -> None:
    """Add weights that are each spread evenly over the values from a first to a last, in either order."""
    highs = np.empty(_TILE)
    slopes = np.empty(_TILE)
    for start in range(0, len(weights), _TILE):
        tile = slice(start, start + _TILE)
        _add_tile(row, points, weights[tile], firsts[tile], lasts[tile], highs, slopes)


@inline_kernel
def _add_tile(
    row: Array, points: Array, weights: Array, firsts: Array, lasts: Array, highs: Array, slopes: Array
) -> None:
    weight = twice_total = 0.0
    for i in range(len(weights)):
        weight += weights[i]
        twice_total += weights[i] * (firsts[i] + lasts[i])
    add(row, weight, twice_total / 2)
    for i in range(len(weights)):
        highs[i] = max(firsts[i], lasts[i])
        slopes[i] = min(1 / abs(firsts[i] - lasts[i]), STEEP)
    for index in range(len(points)):
        point = points[index]
        if point < np.inf:
            beyond = 0.0
            for i in range(len(weights)):
                share = (highs[i] - point) * slopes[i]
                beyond += weights[i] * min(max(share, 0.0), 1.0)
            row[BEYOND + index] += beyond
