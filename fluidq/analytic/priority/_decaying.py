"""A law with a smooth, exponentially decaying tail, whose transform is costly."""

from collections.abc import Callable

import numpy as np

from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic._values import Estimate, Tails
from fluidq.analytic.distributions import Inverted
from fluidq.analytic.inversion import Curves, Effort, Inverse

_EFFORT = Effort(relative=1e-7, absolute=0.0, most=1536)  # the tail has no kinks, so it needs no longer series
_ROUNDING = 1e-15
_NOISE_SAFETY = 10
_SIX_DIGITS = 1e-6


class Decaying(Inverted):
    """Like `Inverted`, but that `killed` also takes s whose real part is negative, down to -`reach()`.

    The points within an octave then share their values of the transform, and far tails keep their digits.
    """

    def __init__(
        self, killed: Callable[[Array], Array], reach: Callable[[], float], mean: Estimate, cost: float, positive: float
    ) -> None:
        super().__init__(killed, mean, cost, positive)
        self._reach = reach
        self._inverse = Inverse(_Tail(killed, reach), self.scale, oscillations=lambda _: [])

    def _tails(self, x: Array) -> Tails:
        sf, error = self._inverse.at(x, np.zeros(len(x)), _EFFORT)
        sf = np.where(x > 0, sf, self._positive)
        return Tails(cdf=1 - sf, sf=sf, error=error + sf * self._mean.error / self._mean.value)

    def _moment(self, order: int) -> Estimate:
        """Read the moment off the transform on a circle well inside the reach.

        The coefficients of negative powers are 0, and so show the rounding, which grows with the driver's stiffness.
        """
        if order == 1:
            return self._mean
        radius = self._reach() / 2
        wanted, *zeros = np.abs(self._on_circle(radius, order, powers=[order - 1, -1, -2, -3]))
        relative_error = _NOISE_SAFETY * (max(zeros) + _ROUNDING) / wanted + self._mean.error / self._mean.value
        if not relative_error < _SIX_DIGITS:
            raise SolverError(f"moment {order} cannot be read off the transform to six digits")
        value = self._moment_from(wanted, radius, order)
        return Estimate(value, value * relative_error)


class _Tail(Curves):
    """P(X > x), whose transform is (1 - E exp(-s X)) / s."""

    may_decay = True

    def __init__(self, killed: Callable[[Array], Array], reach: Callable[[], float]) -> None:
        self._killed = killed
        self._reach = reach

    def transform(self, s: Array, points: Array) -> Array:
        converges = s.real > (-self._reach() if s.real.min(initial=0) < 0 else -np.inf)
        values = np.full(len(s), np.nan, dtype=s.dtype)
        if converges.any():
            values[converges] = self._killed(s[converges]) / s[converges]
        return values[:, None]
