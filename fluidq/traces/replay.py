"""A trace played through a buffer that starts empty, at a constant rate within each bin.

Within a bin the level moves in a straight line until it meets an end of the buffer, and is held there for the rest of
the bin. So every measure is a sum over the bins, with no time step.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fluidq._jit import kernel
from fluidq._search import Reading, Span, find_edge
from fluidq._types import Array

# A target counts as shown if it allows this share of one bin: of its time, or of its mean volume. Anything finer is
# decided by how the rate varies within the worst bin, which was not measured, and by bursts that were not recorded.
_FINEST_SHARE_OF_A_BIN = 0.1

_LOST, _FULL, _AREA, _TIME_ABOVE, _VOLUME_ABOVE = range(5)


class Overflows(NamedTuple):
    """The `number` of busy periods that add to a measure, the `largest` one's share of it, and the `time` it begins."""

    number: int
    largest: float
    time: float


class _Sums(NamedTuple):
    total: float
    lost: float
    periods: int
    largest: float
    largest_bin: int


@dataclass(frozen=True, eq=False)
class Replay:
    """The input `rates` of successive bins, each `width` long.

    The measures are `loss_fraction`, `loss_rate`, `p_full` and `level` (its mean), and with a `point` the tails of
    `level` and `delay`.
    """

    rates: Array
    width: float

    @property
    def duration(self) -> float:
        return len(self.rates) * self.width

    @property
    def mean_rate(self) -> float:
        return float(self.rates.mean())

    def parts(self, count: int) -> list["Replay"]:
        """Cut the trace into equal stretches, each to be played from empty."""
        return [Replay(rates, self.width) for rates in np.array_split(self.rates, count)]

    def rarest(self, measure: str) -> float:
        """Return the smallest target that the trace can show."""
        share = _FINEST_SHARE_OF_A_BIN / len(self.rates)
        return share * self.mean_rate if measure == "loss_rate" else share

    def measure(self, name: str, capacity: float, buffer: float, point: float = math.nan) -> float:
        """Return a measure over the whole trace."""
        sums = self._sums(name, capacity, buffer, point)
        if sums.total == 0:
            return 0.0
        if name == "loss_fraction":
            return sums.total / (self.mean_rate * self.duration)
        if name == "delay":
            accepted = self.mean_rate * self.duration - sums.lost
            return sums.total / accepted
        return sums.total / self.duration

    def overflows(self, name: str, capacity: float, buffer: float, point: float = math.nan) -> Overflows:
        """Say what a measure rests on. Two overflows are separate if the buffer runs empty between them."""
        sums = self._sums(name, capacity, buffer, point)
        share = sums.largest / sums.total if sums.total > 0 else 0.0
        return Overflows(number=sums.periods, largest=share, time=sums.largest_bin * self.width)

    def levels(self, capacity: float, buffer: float) -> Array:
        """Return the level at the end of each bin."""
        return _levels(self.rates, self.width, float(capacity), float(buffer))

    def least_buffer(self, capacity: float, loss_fraction: float) -> float:
        """Return the least buffer that loses at most this share of the volume, to a relative 1e-6."""

        def read(buffer: float) -> Reading:
            return Reading(self.measure("loss_fraction", capacity, buffer))

        edge = find_edge(read, loss_fraction, Span(start=capacity * self.width))
        return math.inf if edge.meets is None else edge.meets

    def _sums(self, name: str, capacity: float, buffer: float, point: float) -> _Sums:
        if name in ("loss_fraction", "loss_rate"):
            counted, height = _LOST, 0.0
        elif name == "p_full":
            counted, height = _FULL, 0.0
        elif name == "delay":
            counted, height = _VOLUME_ABOVE, point * capacity  # a drop waits for the level that it finds to drain
        elif math.isnan(point):
            counted, height = _AREA, 0.0
        else:
            counted, height = _TIME_ABOVE, point
        return _Sums(*_play(self.rates, self.width, float(capacity), float(buffer), counted, float(height)))


@kernel
def _play(
    rates: Array, width: float, capacity: float, top: float, counted: int, height: float
) -> tuple[float, float, int, float, int]:
    """Sum what is `counted` over the bins, and over each busy period. Return the fields of `_Sums`."""
    level = total = lost = in_period = largest = 0.0
    periods = first_bin = largest_bin = 0
    for index in range(len(rates)):
        net = rates[index] - capacity
        unbounded = level + net * width
        end = min(max(unbounded, 0.0), top)
        overflow = max(unbounded - top, 0.0)
        if counted == _LOST:
            amount = overflow
        else:
            amount = _amount(counted, level, end, rates[index], capacity, width, top, height)
        if amount > 0:
            if in_period == 0:
                periods += 1
                first_bin = index
            total += amount
            in_period += amount
            if in_period > largest:
                largest = in_period
                largest_bin = first_bin
        if unbounded <= 0:
            in_period = 0.0
        lost += overflow
        level = end
    return total, lost, periods, largest, largest_bin


@kernel
def _amount(
    counted: int, start: float, end: float, inflow: float, capacity: float, width: float, top: float, height: float
) -> float:
    """Return what one bin adds, in which the level goes from `start` to `end`."""
    net = inflow - capacity
    speed = abs(net)
    if end == start:
        moving = 0.0
    elif 0 < end < top:
        moving = width
    else:
        moving = min(abs(end - start) / speed, width)
    held = width - moving
    if counted == _FULL:
        return held if end == top else 0.0
    if counted == _AREA:
        return moving * (start + end) / 2 + held * end
    highest = max(start, end)
    if highest <= height:
        return 0.0
    moving_above = min((highest - height) / speed, moving) if moving > 0 else 0.0
    held_above = held if end > height else 0.0
    if counted == _TIME_ABOVE:
        return moving_above + held_above
    return moving_above * inflow + held_above * capacity  # a level that is held admits just what leaves


@kernel
def _levels(rates: Array, width: float, capacity: float, top: float) -> Array:
    levels = np.empty(len(rates))
    level = 0.0
    for index in range(len(rates)):
        level = min(max(level + (rates[index] - capacity) * width, 0.0), top)
        levels[index] = level
    return levels
