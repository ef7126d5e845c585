"""The stationary law of a sparse chain, with each share accurate to its own digits.

Pin the weight of one state at 1. The others then solve a system whose matrix is an M-matrix, so the substitutions add
positive terms only. With the likeliest state pinned no weight overflows, and those that underflow are too small to
matter. Only the pivots cancel. Refinement in extended precision mends that, and tells how much error is left.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fluidq._chains import closed_classes, gth_solve
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic.projection._sparse_lu import Factors, Ordering

_DENSE_STATES = 200  # up to here elimination without subtraction is as quick, and needs no refinement
_DENSE_ACCURACY = 1e-14
_RESTARTS = 1e-12  # the rate, relative to each state's own, at which the search for the likeliest state forgets
_REFINEMENTS = 8
_SETTLED = 1e-14
_UNDERFLOW = 1e-295  # smaller weights have lost digits, and the equation leaves their states out
_WORST = 1e-8  # a law with a larger relative error cannot give six digits


class StationaryLaw(NamedTuple):
    """The share of time in each state, and the relative error of each."""

    shares: Array
    accuracy: float


def sparse_stationary_law(off: sparse.csr_array) -> StationaryLaw:
    """Return the law of a chain with one closed class, given its rates between states."""
    closed = closed_classes(off)[0]
    recurrent = off[closed][:, closed]
    shares = np.zeros(off.shape[0])
    if len(closed) <= _DENSE_STATES:
        shares[closed] = gth_solve(recurrent.toarray())
        return StationaryLaw(shares, _DENSE_ACCURACY)
    weights, accuracy = _weights(recurrent)
    shares[closed] = weights / weights.sum()
    return StationaryLaw(shares, accuracy)


def _weights(off: sparse.csr_array) -> tuple[Array, float]:
    ordering = Ordering(off, copies=1)
    leaving = off.sum(axis=1)
    arriving = sparse.csr_array(off.T)
    pinned = _likeliest(arriving, leaving, ordering)

    # The pinned state's equation is replaced by "its weight stays 1".
    free = np.arange(len(leaving)) != pinned
    factors = Factors(sparse.diags_array(leaving) - sparse.diags_array(free * 1.0) @ arriving, ordering)
    precise_arriving = arriving.astype(np.longdouble)
    precise_leaving = off.astype(np.longdouble).sum(axis=1)
    weights = np.where(free, 0.0, 1.0).astype(np.longdouble)
    change = 1.0
    for _ in range(_REFINEMENTS):
        imbalance = np.where(free, precise_arriving @ weights - precise_leaving * weights, 0)
        correction = factors.solve(imbalance.astype(float))
        weights += correction
        change = float(np.max(np.abs(correction) / np.maximum(weights, _UNDERFLOW)))
        if change < _SETTLED:
            break
    if not change < _WORST:
        raise SolverError(
            "the driver's stationary law cannot be found to eight digits, as its time scales lie too far apart; "
            "`simulate` still works"
        )
    return np.maximum(weights, 0).astype(float), max(change, _SETTLED)


def _likeliest(arriving: sparse.csr_array, leaving: Array, ordering: Ordering) -> int:
    """The state most often left by a path that starts anywhere, and is stopped after a very long time."""
    stopped = sparse.diags_array((1 + _RESTARTS) * leaving) - arriving
    times = Factors(stopped, ordering).solve(np.ones(len(leaving)))
    return int(np.argmax(times * leaving))
