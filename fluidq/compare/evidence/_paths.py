"""Checks on the measures from a start. The paths are independent, so a probability has an exact test."""

import math

import numpy as np

from fluidq._errors import FluidqError
from fluidq.analytic.outline import outline_of
from fluidq.compare._check import Check
from fluidq.compare.claims import Claim, Solved, is_passage_time
from fluidq.compare.evidence._conclusion import (
    HEAVY_TAIL,
    PROBABILITY,
    Bounds,
    bounds_of,
    concluded,
    hypothesis_of,
    is_probability,
    opened,
    refuted_outright,
)
from fluidq.compare.guards import has_heavy_tail
from fluidq.compare.statistics import Count, Standard, binomial_test, ratio_test
from fluidq.measures import measure_of
from fluidq.simulate import MERGED, Run, Series
from fluidq.simulate.horizon import FromStart

# A kind of path that a run expects so many times is missed altogether by one run in 8,000. A mean allows for that many
# paths of the largest possible value. Needed in "a rare flood".
UNSEEN_PATHS = 9

_FEWEST_BATCHES = 16 * MERGED  # fewer leave the t-test too few degrees of freedom to see anything


class Paths:
    """The paths of a run from its start. `own` is fluidq's solution, if there is one."""

    def __init__(self, run: Run, own: Solved | None) -> None:
        self._run = run
        self._own = own

    def check(self, claim: Claim, level: float) -> Check:
        """Test a claim at this level."""
        sample = self._run.from_start(claim.measure)
        bounds = bounds_of(claim.measure, claim.statistic, self._run.model.top)
        if is_probability(claim):
            return _check_of_a_count(claim, _count_of(claim, sample), level)
        return self._check_of_a_mean(claim, sample, bounds, level)

    def _check_of_a_mean(self, claim: Claim, sample: FromStart, bounds: Bounds, level: float) -> Check:
        check = opened(claim, sample.mean, sample.standard_error, sampling="paths")
        if refuted := refuted_outright(check, bounds):
            return refuted
        usable = len(sample.totals) // (2 * MERGED) * (2 * MERGED)
        if usable < _FEWEST_BATCHES:
            return check._replace(note="too few paths")
        series = Series(claim.measure, claim.statistic, math.nan, sample.totals[:usable], sample.weights[:usable])
        allowance = 0.0
        if not is_passage_time(claim.measure):
            allowance = UNSEEN_PATHS * self._range_of(claim.measure) / sample.paths
        elif sample.cut or claim.value == math.inf:
            return check._replace(note="a passage that may never come is tested at finite times only")
        elif has_heavy_tail(self._run.model):
            return check._replace(note=HEAVY_TAIL)
        else:
            series = series._replace(floor=self._unseen_error(claim.measure, series))
        if not series.floor < math.inf:
            return check._replace(note="rare long passages may carry this mean")
        hypothesis = hypothesis_of(check, bounds, allowance)
        return concluded(check, ratio_test(series, hypothesis, Standard(level)), hypothesis.slack, bounds, level)

    def _range_of(self, measure: str) -> float:
        """Return by how much two paths can differ in a measure up to the horizon."""
        model = self._run.model
        assert model.horizon is not None
        if measure_of(measure).unit == "time":
            return model.horizon
        farthest = outline_of(model).fastest * model.horizon
        return min(2 * farthest, model.top) if measure_of(measure).below_top else farthest

    def _unseen_error(self, measure: str, series: Series) -> float:
        """Return the part of a mean passage time's standard error that the solved variance has and the sample lacks.

        Paths too rare to be met, and long enough to move the mean by d, add more than d to that error.
        """
        try:
            variance = getattr(self._own.solution, measure).var() if self._own else math.nan
        except FluidqError:
            variance = math.nan
        if math.isnan(variance):
            return math.inf if self._run.model.reacts else 0.0
        return math.sqrt(max(variance / series.weights.sum() - series.batch_error**2, 0.0))


def _count_of(claim: Claim, sample: FromStart) -> Count:
    if claim.statistic != "sf":
        return Count(sample.paths, hits=sample.hits, undecided=sample.cut)
    (counted,) = np.nonzero(sample.points == claim.point)
    if len(counted):
        return Count(sample.paths, hits=int(sample.beyond[counted[0]]))
    return Count(sample.paths, hits=0, undecided=sample.cut)  # past the cutoff, only a path that was cut can be


def _check_of_a_count(claim: Claim, count: Count, level: float) -> Check:
    check = opened(claim, count.estimate, count.standard_error, sampling="paths")
    if refuted := refuted_outright(check, PROBABILITY):
        return refuted
    hypothesis = hypothesis_of(check, PROBABILITY)
    return concluded(check, binomial_test(count, hypothesis, level), hypothesis.slack, PROBABILITY, level)
