"""Rule 2: the batches must be nearly independent.

The test is the correlation of neighbouring short batches, in the slowest series of the run (Fishman, "Grouping
observations in digital simulation", Management Science 24, 1978). A run that missed its long excursions looks quicker
than it is. So a level that wanders is also held to the relaxation time of reflected Brownian motion with the run's
drift and variance (Whitt, "Planning queueing simulations", Management Science 35, 1989).
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from fluidq.inference.statistics import correlation, most_correlation
from fluidq.measures import measure_of, part_of
from fluidq.simulate import Run, Series, batches_in

# The level wanders if the ranks of its batch means have this correlation.
WANDERING_PAST = 0.4

_WATCHED = ("drift", "p_empty", "p_full", "level")
# Means of a process that forgets as exp(-t), over neighbouring stretches of these lengths, have these correlations.
_LENGTHS = np.geomspace(0.01, 10, 200)
_CORRELATIONS = np.expm1(-_LENGTHS) ** 2 / (2 * (_LENGTHS + np.expm1(-_LENGTHS)))

# These shape the advice on length, and no test.
_LEAST_PULL = 0.5  # standard errors: a drift that cannot be told from 0, if there is no top to hold the level
_WANTED_LENGTH = 5  # of a short batch, in relaxation times
_SATURATED = 0.9  # a higher correlation no longer tells how short the batches are
MOST_ADVISED = 1e30


class TooShort(NamedTuple):
    """The `reason` why a run is too short, and the `events` that it needs, if it can tell."""

    reason: str
    events: int | None = None

    def __str__(self) -> str:
        return f"{self.reason}. It needs about {self.events:.0e} events." if self.events else f"{self.reason}."


def gravest(doubts: Iterable[TooShort | None]) -> TooShort | None:
    """Return the doubt that asks for the most events. One that cannot tell how many comes first."""
    return max(filter(None, doubts), key=lambda doubt: doubt.events or math.inf, default=None)


class Diffusion(NamedTuple):
    """The level of one buffer as a Brownian motion: a run's `time`, and its `drift` with the standard `error`."""

    time: float
    drift: float
    error: float
    top: float

    @property
    def speed(self) -> float:
        """How fast fluid that has piled up goes: by the drift, or by diffusion to an end."""
        variance = self.error**2 * self.time
        return abs(self.drift) + self.error + variance / (self.top or 1)

    @property
    def relaxations(self) -> float:
        """The run's length in relaxation times: time (drift^2 / variance + pi^2 variance / top^2) / 2."""
        if not (self.error > 0 and self.top > 0):
            return math.inf
        pull = (self.drift / self.error) ** 2 - 1  # noise alone gives the square a mean of 1
        pull = max(pull, _LEAST_PULL**2 if self.top == math.inf else 0.0)
        walls = min(math.pi * self.error * self.time / self.top, 1e100) ** 2  # capped, or the square would overflow
        return max(pull + walls, 1e-20) / 2


def diffusion_of(run: Run) -> Diffusion:
    """Read the motion off a run. With several buffers there is no one drift, and the correlations must tell."""
    if run.why_not("drift"):
        return Diffusion(run.time, drift=0.0, error=0.0, top=math.inf)
    drift = run.whole("drift")
    return Diffusion(run.time, drift.estimate, drift.standard_error, run.model.top)


def paths_of(run: Run, names: tuple[str, ...]) -> list[str]:
    """Return the paths at which a run has these measures, in all parts of its model."""
    return [path for path in run.model.vocabulary if measure_of(path).name in names and not run.why_not(path)]


def of_part(by_path: Mapping[str, float], part: str) -> float:
    """Return the greatest of a part's values or, if it has none, of all: a machine is as slow as any buffer."""
    own = [value for path, value in by_path.items() if part_of(path) == part]
    return max(own or by_path.values(), default=0.0)


def _memory_of(run: Run, path: str, diffusion: Diffusion) -> float:
    """Return the correlation of neighbouring short batches in the slowest series of a measure."""
    series = list(run.series(path))
    seen = max((correlation(each, run.units) for each in series if _occurs_throughout(each)), default=0.0)
    if measure_of(path).name == "level" and correlation(_ranks_of(series[0]), run.units) > WANDERING_PAST:
        batch_length = diffusion.relaxations / len(series[0].weights)
        return max(seen, float(np.interp(batch_length, _LENGTHS, _CORRELATIONS)))
    return seen


class Mixing:
    """How long each part of a run remembers."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.diffusion = diffusion_of(run)
        self._memories = {path: _memory_of(run, path, self.diffusion) for path in paths_of(run, _WATCHED)}

    def doubt(self, part: str) -> TooShort | None:
        """Say so if the batches of a part are too short."""
        memory = of_part(self._memories, part)
        if memory <= most_correlation(self._run.units):
            return None
        events = self._run.events
        length = float(np.interp(-memory, -_CORRELATIONS, _LENGTHS))
        if memory > _SATURATED:
            length = min(length, self.diffusion.relaxations / batches_in(events))
        needed = min(events * _WANTED_LENGTH / length, MOST_ADVISED)
        needed *= batches_in(needed) / batches_in(events)
        reason = f"neighbouring batches are correlated ({min(memory, 1):.2f}), and batch means must be independent"
        return TooShort(reason, rounded_up(needed))


def _occurs_throughout(series: Series) -> bool:
    """A rare excursion that spans two batches is no sign of a long memory."""
    return bool(series.statistic == "mean" or np.mean(series.totals != 0) > 0.5)


def _ranks_of(series: Series) -> Series:
    """The batch means by rank, which a few batches with most of the time cannot hide."""
    means = series.totals / np.where(series.weights > 0, series.weights, np.inf)
    ranks = np.searchsorted(np.sort(means), means).astype(float)
    return series._replace(totals=ranks, weights=np.ones(len(ranks)))


def rounded_up(events: float) -> int:
    """Round up to one significant digit."""
    events = min(events, MOST_ADVISED)
    unit = 10 ** math.floor(math.log10(events))
    return int(math.ceil(events / unit) * unit)
