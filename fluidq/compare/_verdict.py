"""From checks to one verdict, and its reason in words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fluidq.compare._check import Check, MethodCheck, is_tested, label, worst_of
from fluidq.compare._judge import Findings
from fluidq.compare.claims import key_of
from fluidq.compare.evidence import bounds_of
from fluidq.compare.guards import Shortfall, rounded_up

_LONGER = 100  # the run that is advised, in lengths of this one, when something occurred too seldom
_DIGITS = 6  # that are shown of a number, at least

# The headline leaves out the drift, which needs no solver, and what is constant up to rounding or near its upper bound:
# there a small error means little.
_CONSTANT = 1e-11
_NEAR_THE_BOUND = 0.6


class Verdict(NamedTuple):
    """The `word` ("agree", "disagree" or "inconclusive"), the `reason`, and the events that a run needs."""

    word: str
    reason: str
    events_needed: int | None = None


def verdict_of(
    findings: Findings, others: Sequence[MethodCheck], short: Shortfall | None, is_table: bool, events: int
) -> Verdict:
    """Give the verdict on what could be judged. Only a table must have every row tested."""
    checks = findings.checks
    verdict = (
        _failed_checks(checks)
        or _fault_of_ours(findings)
        or _clash_of_methods(others)
        or _no_failure(checks, short, is_table, events)
    )
    remarks = [_on_our_failure(findings), _on_the_second_run([*checks, *findings.control_checks])]
    first, mark, rest = verdict.reason.partition(" At worst,")
    return verdict._replace(reason=" ".join([first, *filter(None, remarks)]) + mark + rest)


def _failed_checks(checks: Sequence[Check]) -> Verdict | None:
    worst = worst_of(checks)
    if worst is None or worst.status != "disagree":
        return None
    failed = sum(check.status == "disagree" for check in checks)
    return Verdict("disagree", f"{failed} of {sum(map(is_tested, checks))} checks failed. At worst, {_told(worst)}.")


def _told(check: Check) -> str:
    """Say what was claimed and what was found, with enough digits to tell them apart."""
    found = {"fluidq's solution": check.solved, "the simulation": check.estimate}
    if math.isnan(check.p_value) and not math.isnan(check.solved):
        del found["the simulation"]  # it could not test the claim
    found = {source: value for source, value in found.items() if not math.isnan(value)}
    digits = max([_DIGITS, *(_digits_to_tell(check.exact, value) for value in found.values())])
    parts = [f"{label(check)} is claimed to be {check.exact:.{digits}g}"]
    parts += [f"{source} gives {value:.{digits}g}" for source, value in found.items()]
    return ", and ".join([", ".join(parts[:-1]), parts[-1]]) if found else parts[0]


def _digits_to_tell(a: float, b: float) -> int:
    """Return the digits that show the first two in which the numbers differ."""
    return next((digits + 1 for digits in range(1, 16) if f"{a:.{digits}g}" != f"{b:.{digits}g}"), _DIGITS)


def _fault_of_ours(findings: Findings) -> Verdict | None:
    """A fault of the simulator is a disagreement, unless the question was whether somebody else is right."""
    simulator_fails = any(check.status == "disagree" for check in findings.control_checks)
    if findings.our_failure is None:
        if not simulator_fails:
            return None
        return Verdict("disagree", "The simulator failed a test of its own: its jumps do not follow the model's rates.")
    was_excused = any(check.p_value < findings.threshold and not is_tested(check) for check in findings.checks)
    if simulator_fails or was_excused:
        return Verdict("inconclusive", "The claims cannot be judged.")
    return None


def _on_our_failure(findings: Findings) -> str:
    failure = findings.our_failure
    if failure is None:
        return ""
    if failure.sampling == "control":
        return "fluidq's simulator failed a test of its own, which is no fault of the claims."
    digits = max(_DIGITS, _digits_to_tell(failure.exact, failure.estimate))
    return (
        f"fluidq's own solution fails the simulation ({label(failure)}: {failure.exact:.{digits}g} against "
        f"{failure.estimate:.{digits}g}). That is no fault of the claims, and they were not held against it."
    )


def _on_the_second_run(checks: Sequence[Check]) -> str:
    repeated = [check for check in checks if check.repeated]
    if not repeated:
        return ""
    failed = sum(check.status == "disagree" for check in repeated)
    calls = "One close call was" if len(repeated) == 1 else f"{len(repeated)} close calls were"
    return f"{calls} tested again in a second run on a fresh stream, which confirmed {failed or 'none'}."


def _clash_of_methods(others: Sequence[MethodCheck]) -> Verdict | None:
    clash = next((other for other in others if other.status == "disagree"), None)
    if clash is None:
        return None
    found = f"{label(clash)} is {clash.exact:.12g}, but {clash.other:.12g} by the method '{clash.method}'"
    return Verdict("disagree", f"Two methods differ by more than their stated accuracy: {found}.")


def _no_failure(checks: Sequence[Check], short: Shortfall | None, is_table: bool, events: int) -> Verdict:
    passed = [check for check in checks if check.status == "agree"]
    judged = {key_of(check) for check in passed}
    open_statuses = ("not tested", "not applicable") if is_table else ("not tested",)
    untested = [check for check in checks if check.status in open_statuses and key_of(check) not in judged]
    # The drift needs no solver, so it cannot carry a verdict while claims on the level go untested.
    only_the_drift = all(check.measure == "drift" for check in passed)
    if not passed or (untested and (is_table or only_the_drift)):
        if short:
            return Verdict("inconclusive", f"The run is too short: {_advice(short)}", short.events)
        return _too_little_evidence((untested or checks)[0], events)

    sentences = ["The one check passed." if len(passed) == 1 else f"All {len(passed)} checks passed."]
    if alone := sum(math.isnan(check.p_value) for check in passed):
        sentences.append(f"The run could not test {alone} of them, and fluidq's solution did.")
    if untested:
        sentences.append(f"{len(untested)} more could not be tested.")
    if untested and short:
        sentences.append(f"The run is too short for those: {_advice(short)}")
        return Verdict("agree", " ".join(sentences), short.events)
    return Verdict("agree", " ".join(sentences))


def _advice(short: Shortfall) -> str:
    return f"{short.reason}. It needs about {short.events:.0e} events." if short.events else f"{short.reason}."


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
    has_room = check.estimate <= _NEAR_THE_BOUND * bounds_of(check.measure, check.statistic, top).most
    return check.measure != "drift" and varies and has_room
