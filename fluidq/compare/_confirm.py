"""Confirm before accusing: checks that fail only narrowly are tested again, on a fresh stream.

With a threshold t, a check fails if its first p-value is below GROSS t; or if that is below SUSPECT t, and the second
run lies on the same side of the claim with a p-value below CONFIRMING. The runs are independent, so a right claim
fails with a chance of about (GROSS + SUSPECT CONFIRMING / 2) t = t / 10.
"""

from collections.abc import Sequence

from fluidq._errors import NotApplicableError
from fluidq.compare._check import Check, is_tested, with_note
from fluidq.compare._trial import Trial, trial_of
from fluidq.inference import Inference, Sample

GROSS = 1e-3

# Near misses get a second run too. That wins back more power than the second run costs: for normal errors and a
# threshold of 1e-4, an error of 2.5, 4 or 5 standard errors is caught in 11, 66 or 93% of runs, and not 8, 54 or 87%.
SUSPECT = 4
CONFIRMING = 0.05


def confirmed(trials: Sequence[Trial], inference: Inference, threshold: float) -> list[Trial]:
    """Return the trials, with each suspect settled by a second run. A gross failure needs none."""
    if not inference.run.can_repeat or any(trial.check.p_value < GROSS * threshold for trial in trials):
        return list(trials)
    return [
        _settled(trial, inference, threshold) if trial.check.p_value < SUSPECT * threshold else trial
        for trial in trials
    ]


def _settled(trial: Trial, inference: Inference, threshold: float) -> Trial:
    first = trial.check
    sample = _second_sample(trial, inference)
    second = trial_of(trial.claim, sample, threshold).check
    is_same_side = (first.estimate > first.exact) == (second.estimate > second.exact)
    if second.status == "disagree":
        check = with_note(second, f"a first run gave {first.estimate:.6g}, and this second one confirms it")
    elif is_same_side and trial_of(trial.claim, sample, CONFIRMING).check.status == "disagree":
        # This is the chance of a first run so far off, and of a second one that confirms it.
        failed = first._replace(status="disagree", p_value=first.p_value * CONFIRMING / 2)
        check = with_note(failed, f"a second run gave {second.estimate:.6g}, which confirms it")
    else:
        check = _cleared(first, second)
    return trial._replace(sample=sample, check=check._replace(measure=first.measure, repeated=True))


def _second_sample(trial: Trial, inference: Inference) -> Sample:
    """Return the same evidence from a second simulation. It is run on first use."""
    quantity, sampling = trial.claim.quantity, trial.sample.sampling
    second = inference.repeated(from_start=sampling == "paths")
    absent = trial.sample.refused("the second run gave no such estimate")
    if sampling == "importance":
        try:
            return second.by_importance(trial.levels).get(quantity, absent)
        except NotApplicableError:
            return absent
    if sampling == "control":
        return second.control_means().get(trial.check.measure, absent)
    return (second.controlled(quantity) or absent) if sampling == "controlled" else second.sample(quantity)


def _cleared(first: Check, second: Check) -> Check:
    outcome = "does not confirm it" if is_tested(second) else "could not test it"
    return with_note(second, f"a first run gave {first.estimate:.6g} (p = {first.p_value:.1g}), and this one {outcome}")
