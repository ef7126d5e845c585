"""Rule 3: replications from dispersed starts must return to where the run is.

A run that lies in one metastable set looks settled, and cannot show another. So short paths are started empty, full and
in each regime, as for Markov chain Monte Carlo (Gelman and Rubin, "Inference from iterative simulation using multiple
sequences", Statistical Science 7, 1992). Each is followed until its batch means are like those of the run. What it adds
until then is what one excursion to its start would add to the run, and goes into the bias bound.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.inference._bias import MOST_MISSED
from fluidq.inference._drivers import LEVEL_DEPENDENT
from fluidq.inference._mixing import TooShort, of_part, paths_of, rounded_up
from fluidq.measures import part_of
from fluidq.models import Feature
from fluidq.simulate import Origin, Run, Series

# One buffer whose rates ignore its level has no metastable set, and the drift tells how slow it is (rule 2).
NEEDED_FOR = LEVEL_DEPENDENT | {Feature.MACHINES, Feature.CLASSES}

# A level that moves towards the run by this many standard errors is only draining. To go as far against that drift has
# a chance of about exp(-2 STEADY^2), by Lundberg's inequality, so no excursion leads there.
STEADY = 8

_FROM_EACH_START = 4  # the time to leave a metastable set is about exponential, so one path may leave it early
_FIRST_EVENTS, _GROWTH = 256, 8  # a replication that has not returned is played again, so many times as long
_LONGEST = 1 / 8  # of the run
_FENCE = 1.5  # interquartile ranges beyond the quartiles of the run's batch means, as in Tukey's box plot
_ROUNDING = 1e-9
_WARM_UP = 1 / 20  # of each path of the run, at least
_MARGIN = 3  # on the advice, as the longest of a few exponential times varies


class _Excursion(NamedTuple):
    """A `replication` from an `origin`, and the batches until each watched measure returned: inf if it never did."""

    origin: Origin
    replication: Run
    batches: dict[str, float]

    def until_return(self, values: Array) -> float:
        return float(values[: int(min(max(self.batches.values()), len(values)))].sum())

    def events(self, part: str) -> float:
        batches = len(self.replication.whole(next(iter(self.batches))).weights)
        return of_part(self.batches, part) * self.replication.events / batches


class Replications:
    """The replications that go with a run, which may lack so many (`unseen`) excursions to any start."""

    def __init__(self, run: Run, unseen: float) -> None:
        self._run = run
        self._unseen = unseen
        self._can_trap = not LEVEL_DEPENDENT.isdisjoint(run.model.features)
        self._excursions: list[_Excursion] = []
        if NEEDED_FOR.isdisjoint(run.model.features):
            return
        self._usual = {path: _fences(run.whole(path)) for path in paths_of(run, ("level", "regime"))}
        for origin in run.origins * (_FROM_EACH_START if self._can_trap else 1):
            self._excursions.append(self._followed(origin, index=len(self._excursions)))
            if self._can_trap and self._excursions[-1].events("") == math.inf:
                break

    def _followed(self, origin: Origin, index: int) -> _Excursion:
        events = _FIRST_EVENTS
        while True:
            replication = self._run.replication(origin, events, index)
            batches = _batches_to_return(replication, self._usual)
            if max(batches.values()) < math.inf or events >= _LONGEST * self._run.events:
                return _Excursion(origin, replication, batches)
            events = min(events * _GROWTH, math.ceil(_LONGEST * self._run.events))

    def doubt(self, part: str) -> TooShort | None:
        """Say so if a start is not forgotten within a warm-up, or if excursions to it may fill much of the run."""
        if not self._excursions:
            return None
        run = self._run
        slowest = max(self._excursions, key=lambda each: each.events(part))
        start = f"a replication from the start '{slowest.origin.name}'"
        if slowest.events(part) == math.inf:
            return TooShort(f"{start} does not return, so there may be a metastable set where the run has seldom been")
        excess = slowest.events(part) / (_WARM_UP * run.events / run.units)
        if self._can_trap:
            excess = max(excess, self.missed_share / MOST_MISSED)
        if excess <= 1:
            return None
        needed = run.events * _MARGIN * excess
        return TooShort(f"{start} is slow to return to where the run is", rounded_up(needed))

    @property
    def missed_share(self) -> float:
        """The share of the run's time that excursions which it has not seen could take."""
        times = (each.until_return(each.replication.whole("level").weights) for each in self._trapping)
        return self._unseen * max(times, default=0.0) / self._run.time

    def bias(self, quantity: Quantity, series: Series) -> float:
        """Return how far such excursions could move an estimate."""
        surpluses = []
        for each in self._trapping:
            seen = each.replication.series_of(quantity)
            surpluses.append(abs(each.until_return(seen.totals - series.estimate * seen.weights)))
        return self._unseen * max(surpluses, default=0.0) / float(series.weights.sum())

    @property
    def _trapping(self) -> list[_Excursion]:
        return self._excursions if self._can_trap else []


def _batch_means(series: Series) -> Array:
    return np.asarray(series.totals / np.where(series.weights > 0, series.weights, np.nan))


def _fences(series: Series) -> tuple[float, float]:
    """Return the range of the usual batch means."""
    lower, upper = np.nanquantile(_batch_means(series), [0.25, 0.75])
    margin = _FENCE * (upper - lower) + _ROUNDING * upper
    return lower - margin, upper + margin


def _batches_to_return(replication: Run, usual: dict[str, tuple[float, float]]) -> dict[str, float]:
    """Return, for each path, the batches up to the first that reaches the usual range; 0 if its part only drains."""
    batches = {}
    draining = {}
    for path, (low, high) in usual.items():
        means = _batch_means(replication.whole(path))
        distances = means - high if means[0] > high else low - means
        (returned,) = np.nonzero(distances <= 0)
        batches[path] = returned[0] + 1.0 if len(returned) else math.inf
        gains = -np.diff(distances[: returned[0]] if len(returned) else distances)
        if len(gains) > STEADY and gains.sum() > STEADY * gains.std(ddof=1) * math.sqrt(len(gains)):
            draining[part_of(path)] = batches[path]
    return {path: 0.0 if count <= draining.get(part_of(path), 0) else count for path, count in batches.items()}
