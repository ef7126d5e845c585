"""The matrices Psi, K and U of a Markov-modulated fluid queue with an infinite buffer, at any drift.

Censor the flat states, and let G be the generator with each row divided by the size of its rate. Psi, of the shape
(rising, falling), is the minimal non-negative solution of the algebraic Riccati equation

    G+- + G++ Psi + Psi G-- + Psi G-+ Psi = 0.

Its rows sum to 1 unless the drift is positive. K = G++ + Psi G-+ and U = G-- + G-+ Psi.

L. C. G. Rogers (1994), Fluid models in queueing theory and Wiener-Hopf factorization of Markov chains, Annals of
Applied Probability 4, 390-413. V. Ramaswami (1999), Matrix analytic methods for stochastic fluid flows, Proceedings of
the 16th International Teletraffic Congress, 1019-1030.
"""

import math
from functools import cached_property

import numpy as np

from fluidq._chains import with_diagonal
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic.distributions import Values
from fluidq.analytic.drivers import Chain, Listing
from fluidq.analytic.slabs import slab_of

_ACCURACY = 1e-10  # relative, of each entry of Psi
_SETTLED = 1e-13  # the relative change of an entry from one height to the next
_SELDOM_CROSSED = 1e-16
_DOUBLINGS = (6, 12, 24, 48, 96, 192, 384, 768)  # of the slabs that are tried; all together cost twice the last


class Riccati:
    """The three matrices of a driver, with its states in their own order. Transient states are kept."""

    def __init__(self, driver: Listing) -> None:
        every_state = np.ones(len(driver.rates))
        self._g = Chain(driver.dense(), driver.rates, math.inf, names=(), shares=every_state).unit

    @cached_property
    def psi(self) -> Values:
        psi = self._first_return()
        return Values(psi, _ACCURACY * psi)

    @property
    def k_matrix(self) -> Values:
        return _sum(with_diagonal(*self._g.rising), self.psi.value @ self._g.valleys)

    @property
    def u_matrix(self) -> Values:
        return _sum(with_diagonal(*self._g.falling), self._g.valleys @ self.psi.value)

    def _first_return(self) -> Array:
        """The returns below a height rise to Psi, as paths cease to cross that height both up and down again."""
        last = np.zeros(self._g.peaks.shape)
        if not self._g.peaks.any():
            return last
        for count in _DOUBLINGS:
            slab = slab_of(self._g, 2.0**count / self._g.fastest)
            crossed = min(slab.climbs.max(), slab.descends.max())
            if crossed < _SELDOM_CROSSED and np.all(np.abs(slab.returns - last) <= _SETTLED * last):
                return slab.returns
            last = slab.returns
        raise SolverError("Psi does not settle, as the model's rates lie too far apart")


def _sum(block: Array, returning: Array) -> Values:
    return Values(block + returning, _ACCURACY * (np.abs(block) + returning))
