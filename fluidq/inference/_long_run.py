"""The samples of a long run: its plain averages, those sharpened by control variates, and those by importance."""

import math
from functools import cached_property, partial

import numpy as np

from fluidq._errors import NotApplicableError
from fluidq._quantities import Quantity
from fluidq.inference._bias import Extent, RareTransitions, is_share
from fluidq.inference._drivers import driver_of
from fluidq.inference._mixing import Mixing, TooShort, gravest, paths_of, rounded_up
from fluidq.inference._replications import Replications
from fluidq.inference._samples import HEAVY_TAIL, TOO_SHORT, Sample, bounds_of, has_no_variance
from fluidq.inference.statistics import Hypothesis, Outcome, batch_means_test, cluster_share, cluster_test, is_filled
from fluidq.models import STRAIGHT_PATHS
from fluidq.simulate import Run, Series

_FEWEST_EVENTS = 10_000  # about 40 for each of 256 batches
_ADVISED_EVENTS = 200_000  # to a run that has fewer, and so cannot tell what it needs

# An estimate may look precise because most clusters of its weight put next to nothing in it, or all the same amount,
# while a rare one lies wholly in the event. So no standard error is less than so many clusters: the standard deviation
# of a count whose mean a run may miss altogether (rule 4).
UNSEEN_CLUSTERS = 3


class LongRun:
    """The batches of a run in its steady state, under rules 2 to 5. What it expects `unseen` times, it may miss."""

    def __init__(self, run: Run, unseen: float) -> None:
        self._run = run
        self.unseen = unseen
        self._doubts: dict[str, TooShort | None] = {}
        self._rares: dict[float, RareTransitions] = {}
        self._controlled: dict[str, dict[Quantity, Series]] = {}

    @cached_property
    def _unusable(self) -> TooShort | None:
        """Why the batches can support no test at all."""
        run = self._run
        if run.events < _FEWEST_EVENTS:
            return TooShort("it has too few events to split into batches", _ADVISED_EVENTS)
        if run.doubt:
            return TooShort(run.doubt.reason, rounded_up(run.doubt.events_needed))
        try:
            driver_of(run.model)
        except NotApplicableError as error:
            return TooShort(f"no length is known to be enough, as the bias bound does not apply: {error}")
        return None

    @cached_property
    def mixing(self) -> Mixing:
        return Mixing(self._run)

    @cached_property
    def replications(self) -> Replications:
        return Replications(self._run, self.unseen)

    def _rare(self, share: float = 1.0) -> RareTransitions:
        """Those that the run may lack, or the share of it on which some quantities are observed."""
        if share not in self._rares:
            run = self._run
            extent = Extent(share * run.time, share * run.events, batch=1 / len(self._time.weights), unseen=self.unseen)
            speed = self.mixing.diffusion.speed
            driver = driver_of(run.model)
            if run.plan.restarts:  # each batch starts afresh in the driver's steady state
                driver = driver._replace(transitions=tuple(each.cut_to(run.plan.batch) for each in driver.transitions))
            self._rares[share] = RareTransitions(run.model, driver, extent, speed, run.units)
        return self._rares[share]

    @cached_property
    def _time(self) -> Series:
        """A series whose weights are the times of the batches."""
        return self._run.whole(paths_of(self._run, ("p_empty",))[0])

    def blindness(self, part: str) -> TooShort | None:
        """Why the run may have missed too much of a part for any test."""
        if part not in self._doubts:
            self._doubts[part] = self._unusable or self._rare().doubt() or self.replications.doubt(part)
        return self._doubts[part]

    def doubt(self, part: str) -> TooShort | None:
        """Why the run is too short for some tests of a part or for all. Of two reasons, that which asks for more."""
        return self._unusable or gravest([self.blindness(part), self.mixing.doubt(part)])

    def plain(self, quantity: Quantity) -> Sample:
        """Return the plain average, or raise NotApplicableError if the run has none."""
        run = self._run
        series = run.series_of(quantity)
        sample = Sample("plain", bounds_of(quantity, run.model), series.estimate, series.standard_error)
        if run.recalls_its_start(quantity.measure):
            sample = sample._replace(estimate=math.nan, standard_error=math.nan)
            return sample.refused(TOO_SHORT, TooShort("the fluid with which it began has not left"))
        # Successive busy periods are nearly independent even if the level is slow to forget.
        counts_periods = quantity.functional == "sf" and quantity.declared.over == "periods"
        doubt = self.doubt(quantity.part)
        if self.blindness(quantity.part) or (doubt and not counts_periods):
            return sample.refused(TOO_SHORT, doubt)
        if has_no_variance(quantity, run.model):
            return sample.refused(HEAVY_TAIL)
        method = partial(batch_means_test, series, units=run.units, floor=UNSEEN_CLUSTERS * self._cluster(quantity))
        if counts_periods and (doubt or not is_filled(series)):
            method = partial(cluster_test, series)
        return sample._replace(method=method, bias=self._bias(quantity, series), too_short=doubt)

    def controlled(self, quantity: Quantity) -> Sample | None:
        """Return the estimate with control variates, if they help.

        With straight paths its batches may forget sooner than others. With jumps or noise they keep the level's memory.
        """
        keeps_memory = bool(self._run.model.refusal(STRAIGHT_PATHS))
        if self.blindness(quantity.part) or (keeps_memory and self.doubt(quantity.part)):
            return None
        if quantity.measure not in self._controlled:
            self._controlled[quantity.measure] = {
                each.quantity: each for each in self._run.controlled(quantity.measure)
            }
        series = self._controlled[quantity.measure].get(quantity)
        if series is None:
            return None
        sample = self._without_bets("controlled", series, bounds_of(quantity, self._run.model), self._cluster(quantity))
        return sample._replace(bias=self._bias(quantity, self._run.series_of(quantity)))

    def control_means(self) -> dict[str, Sample]:
        """Return the controls' own means, which are 0 if the simulator draws at the model's rates."""
        found = [] if self._unusable else self._run.control_means()
        return {each.measure: self._without_bets("control", each, (-math.inf, math.inf), 0.0) for each in found}

    def _without_bets(self, sampling: str, series: Series, bounds: tuple[float, float], cluster: float) -> Sample:
        """What the controls leave has no bounds in a batch, and comes in clusters: one as large may be missing."""
        floor = UNSEEN_CLUSTERS * max(cluster, float(np.abs(series.residuals).max()))
        method = partial(batch_means_test, series, units=self._run.units, floor=floor, bets=False)
        return Sample(sampling, bounds, series.estimate, series.standard_error, method)

    def by_importance(self, series: Series) -> Sample:
        """Where plain paths reach a level the tilt is slight, and may miss what they do. It is then allowed as much."""
        quantity = series.quantity
        plain = self._run.whole(quantity.measure)
        is_seen = bool(plain.totals.any())
        if quantity.functional == "sf":
            is_seen = quantity.point <= max(
                self._highest_passed(path) for path in paths_of(self._run, ("level", "peak"))
            )
            plain = plain._replace(totals=np.zeros(len(plain.weights)))

        def method(hypothesis: Hypothesis, level: float) -> Outcome:
            """A batch of weighted paths may pass the upper bound, though their mean does not."""
            return batch_means_test(series, hypothesis._replace(most=math.inf), level)

        bias = self._rare().bias(quantity, plain) if is_seen else 0.0
        bounds = bounds_of(quantity, self._run.model)
        return Sample("importance", bounds, series.estimate, series.standard_error, method, bias)

    def recurrence_time(self, measure: str) -> float:
        """Return about the time between the clusters in which a measure grows. Of n, the relative variance is 1 / n."""
        if self._run.why_not(measure) or not (series := self._run.whole(measure)).estimate > 0:
            return math.inf
        return self._run.time * ((series.standard_error / series.estimate) ** 2 + cluster_share(self._time))

    def _bias(self, quantity: Quantity, series: Series) -> float:
        if not series.weights.any():
            return 0.0
        if quantity.functional in ("var", "std"):
            second, mean = Quantity(quantity.measure, "moment", 2.0), Quantity(quantity.measure)
            of_second, of_mean = (self._bias(each, self._run.series_of(each)) for each in (second, mean))
            of_variance = of_second + 2 * self._run.series_of(mean).estimate * of_mean
            return of_variance if quantity.functional == "var" else of_variance / (series.estimate or 1)
        observed = series.weights.sum() / self._run.whole(quantity.measure).weights.sum()
        share = float(f"{observed:.1g}")  # one digit, so that quantities thinned alike share one bound
        return self._rare(share).bias(quantity, series) + self.replications.bias(quantity, series)

    def _cluster(self, quantity: Quantity) -> float:
        """Return how far one cluster of the weight could move an estimate, if it lay as far out as any seen."""
        declared = quantity.declared
        is_spread = quantity.functional in ("var", "std")
        whole = self._run.whole(quantity.measure)
        weighed = self._run.series_of(Quantity(quantity.measure, "moment", 2.0) if is_spread else quantity)
        share = max(cluster_share(weighed), 1 / self._run.events)
        if declared.over == "periods":
            share = max(share, 1 / max(weighed.weights.sum(), 1))
        if declared.over == "drops" and is_share(quantity):  # all the drops of one high excursion wait long
            share = max(share, min(1 / self.mixing.diffusion.relaxations, 1.0))
        if is_share(quantity):
            return share
        sizes = [abs(whole.estimate), self._highest_passed(quantity.measure) + (declared.type == "count")]
        if declared.unit == "time":
            sizes.append(cluster_share(self._time) * self._run.time)
        order = {"moment": quantity.point, "var": 2}.get(quantity.functional, 1)
        return float(share * max(sizes) ** order)

    def _highest_passed(self, measure: str) -> float:
        """Return the highest point of a measure's tail that the run passed, or 0."""
        _, *tails = self._run.series(measure)
        return max((tail.point for tail in tails if tail.totals.any()), default=0.0)
