"""The peak of a busy period, for any durations: the chance that the lattice walk passes x before 0."""

import math

import numpy as np

from fluidq._jit import summing_kernel
from fluidq._types import Array
from fluidq.analytic.transform._shape import Shape, extrapolate

_REACH = 1024  # in the shape's scale
_LARGEST = 2**14


class Peaks:
    """Points of one octave share their lattices."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self._known: dict[float, tuple[float, list[Array]]] = {}
        self.reach = _REACH * shape.scale

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Return P(peak > x) and its error."""
        shape, near = self._shape, np.minimum(x, self.reach)
        heights = shape.scale * 2 ** np.maximum(np.ceil(np.log2(near / shape.scale)), -2)
        value, error = np.zeros((2, len(x)))
        for height in np.unique(heights):
            (step, curves), points = self._curves(height), near[heights == height]
            first = shape.high.sf(points / shape.a) * (shape.c <= 0)
            values = [
                [shape.between_nodes(each, step / 2**k, points) for each in pair] for k, pair in enumerate(curves)
            ]
            limit, doubt = extrapolate([smooth + first * falls for smooth, falls in values])
            value[heights == height], error[heights == height] = limit, doubt + shape.unresolved(step, points)
        return np.where(x > near, value / 2, value), np.where(x > near, np.abs(value) / 2 + error, error)

    def _curves(self, height: float) -> tuple[float, list[Array]]:
        if height not in self._known:
            finest = min(self._shape.scale, self._shape.cell) / 8
            step = self._shape.step(max(min(finest, height / 32), min(height / 256, 2 * finest), height / 1024))
            count = math.ceil(height / step) + 8
            factors = [2**k for k in range(7) if count * 2**k <= _LARGEST * (1.01 if count > 600 else 0.52) or k < 4]
            self._known[height] = step, [self._solve(step / factor, count * factor) for factor in factors]
        return self._known[height]

    def _solve(self, step: float, count: int) -> Array:
        """Return each height's tail without the jump that the first high period puts in it, and that jump."""
        shape = self._shape
        above, below = shape.tails(step, count + 1)
        up, down = shape.to_high * above, shape.to_low * below
        (up if shape.c > 0 else down)[0] += abs(shape.c) / step
        upward, downward = (np.append(up[0] + down[0], np.diff(each)) for each in (up, down))
        through, again = _passages(upward, downward, -upward[1:], up)
        if shape.c > 0:  # the busy period starts with any move of the middle state, one that ends it included
            return np.array([(through + up) / (up[0] + down[0] + shape.to_low * (1 - below[0])), 0 * again])
        # It starts with a high period, so moves of the middle slope are no part of `upward` here.
        return np.array([through / shape.to_high + above * again, 1 - again])


@summing_kernel
def _passages(upward: Array, downward: Array, start: Array, leaving: Array) -> Array:
    """Levinson's recursion for the times spent at 1..n before leaving them, from `start` and from n, for every n.

    Entry (i, j) of the Toeplitz matrix is upward[j - i] or downward[i - j]. Return the flow above n from each.
    """
    count = len(start)
    flows, forward, backward, times = np.zeros((2, count + 1)), np.zeros(count), np.zeros(count), np.zeros(count)
    up, out = upward[::-1].copy(), leaving[::-1].copy()
    forward[0] = backward[-1] = 1 / upward[0]
    for n in range(1, count + 1):
        # Slices that start at 0 spare the loops a test for negative indices, so that they can be vectorised.
        last, rising, falling, leaves = backward[count - n :], up[count - n :], downward[1:], out[count + 1 - n :]
        miss = start[n - 1]
        for i in range(n - 1):
            miss -= rising[i + 1] * times[i]
        from_start = from_top = ahead = behind = 0.0
        for i in range(n):
            times[i] += miss * last[i]
            from_start += times[i] * leaves[i]
            from_top += last[i] * leaves[i]
            ahead += rising[i] * forward[i]
            behind += falling[i] * last[i]
        flows[0, n], flows[1, n] = from_start, from_top
        if n < count:
            longer, scale = backward[count - n - 1 :], 1 / (1 - ahead * behind)
            for i in range(n + 1):
                old_forward, old_backward = forward[i], longer[i]
                forward[i] = scale * (old_forward - ahead * old_backward)
                longer[i] = scale * (old_backward - behind * old_forward)
                # Subnormal numbers are slow.
                forward[i], longer[i] = forward[i] * (abs(forward[i]) > 1e-150), longer[i] * (abs(longer[i]) > 1e-150)
    return flows
