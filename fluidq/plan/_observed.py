"""Quantities read off a simulation, each with a confidence interval, and with the length of run that it needs."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

from fluidq._errors import UsageError
from fluidq._quantities import Quantity
from fluidq.inference import CONFIDENCE, Inference, rounded_up
from fluidq.models import Model
from fluidq.simulate import Run, run_for

USUAL_EVENTS = 10**7
# An estimate is given only if its relative standard error is at most this: some ninety overflows of exponential size.
# With fewer, the error is itself so uncertain that the interval falls short of its confidence (benchmarks/sizing.py).
COARSEST = 0.15
_MARGIN = 2.0  # on an estimate of the events needed, so that a run of that length usually is long enough
_EPISODES = 100.0  # about what COARSEST asks for, where a run has seen none to go by
_EVENTS_IN_A_TRIAL = 100  # a guess at a busy period, for the same case


class Sampling(NamedTuple):
    """How to simulate. One seed gives every model the same draws, wherever the level does not act on the driver."""

    seed: int
    events: int
    workers: int | None = None
    executor: Executor | None = None


class Observation(NamedTuple):
    """An estimate with its standard `error` and its interval, which is NaN if the run of so many `events` gives none.

    The run had about so many separate `trials` in which something rare might happen. If it is in `doubt`, it needs
    `least_events`, unless no length is known to help and it `is_hopeless`. A quantity that the simulator does not
    estimate `is_absent`, as is any of a part that `is_unstable`.
    """

    value: float
    error: float
    low: float
    high: float
    trials: float
    events: int
    least_events: int = 0
    doubt: str = ""
    is_hopeless: bool = False
    is_absent: bool = False
    is_unstable: bool = False

    @property
    def is_settled(self) -> bool:
        return self.least_events <= self.events and not self.is_hopeless

    @property
    def relative_error(self) -> float:
        if self.value > 0 and self.error >= 0:
            return self.error / self.value
        return math.inf

    def reciprocal(self) -> "Observation":
        """Return the observation of one over a positive quantity. A search keeps that low to keep the other high."""
        value, low, high = (1 / each if each else math.inf for each in (self.value, self.high, self.low))
        return self._replace(value=value, error=self.error * value**2, low=low, high=high)

    def interval(self) -> tuple[float, float]:
        """Return the confidence interval or, where too little was seen for one, the estimate twice."""
        return (self.value, self.value) if math.isnan(self.low) else (self.low, self.high)

    def shortfall(self, target: float) -> float:
        """Return how many times longer a run must be to estimate a value of `target` well enough; 1 or less if none.

        The relative variance of a sum of rare, separate episodes is in inverse proportion to their number, and so to
        the length of the run and to the value.
        """
        if self.value == 0 and target > 0:
            factor = _EPISODES / (self.trials * target)
        elif self.relative_error == math.inf:
            factor = _EPISODES  # for it has seen one at most
        else:
            factor = (self.relative_error / COARSEST) ** 2 * self.value / target
        has_interval = self.is_settled and (self.low <= self.high or self.value in (0, 1))
        return max(factor, self.least_events / self.events, 0.0 if has_interval else _MARGIN)

    def events_needed(self, target: float) -> int:
        """Return a round number of events that should be enough for a value of `target`."""
        return rounded_up(self.events * _MARGIN * max(self.shortfall(target), 1.0))


def observe(model: Model, quantities: Sequence[Quantity], sampling: Sampling) -> dict[Quantity, Observation]:
    """Simulate a model, and read each quantity off the run. Each time by which a passage is asked for has its own."""
    by_horizon: dict[float | None, dict[Quantity, Quantity]] = {}
    for quantity in quantities:
        horizon, stand_in = _up_to_a_horizon(model, quantity)
        by_horizon.setdefault(horizon, {})[quantity] = stand_in
    observed: dict[Quantity, Observation] = {}
    for horizon, stand_ins in by_horizon.items():
        played = model if horizon == model.horizon else model.replace(horizon=horizon)
        run = _run(played, list(stand_ins.values()), sampling)
        inference = Inference(run, sampling.workers, sampling.executor, CONFIDENCE)
        observed |= {quantity: _observation(inference, stand_in) for quantity, stand_in in stand_ins.items()}
    return observed


def waits_for_ever(model: Model, quantity: Quantity) -> bool:
    """Whether a quantity is at an infinite time. Of those, only the chance of ever being ruined is simulated."""
    return quantity.point == math.inf and (quantity.measure != "time_to_empty" or model.has_steady_state)


def _up_to_a_horizon(model: Model, quantity: Quantity) -> tuple[float | None, Quantity]:
    """Restate the chance of a passage by a time as that of an extreme level up to this time.

    A path that awaits a passage stops when it comes, and so takes a different share of the draws for each candidate.
    One that runs to a horizon does not.
    """
    if waits_for_ever(model, quantity):
        raise UsageError(f"{quantity}: a simulation cannot wait for ever; give a finite time")
    if 0 < quantity.point < math.inf and model.top > 0:
        has_come = quantity.is_lower_side
        if quantity.measure == "time_to_empty":
            return quantity.cut, Quantity.chance("lowest_level", "<=" if has_come else ">", 0.0)
        if quantity.measure == "time_to_full":
            return quantity.cut, Quantity.chance("highest_level", ">=" if has_come else "<", model.top)
    return model.horizon, quantity


def _run(model: Model, quantities: list[Quantity], sampling: Sampling) -> Run:
    points: dict[str, list[float]] = {}
    for quantity in quantities:
        if quantity.is_chance and quantity.point < math.inf:
            points.setdefault(quantity.measure, []).append(quantity.cut)
    measures = {quantity.measure for quantity in quantities if quantity.point != math.inf}
    if any(quantity.declared.is_passage_time and not quantity.is_chance for quantity in quantities):
        measures.add("level")  # the long run shows what a mean passage time may have missed
    return run_for(
        model,
        measures,
        seed=sampling.seed,
        events=sampling.events,
        points=points,
        workers=sampling.workers,
        executor=sampling.executor,
        quantities=[quantity for quantity in quantities if not quantity.is_chance and quantity.functional != "mean"],
    )


def _observation(inference: Inference, quantity: Quantity) -> Observation:
    run = inference.run
    sample = inference.sample(Quantity(quantity.measure, "sf", quantity.cut) if quantity.is_chance else quantity)
    value, outcome = sample.estimate, sample.interval(CONFIDENCE)
    low, high = outcome.low, outcome.high
    if quantity.is_lower_side:
        value, low, high = 1 - value, 1 - high, 1 - low
    has_paths = quantity.is_from_start and not run.why_not(quantity.measure)
    doubt = sample.too_short if outcome.weak else None
    is_hopeless = doubt.events is None if doubt else sample.method is None and not math.isnan(value)
    return Observation(
        value=value,
        error=sample.standard_error + sample.bias / 2,
        low=low,
        high=high,
        trials=run.from_start(quantity.measure).paths if has_paths else run.events / _EVENTS_IN_A_TRIAL,
        events=run.events,
        least_events=max(doubt.events or 0, 2 * run.events) if doubt else 0,
        doubt=doubt.reason if doubt else sample.note,
        is_hopeless=is_hopeless,
        is_absent=sample.sampling == "none",
        is_unstable=run.is_unstable(quantity.measure),
    )
