"""A tail that is a Poisson mixture, which is the form that both methods for countable drivers give."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from fluidq._types import Array
from fluidq.analytic.distributions._distribution import Distribution, Estimate, Tails


def poisson_window(mean: float) -> tuple[int, Array]:
    """Return the first index and the weights of all the Poisson probabilities above 1e-300, formed from the mode."""
    mode, width = int(mean), int(38 * math.sqrt(mean)) + 250
    above = np.cumprod(mean / np.arange(mode + 1, mode + width))
    below = np.cumprod(np.arange(mode, max(mode - width, 0), -1) / mean) if mode else above[:0]
    weights = np.concatenate([below[::-1], [1.0], above])
    return mode - len(below), weights / weights.sum()


class PoissonMixture(Distribution):
    """P(X > x) is the mean of c(N), for N Poisson with mean `rate` x.

    `terms(n)` returns c(0), c(1), ...: at least n of them, or all that are not zero.
    """

    def __init__(self, rate: float, terms: Callable[[float], Array], absolute: float, relative: float) -> None:
        super().__init__()
        self._rate, self._terms, self._absolute, self._relative = rate, terms, absolute, relative
        self.scale = 1 / rate

    def _mixed(self, x: Array, change: Callable[[Array], Array]) -> Array:
        means = x * self._rate
        terms = change(self._terms(means[-1] + 38 * math.sqrt(means[-1]) + 252))
        result = np.zeros(len(x))
        for index in np.flatnonzero(means - 40 * np.sqrt(means) < len(terms)):
            first, weights = poisson_window(means[index])
            used = terms[first : first + len(weights)]
            result[index] = used @ weights[: len(used)]
        return result

    def _tails(self, x: Array) -> Tails:
        sf = self._mixed(x, lambda terms: terms)
        return Tails(1 - sf, sf, self._absolute + self._relative * sf)

    def density_inside(self, x: Array) -> Array:
        return self._mixed(x, lambda terms: -self._rate * np.diff(terms, append=0))

    def _moment(self, order: int) -> Estimate:
        count = 1024
        while True:
            terms = self._terms(count)
            factors = order * special.poch(np.arange(1, len(terms) + 1), order - 1) / np.float64(self._rate) ** order
            value = terms @ factors
            if len(terms) < count or terms[-1] * factors.sum() < 1e-14 * value:
                return Estimate(value, self._absolute * factors.sum() + order * self._relative * value)
            count = 2 * len(terms)
