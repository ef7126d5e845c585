"""A user's claims, held against fluidq's own solution. This sees errors far too small or too rare for a run."""

import math
from collections.abc import Iterable

import numpy as np

from fluidq._quantities import Quantity
from fluidq.compare._check import Check, is_tested, with_note
from fluidq.compare._trial import Trial
from fluidq.compare.claims import UNDERFLOW, Claim, Solved

# Our value confirms a claim only if the errors of the two are at most this share of it.
_MOST_ERROR = 0.5
_ROUNDING_OF_0 = 1e-14  # where our value is 0 exactly, a claim so small is what a sum of terms near 1 leaves


def counterparts(claims: Iterable[Claim], own: Solved) -> dict[Quantity, Claim]:
    """Return our own claims on the same quantities, as far as we have any."""
    quantities = dict.fromkeys(claim.quantity for claim in claims)
    found = [own.on(quantity) for quantity in quantities if quantity.functional != "sf"]
    for measure in dict.fromkeys(quantity.measure for quantity in quantities):
        points = [each.point for each in quantities if each.measure == measure and each.functional == "sf"]
        found += own.tails(measure, np.sort(points), anywhere=True)
    return {claim.quantity: claim for claim in found if not claim.missing}


class Difference:
    """How far a claim lies from ours, against the `size` of our value. A bound that holds has a `gap` of 0.

    A probability of one side of a point is measured against the smaller of the two sides, however it was given.
    """

    def __init__(self, claim: Claim, ours: Claim) -> None:
        self.ours = ours
        excess = 0.0 if claim.value == ours.value else claim.value - ours.value
        self.size = abs(ours.value)
        if ours.cdf < ours.value:
            excess = ours.cdf - (1 - claim.value if math.isnan(claim.cdf) else claim.cdf)
            self.size = ours.cdf
        is_rounding = ours.value == ours.error == 0 and abs(excess) <= _ROUNDING_OF_0
        self.gap = 0.0 if claim.side * excess > 0 or is_rounding else abs(excess)
        self.granted = claim.granted
        self.errors = sum(error for error in (claim.error, ours.error) if error < math.inf)
        self.has_room = claim.side * excess > self.errors

    @property
    def relative(self) -> float:
        """The gap over the size: infinite if our value is 0 or infinite, and the claim is not."""
        if self.gap == 0:
            return 0.0
        return self.gap / self.size if 0 < self.size < math.inf else math.inf

    def is_within(self, rtol: float) -> bool:
        """Whether |claim - ours| <= rtol |ours| + the errors of both + what is granted."""
        return self.gap < math.inf and self.gap <= rtol * self.size + self.errors + self.granted + UNDERFLOW

    @property
    def is_telling(self) -> bool:
        """Whether the errors are small enough for a match to mean something."""
        is_exact = self.gap == self.ours.error == 0
        is_a_null_entry = self.ours.quantity.functional == "entry" and self.size <= self.ours.error  # as of U = [[0]]
        return is_exact or is_a_null_entry or self.has_room or self.errors <= _MOST_ERROR * max(self.size, self.granted)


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
        fault = "fluidq's solution passes the bound" if trial.claim.side else "it differs from fluidq's solution"
        note = f"{fault} by more than rtol = {rtol:g}"
        return with_note(check, note)._replace(status="disagree")
    if check.status == "disagree" and check.sampling == "controlled":
        # The controls can see six digits and more, and the user has said how many are wanted.
        return with_note(check, f"the run sees the difference, but rtol = {rtol:g} allows it")._replace(status="agree")
    if not is_tested(check) and difference.is_telling:
        return with_note(check, "judged by fluidq's solution alone")._replace(status="agree")
    return check


def _detectable(check: Check, difference: Difference, rtol: float) -> float:
    """Our value catches whatever is past `rtol` and the errors. Within them, only a check without controls can fail."""
    if not difference.ours.error < abs(difference.ours.value) < math.inf:
        return check.detectable
    by_our_value = (rtol * difference.size + 2 * difference.errors + difference.granted) / abs(difference.ours.value)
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
