"""The length of a mountain's busy period in an infinite buffer, by inverting its transform."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from fluidq._errors import SolverError
from fluidq._progress import tracked
from fluidq._types import Array
from fluidq.analytic.distributions import Estimate, Values
from fluidq.analytic.inversion import invert
from fluidq.analytic.transform._busy_lattice import TERMS as LATTICE_TERMS, Lattices
from fluidq.analytic.transform._shape import Shape
from fluidq.analytic.transform._tail import ByTail

_FLOOR = 1e-8  # the error that the fixed points leave
_ITERATIONS = 20_000
_ROUNDING = 1e-16
_NEAR_THE_ROOTS = 1e-11  # an iteration that changes no more than this is near enough for Newton's method
_NEWTON_STEPS = 3  # each gains about seven digits
_NEWTON_NUDGE = 1e-7  # relative, for the derivative: about the square root of the rounding
_MOST_ATOMS = 100_000
_SAME_PLACE = 1e-14
_DECAYED = 40  # atoms whose term in the transform is below exp(-this) are left out
_QUICK = 1e-5  # seconds for one value of the high period's transform, below which the series may have the most terms
_MOST_TERMS, _MOST_SLOW_TERMS = 3072, 384
_LATTICE_SECONDS = 0.6
_RESOLVED = 10  # an inversion of n terms at x takes a mass narrower than this times x / n for an atom, and smooths it


class BusyPeriod(ByTail):
    """Exponential low periods give the transform as a fixed point. Any others need lattices.

    With a falling middle state and a fixed high period, the busy periods that hold no low period are atoms, at the
    multiples of one `period`. They are taken out of the transform. If the two falling slopes are all but equal, the
    other busy periods are `clumped` at those multiples too.
    """

    def __init__(self, shape: Shape, mean: Estimate) -> None:
        self._lattices = Lattices(shape)
        super().__init__(self._lattices.scale / shape.a, index=shape.high.index, mean=mean)
        self._shape = shape
        self._largest_mean = mean.value + mean.error
        self._exact = shape.memoryless and shape.high.cost < math.inf
        self.cost = 0.01 + 4000 * shape.high.cost if self._exact else _LATTICE_SECONDS
        self._terms = _MOST_TERMS if shape.high.cost < _QUICK else _MOST_SLOW_TERMS
        self._resolution = _RESOLVED / (self._terms if self._exact else LATTICE_TERMS)
        self._is_clumped = shape.c < 0 and _spread_of_a_descent(shape) < self._resolution
        self._floor = _FLOOR
        self._period = 0.0
        if shape.c < 0 and shape.high.atoms:
            values, masses = shape.high.atoms
            descents = shape.a * values / -shape.c
            if len(values) == 1:
                self._period = values[0] + descents[0]
            elif self._is_clumped:  # no clump holds more than the heaviest value
                self._floor += masses.max()
            else:  # inversion smooths the atoms away
                self._floor += (masses * np.exp(-shape.to_high * descents)).max()

    def _positive_tail(self, x: Array) -> tuple[Array, Array]:
        if self._shape.c < 0 and self._shape.high.atoms and self._shape.low.atoms:
            raise SolverError(
                "with a falling middle state and both durations deterministic or empirical, the distribution of "
                "the busy period is not confirmed; its mean is known, and `simulate` still works"
            )
        value, error = np.array([self._tail(each) for each in tracked(x)]).T
        error += self._floor + np.array([self._clump_at(each) for each in x])
        # Far out, Markov's inequality says more than the inversion does.
        bound = self._largest_mean / x
        return np.where(bound < error, 0.0, value), np.minimum(bound, error)

    def _tail(self, x: float) -> Estimate:
        shape = self._shape
        atoms_passed = 0.0
        if self._period:
            periods = math.floor(x / self._period * (1 + _SAME_PLACE))
            atoms_passed = self._atoms(min(periods, _MOST_ATOMS)).sum()
            if shape.c == -shape.b:  # every busy period is then a multiple of the period
                x = (periods + 0.5) * self._period
        if self._exact:
            value, error = invert(lambda s: self._killed(s) / s, x, self._terms)
        else:
            value, error = self._lattices.tail(x, without_atoms=self._period > 0)
        return Estimate(value - atoms_passed, error)

    def _laplace(self, s: Array) -> Values:
        if self._exact:
            return Values(1 - self._killed(s.astype(complex), with_atoms=True).real, np.full(len(s), _FLOOR))
        killed, error = np.array([self._lattices.killed(each) for each in s]).T
        return Values(1 - killed, error + _FLOOR)

    def _clump_at(self, x: float) -> float:
        """Bound the mass of a clump that is too near x for the inversion to tell on which side it lies."""
        shape = self._shape
        if not (self._period and self._is_clumped) or shape.c == -shape.b:
            return 0.0
        nearest = max(round(x / self._period), 1) * self._period
        if abs(x - nearest) > 2 * self._resolution * x:  # its own width, and as much again for the smoothing
            return 0.0
        before = self._tail(nearest - self._period / 2)
        after = self._tail(nearest + self._period / 2)
        return abs(before.value - after.value) + before.error + after.error

    def _atoms(self, count: int) -> Array:
        """The chances of exactly 1 to `count` high periods and no low one: Borel's law, thinned."""
        shape = self._shape
        highs = np.arange(1, count + 1)
        in_middle = highs * shape.rise / -shape.c
        logs = special.xlogy(highs - 1, shape.to_high * in_middle) - (shape.to_high + shape.to_low) * in_middle
        return np.asarray(np.exp(logs - special.gammaln(highs + 1)))

    def _killed(self, s: Array, *, with_atoms: bool = False) -> Array:
        """1 - E exp(-s busy period), for exponential low periods."""
        transform = _Memoryless(self._shape, s)
        killed = transform.if_middle_falls() if self._shape.c < 0 else transform.otherwise()
        if self._period and not with_atoms:
            count = int(min(_DECAYED / s.real.min() / self._period, _MOST_ATOMS)) + 1
            killed += np.polynomial.polynomial.polyval(np.exp(-s * self._period), np.append(0, self._atoms(count)))
        return killed


def _spread_of_a_descent(shape: Shape) -> float:
    """The share of a rise and its descent by which it matters whether the descent is in low periods or the middle."""
    in_middle = shape.a / -shape.c
    in_lows = shape.a / shape.b
    return float(abs(in_middle - in_lows) / (1 + in_middle))


class _Matrix(NamedTuple):
    """The eigenvalues of T, and the entry of its middle row for the low state."""

    small: Array
    large: Array
    in_low: Array


class _Memoryless:
    """The transform at the points s, where D is exponential with the rate nu.

    With theta = s / b + nu t, it comes from the roots t of
    s (1 + c / b) + c nu t + h (1 - H*(s + a theta)) = l t / (1 - t). There is one if c >= 0, and else there are two.
    """

    def __init__(self, shape: Shape, s: Array) -> None:
        self._shape = shape
        self._s = s
        self._constant = s * (1 + shape.c / shape.b)
        self._slope = shape.c / shape.fall

    def _high(self, index: Array, t: Array) -> Array:
        """1 - H*(s + a theta)."""
        shape, s = self._shape, self._s[index]
        theta = s / shape.b + t / shape.fall
        return shape.high.killed(s + shape.a * theta)

    def otherwise(self) -> Array:
        """The root itself if c > 0. If c = 0, the busy period begins with a high period."""
        (t,) = _fixed_point(self._next_root, np.ones((1, len(self._s)), complex))
        if self._shape.c > 0:
            return np.asarray(t)
        return np.asarray(t + (1 - t) * self._high(np.arange(len(t)), t))

    def _next_root(self, index: Array, state: Array) -> Array:
        (t,) = state
        left_side = self._constant[index] + self._slope * t + self._shape.to_high * self._high(index, t)
        return np.array([left_side / (self._shape.to_low + left_side)])

    def if_middle_falls(self) -> Array:
        """The two roots are the eigenvalues of a matrix T over the middle and the low state, whose low row is (-1, 1).

        Take K = 1 - H* at T. The sum of its middle row is the transform. Each iteration lets the high periods nest one
        deeper, so the iterations settle on the right roots for any rates.
        """
        never_ending = np.array([np.ones(len(self._s)), np.zeros(len(self._s))], complex)
        row = _fixed_point(self._next_row, never_ending, _NEAR_THE_ROOTS)
        index = np.arange(len(self._s))
        rough = self._matrix(index, row)
        small, large = self._polished(index, rough.small), self._polished(index, rough.large)
        killed, _ = self._row_of_k(index, _Matrix(small, large, rough.in_low))
        return np.asarray(killed)

    def _next_row(self, index: Array, row: Array) -> Array:
        """Take K's middle row, as its sum and its entry for the low state, one iteration further."""
        return self._row_of_k(index, self._matrix(index, row))

    def _matrix(self, index: Array, row: Array) -> _Matrix:
        """T, from the middle row of K."""
        shape = self._shape
        killed, killed_in_low = row
        determinant = (self._constant[index] + shape.to_high * killed) / -self._slope  # the sum of T's middle row
        in_low = (shape.to_high * killed_in_low - shape.to_low) / -self._slope
        trace = 1 + determinant - in_low
        radical = np.sqrt(trace**2 - 4 * determinant)
        radical = np.where((trace * radical.conj()).real > 0, radical, -radical)  # the sign that does not cancel
        large = (trace + radical) / 2
        return _Matrix(small=determinant / large, large=large, in_low=in_low)

    def _row_of_k(self, index: Array, matrix: _Matrix) -> Array:
        """A function of T is the chord through its values at the two eigenvalues."""
        small, large = matrix.small, matrix.large
        at_small = self._high(index, small)
        gradient = (self._high(index, large) - at_small) / (large - small)
        return np.array([at_small + gradient * small * (large - 1), gradient * matrix.in_low])

    def _polished(self, index: Array, t: Array) -> Array:
        """Take a root to full precision by Newton's method, as the iterations gain little each at a high load."""
        for _ in range(_NEWTON_STEPS):
            step = _NEWTON_NUDGE * t
            residual = self._residual(index, t)
            gradient = (self._residual(index, t + step) - residual) / step
            t = t - residual / gradient
        return t

    def _residual(self, index: Array, t: Array) -> Array:
        left_side = self._constant[index] + self._slope * t + self._shape.to_high * self._high(index, t)
        return np.asarray(left_side * (1 - t) - self._shape.to_low * t)


def _fixed_point(step: Callable[[Array, Array], Array], state: Array, tolerance: float = 0.0) -> Array:
    """Iterate each column of `state` until it changes by no more than `tolerance` and the rounding so far."""
    unsettled = np.arange(state.shape[1])
    for count in range(_ITERATIONS):
        fresh = step(unsettled, state[:, unsettled])
        change = np.abs(fresh - state[:, unsettled]).sum(0)
        state[:, unsettled] = fresh
        unsettled = unsettled[change > (tolerance + _ROUNDING * (4 + count)) * np.abs(fresh).sum(0)]
        if not len(unsettled):
            return state
    raise SolverError("the transform of the busy period does not settle, as the load is too near 1")
