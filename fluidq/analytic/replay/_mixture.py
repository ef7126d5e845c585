"""The empirical laws of a replay."""

import math

import numpy as np

from fluidq._types import Array
from fluidq.analytic.distributions import Distribution, Estimate, Limit, Tails, Values

ACCURACY = 1e-12  # what rounding may leave in a sum over the rows
_FINEST = 1 / 16  # of the largest value: the law's `scale`, from which a search for a quantile sets out


class Mixture(Distribution):
    """A mixture, by `weights`, of uniform laws between `one` end and the `other`. Equal ends are an atom.

    The level along a straight piece is such a law. An atom may be at infinity. `doubt` is the share of the mass
    that may be misplaced.
    """

    doubt = 0.0

    def __init__(self, one: Array, other: Array | None = None, weights: Array | None = None, *, whole: bool = False):
        super().__init__()
        other = one if other is None else other
        weights = np.ones(len(one)) if weights is None else weights
        is_finite = one < math.inf
        self._low = np.minimum(one, other)[is_finite]
        self._high = np.maximum(one, other)[is_finite]
        self._masses = weights[is_finite] / weights.sum()
        self._never = float(weights[~is_finite].sum() / weights.sum())
        self.whole = whole
        self.top = math.inf if self._never else float(self._high.max())
        self.scale = float(self._high.max(initial=0)) * _FINEST or 1.0
        self.at_infinity = Limit(cdf=1 - self._never, sf=self._never, error=0.0)

    def _tails(self, x: Array) -> Tails:
        below, above = np.zeros(len(x)), np.full(len(x), self._never)
        for index, point in enumerate(x):
            is_across = (self._low < point) & (point < self._high)
            low, high, masses = self._low[is_across], self._high[is_across], self._masses[is_across]
            below[index] += self._masses[self._high <= point].sum() + masses @ ((point - low) / (high - low))
            above[index] += self._masses[(point < self._high) & ~is_across].sum()
            above[index] += masses @ ((high - point) / (high - low))
        return Tails(cdf=below, sf=above, error=ACCURACY * above + self.doubt)

    def density_inside(self, x: Array) -> Array:
        if self.whole:
            return super().density_inside(x)
        heights = self._masses / (self._high - self._low)
        return np.array([heights[(self._low <= point) & (point < self._high)].sum() for point in x])

    def _moment(self, order: int) -> Estimate:
        """The uniform law on [a, b] has E X^n = (a^n + a^(n-1) b + ... + b^n) / (n + 1)."""
        powers = sum(self._low**k * self._high ** (order - k) for k in range(order + 1))
        moment = float(self._masses @ powers) / (order + 1)
        return Estimate(moment, ACCURACY * moment + self.doubt * float(self._high.max()) ** order)

    def _laplace(self, s: Array) -> Values:
        """The uniform law on [a, a + w] has E exp(-s X) = exp(-s a) (1 - exp(-s w)) / (s w)."""
        from scipy.special import exprel

        widths = self._high - self._low
        values = np.array([self._masses @ (np.exp(-each * self._low) * exprel(-each * widths)) for each in s])
        return Values(values, ACCURACY * values + self.doubt)
