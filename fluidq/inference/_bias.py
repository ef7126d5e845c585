"""Rule 4: what a run may have missed gives a bias bound.

The central limit theorem needs Lindeberg's condition: no few terms may carry much of the variance (Feller, An
Introduction to Probability Theory, II, VIII.4). Where rare transitions of the driver do, the run may lack all that it
expects of them, and every interval is widened by what they would add. If they could fill much of the run, it is too
short. How rare is rare follows from the rule of three (Hanley and Lippman-Hand, "If nothing goes wrong, is everything
all right?", JAMA 249, 1983).
"""

import math
from typing import NamedTuple

import numpy as np

from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.inference._drivers import Driver
from fluidq.inference._mixing import MOST_ADVISED, TooShort, rounded_up
from fluidq.inference._transitions import Transitions
from fluidq.models import Model
from fluidq.simulate import Series

# What a run expects n times, it misses with a chance of exp(-n). So n is 3 for one interval at 95%, and this many for
# the checks of a verdict, each of which has a level of about 1e-5.
UNSEEN = 12.0
# The bound holds to first order only, so it may concern at most this share of the run's time.
MOST_MISSED = 0.05
# Lindeberg's condition fails if rare transitions carry this share of the variance: of a sum, where it goes as the
# square of their size, and of an area such as that under the level, where it goes as the fourth power.
LINDEBERG = {2: 0.1, 4: 0.3}
# A transition that outlasts this share of a short batch counts as rare, however many there are.
SLOW = 0.5
_INSTANT = 1e-15  # of the run: the time of a jump, so that its volume can be written as a rate
_MANY_PATHS = 32  # with more, that share falls in proportion, as their initial biases add


class Missed(NamedTuple):
    """The `number` of each transition that a run may lack, and the time, volume, events and `height` that one adds."""

    number: Array
    time: Array
    volume: Array
    events: Array
    height: Array


class Extent(NamedTuple):
    """A sample's length in `time` and in `events`, and the share of it that one short `batch` is.

    What it expects fewer than `unseen` times, it may have missed.
    """

    time: float
    events: float
    batch: float
    unseen: float


class RareTransitions:
    """Those of a driver that a sample is likely to lack. Fluid that one leaves in the buffer goes at `speed`."""

    def __init__(self, model: Model, driver: Driver, extent: Extent, speed: float, units: int = 1) -> None:
        self._model = model
        self._driver = driver
        self._extent = extent
        self._speed = max(speed, driver.drain) or math.inf
        self._slow = SLOW * extent.batch * min(1, _MANY_PATHS / units)
        self._top = max(model.top_of(path) for path in model.vocabulary if path.endswith("level"))
        self._of_sums = self._missed(power=2)
        self._of_areas = self._of_sums + self._missed(power=4)

    def share(self, times_as_long: float = 1.0) -> float:
        """Return the share of its time that the sample may lack, or that one so many times as long would."""
        missed = self._of_sums if times_as_long == 1 else self._missed(2, times_as_long)
        return _time_of(missed) / (self._extent.time * times_as_long)

    def doubt(self) -> TooShort | None:
        """Say so if the sample may lack too much."""
        if self.share() <= MOST_MISSED:
            return None
        longer = 2.0
        while longer < MOST_ADVISED and self.share(longer) >= MOST_MISSED / 2:
            longer *= 2
        reason = "rare transitions or long durations of the driver bias the result, and the run has too few of them"
        return TooShort(reason, rounded_up(longer * self._extent.events))

    def bias(self, quantity: Quantity, series: Series) -> float:
        """A ratio of sums moves by at most (|change of total| + |ratio| |change of weight|) / weight."""
        if not series.weights.any():
            return 0.0
        declared = quantity.declared
        is_area = declared.type == "distribution" and declared.over != "periods" and not is_share(quantity)
        bias = 0.0
        for missed in self._of_areas if is_area else self._of_sums:
            if declared.over == "periods":
                shares = missed.events / series.weights.sum()
            else:
                by_volume = declared.over == "drops" or not {"input", "demand"}.isdisjoint(declared.needs)
                shares = missed.time / self._extent.time + by_volume * missed.volume / series.weights.sum()
            bias += float(missed.number @ (shares * (self._value(quantity, missed) + abs(series.estimate))))
        return bias

    def _value(self, quantity: Quantity, missed: Missed) -> Array:
        """Return what the quantity may be while a missed transition lasts."""
        declared = quantity.declared
        if is_share(quantity):
            return np.ones(len(missed.time))
        order = quantity.at if quantity.functional == "moment" and quantity.at else 1
        time = missed.time
        if declared.over == "periods":  # all of it may lie in one period
            whole = {"time": time, "volume": missed.volume}.get(declared.unit, missed.events)
            return np.asarray(whole**order / missed.events)
        # The level may cross the narrowest band between two thresholds over and over.
        band = np.diff(self._model.thresholds).min(initial=math.inf)
        values = {
            "volume": missed.height,
            "time": time,
            "volume / time": missed.volume / time,
            "1 / time": (missed.events + missed.volume / band) / time,
            "": np.full(len(time), len(self._model.thresholds)),
        }
        return np.asarray(values[declared.unit] ** order)

    def _missed(self, power: int, times_as_long: float = 1.0) -> list[Missed]:
        """A sample that lies in one spell of quick events has little time, so its length is counted both ways."""
        time = self._extent.time * times_as_long
        by_events = self._extent.events * times_as_long / (self._driver.pace or math.inf)
        slow = self._slow * time
        both = [
            [missed for group in self._driver.transitions if (missed := self._among(group, length, slow, power))]
            for length in (time, by_events)
        ]
        return max(both, key=_time_of)

    def _among(self, group: Transitions, length: float, slow: float, power: int) -> Missed | None:
        if group.rate is None:  # any transition may be rare where the level seldom is
            counts, chosen = np.full(len(group.time), self._extent.unseen), np.full(len(group.time), power == 2)
        else:
            counts = group.rate * length
            chosen = _against_lindeberg(group, counts, group.time > slow, power, self._extent.unseen)
        if not counts[chosen].any():
            return None
        height = np.minimum(group.volume[chosen], self._top)
        time = np.maximum(group.time[chosen] + height / self._speed, _INSTANT * self._extent.time)
        return Missed(counts[chosen], time, group.volume[chosen], group.events[chosen], height)


def is_share(quantity: Quantity) -> bool:
    """Whether a quantity is the mean of something between 0 and 1, as a tail, a transform or `p_full` is."""
    return quantity.functional not in ("mean", "moment", "var", "std") or quantity.declared.type == "probability"


def _time_of(missed: list[Missed]) -> float:
    return sum(float(each.number @ each.time) for each in missed)


def _against_lindeberg(group: Transitions, counts: Array, is_slow: Array, power: int, unseen: float) -> Array:
    """Mark the transitions that are rare, and together carry too much of the variance, by any of their rankings."""
    chosen = np.zeros(len(counts), bool)
    for sizes in group.sizes:
        is_rare = is_slow.copy()
        if counts.min() < unseen:
            largest_first = np.argsort(-sizes)
            is_rare[largest_first] |= np.cumsum(counts[largest_first]) < unseen
        variances = counts * (sizes / (sizes.max() or 1)) ** power
        if variances[is_rare].sum() > LINDEBERG[power] * variances.sum():
            chosen |= is_rare & (sizes > 0)
    return chosen
