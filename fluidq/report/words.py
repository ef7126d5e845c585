"""The wording and number formats that the page and the terminal share."""

import math
from typing import Any

from fluidq.analytic import METHODS
from fluidq.compare import SIMULATED_ONLY, Check, Result, measured_error as measured_error, percent as percent

LONGEST = 200  # characters of a user's text
_SAMPLINGS = {
    "importance": "by importance sampling",
    "controlled": "with control variates",
    "paths": "from independent paths",
    "keys": "0 in an infinite buffer",
}


def number(value: Any, digits: int = 6) -> str:
    """Return a number in short, nothing for NaN, and anything else as it is."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return "" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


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


def status_of(check: Check) -> str:
    """Return a check's status or, for a figure that has no solution to test, that it is simulated."""
    return check.note if check.note == SIMULATED_ONLY else check.status


def is_replay(result: Result) -> bool:
    """Whether the model is a record, so that nothing was drawn."""
    return any(check.sampling == "replay" for check in result.checks)


def sample_of(result: Result) -> str:
    """Say what the solution was tested against."""
    if result.engine == "path":
        length = f" of {result.events:,} pieces" if result.events else ""
        return f"a path{length} from another simulator"
    return "the record, replayed in SimPy" if is_replay(result) else f"{result.events:,} simulated events"


def meaning(result: Result) -> str:
    """Say what a verdict means, and what it does not."""
    was_compared = any(not math.isnan(check.relative_difference) for check in result.checks)
    sides = "The solution and the " + ("path" if result.engine == "path" else "simulation")
    beyond = ", after allowing for the error that the approximation states" * result.approximate
    if result.verdict == "inconclusive":
        return "The run gives too little evidence either way. This is no sign that the solution is wrong, or right."
    if not result.checks:
        return "No run of this model could give the path, so the simulator or the model is at fault."
    if is_replay(result):
        outcome = "differ by more than rounding" if result.verdict == "disagree" else "are the same, up to rounding"
        return f"The record draws nothing. The solution and the replay in SimPy {outcome}."
    if result.verdict == "disagree":
        if was_compared and not any(check.p_value < result.threshold for check in result.checks):
            fault = "differs from" if result.relation == "equal" else "is on the wrong side of"
            return f"A claim {fault} fluidq's own solution by more than the {percent(result.rtol)} allowed."
        return (
            f"{sides} differ by more than chance explains{beyond}. If both were right, this would happen in at most "
            f"{percent(result.alpha)} of runs."
        )
    sentences = []
    if result.relation != "equal":
        sentences.append(
            f"The {result.relation} bound holds wherever it was tested. That says nothing of how tight it is."
        )
    elif any(check.p_value >= 0 for check in result.checks):
        sentences.append(f"{sides} differ by no more than chance explains{beyond}.")
        sentences.append("Errors smaller than a check detects may remain.")
    if was_compared and result.relation == "equal":
        differences = [
            check.relative_difference
            for check in result.checks
            if check.solved_error < result.rtol * abs(check.solved) > check.exact_error
        ]
        if differences:
            sentences.append(f"The largest relative difference from fluidq's own solution is {max(differences):.2g}.")
    return " ".join(sentences)
