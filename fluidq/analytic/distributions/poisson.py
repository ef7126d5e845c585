"""A tail that is a Poisson mixture, which is the form that both methods for countable drivers give."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from fluidq._types import Array
from fluidq.analytic._values import Estimate, Tails
from fluidq.analytic.distributions._distribution import Distribution
from fluidq.analytic.distributions._levels import Joint, outside_too
from fluidq.analytic.drivers import Chain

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


class Terms(NamedTuple):
    """`of(weights, n)` returns c(0), c(1), ...: at least n of them, or all that are not zero.

    `weights` is what each moving state counts for, per unit of distance. Each term has an `absolute` and a `relative`
    error.
    """

    of: Callable[[Array, float], Array]
    absolute: float
    relative: float


class PoissonMixture(Distribution, Joint):
    """The level of a chain, where P(level > x) is the mean of c(N), for N Poisson with mean `rate` x.

    Terms below their absolute error may be left out, and may then take `fading` more to fall by 1 / e.
    """

    joint_keeps_digits = False

    def __init__(self, chain: Chain, rate: float, terms: Terms, fading: float = 0.0) -> None:
        super().__init__()
        self._chain = chain
        self._rate = rate
        self._terms_of, self._absolute, self._relative = terms
        self._times = chain.per_distance(np.ones((len(chain.rates), 1)))[:, 0]
        self._fading = fading
        self.scale = 1 / rate

    def _terms_up_to(self, x: float, weights: Array | None = None) -> Array:
        mean = x * self._rate
        count = mean + _DEVIATIONS * math.sqrt(mean) + _TERMS + 2
        return self._terms_of(self._times if weights is None else weights, count)

    def by_state(self, x: Array) -> tuple[Array, Array]:
        heights = np.nan_to_num(np.maximum(x.ravel(), 0), posinf=0.0)
        by_state = self._chain.per_distance(np.eye(len(self._chain.rates)))
        above = np.column_stack([self._mixed(heights, self._terms_up_to(heights.max(), each)) for each in by_state.T])
        return outside_too(x, np.maximum(self._chain.shares - above, 0), above, self.top)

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
            terms = self._terms_of(self._times, count)
            rising_factorials = special.poch(np.arange(1, len(terms) + 1), order - 1)
            factors = order * rising_factorials / np.float64(self._rate) ** order
            value = terms @ factors
            if len(terms) < count or terms[-1] * factors.sum() < _SPENT * value:
                unseen = math.factorial(order) * (np.float64(self._fading) / self._rate) ** order
                return Estimate(value, self._absolute * (factors.sum() + unseen) + order * self._relative * value)
            count = 2 * len(terms)
