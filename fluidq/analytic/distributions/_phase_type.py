"""Phase-type distributions, continuous and discrete."""

import math

import numpy as np

from fluidq._chains import fundamental_matrix, off_diagonal, row_sums, with_diagonal
from fluidq._internal import internal
from fluidq._types import Array
from fluidq.analytic._exponential import advance, evolve
from fluidq.analytic._values import Estimate, Tails, Values
from fluidq.analytic.distributions._distribution import Distribution

_SECONDS = 1e-10  # for one point, per cubed number of phases
_SLOWEST = 1e-300  # keeps the scale finite where every rate has underflowed
_SQUARINGS = 60  # so many part two eigenvalues that differ in their last digit
_SETTLED = 1e-13


class PhaseType(Distribution):
    """The time until a Markov chain leaves its states: P(X > x) = `alpha` exp(`subgenerator` x) 1.

    What `alpha` lacks of summing to one is an atom at 0.
    """

    def __init__(self, alpha: Array, off: Array, exits: Array, atom: float, accuracy: float) -> None:
        super().__init__()
        self._alpha = alpha
        self._off = off_diagonal(off)
        self._exits = exits
        self._atom = atom
        self._accuracy = accuracy
        fastest = (row_sums(self._off) + exits).max()
        self.scale = 1 / max(fastest, _SLOWEST)
        self.cost = _SECONDS * len(alpha) ** 3

    @property
    def alpha(self) -> Array:
        """The probability of starting in each phase."""
        return self._alpha.copy()

    @property
    def subgenerator(self) -> Array:
        """The rates between the phases, with minus the rate of leaving each on the diagonal."""
        return with_diagonal(self._off, self._exits)

    @property
    @internal
    def decay_rate(self) -> Estimate:
        """The rate at which the tail decays: 1 / the Perron root of N = (-T)^-1, by the power method with squaring.

        The root lies between the least and the largest entry of (N v) / v, for any v > 0 (Collatz and Wielandt).
        """
        times = power = fundamental_matrix(self._off, self._exits)
        for _ in range(_SQUARINGS):
            power = power / power.max()
            vector = row_sums(power)
            counts = vector > _SLOWEST**0.5
            ratios = (times @ vector)[counts] / vector[counts]
            if np.ptp(ratios) <= _SETTLED * ratios.max():
                break
            power = power @ power
        rate = 1 / ratios.max()
        return Estimate(rate, self._accuracy * rate + 1 / ratios.min() - rate)

    def _after(self, times: Array) -> Array:
        """A row for each time: the chance of each phase, and last the chance of having left."""
        return evolve(self._alpha, self._off, self._exits, times)

    def _tails(self, x: Array) -> Tails:
        return _tails_of(self._after(x), self._atom, self._accuracy)

    def density_inside(self, x: Array) -> Array:
        return self._after(x)[:, :-1] @ self._exits

    def _moment(self, order: int) -> Estimate:
        """n! alpha (-T)^-n 1."""
        times = fundamental_matrix(self._off, self._exits)
        row = self._alpha
        for k in range(1, order + 1):
            row = k * row @ times
        return _moment_of(row.sum(), order, self._accuracy)

    def _laplace(self, s: Array) -> Values:
        """The atom, and alpha (s I - T)^-1 t."""
        value = np.array([self._alpha @ fundamental_matrix(self._off, self._exits + each) @ self._exits for each in s])
        return Values(self._atom + value, self._accuracy * (self._atom + value))


class DiscretePhaseType(Distribution):
    """The number of steps until a chain leaves its states: P(X > k) = alpha P^k 1."""

    whole = True

    def __init__(self, alpha: Array, matrix: Array, exits: Array, atom: float, accuracy: float) -> None:
        super().__init__()
        self._alpha = alpha
        self._matrix = matrix
        self._exits = exits
        self._atom = atom
        self._accuracy = accuracy
        self.cost = _SECONDS * len(alpha) ** 3

    def _after(self, steps: Array) -> Array:
        """A row for each number of steps: the chance of each phase, and last the chance of having left."""
        stochastic = np.block([[self._matrix, self._exits[:, None]], [np.zeros(len(self._exits)), 1.0]])
        start = np.append(self._alpha, 0)
        return advance(np.tile(start, (len(steps), 1)), stochastic, steps)

    def _tails(self, x: Array) -> Tails:
        return _tails_of(self._after(x), self._atom, self._accuracy)

    def density_inside(self, x: Array) -> Array:
        one_step_before = self._after(np.maximum(x - 1, 0))[:, :-1]
        return np.where(x == 0, self._atom, one_step_before @ self._exits)

    def _moment(self, order: int) -> Estimate:
        """X = 1 + X' from any phase, so the binomial theorem gives each moment from the lower ones."""
        visits = fundamental_matrix(self._matrix, self._exits)
        moments = [np.ones(len(self._alpha))]
        for k in range(1, order + 1):
            lower = np.zeros(len(self._alpha))
            for j in range(1, k):
                lower += math.comb(k, j) * moments[j]
            moments.append(visits @ (1 + self._matrix @ lower))
        return _moment_of(float(self._alpha @ moments[order]), order, self._accuracy)

    def _laplace(self, s: Array) -> Values:
        """The atom, and z alpha (I - z P)^-1 p at z = exp(-s): each step is survived with the chance z."""
        value = np.full(len(s), self._atom)
        for index, (z, stopped) in enumerate(zip(np.exp(-s), -np.expm1(-s), strict=True)):
            value[index] += (
                z * self._alpha @ fundamental_matrix(z * self._matrix, z * self._exits + stopped) @ self._exits
            )
        return Values(value, self._accuracy * value)


def _tails_of(rows: Array, atom: float, accuracy: float) -> Tails:
    in_a_phase = row_sums(rows[:, :-1])
    has_left = rows[:, -1]
    return Tails(cdf=atom + has_left, sf=in_a_phase, error=accuracy * in_a_phase)


def _moment_of(value: float, order: int, accuracy: float) -> Estimate:
    if not np.isfinite(value):  # all terms are non-negative, so a NaN can only be 0 x inf: the exits have underflowed
        return Estimate(math.inf, 0.0)
    return Estimate(value, order * accuracy * value)
