"""Phase-type distributions, continuous and discrete."""

import math

import numpy as np

from fluidq._chains import off_diagonal, sojourns, with_diagonal
from fluidq._types import Array
from fluidq.analytic._exponential import advance, evolve
from fluidq.analytic.distributions._distribution import Distribution, Estimate, Tails


class PhaseType(Distribution):
    """The time until a Markov chain leaves its states: P(X > x) = `alpha` exp(`subgenerator` x) 1.

    What `alpha` lacks of summing to one is an atom at 0.
    """

    def __init__(self, alpha: Array, off: Array, exits: Array, atom: float, accuracy: float) -> None:
        super().__init__()
        self._alpha, self._off, self._exits = alpha, off_diagonal(off), exits
        self._atom, self._accuracy = atom, accuracy
        self.scale = 1 / max((self._off.sum(1) + exits).max(), 1e-300)
        self.cost = 1e-10 * len(alpha) ** 3

    @property
    def alpha(self) -> Array:
        """The probability of starting in each phase."""
        return self._alpha.copy()

    @property
    def subgenerator(self) -> Array:
        """The rates between the phases, with minus the rate of leaving each on the diagonal."""
        return with_diagonal(self._off, self._exits)

    def _tails(self, x: Array) -> Tails:
        return _tails_of(evolve(self._alpha, self._off, self._exits, x), self._atom, self._accuracy)

    def density_inside(self, x: Array) -> Array:
        return evolve(self._alpha, self._off, self._exits, x)[:, :-1] @ self._exits

    def _moment(self, order: int) -> Estimate:
        times, row = sojourns(self._off, self._exits), self._alpha
        for k in range(1, order + 1):
            row = k * row @ times
        return _moment_of(row.sum(), order, self._accuracy)


class DiscretePhaseType(Distribution):
    """The number of steps until a chain leaves its states: P(X > k) = alpha P^k 1."""

    whole = True

    def __init__(self, alpha: Array, matrix: Array, exits: Array, atom: float, accuracy: float) -> None:
        super().__init__()
        self._alpha, self._matrix, self._exits, self._atom, self._accuracy = alpha, matrix, exits, atom, accuracy
        self.cost = 1e-10 * len(alpha) ** 3

    def _after(self, steps: Array) -> Array:
        stochastic = np.block([[self._matrix, self._exits[:, None]], [0 * self._exits, 1.0]])
        return advance(np.tile(np.append(self._alpha, 0), (len(steps), 1)), stochastic, steps)

    def _tails(self, x: Array) -> Tails:
        return _tails_of(self._after(x), self._atom, self._accuracy)

    def density_inside(self, x: Array) -> Array:
        return np.where(x == 0, self._atom, self._after(np.maximum(x - 1, 0))[:, :-1] @ self._exits)

    def _moment(self, order: int) -> Estimate:
        # X = 1 + X' from any phase, so the binomial theorem gives each moment from the lower ones.
        visits, moments = sojourns(self._matrix, self._exits), [np.ones(len(self._alpha))]
        for k in range(1, order + 1):
            lower = sum((math.comb(k, j) * moments[j] for j in range(1, k)), 0 * moments[0])
            moments.append(visits @ (1 + self._matrix @ lower))
        return _moment_of(float(self._alpha @ moments[order]), order, self._accuracy)


def _tails_of(rows: Array, atom: float, accuracy: float) -> Tails:
    sf = rows[:, :-1].sum(1)
    return Tails(atom + rows[:, -1], sf, accuracy * sf)


def _moment_of(value: float, order: int, accuracy: float) -> Estimate:
    # All terms are non-negative, so a NaN can only be 0 x inf: the exits have underflowed.
    return Estimate(math.inf, 0.0) if not np.isfinite(value) else Estimate(value, order * accuracy * value)
