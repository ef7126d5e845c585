"""The projected equation, solved by parting its modes into those of the floor and those of the top.

Without its flat coordinates the equation is u' = G u, and G s = 0. At zero drift a second eigenvalue meets that 0. So s
is taken out: write u = a s + v, with v = 0 in one coordinate. Then v has an equation of its own, in which the two sets
of modes stay apart at every drift, and a' = g . v:

    v(x) = F exp(T x) c + H exp(U (top - x)) d,   a(x) = a(top) - (the integral of g . v from x to the top).

The floor's modes F are as many as the rising coordinates, and fade upwards. The top's modes H fade downwards. So no
exponential is large.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from fluidq._types import Array
from fluidq.analytic.projection._basis import Projected
from fluidq.analytic.projection._schur import SchurExponential


class Places(NamedTuple):
    """Levels, each with its distance to the top. Near the top the one cannot be had from the other."""

    heights: Array
    depths: Array


def above_floor(heights: Array, top: float) -> Places:
    """Return the places at the given distances from the floor."""
    return Places(heights=heights, depths=top - heights)


def under_top(depths: Array, top: float) -> Places:
    """Return the places at the given distances from the top."""
    return Places(heights=top - depths, depths=depths)


class _End(NamedTuple):
    """The modes of one end: v, and u', for each of their coordinates, and how those change away from the end."""

    shapes: Array
    slopes: Array
    flow: SchurExponential


class Modes:
    """The solution of a projected equation in a buffer of height `top`."""

    def __init__(self, projected: Projected, top: float) -> None:
        self.top = top
        moving = slice(np.count_nonzero(projected.rates))
        flat = slice(moving.stop, None)
        matrix = projected.matrix
        self._to_flat = np.linalg.solve(-matrix[flat, flat], matrix[flat, moving])
        self._rates = projected.rates[moving]
        self._roots = projected.roots[moving]
        self._masses = self._roots + projected.roots[flat] @ self._to_flat
        censored = matrix[moving, moving] + matrix[moving, flat] @ self._to_flat
        self._floor, self._ceiling = _ends(censored / self._rates[:, None], self._rates, self._roots, top)
        self._meet_the_ends()

    def _meet_the_ends(self) -> None:
        """Find c, d and a(top), from u(0) = s in the rising coordinates and u(top) = 0 in the falling ones.

        The top's unknowns are first written in terms of c. However small they are, they then keep their digits, and so
        does the loss.
        """
        rising = self._rates > 0
        falling = ~rising
        floor, ceiling, roots = self._floor, self._ceiling, self._roots
        up, gathered_up = floor.flow.whole_way
        down, gathered_down = ceiling.flow.whole_way
        by_c_at_floor = floor.shapes - np.outer(roots, gathered_up)
        by_c_at_top = floor.shapes @ up
        # The last of the top's unknowns is a(top).
        by_d_at_floor = np.column_stack([ceiling.shapes @ down - np.outer(roots, gathered_down), roots])
        by_d_at_top = np.column_stack([ceiling.shapes, roots])
        if self.top == math.inf:
            d_by_c = np.zeros((1, len(up)))
        else:
            d_by_c = np.linalg.solve(by_d_at_top[falling], -by_c_at_top[falling])
        self._c = np.linalg.solve(by_c_at_floor[rising] + by_d_at_floor[rising] @ d_by_c, roots[rising])
        d = d_by_c @ self._c
        self._d = d[:-1]
        self._a_at_top = d[-1]
        self._u_at_floor = by_c_at_floor @ self._c + by_d_at_floor @ d
        self._u_at_top = by_c_at_top @ self._c + by_d_at_top @ d

    @property
    def exponents(self) -> Array:
        """The rate of change of each mode, away from its end."""
        return np.concatenate([self._floor.flow.exponents, self._ceiling.flow.exponents])

    @property
    def decay(self) -> float:
        """The rate at which the slowest of the floor's modes fades."""
        return -float(self._floor.flow.exponents.real.max())

    def tail(self, places: Places) -> Array:
        """Return P(level > x) = s . w(x). At the top itself this is the mass there."""
        of_floor, _ = self._floor.flow.carry(self._c[:, None], places.heights)
        _, floor_integral = self._floor.flow.carry(of_floor, places.depths)
        of_top, top_integral = self._ceiling.flow.carry(self._d[:, None], places.depths)
        a = self._a_at_top - floor_integral - top_integral
        in_v = self._masses @ self._floor.shapes @ of_floor + self._masses @ self._ceiling.shapes @ of_top
        return np.asarray(a * (self._masses @ self._roots) + in_v)

    def density(self, places: Places) -> Array:
        """Return the level's density, -s . w'(x)."""
        of_floor, _ = self._floor.flow.carry(self._c[:, None], places.heights)
        of_top, _ = self._ceiling.flow.carry(self._d[:, None], places.depths)
        return np.asarray(-self._masses @ self._floor.slopes @ of_floor - self._masses @ self._ceiling.slopes @ of_top)

    def at_top(self) -> Array:
        """Return the mass at the top, and the loss as a share of the mean rate of rising."""
        rising = self._rates > 0
        flows = (self._rates * self._roots)[rising]
        mass = self._masses[rising] @ self._u_at_top[rising]
        lost = flows @ self._u_at_top[rising] / (flows @ self._roots[rising])
        return np.array([mass, lost])

    def pressing(self) -> Array:
        """Return P(level > 0 | a falling state), and the mass at the top in the rising states."""
        rising, falling = self._rates > 0, self._rates < 0
        roots = self._roots
        above_floor = roots[falling] @ self._u_at_floor[falling] / (roots[falling] @ roots[falling])
        return np.array([above_floor, roots[rising] @ self._u_at_top[rising]])

    def transformed(self, poles: Array, *, from_top: bool) -> tuple[Array, Array]:
        """Return the Laplace transforms, in x, of v and of u' for the modes of one end, with a column for each pole.

        They are in all the projected coordinates. As A s = 0, the residual depends on nothing else.
        """
        if from_top:
            end, columns = self._ceiling, [self._ceiling.flow.transformed(self._d, -pole) for pole in poles]
        else:
            end, columns = self._floor, [self._floor.flow.transformed(self._c, pole) for pole in poles]
        values = end.shapes @ np.transpose(columns)
        slopes = end.slopes @ np.transpose(columns)
        return np.vstack([values, self._to_flat @ values]), np.vstack([slopes, self._to_flat @ slopes])


def _ends(slope: Array, rates: Array, roots: Array, top: float) -> tuple[_End, _End]:
    """Return the modes of the floor and of the top, given G as `slope`. An infinite buffer's top has none."""
    scales = np.sqrt(np.abs(rates))  # these balance G's rows against its columns
    pivot = int(np.argmax(np.abs(roots * scales)))
    gains = slope[pivot] / roots[pivot]
    without_roots = slope - np.outer(roots, gains)
    # The QR algorithm keeps the digits of small eigenvalues best when the large rows come first.
    others = np.argsort(scales)
    others = others[others != pivot]
    balanced = without_roots[np.ix_(others, others)] * np.outer(scales[others], 1 / scales[others])

    def end(vectors: Array, schur: Array, direction: int) -> _End:
        shapes = np.zeros((len(rates), len(schur)))
        shapes[others] = vectors / scales[others, None]
        slopes = shapes @ schur + np.outer(roots, gains @ shapes)
        return _End(shapes, slopes, SchurExponential(direction * schur, gains @ shapes, top if len(schur) else 0.0))

    count = int(np.count_nonzero(rates > 0))
    schur, vectors = _leftmost_first(balanced, count)
    first = slice(count)
    floor = end(vectors[:, first], schur[first, first], direction=1)
    if top == math.inf or count == len(schur):
        return floor, end(vectors[:, :0], schur[:0, :0], direction=-1)
    rest = slice(count, None)
    coupling, scale, _ = lapack.dtrsyl(schur[first, first], schur[rest, rest], -schur[first, rest], isgn=-1)
    return floor, end(vectors[:, rest] + vectors[:, first] @ coupling / scale, schur[rest, rest], direction=-1)


def _leftmost_first(matrix: Array, count: int) -> tuple[Array, Array]:
    """Return a real Schur form that starts with the `count` eigenvalues of least real part, and its vectors."""
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("the projected equation overflows")
    schur, vectors = linalg.schur(matrix, check_finite=False)
    is_left = np.zeros(len(schur), dtype=np.int32)
    is_left[np.argsort(schur.diagonal())[:count]] = 1
    schur, vectors, _, _, found, _, _, failure = lapack.dtrsen(is_left, schur, vectors, job="N")
    if failure or found != count:
        raise np.linalg.LinAlgError("the modes of the two ends cannot be parted")
    return schur, vectors
