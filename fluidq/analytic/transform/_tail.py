"""A distribution known only by numerical values of its tail."""

import math

import numpy as np

from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic.distributions import Distribution, Estimate, Tails

_THREE_DIGITS = 1e-3
_NEGLIGIBLE = 1e-8  # a probability with a smaller error than this is given even if it has no three digits
_WIDTHS = np.array([1e-3, 2.5e-4])  # of the differences that give the density, in units of the scale
_SLOPE_WEIGHTS = np.array([1.5, -2, 0.5])  # minus the derivative at the first of three points, to second order
_DENSITY_ERROR = 1e-4  # over the scale
_NEAR_ZERO = 1e-9  # of the scale
_CLEAR = 30  # the tail is integrated while it is this many times its error


def vouched(value: Array, error: Array, unit: float = 0.0) -> Estimate:
    """Return a number that has three digits; or, if it is `unit` times a probability, one that is negligible."""
    if error <= _THREE_DIGITS * abs(value):
        return Estimate(value.item(), error.item())
    if error <= _NEGLIGIBLE * unit:
        chance, chance_error = without_noise(value / unit, error / unit)
        return Estimate(unit * chance.item(), unit * chance_error.item())
    raise SolverError("the method 'transform' cannot reach three digits for this model; `simulate` still works")


def without_noise(value: Array, error: Array) -> tuple[Array, Array]:
    """Return probabilities, with 0 for those that are tiny and cannot be told from it."""
    noise = (value <= error) & (error <= _NEGLIGIBLE)
    return np.where(noise, 0.0, value), np.where(noise, error + np.maximum(value, 0), error)


class ByTail(Distribution):
    """A quantity whose moments of order `index` and above are infinite. `scale` is the size of its finest detail.

    A known `mean` spares an integral.
    """

    def __init__(self, scale: float, index: float, top: float = math.inf, mean: Estimate | None = None) -> None:
        super().__init__()
        self._mean = mean
        self.scale = min(scale, top)
        self.top = top
        self._index = index if top == math.inf else math.inf

    def _positive_tail(self, x: Array) -> tuple[Array, Array]:
        """P(X > x) and its error for x > 0, of a quantity that is never 0."""
        raise NotImplementedError

    def _tails(self, x: Array) -> Tails:
        sf, error = np.ones(len(x)), np.zeros(len(x))
        if x[-1] > 0:
            sf[x > 0], error[x > 0] = without_noise(*self._positive_tail(x[x > 0]))
        return Tails(cdf=1 - sf, sf=sf, error=error)

    def density_inside(self, x: Array) -> Array:
        """One-sided differences of two widths, which must agree. Just under the top they look back."""
        start = np.clip(x, _NEAR_ZERO * self.scale, self.top * (1 - _NEAR_ZERO))
        looks_back = start + 3 * _WIDTHS[0] * self.scale >= self.top
        steps = np.where(looks_back, -self.scale, self.scale)[:, None] * _WIDTHS
        points = start[:, None, None] + steps[:, :, None] * np.arange(3)
        wide, narrow = (self.sf(points) @ _SLOPE_WEIGHTS / steps).T
        if np.any(np.abs(wide - narrow) > _DENSITY_ERROR / self.scale):
            raise SolverError("the density cannot be vouched for so near a kink or an atom; use cdf or sf")
        return np.asarray(narrow)

    def _moment(self, order: int) -> Estimate:
        if order >= self._index:
            return Estimate(math.inf, 0.0)
        value, error = self._mean if order == 1 and self._mean else self._finite_moment(order)
        if not error <= _THREE_DIGITS * value:
            raise SolverError(
                f"the method 'transform' cannot reach three digits of moment {order}; use sf, or `simulate`"
            )
        return Estimate(value, error)

    def _finite_moment(self, order: int) -> Estimate:
        """Integrate the tail. What lies further out is judged as if it went on as the power law of its last octave."""
        value, error = super()._moment(order)
        last_octave = self._panels(order)[-2:]
        tails = self.tails_at(last_octave)
        last = tails.sf[1] + tails.error[1]
        power = min(math.log2(max(tails.sf[0] / last, 1)), self._index)
        further = order * last * last_octave[1] ** order / (power - order) if power > order else math.inf
        return Estimate(value, error + further)

    def _panels(self, order: int) -> Array:
        """Go out while the tail stands clear of its error."""
        edges = [0.0, self.scale]
        while True:
            edges.append(2 * edges[-1])
            tails = self.tails_at(edges[-1])
            if not tails.sf > _CLEAR * tails.error:
                return np.array(edges)
