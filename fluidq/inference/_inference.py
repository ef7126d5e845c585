"""All that one simulation has to say of each quantity."""

import math
from concurrent.futures import Executor
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from fluidq._errors import NotApplicableError
from fluidq._quantities import Quantity
from fluidq.inference._bias import UNSEEN, is_share
from fluidq.inference._from_start import from_start, of_count
from fluidq.inference._long_run import LongRun
from fluidq.inference._mixing import TooShort
from fluidq.inference._samples import Sample, bounds_of, exact_sample
from fluidq.inference.statistics import Count, batch_means_test
from fluidq.models import Model
from fluidq.simulate import Run, rare

_SHARE_OF_EVENTS = 1 / 4  # of the plain run's, for importance sampling at each level, within these limits:
_FEWEST_EVENTS = 200_000
_MOST_EVENTS = 30_000_000
_NEVER_RUINED = Quantity("time_to_empty", "sf", math.inf)


class Inference:
    """A run, and the further samples that are drawn when they are asked for.

    Give the `confidence` if only single intervals are wanted, and not the far stricter tests of a verdict.
    """

    def __init__(
        self, run: Run, workers: int | None = None, executor: Executor | None = None, confidence: float | None = None
    ) -> None:
        self.run = run
        self._workers = workers
        self._executor = executor
        self._unseen = UNSEEN if confidence is None else -math.log(1 - confidence)
        self._long_run = LongRun(run, self._unseen) if run.has_long_run and not run.is_exact else None
        self._samples: dict[Quantity, Sample] = {}
        self._by_importance: dict[tuple[float, ...], dict[Quantity, Sample]] = {}
        self._repeats: dict[bool, Inference] = {}

    def sample(self, quantity: Quantity) -> Sample:
        """Return the plain evidence on a quantity. If the run has none, its `sampling` is "none"."""
        if quantity not in self._samples:
            try:
                self._samples[quantity] = self._sample(quantity)
            except NotApplicableError as error:
                # Of a function, the run says how to ask for it, which is no help once the run is over.
                is_function = quantity.functional != "mean" and quantity.point != math.inf
                note = self.run.why_not(quantity.measure) or ("not simulated" if is_function else str(error))
                self._samples[quantity] = Sample("none", bounds_of(quantity, self.run.model), note=note)
        return self._samples[quantity]

    def _sample(self, quantity: Quantity) -> Sample:
        run = self.run
        bounds = bounds_of(quantity, run.model)
        if is_zero_without_a_top(quantity.measure, run.model):
            return exact_sample("keys", bounds, 0.0)
        if quantity == _NEVER_RUINED and not run.model.has_steady_state:
            return self._never_ruined()
        if quantity.declared.type != "matrix" and (reason := run.why_not(quantity.measure)):
            raise NotApplicableError(reason)
        if run.is_exact:
            return _replayed(run, quantity, bounds)
        if quantity.is_from_start:
            return from_start(run, quantity, self._long_run)
        assert self._long_run is not None
        return self._long_run.plain(quantity)

    def _never_ruined(self) -> Sample:
        """Tilted paths if there are any, and else plain ones, up to a level from which the keys bound a later ruin."""
        run = self.run
        with suppress(NotApplicableError):
            return self.by_importance(())[_NEVER_RUINED]
        try:
            ruin = rare.ruin(
                run.model, seed=run.seed, events=run.events, workers=self._workers, executor=self._executor
            )
        except NotApplicableError as error:  # the paths that were seen to end can still refute a claim
            if run.why_not(_NEVER_RUINED.measure):
                raise
            return from_start(run, _NEVER_RUINED, None)._replace(note=str(error))
        return of_count(Count(ruin.paths, ruin.paths - ruin.hits - ruin.undecided, ruin.undecided), bias=ruin.beyond)

    def controlled(self, quantity: Quantity) -> Sample | None:
        """Return the evidence with control variates, where they sharpen it."""
        if self._long_run is None or self.sample(quantity).sampling != "plain":
            return None
        return self._long_run.controlled(quantity)

    def control_means(self) -> dict[str, Sample]:
        """Controls pull an estimate towards the declared rates, whatever the draws did. So their means must be 0."""
        long_run = self._long_run or self._self_test
        return long_run.control_means() if long_run else {}

    @cached_property
    def _self_test(self) -> LongRun | None:
        run = self.run.self_test(workers=self._workers, executor=self._executor)
        return None if run is None else LongRun(run, self._unseen)

    def doubt(self, part: str = "") -> TooShort | None:
        """Why the long run is too short for some quantities of a part, or for all, if it is."""
        return self._long_run.doubt(part) if self._long_run else None

    @property
    def can_sample_rare_events(self) -> bool:
        """Importance sampling is compiled, and leans on the long run for what it may miss."""
        return self.run.engine == "compiled" and self._long_run is not None and not self.doubt()

    def by_importance(self, levels: tuple[float, ...]) -> dict[Quantity, Sample]:
        """Sample the climbs to some levels, among which the top stands for the losses; or raise NotApplicableError.

        With no steady state there is only the fall to 0.
        """
        if not self.run.model.has_steady_state:
            return {_NEVER_RUINED: self._tilted_ruin}
        if self._long_run is None:
            raise NotApplicableError("importance sampling needs a steady state")
        if levels not in self._by_importance:
            run = self.run
            events = int(np.clip(run.events * _SHARE_OF_EVENTS, _FEWEST_EVENTS, _MOST_EVENTS))
            found = rare.sample(run.model, list(levels), run.seed, events, self._workers, self._executor)
            self._by_importance[levels] = {each.quantity: self._long_run.by_importance(each) for each in found}
        return self._by_importance[levels]

    @cached_property
    def _tilted_ruin(self) -> Sample:
        run = self.run
        if run.engine != "compiled":
            raise NotApplicableError("importance sampling is compiled")
        series = rare.tilted_ruin(
            run.model, seed=run.seed, events=run.events, workers=self._workers, executor=self._executor
        )
        method = partial(batch_means_test, series, floor=math.sqrt(self._unseen) * series.floor)
        return Sample("importance", (0.0, 1.0), series.estimate, series.standard_error, method)

    def repeated(self, *, from_start: bool) -> "Inference":
        """Return the same on a fresh stream: the paths from the start with the long run, or else that alone."""
        if from_start not in self._repeats:
            run = self.run.repeated(paths=from_start, workers=self._workers, executor=self._executor)
            self._repeats[from_start] = Inference(run, self._workers, self._executor)
        return self._repeats[from_start]


def is_zero_without_a_top(measure: str, model: Model) -> bool:
    """Whether a measure is a number that needs a top, in a buffer that has none."""
    declared = Quantity(measure).declared
    is_there = measure in model.vocabulary and (model.has_steady_state or declared.over == "paths")
    return is_there and "top" in declared.needs and not declared.is_distribution and model.top_of(measure) == math.inf


def _replayed(run: Run, quantity: Quantity, bounds: tuple[float, float]) -> Sample:
    """A record draws nothing. A share is a difference of times, so its rounding is absolute."""
    is_share_of_days = quantity.is_from_start and is_share(quantity)
    value = (from_start(run, quantity, None) if is_share_of_days else run.series_of(quantity)).estimate
    if math.isnan(value):
        raise NotApplicableError("the record does not show it")
    return exact_sample("replay", bounds, value, scale=bounds[1] if bounds[1] < math.inf else 0.0)
