"""A trace played, row by row, through a buffer that starts empty.

A packet arrives at once, and what does not fit is lost. Within any other row the level moves in a straight line until
it meets an end of the buffer, and is held there for the rest of the row. So every measure is a sum over the rows, with
no time step.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fluidq._jit import kernel
from fluidq._search import ACCURACY, Reading, Span, find_edge
from fluidq._types import Array
from fluidq.traces._bins import binned

if TYPE_CHECKING:
    from fluidq.records import Record

_LOST, _FULL, _AREA, _TIME_ABOVE, _VOLUME_ABOVE = range(5)
_ROUNDING = 1e-12  # an input within this share of the capacity is the capacity


class Overflows(NamedTuple):
    """The `number` of busy periods that add to a measure, the `largest` one's share of it, and the `time` it begins."""

    number: int
    largest: float
    time: float


class Replay:
    """In row i, `packets[i]` arrives at once, and then `rates[i]` flows in for `lengths[i]` seconds.

    The measures are `loss_fraction`, `loss_rate`, `p_full` and `level` (its mean), and with a `point` the tails of
    `level` and `delay`.
    """

    def __init__(self, rates: Array, lengths: Array | float, packets: Array | None = None) -> None:
        self.rates = np.ascontiguousarray(rates, float)
        self.lengths = np.full(len(rates), float(lengths)) if isinstance(lengths, float | int) else lengths
        self.packets = np.zeros(len(rates)) if packets is None else np.ascontiguousarray(packets, float)
        self._swings: tuple[float, Array] | None = None  # for the last capacity

    @classmethod
    def of(cls, record: "Record", bin_width: float | None = None) -> "Replay":
        """Return the replay of a record's own rows, or of bins if a width is given."""
        if bin_width is not None:
            return cls(*binned(record, bin_width))
        if record.kind == "packets":
            return cls(record.rates, np.diff(record.starts, append=record.starts[-1]), record.volumes)
        is_packet = record.lengths == 0
        return cls(record.rates, record.lengths, record.volumes * is_packet if is_packet.any() else None)

    @cached_property
    def duration(self) -> float:
        return float(self.lengths.sum())

    @cached_property
    def starts(self) -> Array:
        """The time at which each row begins, with what was not measured cut out."""
        starts = np.zeros(len(self.lengths))
        np.cumsum(self.lengths[:-1], out=starts[1:])
        return starts

    @cached_property
    def volume(self) -> float:
        return float(self.rates @ self.lengths + self.packets.sum())

    @property
    def mean_rate(self) -> float:
        return self.volume / self.duration

    @property
    def mean_row(self) -> float:
        """The volume of an average row: the scale at which searches for a buffer begin."""
        return self.volume / len(self.rates)

    def parts(self, count: int) -> list["Replay"]:
        """Cut the trace, between rows, into stretches of about equal time; or return none if one would be empty."""
        cuts = np.searchsorted(self.starts, self.duration * np.arange(1, count) / count)
        columns = (np.split(each, cuts) for each in (self.rates, self.lengths, self.packets))
        parts = [Replay(*part) for part in zip(*columns, strict=True)]
        return parts if all(part.duration > 0 for part in parts) else []

    def measure(self, name: str, capacity: float, buffer: float, point: float = math.nan) -> float:
        """Return a measure over the whole trace."""
        if name in ("loss_fraction", "loss_rate"):
            total = lost = _lost(self._swings_at(capacity), float(buffer))
        else:
            total, lost, *_ = self._play(name, capacity, buffer, point)
        whole = {"loss_fraction": self.volume, "delay": self.volume - lost}.get(name, self.duration)
        return total / whole if total else 0.0

    def overflows(self, name: str, capacity: float, buffer: float, point: float = math.nan) -> Overflows:
        """Say what a measure rests on. Two overflows are separate if the buffer runs empty between them."""
        total, _, periods, largest, row = self._play(name, capacity, buffer, point)
        return Overflows(periods, largest / total if total > 0 else 0.0, float(self.starts[row]))

    def levels(self, capacity: float, buffer: float) -> Array:
        """Return the level at the end of each row."""
        return np.asarray(self.stretches(np.arange(len(self.rates)), capacity, buffer)[0])

    def stretches(self, firsts: Array, capacity: float, buffer: float) -> Array:
        """For the stretches that begin at these rows, return the last, lowest and highest level, and the volume."""
        return _stretches(self.rates, self.lengths, self.packets, firsts, float(capacity), float(buffer))

    def peak(self, capacity: float) -> float:
        """Return the highest level in an infinite buffer: Rippl's sequent peak, and a token bucket's depth."""
        return _peak(self._swings_at(capacity))

    def least_buffer(self, capacity: float, target: float, name: str = "loss_fraction", noise: float = 0.0) -> float:
        """Return the least buffer at which a loss is at most `target`: to a relative 1e-6, or to within its `noise`."""

        def read(buffer: float) -> Reading:
            return Reading(self.measure(name, capacity, buffer), noise)

        if read(0.0).value <= target:
            return 0.0
        peak = self.peak(capacity)
        if target == 0 and read(peak).value == 0:
            return peak
        enough = peak * (1 + ACCURACY)
        return find_edge(read, target, Span(high=enough, start=peak / 2)).meets or enough

    def _swings_at(self, capacity: float) -> Array:
        if self._swings is None or self._swings[0] != capacity:
            self._swings = (capacity, _swings(self.rates, self.lengths, self.packets, float(capacity)))
        return self._swings[1]

    def _play(self, name: str, capacity: float, buffer: float, point: float) -> tuple[float, float, int, float, int]:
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
        return _play(self.rates, self.lengths, self.packets, float(capacity), float(buffer), counted, float(height))


@kernel
def _net(rate: float, capacity: float) -> float:
    return 0.0 if abs(rate - capacity) <= _ROUNDING * capacity else rate - capacity


@kernel
def _swings(rates: Array, lengths: Array, packets: Array, capacity: float) -> Array:
    """Return the net input of each stretch in which it keeps its sign. These alone decide what any buffer loses."""
    swings = np.empty(2 * len(rates) + 1)
    swing, count = 0.0, 0
    for row in range(len(rates)):
        for change in (packets[row], _net(rates[row], capacity) * lengths[row]):
            if change != 0 and (change > 0) != (swing > 0):
                swings[count] = swing
                swing, count = 0.0, count + 1
            swing += change
    swings[count] = swing
    return swings[: count + 1]


@kernel
def _lost(swings: Array, top: float) -> float:
    level = lost = 0.0
    for swing in swings:
        level = max(level + swing, 0.0)
        lost += max(level - top, 0.0)
        level = min(level, top)
    return lost


@kernel
def _peak(swings: Array) -> float:
    level = peak = 0.0
    for swing in swings:
        level = max(level + swing, 0.0)
        peak = max(peak, level)
    return peak


@kernel
def _play(
    rates: Array, lengths: Array, packets: Array, capacity: float, top: float, counted: int, height: float
) -> tuple[float, float, int, float, int]:
    """Return the sum of what is `counted`, and the loss; the busy periods that add to it, the largest, and its row."""
    level = total = lost = in_period = largest = 0.0
    periods = first_row = largest_row = 0
    for row in range(len(rates)):
        start = min(level + packets[row], top)
        net = _net(rates[row], capacity)
        unbounded = start + net * lengths[row]
        end = min(max(unbounded, 0.0), top)
        overflow = max(level + packets[row] - top, 0.0) + max(unbounded - top, 0.0)
        if counted == _LOST:
            amount = overflow
        else:
            amount = _amount(counted, start, end, net, capacity, lengths[row], top, height)
        if counted == _VOLUME_ABOVE:
            amount += max(start - max(level, height), 0.0)  # the part of a packet that lands above the height
        if amount > 0:
            if in_period == 0:
                periods += 1
                first_row = row
            total += amount
            in_period += amount
            if in_period > largest:
                largest = in_period
                largest_row = first_row
        if unbounded <= 0:
            in_period = 0.0
        lost += overflow
        level = end
    return total, lost, periods, largest, largest_row


@kernel
def _amount(
    counted: int, start: float, end: float, net: float, capacity: float, length: float, top: float, height: float
) -> float:
    """Return what the flow of one row adds, in which the level goes from `start` to `end`."""
    speed = abs(net)
    if end == start:
        moving = 0.0
    elif 0 < end < top:
        moving = length
    else:
        moving = min(abs(end - start) / speed, length)
    held = length - moving
    if counted == _FULL:
        return held if end == top and (top > 0 or net > 0) else 0.0  # a buffer of 0 is full while it overflows
    if counted == _AREA:
        return moving * (start + end) / 2 + held * end
    highest = max(start, end)
    if highest <= height:
        return 0.0
    moving_above = min((highest - height) / speed, moving) if moving > 0 else 0.0
    held_above = held if end > height else 0.0
    if counted == _TIME_ABOVE:
        return moving_above + held_above
    return moving_above * (capacity + net) + held_above * capacity  # a level that is held admits just what leaves


@kernel
def _stretches(rates: Array, lengths: Array, packets: Array, firsts: Array, capacity: float, top: float) -> Array:
    found = np.empty((4, len(firsts)))
    level = 0.0
    for stretch, first in enumerate(firsts):
        lowest, highest, volume = level, level, 0.0
        for row in range(first, firsts[stretch + 1] if stretch + 1 < len(firsts) else len(rates)):
            start = min(level + packets[row], top)
            level = min(max(start + _net(rates[row], capacity) * lengths[row], 0.0), top)
            lowest, highest = min(lowest, level), max(highest, start, level)
            volume += packets[row] + rates[row] * lengths[row]
        found[0, stretch], found[1, stretch], found[2, stretch], found[3, stretch] = level, lowest, highest, volume
    return found
