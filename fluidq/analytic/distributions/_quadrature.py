"""The laws whose transform has no closed form.

It is a trapezoid sum in the logarithm of the duration, along a ray that is turned so that the integrand does not
oscillate. The rule then converges geometrically; the steps and ranges below give about 3e-14.
"""

import math

import numpy as np
from scipy import special

from fluidq._types import Array
from fluidq.analytic.distributions._law import Law, shifted

_SECONDS = 2e-5
_STEP = 0.14  # in the logarithm
_WIDEST_TURN = np.pi / 4  # a wider one would make the density oscillate instead
_ANGLE_STEP = np.pi / 16  # points whose angles round to the same multiple of this share a ray
_SMALLEST_LOG = -36  # exp(this) is below rounding
_UNSEEN_POWER = 1e-17  # exp(-this) rounds to 1


class _ByQuadrature(Law):
    cost = _SECONDS

    def _rule(self, angle: float) -> tuple[Array, Array]:
        """Durations on a ray that suits an s of this angle, and their weights up to a factor."""
        raise NotImplementedError

    def killed(self, s: Array) -> Array:
        result = np.full(s.shape, np.nan, dtype=complex)
        angles = np.round(np.angle(s) / _ANGLE_STEP) * _ANGLE_STEP
        for angle in np.unique(angles):
            durations, weights = self._rule(angle)
            chosen = angles == angle
            result[chosen] = -special.expm1(-np.outer(s[chosen], durations)) @ weights / weights.sum()
        return result


def _turned(grid: Array, turn: float, widest: float) -> Array:
    return np.asarray(grid - 1j * np.clip(turn, -widest, widest))


class Weibull(_ByQuadrature):
    """Z = size E^(1 / shape), with E exponential."""

    _LARGEST_LOG = 5  # of E
    _FURTHEST_LOG, _FINE_STEP = 12, 0.005  # for `growth`

    def __init__(self, shape: float, mean: float) -> None:
        self._shape = shape
        self._size = mean / math.gamma(1 + 1 / shape)
        self.mean = mean
        self.square = self._size**2 * math.gamma(1 + 2 / shape)
        self.scale = self._size * min(shape, 1.3 / shape)  # the second is about the standard deviation

    def sf(self, x: Array) -> Array:
        return np.asarray(np.exp(-((x / self._size) ** self._shape)))

    def excess(self, x: Array) -> Array:
        power = (x / self._size) ** self._shape
        surely_above = power < _UNSEEN_POWER  # it may have underflowed
        return np.where(surely_above, self.mean - x, self.mean * special.gammaincc(1 / self._shape, power))

    def growth(self, theta: float) -> float:
        """A shape above 1 makes the tail light. The integrand's peak then moves out, and narrows."""
        if theta < 0 or self._shape < 1:
            return super().growth(theta)
        log_e = np.arange(_SMALLEST_LOG, self._FURTHEST_LOG, self._FINE_STEP)
        exponents = theta * self._size * np.exp(log_e / self._shape)
        terms = np.exp(exponents + log_e - np.exp(log_e)) * -np.expm1(-exponents)
        return float(self._FINE_STEP * terms.sum())

    def _rule(self, angle: float) -> tuple[Array, Array]:
        grid = np.arange(_SMALLEST_LOG, self._LARGEST_LOG, _STEP * min(1, 2 * self._shape))
        log_e = _turned(grid, self._shape * angle, _WIDEST_TURN)
        durations = self._size * np.exp(log_e / self._shape)
        return durations, np.exp(log_e - np.exp(log_e))


class Lognormal(_ByQuadrature):
    """Z = median exp(sigma N), with N standard normal."""

    _DEVIATIONS = 9.5
    _NORMAL_STEP = 0.2
    _NORMAL_TURN = 2  # the weights grow by exp(turn^2 / 2), and so does rounding

    def __init__(self, mean: float, cv: float) -> None:
        self._sigma = math.sqrt(math.log1p(cv**2))
        self._median = mean / math.hypot(1, cv)
        self.mean = mean
        self.square = mean**2 * (1 + cv**2)
        self.scale = self._median * min(self._sigma, 1 / self._sigma)

    def _normal_at(self, x: Array) -> Array:
        return np.asarray(np.log(x / self._median) / self._sigma)

    def sf(self, x: Array) -> Array:
        return np.asarray(special.ndtr(-self._normal_at(x)))

    def excess(self, x: Array) -> Array:
        mean_above = self.mean * special.ndtr(self._sigma - self._normal_at(x))
        return np.asarray(mean_above - x * self.sf(x))

    def _rule(self, angle: float) -> tuple[Array, Array]:
        step = self._NORMAL_STEP / max(self._sigma, 1)
        grid = np.arange(-self._DEVIATIONS, self._DEVIATIONS + self._sigma, step)
        normal = _turned(grid, angle / self._sigma, self._NORMAL_TURN)
        durations = self._median * np.exp(self._sigma * normal)
        return durations, np.exp(-normal * normal / 2)


class Pareto(_ByQuadrature):
    """Z = least (1 + Y), with P(Y > y) = (1 + y)^-shape."""

    _RAREST_LOG = 60  # the sum leaves out a mass of exp(-this), which must not show even where s is 1e-12

    def __init__(self, shape: float, mean: float) -> None:
        self._least = mean * (1 - 1 / shape)
        self.index = shape
        self.mean = mean
        self.square = self._least**2 * shape / (shape - 2) if shape > 2 else math.inf
        self.corners = (self._least,)
        self.scale = self._least * min(1, 3 / shape)

    def sf(self, x: Array) -> Array:
        return np.asarray(np.maximum(x / self._least, 1) ** -self.index)

    def excess(self, x: Array) -> Array:
        return np.where(x < self._least, self.mean - x, x * self.sf(x) / (self.index - 1))

    def _rule(self, angle: float) -> tuple[Array, Array]:
        """The rule is for the part above the least value."""
        grid = np.arange(_SMALLEST_LOG - math.log(self.index), 1 + self._RAREST_LOG / self.index, _STEP)
        log_y = _turned(grid, angle, _WIDEST_TURN)
        y = np.exp(log_y)
        weights = np.exp(log_y - (self.index + 1) * special.log1p(y))
        return self._least * y, weights

    def killed(self, s: Array) -> Array:
        return shifted(super().killed(s), s, self._least)
