"""From checks to one verdict, and its reason in words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fluidq.compare._check import Check, MethodCheck, label
from fluidq.compare.evidence import bounds_of
from fluidq.compare.guards import Shortfall, rounded_up

_LONGER = 100  # the run that is advised, in lengths of this one, when something occurred too seldom

# The headline leaves out what is constant up to rounding, or near its upper bound: there a small error means little.
_CONSTANT = 1e-11
_NEAR_THE_BOUND = 0.6


class Verdict(NamedTuple):
    """The `word` ("agree", "disagree" or "inconclusive"), the `reason`, and the events that a run needs."""

    word: str
    reason: str
    events_needed: int | None = None


def verdict_of(
    checks: Sequence[Check], others: Sequence[MethodCheck], short: Shortfall | None, is_table: bool, events: int
) -> Verdict:
    """A table's every row must be tested. Any other solution has far tails that no run could see."""
    failed = [check for check in checks if check.status == "disagree"]
    passed = [check for check in checks if check.status == "agree"]
    if failed:
        worst = min(failed, key=lambda check: check.p_value)
        found = f"{label(worst)} is claimed to be {worst.exact:.6g}, and the simulation gives {worst.estimate:.6g}"
        return Verdict("disagree", f"{len(failed)} of {len(failed) + len(passed)} checks failed. At worst, {found}.")
    if clash := next((other for other in others if other.status == "disagree"), None):
        found = f"{label(clash)} is {clash.exact:.12g}, but {clash.other:.12g} by the method '{clash.method}'"
        return Verdict("disagree", f"Two methods differ by more than their stated accuracy: {found}.")
    if short:
        reason = f"The run is too short: {short.reason}. It needs about {short.events:.0e} events."
        return Verdict("inconclusive", reason, short.events)

    open_statuses = ("not tested", "not applicable") if is_table else ("not tested",)
    untested = [check for check in checks if check.status in open_statuses]
    # The drift needs no solver, so it cannot carry a verdict while claims on the level go untested.
    only_the_drift = all(check.measure == "drift" for check in passed)
    if not passed or (untested and (is_table or only_the_drift)):
        return _too_little_evidence((untested or checks)[0], events)
    count = "The one check" if len(passed) == 1 else f"All {len(passed)} checks"
    rest = f" {len(untested)} more could not be tested." if untested else ""
    return Verdict("agree", f"{count} passed.{rest}")


def _too_little_evidence(check: Check, events: int) -> Verdict:
    reason = f"There is too little evidence on {label(check)}: {check.note}."
    if not check.note.startswith("too few"):
        return Verdict("inconclusive", reason)
    needed = rounded_up(_LONGER * events)
    return Verdict("inconclusive", f"{reason} Try about {needed:.0e} events.", needed)


def smallest_detectable(checks: Sequence[Check], top: float) -> float:
    """Return the smallest relative error that a telling check could have caught, or any check if none is telling."""
    sized = [check for check in checks if check.detectable >= 0]
    telling = [check for check in sized if _is_telling(check, top)]
    return min((check.detectable for check in telling or sized), default=math.nan)


def _is_telling(check: Check, top: float) -> bool:
    varies = check.standard_error > _CONSTANT * abs(check.estimate)
    return varies and check.estimate <= _NEAR_THE_BOUND * bounds_of(check.measure, check.statistic, top).most
