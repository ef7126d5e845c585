"""Sizing by simulation, with the same draws for every candidate value.

Common draws make the estimate a smooth, monotone function of the key, which the shared search can follow. The
confidence interval holds the values at which the measure's own interval holds the target. So it covers the true answer
just when the measure's interval at the true answer covers the target.
"""

import math
from collections.abc import Callable

from fluidq._errors import FluidqError, UnstableError, UsageError
from fluidq._search import Reading, find_edge
from fluidq.inference import CONFIDENCE, caution
from fluidq.plan._answer import answer, unreachable
from fluidq.plan._observed import COARSEST, USUAL_EVENTS, Observation, Sampling, observe
from fluidq.plan._question import Question
from fluidq.plan._sizing import Sizing

_MOST_UNASKED = 10**8  # events for each candidate, when the user has left their number open
_CLOSE = 0.1  # standard errors: a search that has come this near to the target gains nothing by going on
_HOPELESS = 3 * COARSEST  # a value that fails with this relative error shows that the answer's will be too large
_TELLING = 2 * COARSEST  # the largest relative error of an estimate from which the events needed are worked out
_NEAR_TARGET = 0.9  # an estimate of this share of the target stands for the target itself
_STEP = 1.02  # the first step from the answer towards an end of its interval


class _TooShortError(Exception):
    """Ends a search that cannot succeed."""


def size_by_simulation(question: Question, sampling: Sampling, *, may_lengthen: bool) -> Sizing:
    """Answer a question from runs of `sampling.events` each, or from longer ones if these are too short and it may."""
    while True:
        trials = _Trials(question, sampling)
        try:
            return trials.sizing()
        except _TooShortError:
            needed, doubt = trials.events_needed(), trials.nearest().doubt
        if trials.nearest().is_hopeless:
            raise UsageError(f"a simulation cannot size for {question.quantity} = {question.stated:g}: {doubt}")
        if not (may_lengthen and needed <= _MOST_UNASKED):
            raise UsageError(
                f"{sampling.events:,} events are too few to size for {question.quantity} = {question.stated:g} by "
                f"simulation; that needs about {needed:,} events (--events {needed:.0e}) for each value tried"
                + (f", as {doubt}" if doubt else "")
            )
        sampling = sampling._replace(events=max(needed, USUAL_EVENTS))


class _Trials:
    """The runs of one length for one question."""

    def __init__(self, question: Question, sampling: Sampling) -> None:
        self.question = question
        self.sampling = sampling
        self.seen: dict[float, Observation | None] = {}  # None where the model is unstable

    def sizing(self) -> Sizing:
        question, sampling = self.question, self.sampling
        found = answer(question, self._estimate)
        value = found.edge.meets
        self._require_long_enough(is_met=value is not None)
        achieved = None if value is None else self.seen[value]
        if value is None or achieved is None:
            raise self._why_unreachable()
        hopeful = self._end(value, found.greatest, min)
        cautious = self._end(value, found.greatest, max)
        low, high = min(hopeful, cautious, value), max(hopeful, cautious, value)
        note = (
            f"This was simulated, not solved: {sampling.events:,} events for each value, with seed {sampling.seed}. "
            f"With {CONFIDENCE:.0%} confidence the {question.vary} lies between {low:.4g} and {high:.4g}; to be safe, "
            f"take the {'lower' if found.greatest else 'upper'} end."
        )
        model = question.model_at(value)
        warning = caution(model)
        return Sizing(
            value=value,
            vary=question.vary,
            measure=str(question.quantity_at(value)),
            target=question.stated,
            achieved=question.gauge(achieved.value),
            model=model,
            basis="simulation",
            greatest=found.greatest,
            interval=(low, high),
            seed=sampling.seed,
            events=sampling.events,
            notes=(note, *found.notes),
            warnings=(warning,) if warning else (),
        )

    def events_needed(self) -> int:
        """Work out a length from the estimate nearest to the target that is good enough to tell."""
        target = self.question.target
        nearest = self.nearest()
        telling = [each for each in self._observations if 0 < each.relative_error <= _TELLING and each.value >= target]
        best = min(telling, key=lambda each: each.value, default=nearest)
        if nearest.relative_error > _TELLING:
            return best.events_needed(target)
        return max(best.events_needed(target), nearest.events_needed(target))

    @property
    def _observations(self) -> list[Observation]:
        return [each for each in self.seen.values() if each is not None]

    def _observe(self, value: float) -> Observation | None:
        if value not in self.seen:
            quantity = self.question.quantity_at(value)
            try:
                model = self.question.measured_at(value)
                if reason := model.why_not(quantity.measure):
                    raise UsageError(f"{quantity.measure} is not applicable: {reason}")
                observed = observe(model, [quantity], self.sampling)[quantity]
                if observed.is_unstable:
                    raise UnstableError(observed.doubt)
                self.seen[value] = observed.reciprocal() if self.question.is_at_least else observed
            except UnstableError:
                if self.question.is_quantile:
                    raise
                self.seen[value] = None
        return self.seen[value]

    def _estimate(self, value: float) -> Reading:
        observed = self._observe(value)
        if observed is None:
            return Reading(self.question.when_unstable)
        if math.isnan(observed.value + observed.error):
            raise _TooShortError
        if observed.value > self.question.target and observed.relative_error > _HOPELESS and observed.is_settled:
            raise _TooShortError
        return Reading(observed.value, noise=_CLOSE * observed.error)

    def nearest(self) -> Observation:
        """Return the least estimate that reaches the target, or else the largest."""
        reaching = [each for each in self._observations if each.value >= _NEAR_TARGET * self.question.target]
        if reaching:
            return min(reaching, key=lambda each: each.value)
        return max(self._observations, key=lambda each: each.value)

    def _require_long_enough(self, *, is_met: bool) -> None:
        if not self._observations:
            return
        target = self.question.target
        nearest = self.nearest()
        if not is_met:
            is_enough = min(nearest.interval()) > target and nearest.is_settled
        else:
            is_enough = nearest.shortfall(target) <= 1
        if not is_enough:
            raise _TooShortError

    def _end(self, value: float, greatest: bool, pick: Callable[[tuple[float, float]], float]) -> float:
        """Return where one end of the measure's interval crosses the target."""
        question = self.question

        def read(candidate: float) -> Reading:
            observed = self._observe(candidate)
            if observed is None:
                return Reading(question.when_unstable)
            return Reading(pick(observed.interval()), noise=_CLOSE * observed.error)

        span = question.span._replace(start=value or question.span.start, step=_STEP)
        edge = find_edge(read, question.target, span, greatest=greatest, known=list(self.seen))
        if edge.meets is None:
            return span.low if greatest else span.high
        return edge.meets

    def _why_unreachable(self) -> FluidqError:
        if not self._observations:
            return UnstableError(f"the model is unstable whatever its {self.question.vary}")
        best = min(each.value for each in self._observations)
        return unreachable(self.question, best, "That was simulated.")
