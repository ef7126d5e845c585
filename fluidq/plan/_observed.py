"""Quantities read off a simulation, each with a confidence interval, and with the length of run that it needs."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from fluidq._errors import UsageError
from fluidq._quantities import Quantity
from fluidq.models import Model
from fluidq.plan._sizing import CONFIDENCE
from fluidq.simulate import MERGED, Run, Series, run_for

USUAL_EVENTS = 10**7
# An estimate is given only if its relative standard error is at most this: some ninety overflows of exponential size.
# With fewer, the error is itself so uncertain that the interval falls short of its confidence (benchmarks/sizing.py).
COARSEST = 0.15
# Beyond this correlation of neighbouring short batches, the long ones are not independent, nor the warm-up over.
_MEMORY = 0.3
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
    """An estimate and its standard `error`, from a number of independent `batches` in a run of so many `events`.

    The run had about so many separate `trials` in which something rare might happen. `least_events` is not 0 if the
    level moves so slowly that the error of a shorter run cannot be trusted.
    """

    value: float
    error: float
    batches: int
    trials: float
    events: int
    least_events: int = 0

    @property
    def is_settled(self) -> bool:
        return self.least_events <= self.events

    @property
    def relative_error(self) -> float:
        if self.value > 0 and self.error >= 0:
            return self.error / self.value
        return math.inf

    def interval(self, *, signed: bool = False) -> tuple[float, float]:
        """Return the confidence interval. Unless `signed`, it is even in the logarithm, as rare sums are skewed."""
        from scipy.special import stdtrit

        errors = float(stdtrit(max(self.batches - 1, 1), (1 + CONFIDENCE) / 2))
        if signed or self.relative_error == math.inf:
            return self.value - errors * self.error, self.value + errors * self.error
        # An error from few episodes is itself uncertain, by about the same share, and a run passes for long enough
        # more often when it has come out too small.
        widening = 1 + min(self.relative_error, COARSEST)
        factor = math.exp(errors * widening * self.relative_error)
        return self.value / factor, self.value * factor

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
        return max(factor, self.least_events / self.events)

    def events_needed(self, target: float) -> int:
        """Return a round number of events that should be enough for a value of `target`."""
        events = self.events * _MARGIN * max(self.shortfall(target), 1.0)
        unit = 10 ** math.floor(math.log10(events))
        return int(math.ceil(events / unit) * unit)


def observe(model: Model, quantities: Sequence[Quantity], sampling: Sampling) -> dict[Quantity, Observation]:
    """Simulate a model, and read each quantity off the run. Each time by which a passage is asked for has its own."""
    by_horizon: dict[float | None, dict[Quantity, Quantity]] = {}
    for quantity in quantities:
        horizon, stand_in = _up_to_a_horizon(model, quantity)
        by_horizon.setdefault(horizon, {})[quantity] = stand_in
    observed = {}
    for horizon, stand_ins in by_horizon.items():
        played = model if horizon == model.horizon else model.replace(horizon=horizon)
        simulated = _run(played, list(stand_ins.values()), sampling)
        for quantity, stand_in in stand_ins.items():
            read = _from_start if quantity.is_from_start else _in_the_long_run
            observed[quantity] = read(simulated, stand_in)
    return observed


def caution(model: Model) -> str:
    """Return a warning if the model's intervals may hold less often than they say, or else nothing."""
    if not _has_law_without_variance(model.to_keys()):
        return ""
    return "A Pareto duration of shape 2 or less has no variance, so a simulated interval may be too narrow."


def _has_law_without_variance(keys: Any) -> bool:
    if isinstance(keys, list):
        return any(map(_has_law_without_variance, keys))
    if not isinstance(keys, dict):
        return False
    if keys.get("dist") == "pareto":
        return bool(keys["shape"] <= 2)
    return _has_law_without_variance(list(keys.values()))


def _up_to_a_horizon(model: Model, quantity: Quantity) -> tuple[float | None, Quantity]:
    """Restate the chance of a passage by a time as that of an extreme level up to this time.

    A path that awaits a passage stops when it comes, and so takes a different share of the draws for each candidate.
    One that runs to a horizon does not.
    """
    if quantity.point == math.inf:
        raise UsageError(f"{quantity}: a simulation cannot wait for ever; give a finite time")
    if quantity.point > 0 and model.top > 0:
        has_come = quantity.is_lower_side
        if quantity.measure == "time_to_empty":
            return quantity.cut, Quantity.chance("lowest_level", "<=" if has_come else ">", 0.0)
        if quantity.measure == "time_to_full":
            return quantity.cut, Quantity.chance("highest_level", ">=" if has_come else "<", model.top)
    return model.horizon, quantity


def _run(model: Model, quantities: list[Quantity], sampling: Sampling) -> Run:
    points: dict[str, list[float]] = {}
    for quantity in quantities:
        if quantity.is_chance:
            points.setdefault(quantity.measure, []).append(quantity.cut)
    return run_for(
        model,
        {quantity.measure for quantity in quantities},
        seed=sampling.seed,
        events=sampling.events,
        points=points,
        workers=sampling.workers,
        executor=sampling.executor,
    )


def _in_the_long_run(simulated: Run, quantity: Quantity) -> Observation:
    events = simulated.events
    if not simulated.has_long_run:  # the model has a start, and only the run could show that it never settles
        return Observation(value=math.nan, error=math.nan, batches=0, trials=0, events=events)
    series = next(each for each in simulated.series(quantity.measure) if _is_of(each, quantity))
    least_events = MERGED * events if _memory(series) > _MEMORY else 0
    if simulated.doubt is not None:
        least_events = max(simulated.doubt.events_needed, 2 * events)
    return Observation(
        value=1 - series.estimate if quantity.is_lower_side else series.estimate,
        error=series.standard_error,
        batches=len(series.totals) // MERGED,
        trials=events / _EVENTS_IN_A_TRIAL,
        events=events,
        least_events=least_events,
    )


def _from_start(simulated: Run, quantity: Quantity) -> Observation:
    events = simulated.events
    if simulated.model.never_loses(quantity.measure):
        return Observation(value=0.0, error=0.0, batches=1, trials=math.inf, events=events)
    if simulated.why_not(quantity.measure):  # the events do not pay for a few paths
        return Observation(value=math.nan, error=math.nan, batches=0, trials=0, events=events)
    found = simulated.from_start(quantity.measure)
    if quantity.is_chance:
        beyond = int(found.beyond[found.points == quantity.cut][0])
        hits = found.paths - beyond if quantity.is_lower_side else beyond
        undecided = 0
    elif quantity.measure == "p_full_first":
        hits = found.hits
        undecided = found.cut
    else:
        batches = len(found.totals)
        return Observation(found.mean, found.standard_error, batches=batches, trials=found.paths, events=events)
    share = hits / found.paths
    binomial_error = math.sqrt(share * (1 - share) / found.paths)
    error = binomial_error + undecided / found.paths
    return Observation(share, error, batches=found.paths, trials=found.paths, events=events)


def _is_of(series: Series, quantity: Quantity) -> bool:
    return series.point == quantity.cut if quantity.is_chance else math.isnan(series.point)


def _memory(series: Series) -> float:
    """Return the correlation of each short batch with the next."""
    residuals = series.residuals
    largest = np.abs(residuals).max()
    if not largest > 0:
        return 0.0
    scaled = residuals / largest
    return float(scaled[:-1] @ scaled[1:] / (scaled @ scaled))
