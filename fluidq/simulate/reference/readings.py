"""Every stationary measure read off a path by its definition, in plain NumPy."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.simulate._counted import Counted, Reading as Reading
from fluidq.simulate._sojourns import BEYOND, TOTAL, WEIGHT, Block, Jumps, Pieces
from fluidq.simulate.reference._segments import Segments as Segments, segments_of as segments_of

_LEAST_WAIT = 1e-300  # fluid that queued has waited, though rounding may say otherwise


class Ratio(NamedTuple):
    """Observations of a number, which is the sum of the totals over that of the weights."""

    event: Array
    weight: Array
    total: Array


class BusyPeriods(NamedTuple):
    """The `first` and `last` segment of each whole busy period, and its measures by name."""

    first: Array
    last: Array
    measures: dict[str, Array]


class LossPeriods(NamedTuple):
    """Each whole stay at the top: the `first` segment after its arrival, its `duration`, and the `volume` lost."""

    first: Array
    duration: Array
    volume: Array


def spans(path: Segments) -> tuple[Array, Array]:
    """Return the segments that leave level 0, and those that arrive at it."""
    leaves = (path.start == 0) & (path.end > 0)
    arrives = (path.start > 0) & (path.end == 0)
    return np.flatnonzero(leaves), np.flatnonzero(arrives)


def turns(path: Segments) -> tuple[Array, Array]:
    """Return the segments that start at a peak, and those that start at a valley. Flat stretches do not count."""
    sloped = np.flatnonzero((path.net != 0) & ~path.empty)
    change = np.diff(np.sign(path.net[sloped]))
    peaks = sloped[1:][change < 0]
    valleys = sloped[1:][change > 0]
    return peaks, valleys[path.start[valleys] > 0]


def _over(combine: np.ufunc, values: Array, first: Array, after: Array) -> Array:
    """Combine the values within each range of segments. An empty range gives 0."""
    if not len(first):
        return np.zeros(0)
    bounds = np.column_stack([first, after]).ravel()
    within_and_between = combine.reduceat(np.append(values, 0), bounds)
    return np.where(after > first, within_and_between[::2], 0)


def _pairs(opening: Array, closing: Array) -> tuple[Array, Array]:
    """Match segments that open a period with those that close one, and leave out what has no partner."""
    closing = closing[closing > opening[0]] if len(opening) else opening
    return opening[: len(closing)], closing


def busy_periods(path: Segments) -> BusyPeriods:
    """Read the whole busy periods. A path that leaves level 0 at time 0 began within a rise, so that one is not."""
    leaving, arriving = spans(path)
    first, last = _pairs(leaving[leaving > 0], arriving)
    peaks, valleys = turns(path)
    is_peak = np.zeros(len(path.net))
    is_peak[peaks] = 1
    valley = np.full(len(path.net), np.inf)
    valley[valleys] = path.start[valleys]

    def over_each(combine: np.ufunc, values: Array) -> Array:
        return _over(combine, values, first, last + 1)

    lowest = over_each(np.minimum, valley)
    measures = {
        "busy_period": over_each(np.add, path.duration),
        "peak": over_each(np.maximum, path.end),
        "valley": np.where(lowest < np.inf, lowest, 0),
        "peak_count": over_each(np.add, is_peak),
        "loss_periods": over_each(np.add, path.fills.astype(float)),
        "loss_volume": over_each(np.add, path.lost),
        "loss_time": over_each(np.add, np.where(path.full, path.duration, 0)),
    }
    return BusyPeriods(first, last, measures)


def loss_periods(path: Segments) -> LossPeriods:
    """Read the whole stays at the top. Each arrival there is one, even if the level leaves at once."""
    not_full = np.flatnonzero(~path.full)
    first = np.flatnonzero(path.fills) + 1
    first = first[first <= not_full.max(initial=0)]
    after = not_full[np.searchsorted(not_full, first)]
    duration = _over(np.add, path.duration, first, after)
    return LossPeriods(first, duration, volume=_over(np.add, path.lost, first, after))


def _idle_periods(path: Segments) -> Reading:
    leaving, arriving = spans(path)
    arrived, left = _pairs(arriving, leaving)
    return Reading.of_values(_over(np.add, path.duration, arrived + 1, left), path.event[left])


def _accepted(path: Segments) -> Array:
    return np.where(path.full, path.served, path.offered)


def _running(values: Array) -> Array:
    return np.cumsum(np.append(0, values), dtype=np.longdouble)  # the extra digits survive a subtraction


def _passing(curve: Array, times: Array, slices: Array) -> tuple[Array, Array]:
    """Return the segment in which a rising curve passes each slice of volume, and when it passes the slice's ends."""
    segment = np.searchsorted(curve, slices[0], side="right") - 1
    share = (slices - curve[segment]) / np.diff(curve)[segment]
    return segment, times[segment] + share * np.diff(times)[segment]


def delays(path: Segments) -> Reading:
    """Return the horizontal distance between the curves of accepted and of served volume, by the event of leaving.

    What the buffer holds at first counts as having come at time 0. What flows through an empty one does not wait.
    """
    times = _running(path.duration)
    went = _running(np.where(path.empty, 0, path.served))
    # What came has left or is waiting. A running sum of its own would drift from `went` by rounding, and leave slivers
    # of fluid that wait through every pause.
    is_queueing = (_accepted(path) > 0) & ~path.empty
    came_so_far = np.where(is_queueing, went[1:] + path.end, 0)
    came = np.maximum.accumulate(np.append(path.start[0], came_so_far))

    edges = np.unique(np.concatenate([came, went]))
    edges = edges[edges <= min(came[-1], went[-1])]
    slices = np.array([edges[:-1], edges[1:]])
    leaving, left = _passing(went, times, slices)
    _, arrived = _passing(np.append(0, came), np.append(0, times), slices)
    waited = np.maximum((left - arrived).astype(float), _LEAST_WAIT)
    at_once = np.zeros(path.empty.sum())
    return Reading(
        event=np.append(path.event[leaving], path.event[path.empty]),
        weight=np.append(np.diff(edges).astype(float), path.served[path.empty]),
        low=np.append(waited.min(0), at_once),
        high=np.append(waited.max(0), at_once),
    )


def distributions(path: Segments, block: Block, capacity: float | None) -> dict[str, Reading]:
    """Read the distributions. `capacity` is the constant output rate, None if it varies, or 0 if there is no delay."""
    low = np.minimum(path.start, path.end)
    high = np.maximum(path.start, path.end)
    periods = busy_periods(path)
    readings = {name: Reading.of_values(values, path.event[periods.last]) for name, values in periods.measures.items()}
    readings["level"] = Reading(path.event, path.duration, low, high, block.state[path.event])
    readings["idle_period"] = _idle_periods(path)
    if capacity is None:
        readings["delay"] = delays(path)
    elif capacity > 0:
        readings["delay"] = Reading(path.event, _accepted(path), low / capacity, high / capacity)
    if isinstance(block, Pieces):
        regime = block.regime[path.event].astype(float)
        readings["regime"] = Reading(path.event, path.duration, regime, regime, block.state[path.event])
    return readings


def numbers(path: Segments, block: Block) -> dict[str, Ratio]:
    """Read the numbers."""
    event = path.event
    time = path.duration
    ratios = {
        "drift": Ratio(event, time, path.net * time),
        "p_empty": Ratio(event, time, np.where(path.empty, time, 0)),
        "p_full": Ratio(event, time, np.where(path.full, time, 0)),
        "loss_rate": Ratio(event, time, path.lost),
        "loss_fraction": Ratio(event, path.offered, path.lost),
        "shortfall_rate": Ratio(event, time, path.unmet),
        "shortfall_fraction": Ratio(event, path.demanded, path.unmet),
        "p_shortfall": Ratio(event, time, np.where(path.unmet > 0, time, 0)),
    }
    if isinstance(block, Jumps):
        ratios["drift"] = Ratio(event, block.free_duration, block.free_step)
    if isinstance(block, Pieces):
        ratios["switch_rate"] = Ratio(np.arange(len(block.duration)), block.duration, block.switches)
    return ratios


def batch_sums(ratios: Mapping[str, Ratio], readings: Mapping[str, Reading], sizes: Array, counted: Counted) -> Array:
    """Return the sums of successive batches that hold `sizes` events."""
    sums = counted.zeros(len(sizes))
    batch_of = np.repeat(np.arange(len(sizes)), sizes)

    def fill(row: int, event: Array, columns: Mapping[int, Array]) -> None:
        for column, values in columns.items():
            sums[:, row, column] = np.bincount(batch_of[event], values, minlength=len(sizes))

    for row, name in enumerate(counted.rows):
        if ratio := ratios.get(name):
            fill(row, ratio.event, {WEIGHT: ratio.weight, TOTAL: ratio.total})
        if reading := readings.get(name):
            fill(row, reading.event, {WEIGHT: reading.weight, TOTAL: reading.weight * (reading.low + reading.high) / 2})
            for column, point in enumerate(counted.points_of(name), start=BEYOND):
                fill(row, reading.event, {column: reading.beyond(point)})
    for quantity in counted.quantities:
        reading = readings[quantity.measure]
        fill(counted.row_of(quantity), reading.event, {WEIGHT: reading.weight, TOTAL: reading.totals(quantity)})
    return sums
