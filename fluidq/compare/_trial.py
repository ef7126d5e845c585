"""One claim against one sample."""

import math
from typing import NamedTuple

from fluidq.compare._check import Check, check_on, with_note
from fluidq.compare.claims import UNDERFLOW, Claim
from fluidq.inference import Sample

_ROUNDING = 1e-9  # a claim may pass a bound by so much

# A check confirms nothing if its slack is more than this share of the distance to a bound. This limits what "agree"
# is said of, and has no bearing on false alarms.
_MOST_SLACK = 0.25


class Trial(NamedTuple):
    """A claim, a sample, and the check that they give. `levels` are those of an importance sample."""

    claim: Claim
    sample: Sample
    check: Check
    levels: tuple[float, ...] = ()


def trial_of(claim: Claim, sample: Sample, level: float) -> Trial:
    """Test a claim at this level."""
    check = check_on(
        claim.quantity,
        exact=claim.value,
        exact_error=claim.error + claim.granted,
        estimate=sample.estimate,
        standard_error=sample.standard_error,
        sampling=sample.sampling,
    )
    if not _is_possible(claim, *sample.bounds):
        check = check._replace(p_value=0.0, status="disagree", note="the claim is not a possible value")
    else:
        check = _tested(check, claim, sample, level)
    return Trial(claim, sample, with_note(check, "claimed as a cdf") if claim.as_cdf else check)


def _is_possible(claim: Claim, least: float, most: float) -> bool:
    """Whether any model could have the claimed value, or keep within the claimed bound."""
    if (claim.side > 0 and claim.value >= least) or (claim.side < 0 and claim.value <= most):
        return True
    if not math.isfinite(claim.value):
        return claim.value == most and claim.quantity.declared.is_distribution
    slack = claim.error + claim.granted + _ROUNDING * (most if most < math.inf else 1)
    return least - slack <= claim.value <= most + slack


def _tested(check: Check, claim: Claim, sample: Sample, level: float) -> Check:
    """A weak test leaves the check "not tested", unless it refutes the claim."""
    value, estimate = claim.nearest_to(sample.estimate), sample.estimate
    if value == math.inf and claim.quantity.declared.is_passage_time:
        return check._replace(note="a passage that may never come is tested at finite times only")
    error = claim.error + UNDERFLOW * bool(value or estimate) if abs(value) < math.inf else 0.0
    outcome = sample.test(value, error + claim.granted, level)
    passes = outcome.p_value >= level
    if passes and outcome.weak:
        return check._replace(note=sample.note or outcome.weak)
    least, most = sample.bounds
    size = max(abs(value), abs(estimate))
    if passes and error + sample.bias > _MOST_SLACK * min(estimate - least, most - estimate) + _ROUNDING * size > 0:
        is_bias = sample.bias > error
        return check._replace(note="too wide a bias bound" if is_bias else "too wide an allowance for error")
    return check._replace(
        low=outcome.low,
        high=min(outcome.high, most),
        p_value=outcome.p_value,
        detectable=outcome.reach / size if size else math.nan,
        status="agree" if passes else "disagree",
    )


def with_measured_error(check: Check) -> Check:
    """Return the check of an approximation with (claimed - simulated) / simulated, and the interval of that."""
    if not check.low > 0:
        return check
    error, low, high = (check.exact / value - 1 for value in (check.estimate, check.high, check.low))
    return check._replace(measured_error=error, measured_error_low=low, measured_error_high=high)
