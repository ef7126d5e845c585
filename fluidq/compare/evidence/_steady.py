"""Checks on the averages of a long run: the plain ones, and those sharpened by controls."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fluidq.analytic.outline import outline_of
from fluidq.compare._check import Check
from fluidq.compare.claims import Claim, Key, Solved, key_of
from fluidq.compare.evidence._conclusion import (
    HEAVY_TAIL,
    Bounds,
    bounds_of,
    concluded,
    hypothesis_of,
    is_probability,
    opened,
    refuted_outright,
)
from fluidq.compare.guards import Guards, Shortfall, unusable
from fluidq.compare.statistics import Hypothesis, Outcome, Standard, cluster_test, is_filled, lump_of, ratio_test
from fluidq.measures import measure_of
from fluidq.simulate import Run, Series

TOO_SHORT = "the run is too short"
_ANYWHERE = Bounds(-math.inf, math.inf)


class Steady:
    """A long run with its guards."""

    def __init__(self, run: Run, own: Solved | None) -> None:
        self._run = run
        self._unusable = unusable(run)
        self._guards = None if self._unusable else Guards(run, own)
        self._controlled: dict[str, dict[Key, Series]] = {}

    @cached_property
    def shortfall(self) -> Shortfall | None:
        """Why the run is too short for some checks or for all, if it is."""
        return self._guards.shortfall() if self._guards else self._unusable

    def plain(self, claim: Claim, level: float) -> Check:
        """Test a claim on the plain average."""
        whole, *tails = self._run.series(claim.measure)
        series = next((each for each in tails if each.point == claim.point), whole)
        check = opened(claim, series.estimate, series.standard_error, sampling="plain")
        bounds = bounds_of(claim.measure, claim.statistic, self._run.model.top)
        if refuted := refuted_outright(check, bounds):
            return refuted
        guards = self._guards
        over = measure_of(claim.measure).over
        counts_periods = claim.statistic == "sf" and over == "periods"
        if guards is None or not guards.sees_enough or not (guards.forgets or counts_periods):
            return check._replace(note=TOO_SHORT)
        if self._run.recalls_its_start(claim.measure):
            return check._replace(estimate=math.nan, standard_error=math.nan, note=TOO_SHORT)
        if guards.heavy and not is_probability(claim):
            return check._replace(note=HEAVY_TAIL)

        hypothesis = hypothesis_of(check, bounds, guards.allowance(series))
        if counts_periods and not (guards.forgets and is_filled(series)):
            outcome = cluster_test(series, hypothesis, level)
        else:
            outcome = ratio_test(series, hypothesis, Standard(level, units=self._run.units), lump=self._lump_in(claim))
        return concluded(check, outcome, hypothesis.slack, bounds, level)

    def allowance_where_seen(self, claim: Claim) -> float:
        """Return how far what the run may have missed could move a small tail or loss; 0 if it saw none at all."""
        series = self._run.whole(claim.measure)
        if claim.statistic == "sf":
            is_seen = claim.point <= max(self._highest_passed("level"), self._highest_passed("peak"))
            series = series._replace(statistic="sf", point=claim.point, totals=np.zeros(len(series.weights)))
        else:
            is_seen = bool(series.totals.any())
        return self._guards.allowance(series) if self._guards and is_seen else 0.0

    def _highest_passed(self, measure: str) -> float:
        """Return the highest point of a measure's tail that the run passed, or 0."""
        _, *tails = self._run.series(measure)
        return max((tail.point for tail in tails if tail.totals.any()), default=0.0)

    def has_controls(self, claim: Claim) -> bool:
        """Whether controls sharpen the estimate of what a claim is about."""
        if self._guards is None or not self._guards.sees_enough:
            return False
        if claim.measure not in self._controlled:
            self._controlled[claim.measure] = {key_of(each): each for each in self._run.controlled(claim.measure)}
        return key_of(claim) in self._controlled[claim.measure]

    def controlled(self, claim: Claim, level: float) -> Check:
        """Test a claim on the controlled estimate. Its batches may be independent even where the plain ones are not."""
        if self._guards is None or not self.has_controls(claim):
            return opened(claim, math.nan, math.nan, sampling="controlled")._replace(note="the controls do not help")
        series = self._controlled[claim.measure][key_of(claim)]
        check = opened(claim, series.estimate, series.standard_error, sampling="controlled")
        bounds = bounds_of(claim.measure, claim.statistic, self._run.model.top)
        if refuted := refuted_outright(check, bounds):
            return refuted
        hypothesis = hypothesis_of(check, bounds, self._guards.allowance(series))
        outcome = self._test_without_bets(series, hypothesis, level, lump=self._lump_in(claim))
        return concluded(check, outcome, hypothesis.slack, bounds, level)

    def _lump_in(self, claim: Claim) -> float:
        """Return how far one piece of the weight could move an estimate, if it were unlike all that the run saw.

        A value may look precise because most pieces put a sliver in it, or all the same amount. A rare one may lie
        wholly in the event, or at the furthest point that the run reached, or last as long as a piece of the run does.
        """
        whole = self._run.whole(claim.measure)
        size = 1.0 if is_probability(claim) else max(self._sizes_of_a_piece(whole))
        share = lump_of(whole)
        # All the drops of one high excursion wait long, though the run may have seen only drops that a stall held up.
        # Needed in "a delay tail with two causes".
        if self._guards and claim.statistic == "sf" and measure_of(claim.measure).over == "drops":
            share = max(share, self._guards.excursion)
        return size * share

    def _sizes_of_a_piece(self, whole: Series) -> Iterator[float]:
        """Yield values that one rare piece of a series may have."""
        measure = measure_of(whole.measure)
        yield abs(whole.estimate)
        # A count passes a point by 1 or more. Needed in "a rare stay in a rare regime".
        least_excess = 1 if measure.type == "count" else 0
        yield self._highest_passed(measure.name) + least_excess
        if measure.unit == "time":
            yield self._piece_time
        # A state may be rare in one regime only, which the model's outline cannot show; there it may flow at any rate.
        # Needed in "a switch in transit".
        if self._run.model.reacts and not measure.below_top:
            fastest = outline_of(self._run.model).fastest
            yield {"volume / time": fastest, "volume": fastest * self._piece_time}.get(measure.unit, 0.0)

    @cached_property
    def _piece_time(self) -> float:
        return lump_of(self._run.whole("p_empty")) * self._run.time

    @cached_property
    def _control_means(self) -> dict[str, Series]:
        return {series.measure: series for series in self._run.control_means()} if self._guards else {}

    def claims_on_controls(self) -> list[Claim]:
        """Controls pull an estimate towards the declared rates, whatever the draws did. So their means must be 0."""
        return [Claim(name, "value", math.nan, value=0.0, error=0.0) for name in self._control_means]

    def control_mean(self, claim: Claim, level: float) -> Check:
        """Test one of `claims_on_controls`."""
        series = self._control_means.get(claim.measure)
        if series is None:
            return opened(claim, math.nan, math.nan, sampling="control")._replace(note="too few jumps")
        check = opened(claim, series.estimate, series.standard_error, sampling="control")
        outcome = self._test_without_bets(series, hypothesis_of(check, _ANYWHERE), level)
        return concluded(check, outcome, 0.0, _ANYWHERE, level)._replace(detectable=math.nan)

    def _test_without_bets(self, series: Series, hypothesis: Hypothesis, level: float, lump: float = 0.0) -> Outcome:
        """What the controls leave has no bounds in a batch, and comes in lumps: one as large may have been missed."""
        standard = Standard(level, units=self._run.units, bets=False)
        largest_left = float(np.abs(series.residuals).max())
        return ratio_test(series, hypothesis, standard, lump=max(largest_left, lump))
