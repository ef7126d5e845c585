"""The changes of measure for importance sampling: one that makes the level rise, and one that makes it leave 0."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fluidq._errors import NotApplicableError
from fluidq._types import Array

_SHARES = 1 - 0.9 * 0.6 ** np.arange(16)  # of the decay rate


class Tilt(NamedTuple):
    """Rates are scaled by ratios of `v`. About `spread` weighted climbs are worth one of equal weight."""

    v: Array
    spread: float


def totals_of(rates: Any) -> Array:
    """Return the sums of a sparse matrix's rows."""
    return np.asarray(rates.sum(1)).ravel()


def _solve(matrix: Any, right: Array) -> Array:
    """Without pivoting, the solution of an M-matrix system keeps its tiny entries."""
    if not matrix.diagonal().min() > 0:
        return -np.ones(len(right))
    try:
        return np.asarray(splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(right))
    except RuntimeError:  # singular
        return -np.ones(len(right))


def tilts_of(rates: Any, net: Array, decay: float, starts: Array, levels: list[float]) -> list[Tilt]:
    """Return a tilt for each level: v = -inverse(T + theta R) max(R, 0), at the theta that minimises v exp(-theta x).

    This v is the transform of the number of times that a path rises through each level. The Perron vector at the decay
    rate would not do: where an overflow is a few long stays, it never leaves the first, and misses the likely paths.
    """
    rising, found, bounds = np.maximum(net, 0), [], []
    for theta in decay * _SHARES:
        system = sparse.diags(totals_of(rates) - theta * net) - rates
        v, ends = _solve(system, rising), _solve(system.T, starts / starts.sum()) * rising
        if _is_usable(v) and ends.min() >= 0 and 0 < (total := ends.sum()) < math.inf:
            found.append(Tilt(v, float((ends / total @ v) * (ends / total @ (1 / v)))))
            bounds.append(math.log(total) - theta * np.array(levels))
    if not found:
        raise NotApplicableError("importance sampling finds no tilt: the driver is too stiff, or the drift too near 0")
    return [found[index] for index in np.argmin(bounds, axis=0)]


def _is_usable(v: Array) -> bool:
    return bool(1e-290 < v.min() <= v.max() < 1e290)


def decay_of(rates: Any, net: Array, home: int) -> float:
    """Return the positive theta at which T + theta R has the Perron eigenvalue 0, by bisection."""
    totals, others = totals_of(rates), np.arange(len(net)) != home
    inner, to_home = rates[others][:, others], rates[others][:, [home]].toarray().ravel()

    def is_below(theta: float) -> bool:
        v = np.insert(_solve(sparse.diags((totals - theta * net)[others]) - inner, to_home), home, 1.0)
        return _is_usable(v) and (rates @ v)[home] < totals[home] - theta * net[home]

    halves = (totals / net)[net > 0].min() / 2.0 ** np.arange(1, 31)
    if (low := next(filter(is_below, halves), None)) is None:
        raise NotApplicableError("importance sampling needs a negative drift")
    high = 2 * low
    for _ in range(20):
        low, high = (middle, high) if is_below(middle := (low + high) / 2) else (low, middle)
    return float(low)


def times_of(rates: Any, home: int) -> Array:
    """Return the time spent in each state, relative to home's."""
    others = np.arange(rates.shape[0]) != home
    system = (sparse.diags(totals_of(rates)) - rates)[others][:, others]
    times = _solve(system.T, rates[[home]][:, others].toarray().ravel())
    return np.insert(times.clip(0), home, 1.0)


def ways_up(rates: Any, net: Array, home: int, prize: Array | float) -> Array:
    """Return the share of the turns to a rising state, weighed by its prize, that come from each state."""
    turns = times_of(rates, home) * (net <= 0) * (rates @ (prize * (net > 0)))
    return np.asarray(turns / (turns.sum() or 1))


def value_of_leaving(empty: Any, net: Array, home: int, prize: Array | float) -> Array:
    """From each state at level 0, the mean prize of the rising state reached before home, relative to home's."""
    h, inner, totals = prize * (net > 0), (net <= 0) & (np.arange(len(net)) != home), totals_of(empty)
    if inner.any():
        h[inner] = _solve(sparse.diags(totals[inner]) - empty[inner][:, inner], (empty @ h)[inner])
    h[home] = (empty @ h)[home] / totals[home]
    if not (h.min() >= 0 and h[home] > 1e-250):
        raise NotApplicableError("busy periods are rarer than floating-point numbers reach")
    return np.asarray(np.maximum(h / h[home], 1e-290))
