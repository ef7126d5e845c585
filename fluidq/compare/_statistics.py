"""One claim against one series of batches. docs/background/verdicts.md gives the reasons."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fluidq._types import Array
from fluidq.simulate import MERGED, Series

_MOST_SKEW, _MOST_SPREAD = 0.25, 0.15
_POWER = 1.2816  # the normal quantile at 90%
_STAKES = np.array([0.5, 0.125, 0.03])[:, None]
_RESOLUTION = 1e-12
_UNSEEN = 3  # the standard deviation of a count with mean 9, which one run in 8,000 misses altogether


class Test(NamedTuple):
    """`reach` is the error that would have been caught nine times in ten. `weak` says why no interval is given."""

    p_value: float
    low: float = math.nan
    high: float = math.nan
    reach: float = math.nan
    weak: str = ""


def _normalised(series: Series) -> Array | None:
    """The residuals, with a sum of squares of one; None if they are only rounding."""
    residuals = series.residuals
    size = np.abs(residuals).max()
    if not size > _RESOLUTION * np.abs(series.totals).max() / series.weights.sum():
        return None
    return np.asarray(residuals / size / np.linalg.norm(residuals / size))


def most_correlation(units: int) -> float:
    """Return the `correlation` up to which batches are trusted. Many paths mean many warm-ups, whose biases add."""
    return 0.65 if units <= 16 else 0.5 if units <= 32 else 0.28


def correlation(series: Series, units: int) -> float:
    """Return the correlation of neighbouring short batches of the same path."""
    if (residuals := _normalised(series)) is None:
        return 0.0
    rows = residuals.reshape(units, -1)
    return float((rows[:, 1:] * rows[:, :-1]).sum() * rows.shape[1] / (rows.shape[1] - 1))


class Standard(NamedTuple):
    """A test rejects below `level`. The run has so many `units`, and `memory` is the largest of its correlations."""

    level: float
    units: int = 1
    memory: float = 0.0


def lump_of(series: Series) -> float:
    """Return the share of all the weight that comes in one piece, as the spread of the batches' weights shows it."""
    shares = series.weights / (series.weights.sum() or 1)
    return float(shares.var() * len(shares))


def test(
    series: Series, claim: float, slack: float, bounds: tuple[float, float], standard: Standard, lump: float = 0.0
) -> Test:
    """Test that the true value lies within `slack` of the claim. The interval misses with probability `level`.

    `lump` is how far one excursion could move the estimate, even if the run saw none that did.
    """
    level, units, slowest = standard
    if np.mean(series.weights > 0) < 0.9:
        return Test(1.0, weak="too few periods")
    estimate, residuals = series.estimate, _normalised(series)
    memory = correlation(series, units)
    together = MERGED if max(memory, slowest) > 0.35 else 2 if max(memory, slowest) > 0.2 else 1
    slack += _RESOLUTION * abs(estimate)
    gap = max(abs(claim - estimate) - slack, 0.0)
    if residuals is None:
        if gap == 0:
            return Test(1.0, estimate - slack, estimate + slack, slack)
        if estimate not in bounds and (bounds[0] == -math.inf or gap > 0.05 * abs(estimate)):
            return Test(0.0, estimate - slack, estimate + slack, slack)
        return _bet(series, claim, slack, bounds, together)
    if memory > most_correlation(units):
        return Test(1.0, weak="its batches are not independent")
    long = residuals.reshape(-1, MERGED * (1 + (memory > 0.35))).sum(1)
    freedom = len(long) - 1
    error = math.hypot(*series.residuals) * math.sqrt(long @ long * len(long) / freedom * (1 + max(memory, 0) / 3))
    error = math.hypot(error, _UNSEEN * lump)
    below, above = (error / max(room, 1e-300) for room in (estimate - bounds[0], bounds[1] - estimate))
    skew = float((residuals**3).sum()) * (1 + 2 * max(memory, 0))
    if abs(skew) > _MOST_SKEW or max(below, above) > _MOST_SPREAD or error == 0:
        return _bet(series, claim, slack, bounds, together)
    # A run that misses its share of large excursions has both a low estimate and a low standard error.
    bend_up, bend_down = (
        min(max(1.5 * each, 1.5 * spread), 0.4) / 3 for each, spread in ((skew, below), (-skew, above))
    )
    t = gap / error if gap < math.inf else 1e300
    p_value = 2 * special.stdtr(freedom, -t / (1 + t * (bend_up if claim > estimate else bend_down)))
    critical = -special.stdtrit(freedom, level / 2)
    down, up = (slack + error * critical / max(1 - critical * bend, 1e-9) for bend in (bend_down, bend_up))
    low, high = max(estimate - down, bounds[0]), min(estimate + up, bounds[1])
    # The bend caps t, so gross errors need the bet as well.
    p_value = min(p_value, _bet(series, claim, slack, bounds, together).p_value * 1e6)
    return Test(float(p_value), float(low), float(high), float(max(down, up) + _POWER * error))


def _bet(series: Series, claim: float, slack: float, bounds: tuple[float, float], together: int) -> Test:
    """Bet, on each few batches `together`, that the claim is too near a bound.

    By Markov's inequality, 1 / winnings is a p-value. It needs no variance, so it can refute a claim of 1e-12 from a
    few sightings, but can confirm nothing.
    """
    logs, (totals, weights) = [0.0], (each.reshape(-1, together).sum(1) for each in (series.totals, series.weights))
    for bound, sign in zip(bounds, (1, -1), strict=True):
        if math.isfinite(bound) and sign * (series.estimate - claim) > slack:
            room = max(sign * (claim - bound) + slack, 1e-300)
            seen = np.maximum(sign * (totals - bound * weights), 0) / weights.max()
            with np.errstate(over="ignore"):
                gains = np.minimum(seen / room, 1e300) - weights / weights.max()
            logs.append(special.logsumexp(np.log1p(_STAKES * gains).sum(1)) - math.log(2 * len(_STAKES)))
    return Test(math.exp(-max(logs)), weak="too few occurrences")
