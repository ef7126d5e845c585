"""The t-test of a ratio of sums, over long batches.

A run that misses its share of large excursions has both a low estimate and a low standard error. So the statistic
t = gap / error is bent towards the side of the skew, into t / (1 + bend t), and that is held against Student's law.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fluidq._types import Array
from fluidq.compare.statistics._batches import RESOLUTION, correlation_of, most_correlation, unit_residuals
from fluidq.compare.statistics._bet import bet
from fluidq.compare.statistics._terms import NINE_IN_TEN, TOO_FEW, TOO_FEW_PERIODS, Hypothesis, Outcome, Standard
from fluidq.simulate import MERGED, Series

# The share of the batches that must hold any weight at all. A few busy periods have no usable variance.
# Needed in "overload, seldom empty".
LEAST_FILLED = 0.9

# A series that never varied refutes a claim only if that is off by this share, since a rare exception may be unseen.
# Needed in "overload, seldom empty" and "bursts that seldom overlap".
STILL_GAP = 0.05

# The error is never less than so many lumps: the standard deviation of a count with mean 9, which one run in 8,000
# misses altogether. Needed in "slivers in a delay tail" and "delay tail from one excursion".
UNSEEN_LUMPS = 3

# Past this skewness of the estimate, a few batches carry it and Student's law fails, so there is only the bet.
# Needed in "bursts that seldom overlap, strict".
MOST_SKEW = 0.25

# The bend for each unit of skewness. Without it, runs that missed their long excursions refute right claims.
# Needed in "short run, infinite buffer, strict".
BEND = 0.5
MOST_BEND = 0.4 / 3  # a bent t stays below 1 / bend, and must be able to pass the critical values, of up to about 7

# As the bend caps t, gross errors need the bet as well. It may spend this share of the test's level.
BET_SHARE = 1e-6

_HUGE = 1e300  # an infinite t could not be bent


def ratio_test(series: Series, hypothesis: Hypothesis, standard: Standard, lump: float = 0.0) -> Outcome:
    """Test a hypothesis on sum(totals) / sum(weights).

    `lump` is how far one excursion could move the estimate, even if the run saw none that did.
    """
    if not is_filled(series):
        return Outcome(p_value=1.0, weak=TOO_FEW_PERIODS)
    estimate = series.estimate
    hypothesis = hypothesis._replace(slack=hypothesis.slack + RESOLUTION * abs(estimate))
    residuals = unit_residuals(series)
    if residuals is None and not series.floor:
        return _test_of_a_constant(series, hypothesis, standard)
    shape = _shape_of(series, residuals, standard.units, lump)
    if shape.memory > most_correlation(standard.units):
        return Outcome(p_value=1.0, weak="its batches are not independent")

    def wager() -> Outcome:
        return bet(series, hypothesis) if standard.bets else Outcome(p_value=1.0, weak=TOO_FEW)

    critical = -special.stdtrit(shape.freedom, standard.level / 2)
    to_nearer_bound = min(estimate - hypothesis.least, hypothesis.most - estimate)
    is_too_blunt = critical * shape.error >= to_nearer_bound  # to refute even a claim that the thing never happens
    if abs(shape.skew) > MOST_SKEW or is_too_blunt or shape.error == 0:
        return wager()

    # A sum of rare positive parts has a skewness of about its relative error, whether or not the sample shows it.
    spread_below = shape.error / (estimate - hypothesis.least)
    spread_above = shape.error / (hypothesis.most - estimate)
    bend_up = min(BEND * max(shape.skew, spread_below), MOST_BEND)
    bend_down = min(BEND * max(-shape.skew, spread_above), MOST_BEND)
    t = min(hypothesis.gap(estimate) / shape.error, _HUGE)
    bend = bend_up if hypothesis.value > estimate else bend_down
    p_value = 2 * special.stdtr(shape.freedom, -t / (1 + bend * t))
    if t > critical:
        p_value = min(p_value, wager().p_value / BET_SHARE)

    down = hypothesis.slack + shape.error * _unbent(critical, bend_down)
    up = hypothesis.slack + shape.error * _unbent(critical, bend_up)
    return Outcome(
        p_value=float(p_value),
        low=float(max(estimate - down, hypothesis.least)),
        high=float(min(estimate + up, hypothesis.most)),
        reach=float(max(down, up) + NINE_IN_TEN * shape.error),
    )


def is_filled(series: Series) -> bool:
    """Whether enough of the batches hold any weight for a t-test."""
    return bool(np.mean(series.weights > 0) >= LEAST_FILLED)


class _Shape(NamedTuple):
    """An estimate's standard `error`, its degrees of `freedom` and its `skew`, and the correlation of its batches."""

    error: float
    freedom: int
    skew: float
    memory: float


def _shape_of(series: Series, residuals: Array | None, units: int, lump: float) -> _Shape:
    """A floor adds variance to the batches' own, and neither skew nor correlation."""
    memory = 0.0 if residuals is None else max(correlation_of(residuals, units), 0.0)
    freedom = len(series.weights) // MERGED - 1
    batch_error = series.batch_error
    error = math.hypot(batch_error, series.floor, UNSEEN_LUMPS * lump)
    if residuals is None or error == 0:
        return _Shape(error, freedom, skew=0.0, memory=0.0)
    skew = float(np.sum(residuals**3))
    if not series.floor:
        return _Shape(error, freedom, skew, memory)
    visible = batch_error / error
    return _Shape(error, freedom, skew=skew * visible**3, memory=memory * visible**2)


def _unbent(bent: float, bend: float) -> float:
    """Solve t / (1 + bend t) = bent for t."""
    return bent / max(1 - bend * bent, 1e-9)


def _test_of_a_constant(series: Series, hypothesis: Hypothesis, standard: Standard) -> Outcome:
    """Every batch gave the same value. That is the truth, or else something happens too seldom to have been seen."""
    estimate = series.estimate
    gap = hypothesis.gap(estimate)
    slack = hypothesis.slack
    certain = Outcome(p_value=1.0, low=estimate - slack, high=estimate + slack, reach=slack)
    if gap == 0:
        return certain
    at_a_bound = estimate in (hypothesis.least, hypothesis.most)
    can_bet = standard.bets and hypothesis.least > -math.inf
    if at_a_bound or (can_bet and gap <= STILL_GAP * abs(estimate)):
        return bet(series, hypothesis)
    return certain._replace(p_value=0.0)
