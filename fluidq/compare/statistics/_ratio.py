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

# The share of the batches that must hold any weight at all.
LEAST_FILLED = 0.9

# A series that never varied refutes a claim only if that is off by this share.
STILL_GAP = 0.05

# Past this correlation of short batches, the long ones are made twice as long.
LONGER_BATCHES_PAST = 0.35

# Long batches keep some of the correlation r of short ones: the variance is raised by this share of r.
LEFTOVER_CORRELATION = 1 / 3

# The error is never less than so many lumps.
UNSEEN_LUMPS = 3

# Correlated batches hide some skew: it is raised by this many times r.
HIDDEN_SKEW = 2

# Past this skewness of the estimate, there is only the bet.
MOST_SKEW = 0.25

# Likewise past this error, as a share of the distance to a bound.
MOST_SPREAD = 0.15

# The bend for each unit of skewness.
BEND = 0.5
MOST_BEND = 0.4 / 3

# The bend caps t, so gross errors need the bet as well. It may spend this share of the test's level.
BET_SHARE = 1e-6

_TINY = 1e-300  # keeps an estimate that lies on a bound from dividing by 0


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
        if not standard.bets:
            return Outcome(p_value=1.0, weak=TOO_FEW)
        return bet(series, hypothesis, max(shape.memory, standard.memory))

    # A sum of rare positive parts has a skewness of about its relative error, whether or not the sample shows it.
    spread_below = shape.error / max(estimate - hypothesis.least, _TINY)
    spread_above = shape.error / max(hypothesis.most - estimate, _TINY)
    if abs(shape.skew) > MOST_SKEW or max(spread_below, spread_above) > MOST_SPREAD or shape.error == 0:
        return wager()

    bend_up = min(BEND * max(shape.skew, spread_below), MOST_BEND)
    bend_down = min(BEND * max(-shape.skew, spread_above), MOST_BEND)
    t = min(hypothesis.gap(estimate) / shape.error, 1 / _TINY)
    bend = bend_up if hypothesis.value > estimate else bend_down
    p_value = 2 * special.stdtr(shape.freedom, -t / (1 + bend * t))
    critical = -special.stdtrit(shape.freedom, standard.level / 2)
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
    batch_error, freedom = _error_of(series, memory)
    error = math.hypot(batch_error, series.floor, UNSEEN_LUMPS * lump)
    if residuals is None or error == 0:
        return _Shape(error, freedom, skew=0.0, memory=0.0)
    skew = float(np.sum(residuals**3)) * (1 + HIDDEN_SKEW * memory)
    if not series.floor:
        return _Shape(error, freedom, skew, memory)
    visible = batch_error / error
    return _Shape(error, freedom, skew=skew * visible**3, memory=memory * visible**2)


def _error_of(series: Series, memory: float) -> tuple[float, int]:
    """Return the standard error from the spread of the long batches, and its degrees of freedom."""
    merged = 2 * MERGED if memory > LONGER_BATCHES_PAST else MERGED
    long: Array = series.residuals.reshape(-1, merged).sum(1)
    freedom = len(long) - 1
    inflation = len(long) / freedom * (1 + LEFTOVER_CORRELATION * memory)
    return math.hypot(*long) * math.sqrt(inflation), freedom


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
        return bet(series, hypothesis, standard.memory)
    return certain._replace(p_value=0.0)
