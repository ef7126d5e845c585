"""The changes of measure for importance sampling: one that makes the level rise, and one that makes it leave 0."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fluidq._errors import NotApplicableError
from fluidq._types import Array

_EASINGS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.2)
_DEPTH = 30  # minus the logarithm of a typical target's probability


class Tilt(NamedTuple):
    """Rates are scaled by ratios of `v`. The weights of so many climbs as `spread` are worth about one equal weight."""

    decay: float
    v: Array
    spread: float


def totals_of(rates: Any) -> Array:
    """Return the sums of a sparse matrix's rows."""
    return np.asarray(rates.sum(1)).ravel()


def _solve(matrix: Any, right: Array) -> Array:
    """Without pivoting, the solution of an M-matrix system keeps its tiny entries."""
    try:
        return np.asarray(splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(right))
    except RuntimeError:  # singular
        return -np.ones(len(right))


def tilt_of(rates: Any, net: Array, home: int) -> Tilt:
    """Tilt by a theta a little below the decay rate, with v = -inverse(T + theta R) max(R, 0).

    A climb that ends in a state has the weight 1 / v of that state. At the decay rate itself v is the Perron vector.
    Where an overflow is mostly one long stay, that tilt never leaves the state, and misses climbs that end in others.
    """
    decay, rising = _decay(rates, net, home), np.maximum(net, 0)
    found = [(math.inf, Tilt(decay, rising, math.inf))]
    for easing in _EASINGS:
        system = sparse.diags(totals_of(rates) - decay * (1 - easing) * net) - rates
        v, ends = _solve(system, rising), _solve(system.T, 1.0 * (np.arange(len(net)) == home)) * rising
        if v[home] > 0 and _is_usable(v := v / v[home]) and ends.min() >= 0 and ends.sum() > 0:
            spread = float((ends / ends.sum() @ v) * (ends / ends.sum() @ (1 / v)))
            found.append((spread * math.exp(_DEPTH * easing), Tilt(decay, v, spread)))
    cost, best = min(found, key=lambda each: each[0])
    if cost == math.inf:
        raise NotApplicableError("importance sampling finds no tilt: the driver is too stiff, or the drift too near 0")
    return best


def _is_usable(v: Array) -> bool:
    return bool(1e-290 < v.min() <= v.max() < 1e290)


def _decay(rates: Any, net: Array, home: int) -> float:
    """The positive theta at which T + theta R has the Perron eigenvalue 0, by bisection."""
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


def value_of_leaving(empty: Any, net: Array, home: int, prize: Array | float) -> Array:
    """From each state at level 0, the mean prize of the rising state reached before home, relative to home's."""
    h, inner, totals = prize * (net > 0), (net <= 0) & (np.arange(len(net)) != home), totals_of(empty)
    if inner.any():
        h[inner] = _solve(sparse.diags(totals[inner]) - empty[inner][:, inner], (empty @ h)[inner])
    h[home] = (empty @ h)[home] / totals[home]
    if not (h.min() >= 0 and h[home] > 1e-250):
        raise NotApplicableError("busy periods are rarer than floating-point numbers reach")
    return np.asarray(np.maximum(h / h[home], 1e-290))
