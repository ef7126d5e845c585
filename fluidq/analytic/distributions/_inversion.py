"""Distributions known by their Laplace transform.

The tail is an alternating Fourier series along a vertical line (Abate and Whitt, 1995), summed with a smooth filter.
Terms are doubled until the sum settles, and the change under shorter filters is the error estimate. At a kink the
error falls only as 1 / terms, which that estimate shows.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic.distributions._distribution import Distribution, Estimate, Tails

Transform = Callable[[Array], Array]

_DAMPING = 11.5  # aliasing costs exp(-2 x this), and rounding grows by exp(this)
_FLOOR = 3e-10
_FEWEST = 48
_TARGET = 1e-8
_SMALL_COUNT = 64


@cache
def _filter(count: int) -> Array:
    """Euler's weights are best for a few terms of a smooth function. A wider slope shuts out distant kinks sooner."""
    from scipy import special

    k = np.arange(count)
    if count <= _FEWEST:
        return np.asarray(special.bdtrc(np.maximum(k - count // 2, -1), count - count // 2, 0.5))
    return np.asarray(special.erfc((k / count - 0.55) * 13) / 2)


def invert(transform: Transform, x: float, most: int, target: float = _TARGET) -> Estimate:
    """Return f(x) for a function bounded by 1, from its Laplace transform, using at most `most` terms."""
    terms = np.zeros(0)
    while True:
        k = np.arange(len(terms), max(_FEWEST, 2 * len(terms)))
        fresh = transform((_DAMPING + 1j * np.pi * k) / x).real * np.where(k == 0, 0.5, 1 - 2 * (k % 2))
        terms = np.append(terms, fresh * math.exp(_DAMPING) / x)
        sums = [float(terms[:count] @ _filter(count)) for count in (len(terms) * part // 8 for part in (8, 7, 6))]
        error = 3 * max(abs(sums[0] - sums[1]), abs(sums[0] - sums[2]))
        if not error > target or 2 * len(terms) > most:
            return Estimate(sums[0], error + _FLOOR)


class Inverted(Distribution):
    """A distribution given by `killed`, the function s -> 1 - E exp(-s X), its exact `mean`, and P(X > 0).

    `cost` is the rough time of one value of the transform. `atoms` are the places and masses of the atoms above 0.
    """

    def __init__(
        self, killed: Transform, mean: Estimate, cost: float, positive: float = 1.0, atoms: Array | None = None
    ) -> None:
        super().__init__()
        self._killed, self._mean, self._positive = killed, mean, positive
        atoms = np.zeros((2, 0)) if atoms is None else atoms
        self._places: Array = atoms[0]
        self._masses: Array = atoms[1]
        self.scale = mean.value / positive / 16 if 0 < mean.value < math.inf else 1.0
        self.cost = _FEWEST * cost
        self._most = int(min(3072, max(_FEWEST, 0.5 / cost)))

    def _smooth(self, s: Array) -> Array:
        return np.asarray(self._killed(s) + np.expm1(-np.outer(s, self._places)) @ self._masses)

    def _tail(self, x: float) -> Estimate:
        if x == 0:
            return Estimate(self._positive, _FLOOR)
        value, error = invert(lambda s: self._smooth(s) / s, x, self._most)
        return Estimate(value + self._masses[self._places > x * (1 + 1e-14)].sum(), error)

    def _tails(self, x: Array) -> Tails:
        sf, error = np.array([self._tail(each) for each in x]).T
        return Tails(1 - sf, sf, error)

    def density_inside(self, x: Array) -> Array:
        mass, nearby = self._positive - self._masses.sum(), np.maximum(x, 1e-9 * self.scale)
        return np.array([invert(lambda s, t=t: t * (mass - self._smooth(s)), t, self._most).value / t for t in nearby])  # type: ignore[misc]

    def _moment(self, order: int) -> Estimate:
        """Read the moment off the transform on a circle round 0, shrunk until no singularity is inside."""
        if order == 1 or self._mean.value in (0, math.inf):
            return self._mean
        count = 64 + 4 * order
        turns = np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)
        radius = self._positive / self._mean.value
        for _ in range(40):
            half = self._killed(radius * turns[: count // 2]) / (radius * turns[: count // 2])
            values = np.concatenate([half, half[::-1].conj()]) / self._mean.value
            terms = (values @ turns[:, None] ** -np.array([0, order - 1, -1, -2])).real / count
            noise = np.abs(terms[2:]).max() + 1e-15
            if noise < 1e-13 and abs(terms[0] - 1) < 1e-6:
                if not noise < 1e-6 * abs(terms[1]):
                    break
                value = abs(terms[1]) * math.factorial(order) * self._mean.value / np.float64(radius) ** (order - 1)
                return Estimate(value, value * (10 * noise / abs(terms[1]) + abs(terms[0] - 1) + 1e-10))
            radius /= 3
        raise SolverError(f"moment {order} cannot be read off the transform to six digits")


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
        return np.asarray(self._killed(s) / -np.expm1(-s))

    def _tail(self, x: float) -> Estimate:
        if x > _SMALL_COUNT:
            # The series repeats after 2 x terms, so the filter must close before x.
            if x < 4 * _FEWEST:
                return Estimate(self._by_fft(int(x), 4)[int(x)], 1e-10)
            return invert(self._generating, x, int(min(self._most, x)))
        if self._small is None:
            self._small = self._by_fft(_SMALL_COUNT, 6)
        return Estimate(self._small[int(x)], 1e-12)

    def _by_fft(self, largest: int, spread: int) -> Array:
        count = spread * largest
        damping = 30 / count
        values = self._generating(damping + 2j * np.pi * np.arange(count // 2 + 1) / count)
        return np.asarray(np.fft.irfft(values, count) * np.exp(damping * np.arange(count)))
