"""The wording and number formats that the page and the terminal share."""

import math
from typing import Any

from fluidq.analytic import METHODS
from fluidq.compare import Check, Result

LONGEST = 200  # characters of a user's text
_LEAST_PLAIN_PERCENT = 1e-6  # a smaller one has too many zeros to count, and gets an exponent
_SAMPLINGS = {
    "importance": "by importance sampling",
    "controlled": "with control variates",
    "paths": "from independent paths",
}


def number(value: Any, digits: int = 6) -> str:
    """Return a number in short, nothing for NaN, and anything else as it is."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return "" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def percent(share: float) -> str:
    """Return a share as a percentage with two digits."""
    if math.isnan(share):
        return ""
    two_digits = float(f"{100 * share:.2g}")
    is_plain = _LEAST_PLAIN_PERCENT <= abs(two_digits) < 1
    return f"{two_digits:.8f}".rstrip("0") + "%" if is_plain else f"{two_digits:g}%"


def digits_of(check: Check) -> int:
    """Return the digits that show where the ends of a check's interval differ: 6, or up to 12 for a sharp one."""
    width = check.high - check.low
    if not (0 < width < math.inf and check.estimate):
        return 6
    shared = math.log10(abs(check.estimate) / width)
    return min(max(math.ceil(shared) + 2, 6), 12)


def remark(check: Check) -> str:
    """Say how a check was sampled, and whatever else it notes."""
    parts = [_SAMPLINGS.get(check.sampling), "tested again on a fresh stream" if check.repeated else None, check.note]
    return "; ".join(filter(None, parts))


def is_of_users_claims(result: Result) -> bool:
    """Whether what was tested came from the user, and not from fluidq's own solver."""
    return not math.isnan(result.rtol) or result.method not in METHODS


def meaning(result: Result) -> str:
    """Say what a verdict means, and what it does not."""
    was_compared = any(not math.isnan(check.relative_difference) for check in result.checks)
    if result.verdict == "inconclusive":
        return "The run gives too little evidence either way. This is no sign that the solution is wrong, or right."
    if result.verdict == "disagree":
        if was_compared and not any(check.p_value < result.threshold for check in result.checks):
            return f"A claim differs from fluidq's own solution by more than the {percent(result.rtol)} allowed."
        return (
            "The solution and the simulation differ by more than chance explains. If both were right, this would "
            f"happen in at most {percent(result.alpha)} of runs."
        )
    sentences = []
    if any(check.p_value >= 0 for check in result.checks):
        sentences.append("The solution and the simulation differ by no more than chance explains.")
    if result.detectable > 0:
        caught = percent(result.detectable)
        sentences.append(f"The sharpest check would have caught an error of {caught}; smaller ones may remain.")
    if was_compared:
        largest = max(check.relative_difference for check in result.checks if check.relative_difference >= 0)
        sentences.append(f"The largest relative difference from fluidq's own solution is {largest:.2g}.")
    return " ".join(sentences)
