"""Checks on the plain averages of a run in its steady state."""

from fluidq.compare._check import Check
from fluidq.compare.claims import Claim
from fluidq.compare.evidence._conclusion import (
    PROBABILITY,
    bounds_of,
    concluded,
    hypothesis_of,
    opened,
    refuted_outright,
)
from fluidq.compare.guards import FEWEST_EVENTS, UNBATCHED, BlindSpots, Shortfall, memory_of, motion_of, shortfall
from fluidq.compare.statistics import Standard, lump_of, ratio_test
from fluidq.measures import MEASURES
from fluidq.simulate import Run


class Plain:
    """A run with its guards. `shortfall` says why it is too short, if it is."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.shortfall: Shortfall | None = UNBATCHED
        if run.events >= FEWEST_EVENTS:
            motion = motion_of(run)
            self._spots = BlindSpots(run, motion)
            self._memory = memory_of(run, motion)
            self.shortfall = shortfall(run, motion, self._spots, self._memory)

    def check(self, claim: Claim, level: float) -> Check:
        """Test a claim at this level."""
        whole, *tails = self._run.series(claim.measure)
        series = next((each for each in tails if each.point == claim.point), whole)
        check = opened(claim, series.estimate, series.standard_error, sampling="plain")
        bounds = bounds_of(claim.measure, claim.statistic, self._run.model.top)
        if refuted := refuted_outright(check, bounds):
            return refuted
        if self.shortfall:
            return check._replace(note="the run is too short")
        if self._spots.heavy and bounds != PROBABILITY:
            return check._replace(note="a heavy tail leaves this mean without a usable variance")

        allowance = self._spots.allowance(series) if series.weights.any() else 0.0
        hypothesis = hypothesis_of(check, bounds, allowance)
        # Each busy period may put a sliver of its fluid in a tail, which then looks precise, and a rare one all of it.
        is_lumpy = claim.statistic == "sf" and MEASURES[claim.measure].over == "drops"
        standard = Standard(level, units=self._run.plan.units, memory=self._memory)
        outcome = ratio_test(series, hypothesis, standard, lump=lump_of(series) if is_lumpy else 0.0)
        return concluded(check, outcome, hypothesis.slack, bounds, level)
