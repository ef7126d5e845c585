"""The changes of measure for importance sampling: one that makes the level rise, and one that makes it leave 0.

Both scale the driver's rate from state i to state j by v[j] / v[i], for a positive vector v. With the generator T, the
diagonal matrix R of net rates, and the tilted generator U, a path of the driver J up to the time t then weighs

    v[J(0)] / v[J(t)] exp(integral of (T - U)[J(s), J(s)] ds).

References
----------
Heidelberger, P. (1995). Fast simulation of rare events in queueing and reliability models. ACM Transactions on Modeling
    and Computer Simulation 5, 43-85.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.simulate.chains import row_sums

_SHARES = 1 - 0.9 * 0.6 ** np.arange(16)  # of the decay rate: the thetas that are tried
_TINY = 1e-290  # ratios of numbers between this and its inverse stay in range
_RAREST_START = 1e-250  # chance of a busy period in a cycle; it must leave room for the weights that multiply it


class Tilt(NamedTuple):
    """Rates are scaled by ratios of `v`. About `spread` weighted climbs are worth one of equal weight."""

    v: Array
    spread: float


def h_transform(rates: Any, h: Array) -> Any:
    """Return rates[i, j] h[j] / h[i] (Doob). With the transposed rates and the stationary law, it reverses time."""
    return sparse.csr_matrix(sparse.diags(1 / h) @ rates @ sparse.diags(h))


def solve_m_matrix(matrix: Any, right: Array) -> Array:
    """Without pivoting, the solution of an M-matrix system keeps its tiny entries. Other systems give -1."""
    if not matrix.diagonal().min() > 0:
        return -np.ones(len(right))
    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        return np.asarray(factors.solve(right))
    except RuntimeError:  # singular
        return -np.ones(len(right))


def tilts_of(rates: Any, net: Array, decay: float, starts: Array, levels: list[float]) -> list[Tilt]:
    """Return a tilt for each level: v = -inverse(T + theta R) max(R, 0), at the theta that minimises v exp(-theta x).

    This v is the transform of the number of times that a path rises through each level. The Perron vector at the decay
    rate would not do: where an overflow is a few long stays, it never leaves the first, and misses the likely paths.
    """
    rising = np.maximum(net, 0)
    tilts = []
    log_bounds = []
    for theta in decay * _SHARES:
        system = sparse.diags(row_sums(rates) - theta * net) - rates
        v = solve_m_matrix(system, rising)
        ends = solve_m_matrix(system.T, starts / starts.sum()) * rising  # the tilted crossings, by state
        total = ends.sum()
        if is_usable(v) and ends.min() >= 0 and 0 < total < math.inf:
            shares = ends / total
            tilts.append(Tilt(v, spread=float((shares @ v) * (shares @ (1 / v)))))
            log_bounds.append(math.log(total) - theta * np.array(levels))
    if not tilts:
        raise NotApplicableError("importance sampling finds no tilt: the driver is too stiff, or the drift too near 0")
    return [tilts[index] for index in np.argmin(log_bounds, axis=0)]


def is_usable(v: Array) -> bool:
    """Whether a vector is positive, and the ratios of its entries are in range."""
    return bool(_TINY < v.min() <= v.max() < 1 / _TINY)


def times_of(rates: Any, home: int) -> Array:
    """Return the time spent in each state, relative to home's."""
    others = np.arange(rates.shape[0]) != home
    if not others.any():
        return np.ones(1)
    system = (sparse.diags(row_sums(rates)) - rates)[others][:, others]
    times = solve_m_matrix(system.T, rates[[home]][:, others].toarray().ravel())
    return np.insert(times.clip(0), home, 1.0)


def ways_up(rates: Any, net: Array, home: int, prize: Array | float) -> Array:
    """Return the share of the turns to a rising state, weighed by its prize, that come from each state."""
    turns = times_of(rates, home) * (net <= 0) * (rates @ (prize * (net > 0)))
    return np.asarray(turns / (turns.sum() or 1))


def value_of_leaving(empty: Any, net: Array, home: int, prize: Array | float) -> Array:
    """From each state at level 0, the mean prize of the rising state reached before home, relative to home's."""
    h = prize * (net > 0)
    inner = (net <= 0) & (np.arange(len(net)) != home)
    totals = row_sums(empty)
    if inner.any():
        h[inner] = solve_m_matrix(sparse.diags(totals[inner]) - empty[inner][:, inner], (empty @ h)[inner])
    h[home] = (empty @ h)[home] / totals[home]
    if not (h.min() >= 0 and h[home] > _RAREST_START):
        raise NotApplicableError("busy periods are rarer than floating-point numbers reach")
    return np.asarray(np.maximum(h / h[home], _TINY))
