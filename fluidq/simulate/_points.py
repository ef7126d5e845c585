"""The points at which tails are counted: a user's, checked, or those that a pilot path suggests."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from fluidq import _limits
from fluidq._errors import UsageError, suggest
from fluidq._types import Array
from fluidq.measures import MEASURES
from fluidq.models import Model
from fluidq.simulate._counted import Reading

_TAILS = np.array([0.85, 0.6, 0.35, 0.15, 0.05, 0.01])
_FURTHER = np.array([1.5, 3.0, 4.5, 6.0])  # steps beyond the last quantile, each about a factor of 5 in the tail
_SHARES_OF_BUFFER = np.array([0.5, 0.9])
_GOLDEN = 0.618  # its multiples, modulo 1, cover the unit interval evenly
_DIGITS = 12  # the most that a point is given


def checked_points(model: Model, points: Mapping[str, ArrayLike] | None) -> dict[str, Array] | None:
    """Return a user's points for each distribution, sorted."""
    if points is None:
        return None
    checked = {name: _checked(name, at) for name, at in points.items()}
    return {model.path_of(name): at for name, at in checked.items()}


def _checked(name: str, at: ArrayLike) -> Array:
    known = [each for each, measure in MEASURES.items() if measure.is_distribution]
    if str(name).rpartition(".")[2] not in known:
        raise UsageError(f"points: '{name}' is not a distribution; {suggest(name, known)}")
    if np.ma.is_masked(at):
        at = np.ma.compressed(at)
    try:
        points = np.unique(np.asarray(at, dtype=float))
    except (TypeError, ValueError):
        raise UsageError(f"points: those of '{name}' must be numbers") from None
    if not np.all((points >= 0) & (points < np.inf)):
        raise UsageError(f"points: those of '{name}' must be finite, and 0 or more")
    _limits.enforce(len(points), _limits.POINTS, "points of one distribution")
    return points


def spread(reading: Reading, top: float, *, whole: bool) -> Array:
    """Return 0, quantiles of the part between the two ends, points further out, and shares of the buffer."""
    found = _SHARES_OF_BUFFER * top if top < math.inf else np.zeros(0)
    quantiles = _inner_quantiles(reading, top)
    if len(quantiles):
        last = quantiles[-1]
        step = max(last - quantiles[-2], 1.0 if whole else 0.0)
        further = last + step * _FURTHER
        found = np.concatenate([quantiles, further[further < top], found[found > last]])
    shortened = np.floor(found) if whole else [unround(x, top) for x in found if 0 < x < top]
    points = np.unique(np.append(shortened, 0))
    return np.asarray(points[points < top])


def down_from_the_top(points: Array, top: float) -> list[float]:
    """Return the shares of a finite buffer that lie below all of these positive `points`."""
    lowest = points[points > 0].min(initial=top)
    return [unround(x, top) for x in _SHARES_OF_BUFFER * top if 0 < x < lowest]


def _inner_quantiles(reading: Reading, top: float) -> Array:
    shares = np.arange(len(reading.low)) * _GOLDEN % 1
    values = reading.low + (reading.high - reading.low) * shares
    inside = (values > 0) & (values < top) & (reading.weight > 0)
    if not inside.any():
        return np.zeros(0)
    return np.asarray(np.quantile(values[inside], 1 - _TAILS, weights=reading.weight[inside], method="inverted_cdf"))


def unround(x: float, top: float) -> float:
    """Shorten a number and end it in 37, so that it does not fall on an atom, where rounding would decide."""
    to_nearer_end = min(x, top - x)
    second_digit = math.floor(math.log10(to_nearer_end)) - 1
    last_digit = math.floor(math.log10(x)) - (_DIGITS - 1)
    place = max(second_digit, last_digit)
    return float(f"{math.floor(x / 10.0**place)}.37e{place}")
