"""Quantities read off a simulation, each with a confidence interval, and with the length of run that it needs."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from fluidq._errors import UsageError
from fluidq.models import Model
from fluidq.plan._quantities import Quantity
from fluidq.plan._sizing import CONFIDENCE
from fluidq.simulate import MERGED, Run, Series, run

USUAL_EVENTS = 10**7
# An estimate is given only if its relative standard error is at most this: some ninety overflows of exponential size.
# With fewer, the error is itself so uncertain that the interval falls short of its confidence (benchmarks/sizing.py).
COARSEST = 0.15
# Beyond this correlation of neighbouring short batches, the long ones are not independent, nor the warm-up over.
_MEMORY = 0.3
_MARGIN = 2.0  # on an estimate of the events needed, so that a run of that length usually is long enough
_UNSEEN = 100.0  # a run that has seen nothing must grow at least this much to see the ninety that COARSEST asks for


class Sampling(NamedTuple):
    """How to simulate. One seed gives every model the same draws, wherever the level does not act on the driver."""

    seed: int
    events: int
    workers: int | None = None
    executor: Executor | None = None


class Observation(NamedTuple):
    """An estimate and its standard `error`, from a number of independent `batches` in a run of so many `events`.

    `is_settled` is false if the level moves so slowly that the error cannot be trusted.
    """

    value: float
    error: float
    batches: int
    events: int
    is_settled: bool = True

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
        factor = math.exp(errors * self.relative_error)
        return self.value / factor, self.value * factor

    def shortfall(self, target: float) -> float:
        """Return how many times longer a run must be to estimate a value of `target` well enough; 1 or less if none.

        The relative variance of a sum of rare, separate episodes is in inverse proportion to their number, and so to
        the length of the run and to the value.
        """
        if self.relative_error == math.inf:
            return _UNSEEN
        factor = (self.relative_error / COARSEST) ** 2 * self.value / target
        return factor if self.is_settled else max(factor, MERGED)

    def events_needed(self, target: float) -> int:
        """Return a round number of events that should be enough for a value of `target`."""
        events = self.events * _MARGIN * max(self.shortfall(target), 1.0)
        unit = 10 ** math.floor(math.log10(events))
        return int(math.ceil(events / unit) * unit)


def observe(model: Model, quantities: Sequence[Quantity], sampling: Sampling) -> dict[Quantity, Observation]:
    """Simulate a model once, and read each quantity off the run."""
    points: dict[str, list[float]] = {}
    for quantity in quantities:
        if quantity.point == math.inf:
            raise UsageError(f"{quantity}: a simulation cannot wait for ever; give a finite time")
        if quantity.is_chance:
            points.setdefault(quantity.measure, []).append(quantity.cut)
    simulated = run(
        model,
        seed=sampling.seed,
        events=sampling.events,
        points=points,
        workers=sampling.workers,
        executor=sampling.executor,
    )
    return {quantity: _observation(simulated, quantity) for quantity in quantities}


def _observation(simulated: Run, quantity: Quantity) -> Observation:
    series = next(each for each in simulated.series(quantity.measure) if _is_of(each, quantity))
    value = 1 - series.estimate if quantity.is_lower_side else series.estimate
    return Observation(
        value=value,
        error=series.standard_error,
        batches=len(series.totals) // MERGED,
        events=simulated.events,
        is_settled=_memory(series) <= _MEMORY,
    )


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
