"""Stretches of a path that a run may lack, or have too many of, and how far they can move an estimate."""

from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.analytic.outline import Outline
from fluidq.measures import measure_of
from fluidq.simulate import Series


class Episodes(NamedTuple):
    """The `number` by which a run may be off in each kind of episode, and the time, volume and events that one adds.

    Meanwhile the level is at most at `height`, and a drop waits for at most `wait`. See `Happenings` for `by_level`.
    """

    number: Array
    time: Array
    volume: Array
    events: Array
    height: Array
    wait: Array
    by_level: bool

    def shift(self, series: Series, offered: float, outline: Outline) -> float:
        """A ratio of sums moves by (|change of total| + |ratio| |change of weight|) / weight, at most.

        `offered` is the volume that comes in per unit of time. An episode may lie in any regime.
        """
        weight = self._weight(series, offered)
        total = self._total(series, weight, outline)
        return float(self.number @ (total + abs(series.estimate) * weight) / series.weights.sum())

    def _weight(self, series: Series, offered: float) -> Array:
        measure = measure_of(series.measure)
        if "input" in measure.needs:
            return np.asarray(self.volume + self.time * offered)
        return self.events if measure.over == "periods" else self.time

    def _total(self, series: Series, weight: Array, outline: Outline) -> Array:
        measure = measure_of(series.measure)
        if series.measure == "regime" and series.statistic == "mean":
            return weight * (outline.regimes - 1)
        if series.measure == "switch_rate":
            # In one state the level may cross a band of hysteresis over and over. Needed in "a rare spell of chatter".
            return np.asarray(self.events + self.volume / outline.band)
        if series.statistic == "sf" or measure.type in ("probability", "count"):
            return weight
        if is_area(series):
            return np.asarray(weight * (self.height if measure.below_top else self.wait))
        return self.time if measure.unit == "time" else self.volume


def is_area(series: Series) -> bool:
    """Whether a series sums a height over time or over volume, so that an episode adds the square of its size."""
    measure = measure_of(series.measure)
    return series.statistic == "mean" and measure.over != "periods" and measure.type != "count"
