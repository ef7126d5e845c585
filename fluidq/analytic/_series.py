"""The series of Sericola and Tuffin, for an infinite buffer and one state of negative rate.

With N Poisson of the mean theta x, P(level <= x, state j) = E b_j(N), where the b(n) follow from the driver's
stationary law by a recursion. It runs on pi_j - b_j(n), so that nothing is subtracted and far tails keep their digits,
and at the least theta that serves. Zero rates are censored as in the paper's appendix.

B. Sericola and B. Tuffin (1999), A fluid queue driven by a Markovian queue, Queueing Systems 31, 253-264.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from fluidq import _limits
from fluidq._errors import SolverError
from fluidq._jit import kernel
from fluidq._types import Array
from fluidq.analytic._answers import ChainAnswers, minus
from fluidq.analytic.distributions import Distribution, Estimate
from fluidq.analytic.distributions.poisson import PoissonMixture, Terms
from fluidq.analytic.drivers import Chain

_DECAY_LENGTHS = 1e3  # past this many, even the slowest possible decay has run out of floating-point range
_OVERHEAD = 50  # of a term, in units of the work for one move
_ROUNDING = 2e-17  # what each term adds to the error
_LARGEST_BATCH = 4096  # terms
_BATCH_WORK = 10**8  # updates, after which Python gets to see a Ctrl-C
_UNDERFLOW = 1e-305  # smaller numbers become subnormal, which is slow


class Series(ChainAnswers):
    """The level, with an absolute error below `tol`."""

    def __init__(self, chain: Chain, tol: float) -> None:
        super().__init__(chain)
        self._tol = tol
        among_rising, to_falling = chain.unit.rising
        leaving = among_rising.sum(1) + to_falling
        self._rate = leaving.max()
        self._moves = sparse.csc_matrix(among_rising / self._rate + np.diag(1 - leaving / self._rate))
        (from_falling,) = chain.unit.mirrored.peaks
        self._restarts = from_falling / self._rate

        # The time per unit of distance, with that in zero-rate states.
        self._falling_time = chain.per_distance(np.ones((len(chain.rates), 1)))[-1, 0]

        # The terms so far, for the weights last asked for; and r_j (pi_j - b_j(n)), for the next n.
        self._weights = self._known = self._flows = np.zeros(0)

    @property
    def p_empty(self) -> Estimate:
        """Lemma 1, with the time in zero-rate states added."""
        drift = self.drift
        return Estimate(-drift.value * self._falling_time, drift.error * self._falling_time)

    @property
    def shortfall_rate(self) -> Estimate:
        return minus(self.drift)

    @property
    def p_shortfall(self) -> Estimate:
        falling_rate = self.chain.rates[self.chain.down].item()
        return Estimate(self.drift.value / falling_rate, self.drift.error / -falling_rate)

    @cached_property
    def level(self) -> Distribution:
        return PoissonMixture(self.chain, self._rate, Terms(self._terms, absolute=0.0, relative=self.chain.accuracy))

    def _terms(self, weights: Array, count: float) -> Array:
        """At least `count` terms, or all that are not 0."""
        weights = weights[:-1] + weights[-1]  # each rise is matched by a fall
        if not np.array_equal(weights, self._weights):
            self._weights, self._known = weights, np.zeros(0)
            self._flows = (self.chain.shares * self.chain.rates)[self.chain.up]
        if len(self._known) >= count or not self._flows.any():
            return self._known
        count = min(count, _DECAY_LENGTHS * self._rate * self._longest_decay)
        work = count * (self._moves.nnz + _OVERHEAD)
        _limits.enforce(work, _limits.SERIES_WORK, "updates of the series", "use 'doubling'")
        if count * _ROUNDING > self._tol:
            raise SolverError(f"rounding over {count:.0f} terms may pass tol = {self._tol:g}; use 'doubling'")

        batches = [self._known]
        while sum(map(len, batches)) < count and self._flows.any():
            batches.append(self._next_batch())
        self._known = np.concatenate(batches)
        return self._known

    def _next_batch(self) -> Array:
        terms = np.zeros(min(_LARGEST_BATCH, 1 + _BATCH_WORK // (self._moves.nnz + 1)))
        _advance(
            self._flows,
            starts=self._moves.indptr,
            sources=self._moves.indices,
            chances=self._moves.data,
            restarts=self._restarts,
            weights=self._weights,
            terms=terms,
        )
        return terms

    @cached_property
    def _longest_decay(self) -> float:
        """The largest mean height, over the rising states, to which the flows persist: (-K)^-1 1."""
        size = len(self._flows)
        k = self._rate * (self._moves.toarray() + self._restarts - np.eye(size))
        return float(np.abs(np.linalg.solve(-k, np.ones(size))).max())


@kernel
def _advance(
    flows: Array, starts: Array, sources: Array, chances: Array, restarts: Array, weights: Array, terms: Array
) -> None:
    """Fill `terms`, by eq. (3) for the rising states and eq. (4) for the falling one.

    The moves into state j are `sources` and `chances`, from `starts[j]` to `starts[j + 1]`.
    """
    for n in range(len(terms)):
        old = flows.copy()
        falling = old.sum()
        for j in range(len(flows)):
            terms[n] += old[j] * weights[j]
            flow = falling * restarts[j]
            for entry in range(starts[j], starts[j + 1]):
                flow += old[sources[entry]] * chances[entry]
            flows[j] = flow if flow > _UNDERFLOW else 0.0
