"""The method of batch means, for a ratio of sums (Asmussen and Glynn, Stochastic Simulation, 2007, IV.5).

A run that lacks its share of large excursions has both a low estimate and a low standard error. So Student's
t = gap / error is corrected for skewness, into t / (1 + bend t). To first order this is the correction of Johnson,
"Modified t tests and confidence intervals for asymmetrical populations", JASA 73, 1978.
"""

import math

import numpy as np
from scipy import special

from fluidq.inference.statistics._batches import RESOLUTION, correlation, most_correlation, unit_residuals
from fluidq.inference.statistics._bet import bet
from fluidq.inference.statistics._terms import NINE_IN_TEN, TOO_FEW, TOO_FEW_PERIODS, Hypothesis, Outcome
from fluidq.simulate import MERGED, Series

# A ratio has no usable variance unless this share of the batches hold any weight at all.
LEAST_FILLED = 0.9
# The correction is the first term of a series in skewness times the critical value, so that product must be small.
MOST_SKEW = 1.1
# The bend for each unit of skewness. Johnson's is 1/3, for a skewness that is known; that of a sample runs low.
BEND = 0.5
_MOST_BEND = 0.4 / 3  # a bent t stays below 1 / bend, and must be able to pass critical values of up to about 7
_BET_SHARE = 1e-6  # of the level. As the bend caps t, gross errors need the bet as well
_HUGE = 1e300  # an infinite t could not be bent


def batch_means_test(
    series: Series, hypothesis: Hypothesis, level: float, *, units: int = 1, floor: float = 0.0, bets: bool = True
) -> Outcome:
    """Test a hypothesis on sum(totals) / sum(weights), from the batches of so many independent paths (`units`).

    `floor` is a further standard error, for what the batches cannot show. `bets` says that each batch keeps within the
    bounds of the hypothesis, so that one can bet on it.
    """
    if not is_filled(series):
        return Outcome(p_value=1.0, weak=TOO_FEW_PERIODS)
    estimate = series.estimate
    hypothesis = hypothesis._replace(slack=hypothesis.slack + RESOLUTION * abs(estimate))
    slack, bias = hypothesis.slack, hypothesis.bias + RESOLUTION * abs(estimate)
    residuals = unit_residuals(series)
    if residuals is None and not series.floor and hypothesis.gap(estimate) == 0:  # a constant, and as it was claimed
        return Outcome(p_value=1.0, low=estimate - bias, high=estimate + bias, reach=slack)

    # The series' own floor adds variance to that of the batches, and neither skewness nor correlation.
    error = math.hypot(series.standard_error, floor, RESOLUTION * estimate)
    visible = series.batch_error / error if series.floor else 1.0
    skew = 0.0 if residuals is None else float(np.sum(residuals**3)) * visible**3
    if correlation(series, units) * visible**2 > most_correlation(units):
        return Outcome(p_value=1.0, weak="its batches are not independent")

    def wager() -> Outcome:
        return bet(series, hypothesis) if bets else Outcome(p_value=1.0, weak=TOO_FEW)

    freedom = len(series.weights) // MERGED - 1
    critical = -special.stdtrit(freedom, level / 2)
    room_below, room_above = estimate - hypothesis.least, hypothesis.most - estimate
    is_too_blunt = critical * error >= min(room_below, room_above)  # to refute even that the thing never happens
    if is_too_blunt or error == 0:
        return wager()
    if abs(skew) * critical > MOST_SKEW:
        return wager()._replace(weak="too few large excursions carry it")

    # A sum of rare positive parts has a skewness of about its relative error, whether or not the sample shows it.
    bend_up = min(BEND * max(skew, error / room_below), _MOST_BEND)
    bend_down = min(BEND * max(-skew, error / room_above), _MOST_BEND)
    t = min(hypothesis.gap(estimate) / error, _HUGE)
    bend = bend_up if hypothesis.value > estimate else bend_down
    p_value = 2 * special.stdtr(freedom, -t / (1 + bend * t))
    if t > critical:
        p_value = min(p_value, wager().p_value / _BET_SHARE)

    down = error * _unbent(critical, bend_down)
    up = error * _unbent(critical, bend_up)
    return Outcome(
        p_value=float(p_value),
        low=float(max(estimate - bias - down, hypothesis.least)),
        high=float(min(estimate + bias + up, hypothesis.most)),
        reach=float(slack + max(down, up) + NINE_IN_TEN * error),
    )


def is_filled(series: Series) -> bool:
    """Whether enough of the batches hold any weight for a t-test."""
    return bool(np.mean(series.weights > 0) >= LEAST_FILLED)


def _unbent(bent: float, bend: float) -> float:
    """Solve t / (1 + bend t) = bent for t."""
    return bent / max(1 - bend * bent, 1e-9)
