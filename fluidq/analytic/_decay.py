"""The rate at which the tail of an infinite buffer's level decays: Lundberg's adjustment coefficient.

The level of a free buffer is a Markov additive process, with E(exp(theta X(t)); state j | state i) = exp(t F(theta)),

    F(theta) = Q + diag(theta rates + theta^2 variances / 2) + the sum over jumps of (D E exp(theta size) - diag(D 1)),

where D holds the rates of those jumps from state to state.

The decay rate is the supremum of the theta > 0 at which the Perron root of F(theta) is negative. That is so when -F is
an M-matrix, which elimination shows by the signs of its pivots. So the rate is found by bisection, with no eigenvalue.

S. Asmussen (2003), Applied Probability and Queues, second edition, Springer, chapters XI and XIII.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fluidq._chains import closed_classes, fundamental_matrix, off_diagonal
from fluidq._types import Array
from fluidq.analytic.distributions import Estimate
from fluidq.analytic.drivers import Levels, too_deep

# Whether theta is below the root, if whatever lifts the level is larger by a share.
IsBelow = Callable[[float, float], bool]

_ACCURACY = 1e-10  # relative: the least error that is stated
_NARROW = 1e-13  # relative: where bisection stops
_ROUNDING = 1e-14  # of the model's own numbers
_WIDENING = 16.0  # of a bracket
_RANGE = 1e60  # beside the guess: a root further off is 0, or infinite

_FIRST_DEPTH = 64
_MOST_STATES = 50_000  # of a cut
_SETTLED = 1e-9  # relative, between two depths
_SIX_DIGITS = 1e-6


def lundberg_root(is_below: IsBelow, guess: float) -> Estimate:
    """Return the root, and how far rounding may move it. That is much near zero drift."""
    low = high = guess
    while is_below(high, 0.0):
        low, high = high, high * _WIDENING
        if high > guess * _RANGE:
            return Estimate(math.inf, 0.0)
    while not is_below(low, 0.0):
        low, high = low / _WIDENING, low
        if low < guess / _RANGE:
            return Estimate(0.0, 0.0)
    while high - low > _NARROW * low:
        middle = (low + high) / 2
        low, high = (middle, high) if is_below(middle, 0.0) else (low, middle)
    error = _ACCURACY
    while error < 1 and not is_below(low * (1 - error), _ROUNDING):
        error *= 4
    return Estimate(low, error * low)


class JumpTerm(NamedTuple):
    """Jumps from the state i to j come at `rates[i, j]`. `growth` is E exp(theta size) - 1, with the size's sign."""

    rates: Array
    growth: Callable[[float], float]


def decay_of_chain(
    off: Array, rates: Array, variances: Array | float = 0.0, jumps: Sequence[JumpTerm] = ()
) -> Estimate:
    """Return the decay rate for a finite driver: `off` is its generator, of the shape (states, states)."""

    def is_below(theta: float, slack: float) -> bool:
        moves = off
        terms = [theta * rates, np.full(len(rates), theta**2 / 2) * variances]  # of the row sums of F
        for stream in jumps:
            growth = stream.growth(theta)
            moves = moves + stream.rates * (1 + growth)
            terms.append(stream.rates.sum(1) * growth)
        row_sums = np.sum(terms, axis=0) + slack * np.abs(terms).sum(0)
        times = fundamental_matrix(moves, exits=-row_sums)  # this is (-F)^-1
        return bool(np.all((times >= 0) & (times < math.inf)) and times.diagonal().all())

    return lundberg_root(is_below, guess=_pace(off_diagonal(off).sum(1), rates))


def decay_of_levels(levels: Levels, shift: float = 0.0) -> Estimate:
    """Return the decay rate for a driver of many levels, with `shift` added to each net rate.

    Where paths are killed at the depth d, the root falls to that of the infinite driver: geometrically if the tail is
    exponential, and as 1 / d^2 if it comes from a branch point. Richardson's extrapolation serves the latter.
    """
    if levels.most < math.inf:
        return _decay_of_cut(levels, int(levels.most), shift)
    depth = max(_FIRST_DEPTH, 2 * levels.least)
    best = Estimate(math.inf, math.inf)
    last: list[float] = []
    while levels.size(depth) <= _MOST_STATES:
        root = _decay_of_cut(levels, depth, shift)
        row = [root.value]
        for order, coarser in enumerate(last, start=2):
            row.append(row[-1] + (row[-1] - coarser) / (2**order - 1))
        for finer, coarser in zip(row, last, strict=False):
            best = min(best, Estimate(finer, abs(finer - coarser) + 2 * root.error), key=lambda each: each.error)
        if best.error <= _SETTLED * best.value + 4 * root.error < math.inf:
            return best
        last = row
        depth *= 2
    if not best.error < _SIX_DIGITS * best.value:
        raise too_deep()
    return best


def _decay_of_cut(levels: Levels, depth: int, shift: float) -> Estimate:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    listing = levels.listing(depth)
    off = listing.sparse()
    kept = closed_classes(off)[0]
    if depth < levels.most:
        kept = kept[kept < levels.size(depth - 1)]
    leaving, rates = off.sum(axis=1)[kept], listing.rates[kept] + shift
    off = off[kept][:, kept]

    def is_below(theta: float, slack: float) -> bool:
        minus_f = sparse.diags_array(leaving * (1 - slack) - theta * rates) - off
        try:
            factors = splu(minus_f.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:  # a pivot is 0
            return False
        return bool(np.all(factors.U.diagonal() > 0))

    return lundberg_root(is_below, guess=_pace(leaving, rates))


def _pace(leaving: Array, rates: Array) -> float:
    """Changes of state per unit of distance, which is the size that a decay rate usually has."""
    return float(leaving.max() / np.abs(rates).max()) if leaving.any() and rates.any() else 1.0
