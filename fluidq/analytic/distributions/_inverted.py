"""Distributions known by their Laplace transform."""

import math
from collections.abc import Callable

import numpy as np

from fluidq._errors import SolverError
from fluidq._progress import tracked
from fluidq._types import Array
from fluidq.analytic._values import Estimate, Tails, Values
from fluidq.analytic.distributions._distribution import Distribution
from fluidq.analytic.inversion import EULER_TERMS, invert, invert_sequence

Transform = Callable[[Array], Array]

_FLOOR = 3e-10  # what aliasing and rounding leave
_SETTLED = 1e-8  # a series with a smaller error has settled
_MOST = 3072  # terms
_SECONDS = 0.5  # a point may take about this long, if its terms are slow
_SAME_PLACE = 1e-14  # a point this near an atom, relatively, is on it
_NEAR_ZERO = 1e-9  # of the scale: where the density at 0 is taken, as the series needs a positive point

# Moments are read off a circle round 0.
_CIRCLE_POINTS = 64  # and four more for each order; at half the radius of convergence, their aliases are 2^-64
_SHRINKING, _SHRINKINGS = 3, 40
_ANALYTIC = 1e-13  # coefficients of negative powers below this show that no singularity is inside
_SIX_DIGITS = 1e-6
_ROUNDING = 1e-15
_NOISE_SAFETY = 10
_MOMENT_FLOOR = 1e-10

_SMALL_COUNT = 64  # counts up to this share one FFT


class Inverted(Distribution):
    """A distribution given by `killed`, the function s -> 1 - E exp(-s X), its exact `mean`, and P(X > 0).

    `cost` is the rough time of one value of the transform. `atoms` are the places and masses of the atoms above 0.
    """

    def __init__(
        self, killed: Transform, mean: Estimate, cost: float, positive: float = 1.0, atoms: Array | None = None
    ) -> None:
        super().__init__()
        self._killed = killed
        self._mean = mean
        self._positive = positive
        places, masses = np.zeros((2, 0)) if atoms is None else list(atoms)
        self._places: Array = places
        self._masses: Array = masses
        self._most = int(np.clip(_SECONDS / cost, EULER_TERMS, _MOST))
        self.cost = EULER_TERMS * cost
        if 0 < mean.value < math.inf:
            self.scale = mean.value / positive / 16

    def _smooth(self, s: Array) -> Array:
        """`killed` without the atoms, which no series could sum."""
        of_atoms = -np.expm1(-np.outer(s, self._places)) @ self._masses
        return np.asarray(self._killed(s) - of_atoms)

    def _tail(self, x: float) -> Estimate:
        if x == 0:
            return Estimate(self._positive, _FLOOR)
        smooth = invert(lambda s: self._smooth(s) / s, x, self._most)
        later_atoms = self._masses[self._places > x * (1 + _SAME_PLACE)].sum()
        return Estimate(smooth.value + later_atoms, smooth.error)

    def _tails(self, x: Array) -> Tails:
        sf, error = np.array([self._tail(each) for each in tracked(x)]).T
        only_noise = (np.abs(sf) < error / 2) & (error < _SETTLED)
        error = np.where(only_noise, error + np.abs(sf), error)
        sf = np.where(only_noise, 0.0, sf)
        return Tails(cdf=1 - sf, sf=sf, error=error)

    def density_inside(self, x: Array) -> Array:
        return np.array([self._density_at(each) for each in np.maximum(x, _NEAR_ZERO * self.scale)])

    def _density_at(self, x: float) -> float:
        """`invert` wants a function of size 1, which x times the density is."""
        mass = self._positive - self._masses.sum()
        return invert(lambda s: x * (mass - self._smooth(s)), x, self._most).value / x

    def _laplace(self, s: Array) -> Values:
        killed = self._killed(s.astype(complex)).real
        accuracy = self._mean.error / self._mean.value if 0 < self._mean.value < math.inf else _MOMENT_FLOOR
        return Values(1 - killed, accuracy * np.minimum(killed, 1 - killed) + _NOISE_SAFETY * _ROUNDING)

    def _moment(self, order: int) -> Estimate:
        """Read the moment off the transform on a circle round 0, shrunk until no singularity is inside."""
        mean = self._mean.value
        if order == 1 or mean in (0, math.inf):
            return self._mean
        radius = self._positive / mean
        for _ in range(_SHRINKINGS):
            constant, wanted, *of_negative_powers = self._on_circle(radius, order, powers=[0, order - 1, -1, -2])
            noise = np.abs(of_negative_powers).max() + _ROUNDING
            if noise < _ANALYTIC and abs(constant - 1) < _SIX_DIGITS:
                if not noise < _SIX_DIGITS * abs(wanted):
                    break
                value = self._moment_from(wanted, radius, order)
                relative_error = _NOISE_SAFETY * noise / abs(wanted) + abs(constant - 1) + _MOMENT_FLOOR
                return Estimate(value, value * relative_error)
            radius /= _SHRINKING
        raise SolverError(f"moment {order} cannot be read off the transform to six digits")

    def _on_circle(self, radius: float, order: int, powers: list[int]) -> Array:
        """Cauchy's integral, by the trapezoid rule: the coefficients of (s / radius)^power in killed(s) / (s E X)."""
        count = _CIRCLE_POINTS + 4 * order
        turns = np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)
        s = radius * turns[: count // 2]
        upper_half = self._killed(s) / s
        values = np.concatenate([upper_half, upper_half[::-1].conj()]) / self._mean.value
        return np.asarray((values @ turns[:, None] ** -np.array(powers)).real / count)

    def _moment_from(self, coefficient: float, radius: float, order: int) -> float:
        """That of the power n - 1 is radius^(n - 1) E X^n / (n! E X), up to its sign."""
        return float(abs(coefficient) * math.factorial(order) * self._mean.value / np.float64(radius) ** (order - 1))


class InvertedCount(Inverted):
    """A count given by its transform. Small counts come from one FFT, and large ones from the filtered series."""

    whole = True

    def __init__(self, killed: Transform, mean: Estimate, cost: float) -> None:
        super().__init__(killed, mean, cost)
        self.scale = 1.0
        self._small: Array | None = None

    def density_inside(self, x: Array) -> Array:
        return Distribution.density_inside(self, x)

    def _generating(self, s: Array) -> Array:
        """The sum of P(X > k) exp(-s k)."""
        return np.asarray(self._killed(s) / -np.expm1(-s))

    def _tail(self, x: float) -> Estimate:
        count = int(x)
        if count <= _SMALL_COUNT:
            if self._small is None:
                self._small = invert_sequence(self._generating, length=6 * _SMALL_COUNT)
            return Estimate(self._small[count], error=1e-12)
        if count < 4 * EULER_TERMS:
            return Estimate(invert_sequence(self._generating, length=4 * count)[count], error=1e-10)
        # The series repeats after 2 x terms, so the filter must close before x.
        return invert(self._generating, x, min(self._most, count))
