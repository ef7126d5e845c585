"""A user's claims, held against fluidq's own solution. This sees errors far too small or too rare for a run."""

import math
from collections.abc import Iterable

import numpy as np

from fluidq.compare._check import Check, is_tested, with_note
from fluidq.compare.claims import UNDERFLOW, Claim, Key, Solved, key_of
from fluidq.compare.evidence import Trial

# Our value confirms a claim only if the errors of the two are at most this share of it.
_MOST_ERROR = 0.5


def counterparts(claims: Iterable[Claim], own: Solved) -> dict[Key, Claim]:
    """Return our own claims on the same things, as far as we have any."""
    keys = dict.fromkeys(key_of(claim) for claim in claims if not claim.missing and claim.measure in own.measures)
    found = []
    for measure in dict.fromkeys(key.measure for key in keys):
        points = [key.point for key in keys if key.measure == measure and key.point is not None]
        if any(key.measure == measure and key.point is None for key in keys):
            found += own.summary(measure)
        if points:
            found += own.tails(measure, np.sort(points))
    return {key_of(claim): claim for claim in found if not claim.missing}


class Difference:
    """How far a claim lies from ours, against the `size` of our value.

    A claim that was given as a cdf is measured against the smaller of the cdf and the tail.
    """

    def __init__(self, claim: Claim, ours: Claim) -> None:
        self.ours = ours
        claimed, solved = claim.value, ours.value
        if not math.isnan(claim.cdf) and ours.cdf < ours.value:
            claimed, solved = claim.cdf, ours.cdf
        self.gap = 0.0 if claimed == solved else abs(claimed - solved)
        self.size = abs(solved)
        self.errors = sum(error for error in (claim.error, ours.error) if error < math.inf)

    @property
    def relative(self) -> float:
        """The gap over the size: infinite if our value is 0 or infinite, and the claim is not."""
        if self.gap == 0:
            return 0.0
        return self.gap / self.size if 0 < self.size < math.inf else math.inf

    def is_within(self, rtol: float) -> bool:
        """Whether |claim - ours| <= rtol |ours| + the errors of both."""
        return self.gap < math.inf and self.gap <= rtol * self.size + self.errors + UNDERFLOW

    @property
    def is_telling(self) -> bool:
        """Whether the errors are small enough for a match to mean something."""
        return self.gap == self.ours.error == 0 or self.errors <= _MOST_ERROR * self.size


def annotated(check: Check, difference: Difference) -> Check:
    """Return the check with our value beside it."""
    return check._replace(
        solved=difference.ours.value, solved_error=difference.ours.error, relative_difference=difference.relative
    )


def held_against_ours(trial: Trial, ours: Claim, rtol: float) -> Check:
    """Judge a claim by our value as well, given that our solution passed the simulation."""
    difference = Difference(trial.claim, ours)
    check = annotated(trial.check, difference)
    if difference.is_telling:
        check = check._replace(detectable=_detectable(check, difference, rtol))
    if not difference.is_within(rtol):
        note = f"it differs from fluidq's solution by more than rtol = {rtol:g}"
        return with_note(check, note)._replace(status="disagree")
    if check.status == "disagree" and check.sampling == "controlled":
        # The controls can see six digits and more, and the user has said how many are wanted.
        return with_note(check, f"the run sees the difference, but rtol = {rtol:g} allows it")._replace(status="agree")
    if not is_tested(check) and difference.is_telling:
        return with_note(check, "judged by fluidq's solution alone")._replace(status="agree")
    return check


def _detectable(check: Check, difference: Difference, rtol: float) -> float:
    """Our value catches whatever is past `rtol` and the errors. Within them, only a check without controls can fail."""
    if not 0 < abs(difference.ours.value) < math.inf:
        return check.detectable
    by_our_value = (rtol * difference.size + 2 * difference.errors) / abs(difference.ours.value)
    if check.sampling != "controlled" and check.detectable < by_our_value:
        return check.detectable
    return by_our_value


def excused(trial: Trial, ours: Claim, rtol: float) -> Check:
    """Given that our solution failed the simulation, do not blame a claim for saying the same."""
    difference = Difference(trial.claim, ours)
    check = annotated(trial.check, difference)
    if check.status == "disagree" and difference.is_within(rtol):
        return with_note(check, "it matches fluidq's solution, which fails too")._replace(status="not tested")
    return check
