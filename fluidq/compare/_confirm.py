"""Confirm before accusing: checks that fail only narrowly are tested again, on a fresh stream.

With a threshold t, a check fails if its first p-value is below GROSS t; or if that is below SUSPECT t, and the second
run lies on the same side of the claim with a p-value below CONFIRMING. The runs are independent, so a right claim
fails with a chance of about (GROSS + SUSPECT CONFIRMING / 2) t = t / 10.
"""

from collections.abc import Sequence

from fluidq.compare._check import Check, is_tested, with_note
from fluidq.compare.evidence import Evidence, Trial

GROSS = 1e-3

# Near misses get a second run too. That wins back more power than the second run costs: for normal errors and a
# threshold of 1e-4, an error of 2.5, 4 or 5 standard errors is caught in 11, 66 or 93% of runs, and not 8, 54 or 87%.
SUSPECT = 4
CONFIRMING = 0.05


def confirmed(trials: Sequence[Trial], evidence: Evidence, threshold: float) -> list[Trial]:
    """Return the trials, with each suspect settled by a second run. A gross failure needs none."""
    if any(trial.check.p_value < GROSS * threshold for trial in trials):
        return list(trials)
    return [
        _settled(trial, evidence, threshold) if trial.check.p_value < SUSPECT * threshold else trial for trial in trials
    ]


def _settled(trial: Trial, evidence: Evidence, threshold: float) -> Trial:
    first = trial.check
    second = evidence.retried(trial, threshold)
    is_same_side = (first.estimate > first.exact) == (second.estimate > second.exact)
    if second.status == "disagree":
        check = with_note(second, f"a first run gave {first.estimate:.6g}, and this second one confirms it")
    elif is_same_side and evidence.retried(trial, CONFIRMING).status == "disagree":
        # This is the chance of a first run so far off, and of a second one that confirms it.
        failed = first._replace(status="disagree", p_value=first.p_value * CONFIRMING / 2)
        check = with_note(failed, f"a second run gave {second.estimate:.6g}, which confirms it")
    else:
        check = _cleared(first, second)
    return trial._replace(check=check._replace(repeated=True))


def _cleared(first: Check, second: Check) -> Check:
    outcome = "does not confirm it" if is_tested(second) else "could not test it"
    return with_note(second, f"a first run gave {first.estimate:.6g} (p = {first.p_value:.1g}), and this one {outcome}")
