"""From checks to one verdict, and its reason in words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fluidq.compare._check import Check, MethodCheck, is_tested, label, quantity_of, worst_of
from fluidq.compare._headline import by_part, listing, on_power, on_the_approximation, unjudged
from fluidq.compare._judge import SIMULATED_ONLY, Findings
from fluidq.compare.claims import Claims, ClaimTable, Solved
from fluidq.inference import Inference, TooShort, gravest
from fluidq.measures import measure_of, part_of

_DIGITS = 6  # that are shown of a number, at least


class Verdict(NamedTuple):
    """The `word` ("agree", "disagree" or "inconclusive"), the `reason`, and the events that a run needs."""

    word: str
    reason: str
    events_needed: int | None = None


def verdict_of(findings: Findings, others: Sequence[MethodCheck], claims: Claims, inference: Inference) -> Verdict:
    """Give the verdict on what could be judged, and name all that could not."""
    checks = findings.checks
    verdict = (
        _failed_checks(findings, source="the path" if inference.run.engine == "path" else "the simulation")
        or _fault_of_ours(findings)
        or _clash_of_methods(others)
        or _no_failure(findings, claims, inference)
    )
    remarks = [
        by_part(checks, inference.run.model),
        on_the_approximation(checks),
        f"Not read: {listing(claims.unread, '; ')}." if claims.unread else "",
        _on_our_failure(findings),
        _on_the_second_run([*checks, *findings.control_checks]),
    ]
    first, mark, rest = verdict.reason.partition(" At worst,")
    return verdict._replace(reason=" ".join([first, *filter(None, remarks)]) + mark + rest)


def _failed_checks(findings: Findings, source: str) -> Verdict | None:
    checks = findings.checks
    worst = worst_of(checks)
    if worst is None or worst.status != "disagree":
        return None
    sides = (each.claim.side for each in findings.trials if each.check is worst)
    verb = ("be", "be at most", "be at least")[next(sides, 0)]
    failed = sum(check.status == "disagree" for check in checks)
    told = _told(worst, verb, source)
    return Verdict("disagree", f"{failed} of {sum(map(is_tested, checks))} checks failed. At worst, {told}.")


def _told(check: Check, verb: str, source: str) -> str:
    """Say what was claimed and what was found, with enough digits to tell them apart."""
    found = {"fluidq's solution": check.solved, source: check.estimate}
    if check.sampling == "keys":
        found = {"an infinite buffer": 0.0}
    elif math.isnan(check.p_value) and not math.isnan(check.solved):
        del found[source]  # it could not test the claim
    found = {name: value for name, value in found.items() if not math.isnan(value)}
    digits = max([_DIGITS, *(_digits_to_tell(check.exact, value) for value in found.values())])
    parts = [f"{label(check)} is claimed to {verb} {check.exact:.{digits}g}"]
    parts += [f"{name} gives {value:.{digits}g}" for name, value in found.items()]
    return ", and ".join([", ".join(parts[:-1]), parts[-1]]) if found else f"{parts[0]}, which it cannot be"


def _digits_to_tell(a: float, b: float) -> int:
    """Return the digits that show the first two in which the numbers differ."""
    return next((digits + 1 for digits in range(1, 16) if f"{a:.{digits}g}" != f"{b:.{digits}g}"), _DIGITS)


def _fault_of_ours(findings: Findings) -> Verdict | None:
    """A fault of the simulator is a disagreement, unless the question was whether somebody else is right."""
    simulator_fails = any(check.status == "disagree" for check in findings.control_checks)
    if findings.our_failure is None:
        if not simulator_fails:
            return None
        return Verdict("disagree", "The simulator failed a test of its own: its draws do not follow the model's keys.")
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


def _no_failure(findings: Findings, claims: Claims, inference: Inference) -> Verdict:
    passed = [check for check in findings.checks if check.status == "agree"]
    judged = set(map(quantity_of, passed))
    claimed = [check for check in findings.checks if check.status == "not tested" and check.note != SIMULATED_ONLY]
    untested = [check for check in claimed if quantity_of(check) not in judged]
    if lacking := _lacking(passed, untested, claims):
        names = f" Not judged: {listing(unjudged(passed, untested))}."
        if short := _too_short(lacking, findings, inference):
            return Verdict("inconclusive", f"The run is too short: {short}{names}", short.events)
        first = lacking[0]
        return Verdict("inconclusive", f"There is too little evidence on {label(first)}: {first.note}.{names}")
    if not passed:
        return Verdict("inconclusive", "Nothing was claimed that could be tested.")

    sentences = ["The one check passed." if len(passed) == 1 else f"All {len(passed)} checks passed."]
    if alone := sum(math.isnan(check.p_value) for check in passed):
        sentences.append(f"The run could not test {alone} of them, and fluidq's solution did.")
    sentences.append(on_power(passed, inference.run.model))
    if untested:
        sentences.append(f"{len(untested)} more could not be tested.")
    if names := listing(unjudged(passed, untested)):
        sentences.append(f"Not judged: {names}.")
    short = gravest(map(inference.doubt, dict.fromkeys(part_of(check.measure) for check in untested)))
    if short:
        sentences.append(f"The run is too short for those: {short}")
    return Verdict("agree", " ".join(filter(None, sentences)), short.events if short else None)


def _lacking(passed: list[Check], untested: list[Check], claims: Claims) -> list[Check]:
    """Return the untested checks that stand in the way of "agree".

    That needs each row of a table, and each measure of a user's object. Of a whole solution it needs the level or,
    if that is not solved, anything but the drift, which takes no solver.
    """
    if isinstance(claims, ClaimTable):
        return untested
    judged = {check.measure for check in passed}
    if not isinstance(claims, Solved):
        return [check for check in untested if check.measure not in judged]
    needed = [path for path in claims.measures if measure_of(path).name == "level"]
    needed = needed or [path for path in claims.measures if path != "drift"]
    return [check for check in untested if check.measure in needed] if judged.isdisjoint(needed) else []


def _too_short(lacking: list[Check], findings: Findings, inference: Inference) -> TooShort | None:
    """Return the most that any of the checks asks for. A length is given only if the run has measured it."""
    wanted = set(map(quantity_of, lacking))
    samples = [trial.sample for trial in findings.trials if trial.claim.quantity in wanted]
    return gravest(sample.shortage(findings.threshold, inference.run.events) for sample in samples)
