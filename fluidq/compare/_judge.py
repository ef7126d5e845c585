"""From claims and the evidence to finished checks."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fluidq.compare._check import Check, worst_of
from fluidq.compare._confirm import confirmed
from fluidq.compare._exact import Difference, counterparts, excused, held_against_ours
from fluidq.compare.claims import Claim, Claims, Key, Solved, key_of, no_claim
from fluidq.compare.evidence import MOST_RARE_CHECKS, Evidence, Trial
from fluidq.measures import MEASURES
from fluidq.simulate import Run

_ORDER = {name: index for index, name in enumerate(MEASURES)}
_CHEAP = ("p_empty", "p_full", "level")  # our own solution is always tested on these before it judges another


class Findings(NamedTuple):
    """The `checks` of the claims, and the `control_checks` of the simulator. Each fails below `threshold`.

    `our_failure` is the worst check that fluidq itself failed, while it was judging a user's claims.
    """

    checks: list[Check]
    control_checks: list[Check]
    threshold: float
    our_failure: Check | None = None


def findings_of(claims: Claims, evidence: Evidence, alpha: float, own: Solved | None, rtol: float) -> Findings:
    """Test the claims by simulation and, if `own` is given, against that solution as well."""
    listed = list(claims_on(evidence.run, claims))
    planned = [(claim, sampling) for claim in listed if not claim.missing for sampling in evidence.samplings(claim)]
    controls = evidence.claims_on_controls()
    rare_checks = MOST_RARE_CHECKS if claims.points is None else min(MOST_RARE_CHECKS, len(planned))
    threshold = alpha / max(len(planned) + len(controls) + rare_checks, 1)

    trials = [evidence.trial(claim, sampling, threshold) for claim, sampling in planned]
    if evidence.can_sample_rare_events:
        trials = evidence.importance.improved(trials, claims, threshold)
    control_trials = [evidence.trial(claim, "control", threshold) for claim in controls]
    control_checks = [trial.check for trial in confirmed(control_trials, evidence, threshold)]

    our_failure = None
    if own is None:
        checks = [trial.check for trial in confirmed(trials, evidence, threshold)]
    else:
        ours = counterparts((trial.claim for trial in trials), own)
        our_failure = _failure_among(control_checks + _our_checks(trials, ours, own, evidence, threshold))
        checks = _with_ours(trials, ours, rtol, evidence, threshold, are_sound=our_failure is None)
    # A claim already has its plain row, so a controlled one is shown only if the run could test it.
    checks = [check for check in checks if check.sampling != "controlled" or check.p_value >= 0]
    checks += [_untested(claim, evidence.run) for claim in listed if claim.missing]
    return Findings(sorted(checks, key=_place), control_checks, threshold, our_failure)


def claims_on(run: Run, claims: Claims) -> Iterator[Claim]:
    """Yield the claims at the run's points. Unless they come in a table, also those that the model cannot have."""
    for name, measure in MEASURES.items():
        if reason := run.why_not(name):
            if name in claims.measures or (claims.points is None and name in run.model.vocabulary):
                yield no_claim(name, measure.statistic, reason)
        elif name in claims.measures:
            yield from claims.summary(name)
            points = run.points(name) if claims.points is None else np.unique(claims.points.get(name, []))
            if measure.is_distribution and len(points):
                yield from claims.tails(name, points)


def _our_checks(
    trials: list[Trial], ours: dict[Key, Claim], own: Solved, evidence: Evidence, threshold: float
) -> list[Check]:
    """Put our own values to the tests that the claims were put to, and to a few more."""
    tests = {(key_of(trial.claim), trial.check.sampling): ours.get(key_of(trial.claim)) for trial in trials}
    for name in _CHEAP:
        if name in own.measures and not evidence.run.why_not(name):
            (claim,) = own.summary(name)
            tests |= {(key_of(claim), sampling): claim for sampling in evidence.samplings(claim)}
    our_trials = [
        evidence.trial(claim, sampling, threshold)
        for (_, sampling), claim in tests.items()
        if claim is not None and not claim.missing
    ]
    return [trial.check for trial in confirmed(our_trials, evidence, threshold)]


def _with_ours(
    trials: list[Trial], ours: dict[Key, Claim], rtol: float, evidence: Evidence, threshold: float, are_sound: bool
) -> list[Check]:
    """Hold each claim against our value, if our values `are_sound`. A second run is made only if it can matter."""

    def is_close(trial: Trial) -> bool:
        key = key_of(trial.claim)
        return key in ours and Difference(trial.claim, ours[key]).is_within(rtol)

    is_decided = are_sound and any(key_of(trial.claim) in ours and not is_close(trial) for trial in trials)
    if not is_decided:
        can_fail = [not (trial.check.sampling == "controlled" and is_close(trial)) for trial in trials]
        open_trials = [trial for trial, can in zip(trials, can_fail, strict=True) if can]
        safe_trials = [trial for trial, can in zip(trials, can_fail, strict=True) if not can]
        trials = confirmed(open_trials, evidence, threshold) + safe_trials
    judged = held_against_ours if are_sound else excused
    return [
        judged(trial, ours[key_of(trial.claim)], rtol) if key_of(trial.claim) in ours else trial.check
        for trial in trials
    ]


def _failure_among(checks: list[Check]) -> Check | None:
    return worst_of(check for check in checks if check.status == "disagree")


def _untested(claim: Claim, run: Run) -> Check:
    status = "not applicable" if run.why_not(claim.measure) else "not tested"
    return Check(claim.measure, claim.statistic, claim.point, status=status, note=claim.missing)


def _place(check: Check) -> tuple[int, bool, float, bool]:
    point = -1.0 if math.isnan(check.point) else check.point
    return _ORDER[check.measure], check.statistic == "sf", point, check.sampling != "plain"
