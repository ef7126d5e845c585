"""The stationary level: the rows of the recursion settle, and the last one is the terms of a Poisson mixture."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fluidq import _limits
from fluidq._chains import fundamental_matrix, off_diagonal
from fluidq._errors import UsageError
from fluidq._types import Array
from fluidq.analytic._answers import ChainAnswers, minus
from fluidq.analytic.distributions import Distribution, Estimate, Joint
from fluidq.analytic.distributions.poisson import PoissonMixture, Terms
from fluidq.analytic.drivers import Chain
from fluidq.analytic.uniformization._triangle import UPDATES, Triangle

_ADVICE = "raise tol, or use 'doubling'"
_NEGLIGIBLE = 1e-4  # of the gap at which the rows count as settled: a row ends where its terms are below this
_ROUNDING = 2e-15  # no smaller gap can be seen
_BEYOND_CUT = 1e-3  # of `tol`: an infinite driver is cut where less than this lies beyond
_OVERSHOOT = 16  # rows are made in batches of one in this many, so that few are made past the last one needed
_LARGEST_BATCH = 64
_OVERHEAD = 20  # of a row, in units of the work for one k


class Uniformization(ChainAnswers):
    """The level of an infinite buffer. `tol` is met in practice, but is not a proved bound."""

    def __init__(self, chain: Chain, tol: float) -> None:
        super().__init__(chain)
        self._tol = tol
        self._triangle = triangle = Triangle(chain, negligible=0.0)
        self._rising = triangle.xi[: triangle.ups].sum()
        times = chain.per_distance(np.ones((len(chain.rates), 1)))[:, 0]
        self._time_per_distance = triangle.xi @ times
        self._weights = times / self._time_per_distance

        # The paper's rule for stopping, with epsilon (1 - load) / 2 in place of epsilon.
        load = self._rising / triangle.xi[triangle.ups :].sum()
        self._gap = tol * (1 - load) / 2 / self._weights.max()
        if self._gap < _ROUNDING * self._rising:
            raise UsageError(f"tol = {tol:g} is below what rounding lets this method reach on this model")
        triangle.negligible = self._gap * _NEGLIGIBLE
        self.work = max(self._area_of_diffusion(), self._area_of_long_climbs()) * triangle.moves.nnz
        _limits.enforce(self.work, _limits.SERIES_WORK, UPDATES, _ADVICE)

    def _area_of_diffusion(self) -> float:
        """The terms to expect in all rows, from the Brownian motion with the queue's drift and variance."""
        triangle = self._triangle
        xi = triangle.xi
        signs = np.where(np.arange(len(xi)) < triangle.ups, 1.0, -1.0)
        drift = xi @ signs
        deviations = signs - drift
        future_deviations = np.linalg.solve(np.eye(len(xi)) - triangle.moves.toarray() + xi, deviations)
        variance = 1 + 2 * abs(xi @ (deviations * future_deviations))
        rows = 2 * variance / drift**2 * max(-math.log(self._gap), 1)
        return float(rows * rows * abs(drift) / 4)

    def _area_of_long_climbs(self) -> float:
        """The same from the longest climb that is not too rare to matter, and the way down from it."""
        triangle = self._triangle
        longest_climbs = self._mean_climbs * np.log(np.maximum(triangle.xi[: triangle.ups] / self._gap, 1))
        rows = 2 * longest_climbs.max(initial=0)
        return float(rows * rows / 4)

    @cached_property
    def _mean_climbs(self) -> Array:
        """The mean number of steps until a climb ends, from each rising state."""
        moves, ups = self._triangle.moves.toarray(), self._triangle.ups
        return np.asarray(fundamental_matrix(off_diagonal(moves[:ups, :ups]), moves[:ups, ups:].sum(1)).sum(1))

    @property
    def drift(self) -> Estimate:
        value, error = super().drift
        return Estimate(value, error + self._tol * _BEYOND_CUT * np.abs(self.chain.rates).max())

    def details(self) -> dict[str, Any]:
        self.get("level")
        return {**super().details(), "terms": self._triangle.n}

    @cached_property
    def level(self) -> Distribution:
        """In the steady state, the level falls towards 0 as much as it rises. Rows are made until that nearly holds."""
        triangle = self._triangle
        spent = 0
        while self._rising - triangle.row[triangle.ups :, 0].sum() > self._gap:
            steps = min(1 + triangle.n // _OVERSHOOT, _LARGEST_BATCH)
            triangle.advance(steps)
            spent += steps * (triangle.width + _OVERHEAD) * triangle.moves.nnz
            _limits.enforce(spent, 2 * _limits.SERIES_WORK, UPDATES, _ADVICE)
        tail = Terms(lambda weights, _: weights @ triangle.row / self._time_per_distance, self._tol, relative=0.0)
        return PoissonMixture(self.chain, triangle.rate, tail, fading=self._mean_climbs.max())

    @property
    def p_empty(self) -> Estimate:
        return Estimate(self.level.cdf(0), self._tol)

    @property
    def shortfall_rate(self) -> Estimate:
        return minus(self.drift)

    @property
    def p_shortfall(self) -> Estimate:
        assert isinstance(self.level, Joint)
        return Estimate(self.level.joint_cdf(0.0)[self.chain.down].sum(), self._tol)
