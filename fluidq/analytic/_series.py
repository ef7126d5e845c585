"""The series of Sericola and Tuffin, for an infinite buffer and one state of negative rate.

It runs on pi_j - b_j(n), so that nothing is subtracted and far tails keep their digits, and at the least Poisson rate
that serves. Zero rates are censored as in the paper's appendix. No term that counts is left out.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from fluidq import _limits
from fluidq._errors import SolverError
from fluidq._jit import kernel
from fluidq._types import Array
from fluidq.analytic._answers import ChainAnswers
from fluidq.analytic.distributions import Distribution, Estimate
from fluidq.analytic.distributions.poisson import PoissonMixture
from fluidq.analytic.drivers import Chain


class Series(ChainAnswers):
    """The level, with an absolute error below `tol`."""

    def __init__(self, chain: Chain, tol: float) -> None:
        super().__init__(chain)
        off, exits = chain.unit.rising
        leaving = off.sum(1) + exits
        self._tol, self._rate = tol, leaving.max()
        self._moves = sparse.csc_matrix(off / self._rate + np.diag(1 - leaving / self._rate))
        self._restarts = chain.unit.mirrored.peaks[0] / self._rate
        self._weights = chain.per_distance(np.ones((len(chain.rates), 1)))[:, 0]
        self._flows = (chain.shares * chain.rates)[chain.up]
        self._known = np.zeros(0)

    @property
    def p_empty(self) -> Estimate:
        """Lemma 1, with the time in zero-rate states added."""
        drift = self.drift
        return Estimate(-drift.value * self._weights[-1], drift.error * self._weights[-1])

    @cached_property
    def level(self) -> Distribution:
        return PoissonMixture(self._rate, self._terms, 0.0, self.chain.accuracy)

    def _terms(self, count: float) -> Array:
        moves, weights = self._moves, self._weights[:-1] + self._weights[-1]
        if len(self._known) < count and self._flows.any():
            # Past this many terms, the slowest possible decay has still run out of floating-point range.
            count = min(count, 1e3 * self._rate * self._mean_bound)
            _limits.enforce(count * (moves.nnz + 50), _limits.SERIES_WORK, "updates of the series", "use 'doubling'")
            if count * 2e-17 > self._tol:
                raise SolverError(f"rounding over {count:.0f} terms may pass tol = {self._tol:g}; use 'doubling'")
        parts = [self._known]
        while sum(map(len, parts)) < count and self._flows.any():
            parts.append(np.zeros(min(4096, 1 + 10**8 // (moves.nnz + 1))))
            _advance(self._flows, moves.indptr, moves.indices, moves.data, self._restarts, weights, parts[-1])
        self._known = np.concatenate(parts)
        return self._known

    @cached_property
    def _mean_bound(self) -> float:
        """The largest mean height, over the rising states, to which the flows persist: (-K)^-1 1."""
        k = self._moves.toarray() + self._restarts - np.eye(len(self._flows))
        return float(np.abs(np.linalg.solve(-k * self._rate, np.ones(len(k)))).max())


@kernel
def _advance(
    flows: Array, starts: Array, sources: Array, shares: Array, restarts: Array, weights: Array, out: Array
) -> None:
    """Eq. (3) for the rising states and eq. (4) for the falling one, on r_j (pi_j - b_j(n))."""
    for n in range(len(out)):
        old, falling = flows.copy(), flows.sum()
        for j in range(len(flows)):
            out[n] += old[j] * weights[j]
            total = falling * restarts[j]
            for entry in range(starts[j], starts[j + 1]):
                total += old[sources[entry]] * shares[entry]
            flows[j] = total if total > 1e-305 else 0.0
