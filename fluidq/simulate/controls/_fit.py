"""Ridge regression of the totals on the controls. Each half of a run is corrected by the other half's coefficients."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from fluidq._types import Array
from fluidq.simulate._series import MERGED
from fluidq.simulate.controls._floors import Floors
from fluidq.simulate.controls._probes import Probes

_RIDGES = (1e-4, 1e-7, 1e-10, 1e-13)  # of each control's sum of squares; rounding would swamp a smaller one
_FAINT = 1e-6  # of the median sum of squares; a fainter control is damped as if it were this strong
# The errors of the two halves share the noise of the coefficients, which their batches cannot show. That may double
# the variance where it is all that is left; this share of the error in the floor covers the most of it.
_SHARED = 0.7
_STRETCHES = 8  # of a run, whose spread shows an error that outlasts the long batches
_ROUNDING = 1e-11  # of the terms that make up a total; where the fit is exact, rounding is all that is left


class Fitted(NamedTuple):
    """Controlled `totals`, with a row for each batch, and the floor under the error of each column's sum."""

    totals: Array
    floors: Array


def cross_fitted(
    controls: Array, totals: Array, batches: int, probes: Probes | None = None, floors: Floors | None = None
) -> Fitted:
    """Return each total under the ridge that leaves it the least error. The first total is the time."""
    halves = zip(np.split(controls, 2), np.split(totals, 2), strict=True)
    from_first, from_second = (_coefficients(*half, probes) for half in halves)
    in_first, in_second = np.split(merged(controls, batches), 2)
    plain = merged(totals, batches)
    time = plain[:, 0]
    control_sizes = np.abs(controls).sum(0)
    total_sizes = np.abs(totals).sum(0)

    best = Fitted(totals=plain.copy(), floors=np.full(totals.shape[1], np.inf))
    least = np.full(totals.shape[1], np.inf)
    for for_first, for_second in zip(from_second, from_first, strict=True):
        left = plain - np.vstack([in_first @ for_first, in_second @ for_second])
        variance = _variance(left, time, batches // MERGED)
        slow_variance = np.maximum(_variance(left, time, _STRETCHES) - variance, 0)
        means = left.sum(0) / time.sum()
        unseen = 0.0 if floors is None else (floors.of(for_first, means) + floors.of(for_second, means)) / 2
        rounding = _ROUNDING * (total_sizes + control_sizes @ (np.abs(for_first) + np.abs(for_second)))
        floor = np.sqrt((unseen + rounding) ** 2 + _SHARED**2 * variance + slow_variance)

        error = np.sqrt(variance + floor**2)
        is_better = error < least
        least[is_better] = error[is_better]
        best.totals[:, is_better] = left[:, is_better]
        best.floors[is_better] = floor[is_better]
    best.totals[:, 0] = time
    best.floors[0] = 0.0
    return best


def merged(rows: Array, count: int) -> Array:
    """Return the sums of `count` equal stretches of rows."""
    return np.asarray(rows.reshape(count, -1, *rows.shape[1:]).sum(1))


def _coefficients(controls: Array, totals: Array, probes: Probes | None) -> list[Array]:
    """Return the coefficients for each ridge. The time takes the place of the constant term.

    Each probe counts as a short observation, which keeps g sensible where this half of the run has not been.
    """
    if probes is not None:
        weights = probes.weights[:, None]
        controls = np.vstack([controls, weights * probes.rates.controls])
        totals = np.vstack([totals, weights * probes.rates.totals])
    time = totals[:, 0]
    controls = _beyond_mean(controls, time)
    gram = controls.T @ controls
    explained = controls.T @ _beyond_mean(totals, time)
    squares = gram.diagonal()
    strengths = np.diag(squares + _FAINT * (np.median(squares[squares > 0]) if squares.any() else 1.0))
    found = []
    for ridge in _RIDGES:
        try:
            found.append(cho_solve(cho_factor(gram + ridge * strengths), explained))
        except np.linalg.LinAlgError:
            found.append(np.zeros_like(explained))
    return found


def _beyond_mean(sums: Array, time: Array) -> Array:
    means = sums.sum(0) / time.sum()
    return np.asarray(sums - np.outer(time, means))


def _variance(totals: Array, time: Array, stretches: int) -> Array:
    """The variance of each column's sum, as the spread of so many stretches shows it."""
    deviations = merged(_beyond_mean(totals, time), stretches)
    return np.asarray(np.square(deviations).sum(0) * stretches / (stretches - 1))
