"""A tail that is a Poisson mixture, which is the form that both methods for countable drivers give."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from fluidq._types import Array
from fluidq.analytic.distributions._distribution import Distribution
from fluidq.analytic.distributions._values import Estimate, Tails

# Poisson probabilities are below 1e-300 once they are this many standard deviations, and terms, from the mode.
_DEVIATIONS = 38
_TERMS = 250
_FIRST_COUNT = 1024  # terms of a moment's sum, which are doubled until the last ones no longer count
_SPENT = 1e-14


def poisson_window(mean: float) -> tuple[int, Array]:
    """Return the first index and the weights of all the Poisson probabilities above 1e-300, formed from the mode."""
    mode = int(mean)
    width = int(_DEVIATIONS * math.sqrt(mean)) + _TERMS
    above = np.cumprod(mean / np.arange(mode + 1, mode + width))
    below = np.cumprod(np.arange(mode, max(mode - width, 0), -1) / mean) if mode else np.zeros(0)
    weights = np.concatenate([below[::-1], [1.0], above])
    return mode - len(below), weights / weights.sum()


class PoissonMixture(Distribution):
    """P(X > x) is the mean of c(N), for N Poisson with mean `rate` x.

    `terms(n)` returns c(0), c(1), ...: at least n of them, or all that are not zero. Each has an `absolute` and a
    `relative` error. Terms below the absolute error may be left out, and may then take `fading` more to fall by 1 / e.
    """

    def __init__(
        self, rate: float, terms: Callable[[float], Array], absolute: float, relative: float, fading: float = 0.0
    ) -> None:
        super().__init__()
        self._rate = rate
        self._terms = terms
        self._absolute = absolute
        self._relative = relative
        self._fading = fading
        self.scale = 1 / rate

    def _terms_up_to(self, x: float) -> Array:
        mean = x * self._rate
        return self._terms(mean + _DEVIATIONS * math.sqrt(mean) + _TERMS + 2)

    def _mixed(self, x: Array, terms: Array) -> Array:
        means = x * self._rate
        result = np.zeros(len(x))
        meets_a_term = means - (_DEVIATIONS + 2) * np.sqrt(means) < len(terms)
        for index in np.flatnonzero(meets_a_term):
            first, weights = poisson_window(means[index])
            used = terms[first : first + len(weights)]
            result[index] = used @ weights[: len(used)]
        return result

    def _tails(self, x: Array) -> Tails:
        sf = self._mixed(x, self._terms_up_to(x[-1]))
        return Tails(cdf=1 - sf, sf=sf, error=self._absolute + self._relative * sf)

    def density_inside(self, x: Array) -> Array:
        falls = -np.diff(self._terms_up_to(x[-1]), append=0)
        return self._mixed(x, self._rate * falls)

    def _moment(self, order: int) -> Estimate:
        """E X^k is the sum of c(n) k (n + 1) ... (n + k - 1) / rate^k."""
        count = _FIRST_COUNT
        while True:
            terms = self._terms(count)
            rising_factorials = special.poch(np.arange(1, len(terms) + 1), order - 1)
            factors = order * rising_factorials / np.float64(self._rate) ** order
            value = terms @ factors
            if len(terms) < count or terms[-1] * factors.sum() < _SPENT * value:
                unseen = math.factorial(order) * (np.float64(self._fading) / self._rate) ** order
                return Estimate(value, self._absolute * (factors.sum() + unseen) + order * self._relative * value)
            count = 2 * len(terms)
