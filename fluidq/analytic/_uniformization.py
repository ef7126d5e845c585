"""The recursions (9) to (12) of Guillemin and Sericola, run on xi - b(n, k), and their transient formula (8)."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from fluidq import _limits
from fluidq._chains import off_diagonal, sojourns, with_diagonal
from fluidq._errors import UsageError
from fluidq._jit import kernel
from fluidq._types import Array
from fluidq.analytic._answers import ChainAnswers
from fluidq.analytic.distributions import Distribution, Estimate
from fluidq.analytic.distributions.poisson import PoissonMixture, poisson_window
from fluidq.analytic.drivers import Chain

_WHAT = "updates of the recursion"


class _Triangle:
    """One row n of the complements c(n, k), with a line for each state and k along it, up to where they vanish."""

    def __init__(self, chain: Chain, negligible: float) -> None:
        self.ups, self.rate, self.negligible = len(chain.up), chain.unit.fastest, negligible
        flows = (chain.shares * np.abs(chain.rates))[chain.moving]
        self.xi = flows / flows.sum()
        self.moves = sparse.csc_matrix(np.maximum(np.eye(len(flows)) + with_diagonal(chain.unit.off) / self.rate, 0))
        self.rows = np.zeros((2, len(flows), 64))
        self.rows[0, : self.ups, 0] = self.xi[: self.ups]
        self.n, self.width = 0, 1

    @property
    def row(self) -> Array:
        return np.asarray(self.rows[self.n % 2, :, : self.width])

    def advance(self, steps: int) -> None:
        if self.width + steps >= self.rows.shape[2]:
            self.rows = np.pad(self.rows, ((0, 0), (0, 0), (0, self.width + steps)))
        moves = self.moves.indptr, self.moves.indices, self.moves.data
        self.width = _advance(self.rows, self.n, steps, self.width, self.ups, self.xi, *moves, self.negligible)
        self.n += steps


class Uniformization(ChainAnswers):
    """The level of an infinite buffer. `tol` is met in practice, but is not a proved bound."""

    def __init__(self, chain: Chain, tol: float) -> None:
        super().__init__(chain)
        self._tol, self._triangle, self._spent = tol, _Triangle(chain, 0.0), 0
        xi, ups = self._triangle.xi, len(chain.up)
        weights = chain.per_distance(np.ones((len(chain.rates), 1)))[:, 0]
        self._weights = weights / (xi @ weights)
        # The paper's rule, with epsilon (1 - q) / 2 in place of epsilon.
        self._gap = tol * (1 - xi[:ups].sum() / xi[ups:].sum()) / 2 / self._weights.max()
        self._triangle.negligible = self._gap * 1e-4
        if self._gap < 2e-15 * xi[:ups].sum():
            raise UsageError(f"tol = {tol:g} is below what rounding lets this method reach on this model")
        self.work = self._expected_work()
        _limits.enforce(self.work, _limits.SERIES_WORK, _WHAT, "raise tol, or use 'doubling'")

    def _expected_work(self) -> float:
        """From the Brownian motion with the same drift and variance as the queue of unit rates, or its long climbs."""
        triangle = self._triangle
        xi, signs = triangle.xi, np.where(np.arange(len(triangle.xi)) < triangle.ups, 1.0, -1.0)
        drift = xi @ signs
        moves, ups = triangle.moves.toarray(), triangle.ups
        bias = np.linalg.solve(np.eye(len(xi)) - moves + xi, signs - drift)
        spread = 1 + 2 * abs(xi @ ((signs - drift) * bias))
        rows = 2 * spread / drift**2 * max(-math.log(self._gap), 1)
        climbs = sojourns(off_diagonal(moves[:ups, :ups]), moves[:ups, ups:].sum(1)).sum(1)
        longest = (2 * climbs * np.log(np.maximum(xi[:ups] / self._gap, 1))).max(initial=0)  # up, and down again
        return float(max(rows * rows * abs(drift), longest * longest) / 4 * triangle.moves.nnz)

    @property
    def drift(self) -> Estimate:
        value, error = super().drift  # an infinite driver is cut where less than tol / 1000 lies beyond
        return Estimate(value, error + self._tol / 1e3 * np.abs(self.chain.rates).max())

    def details(self) -> dict[str, Any]:
        self.get("level")
        return {**super().details(), "terms": self._triangle.n}

    @cached_property
    def level(self) -> Distribution:
        triangle = self._triangle
        while triangle.xi[: triangle.ups].sum() - triangle.row[triangle.ups :, 0].sum() > self._gap:
            triangle.advance(steps := min(1 + triangle.n // 16, 64))
            self._spent += steps * (triangle.width + 20) * triangle.moves.nnz
            _limits.enforce(self._spent, 2 * _limits.SERIES_WORK, _WHAT, "raise tol, or use 'doubling'")
        terms = self._weights @ triangle.row
        return PoissonMixture(triangle.rate, lambda _: terms, self._tol, 0.0)

    @property
    def p_empty(self) -> Estimate:
        return Estimate(self.level.cdf(0), self._tol)


def transient(chain: Chain, time: float, x: ArrayLike) -> Any:
    """Return P(level at `time` > x) for the queue of unit rates that starts empty, by eq. (8)."""
    triangle, points = _Triangle(chain, 1e-30), np.asarray(x, dtype=float)
    _limits.enforce((triangle.rate * time) ** 2 * (triangle.moves.nnz + 50 * points.size), _limits.SERIES_WORK, _WHAT)
    first, weights = poisson_window(triangle.rate * time)
    share, total = np.clip(points / time, 0, 1)[..., None], np.zeros(points.shape)
    for n in first + np.flatnonzero(weights > 1e-20):
        triangle.advance(int(n) - triangle.n)
        k = np.arange(triangle.width)
        logs = special.xlogy(k, share) + special.xlog1py(n - k, -share) - special.betaln(k + 1, n - k + 1)
        total += weights[n - first] / (n + 1) * np.exp(logs) @ triangle.row.sum(0)
    return np.where(points < 0, 1.0, np.where(points >= time, 0.0, total))[()]


@kernel
def _advance(
    rows: Array,
    n: int,
    steps: int,
    width: int,
    ups: int,
    xi: Array,
    starts: Array,
    sources: Array,
    shares: Array,
    least: float,
) -> int:
    for step in range(n, n + steps):
        old, new = rows[step % 2], rows[1 - step % 2]
        for j in range(len(xi)):
            new[j, : width + 1] = 0
            line = new[j, 1:] if j < ups else new[j]
            for entry in range(starts[j], starts[j + 1]):
                source, share = old[sources[entry]], shares[entry]
                for k in range(width):
                    line[k] += share * source[k]
            if j < ups:
                new[j, 0] = xi[j]
            else:
                for k in range(width - 1, -1, -1):
                    line[k] = (line[k] + line[k + 1]) / 2
        if new[:, width].sum() > least:
            width += 1
    return width
