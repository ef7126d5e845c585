"""What all ways of sampling share: the values that are possible, and the step from a test's outcome to a check."""

import math
from typing import NamedTuple

from fluidq.compare._check import Check
from fluidq.compare.claims import UNDERFLOW, Claim
from fluidq.compare.statistics import Hypothesis, Outcome
from fluidq.measures import measure_of

_ROUNDING = 1e-9  # a claim may pass a bound by so much

# A check confirms nothing if its slack is more than this share of the distance to a bound. This limits what "agree"
# is said of, and has no bearing on false alarms.
_MOST_SLACK = 0.25


HEAVY_TAIL = "a heavy tail leaves this mean without a usable variance"


class Trial(NamedTuple):
    """A claim, and one check of it."""

    claim: Claim
    check: Check


class Bounds(NamedTuple):
    """The least and the greatest value that a statistic can have."""

    least: float
    most: float


PROBABILITY = Bounds(0.0, 1.0)


def is_probability(claim: Claim) -> bool:
    """Whether a claim is on a tail, or on a number that is a probability."""
    return claim.statistic == "sf" or measure_of(claim.measure).type == "probability"


def bounds_of(measure: str, statistic: str, top: float) -> Bounds:
    """Return the bounds of a statistic, in a buffer of this size."""
    if statistic == "sf" or measure_of(measure).type == "probability":
        return PROBABILITY
    least = {"drift": -math.inf, "peak_count": 1.0}.get(measure, 0.0)
    return Bounds(least, top if measure_of(measure).below_top else math.inf)


def opened(claim: Claim, estimate: float, standard_error: float, sampling: str) -> Check:
    """Return the check of a claim before any test."""
    return Check(
        measure=claim.measure,
        statistic=claim.statistic,
        point=claim.point,
        exact=claim.value,
        exact_error=claim.error,
        estimate=estimate,
        standard_error=standard_error,
        sampling=sampling,
    )


def refuted_outright(check: Check, bounds: Bounds) -> Check | None:
    """Return the failed check if no model could have the claimed value."""
    if math.isfinite(check.exact):
        slack = check.exact_error + _ROUNDING * (bounds.most if bounds.most < math.inf else 1)
        is_possible = bounds.least - slack <= check.exact <= bounds.most + slack
    else:
        is_possible = check.statistic == "mean" and check.exact == bounds.most
    if is_possible:
        return None
    return check._replace(p_value=0.0, status="disagree", note="the claim is not a possible value")


def hypothesis_of(check: Check, bounds: Bounds, allowance: float = 0.0) -> Hypothesis:
    """Return the claim, with its own error and an `allowance` for that of the run as its slack."""
    error = check.exact_error if check.exact < math.inf else 0.0
    underflow = UNDERFLOW if check.exact or check.estimate else 0.0
    return Hypothesis(check.exact, slack=error + allowance + underflow, least=bounds.least, most=bounds.most)


def concluded(check: Check, outcome: Outcome, slack: float, bounds: Bounds, level: float) -> Check:
    """Return the check with its status. A weak test leaves it "not tested", unless it refutes the claim."""
    size = max(abs(check.exact), abs(check.estimate))
    room = min(check.estimate - bounds.least, bounds.most - check.estimate)
    passes = outcome.p_value >= level
    if passes and outcome.weak:
        return check._replace(note=outcome.weak)
    if passes and slack > _MOST_SLACK * room + _ROUNDING * size > 0:
        return check._replace(note="too wide an allowance for error")
    return check._replace(
        low=outcome.low,
        high=min(outcome.high, bounds.most),
        p_value=outcome.p_value,
        detectable=outcome.reach / size if size else math.nan,
        status="agree" if passes else "disagree",
    )
