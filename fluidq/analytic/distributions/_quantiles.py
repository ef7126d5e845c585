"""Quantiles, by searching the smaller of the two tails, which is the one that has all its digits."""

from typing import TYPE_CHECKING

import numpy as np

from fluidq._errors import SolverError
from fluidq._types import Array

if TYPE_CHECKING:
    from fluidq.analytic.distributions._distribution import Distribution

_WIDENING = 16  # the growth of the bracket at each step
_ACCURACY = 1e-13  # relative, of the root
_COUNT_ACCURACY = 1e-15  # relative; larger counts are no longer one apart in floating point
_WORST_SHARE = 0.1  # the error that a tail may have, over its size, where a quantile is read off it
_TIE = 1e-6  # two probabilities that differ by a larger share than this never count as one
_ROUNDING = 2.3e-16


def quantile(law: "Distribution", q: Array, *, from_above: bool) -> Array:
    """Return the least x with P(X <= x) >= q; or, `from_above`, with P(X > x) <= q."""
    given = q.ravel()
    below = 1 - given if from_above else given
    above = given if from_above else 1 - given
    limit = law.at_infinity
    never_reached = np.where(below < 0.5, below >= limit.cdf, above <= limit.sf) & (below > 0)

    result = np.where(never_reached, law.top, 0.0)
    result[~((below >= 0) & (above >= 0))] = np.nan
    zeros = np.zeros(len(given))
    sought = (result == 0) & (_excess(law, zeros, below, above) < 0)
    if sought.any():
        below, above = below[sought], above[sought]
        found = _search(law, below, above)
        if law.whole:
            found = _break_ties(law, found, below, above, rounding=_ROUNDING * given[sought])
        too_far = (law.tails_at(found).error > _WORST_SHARE * above) & (above < 0.5)
        if too_far.any():
            raise SolverError("the quantile lies further out in the tail than this method's accuracy reaches")
        result[sought] = found
    return result.reshape(q.shape)


def _excess(law: "Distribution", x: Array, below: Array, above: Array) -> Array:
    """P(X <= x) - `below`, where `above` is 1 - `below`."""
    tails = law.tails_at(x)
    return np.where(below < 0.5, tails.cdf - below, above - tails.sf)


def _search(law: "Distribution", below: Array, above: Array) -> Array:
    """Widen a bracket from 0 until it holds the quantile, and close it. What is not reached is in the top's atom."""
    last = law.top if law.whole else np.nextafter(law.top, 0)
    low = np.zeros(len(below))
    high = np.full(len(below), min(law.scale, last))
    while True:
        short = _excess(law, high, below, above) < 0
        if not np.any(short & (high < last)):
            break
        low = np.where(short, high, low)
        with np.errstate(over="ignore"):
            high = np.where(short, np.minimum(_WIDENING * high, last), high)
    close = _bisect if law.whole else _find_root
    return np.where(short, law.top, close(law, low, high, below, above))


def _bisect(law: "Distribution", low: Array, high: Array, below: Array, above: Array) -> Array:
    while np.any(high - low > np.maximum(1, _COUNT_ACCURACY * high)):
        middle = np.floor(low / 2 + high / 2)
        enough = _excess(law, middle, below, above) >= 0
        low = np.where(enough, low, middle)
        high = np.where(enough, middle, high)
    return high


def _find_root(law: "Distribution", low: Array, high: Array, below: Array, above: Array) -> Array:
    from scipy.optimize.elementwise import find_root

    def excess(x: Array, below: Array, above: Array) -> Array:
        return _excess(law, x, below, above)

    found = find_root(excess, (low, high), args=(below, above), tolerances={"xrtol": _ACCURACY, "fatol": 0.0})
    _, upper_end = found.bracket
    return np.asarray(np.where(found.f_x == 0, found.x, upper_end))


def _break_ties(law: "Distribution", found: Array, below: Array, above: Array, rounding: Array) -> Array:
    """Step back to the count before, where that misses the probability only by rounding or by the method's error.

    So ppf(cdf(k)) is k, although cdf(k) was rounded, and may differ in its last digits from one call to the next.
    """
    overshoot = _excess(law, found, below, above)
    shortfall = -_excess(law, found - 1, below, above)
    error = np.minimum(law.tails_at(found - 1).error, _TIE * np.minimum(below, above))
    tied = (shortfall <= error + rounding) & (shortfall < overshoot)
    return np.where(tied, found - 1, found)
