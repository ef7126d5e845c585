"""Every measure read off a path by its definition, in plain NumPy."""

from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.simulate._sojourns import BEYOND, ROW, SNAP, TOTAL, WEIGHT, Jumps, Sojourns, new_sums


class Segments(NamedTuple):
    """The straight pieces of a path. `event` numbers the sojourn that each is part of; the last three are volumes."""

    event: Array
    duration: Array
    start: Array
    end: Array
    empty: Array
    full: Array
    fills: Array
    net: Array
    offered: Array
    lost: Array
    served: Array


class Reading(NamedTuple):
    """Observations of one measure: each has a `weight`, spread evenly over the values from `low` to `high`."""

    event: Array
    weight: Array
    low: Array
    high: Array

    def beyond(self, point: float) -> Array:
        """Return each observation's weight above a point."""
        with np.errstate(all="ignore"):
            share = np.clip((self.high - point) / (self.high - self.low), 0, 1)
        return np.asarray(self.weight * np.where(self.high > point, share, 0))


Ratio = tuple[Array, Array, Array]  # events, weights, totals


def segments_of(block: Sojourns | Jumps, level: float, top: float) -> Segments:
    """Follow the level from `level`, and split each sojourn where it reaches 0 or the top."""
    if isinstance(block, Jumps):
        height, none = block.level.astype(float), np.zeros(len(block.level))
        full, offered = height == top, 1.0 * (block.step == 1)
        events = np.arange(len(height))
        return Segments(
            events, block.duration, height, height, height == 0, full, none > 0, none, offered, offered * full, none
        )
    room = top - level
    levels, rooms = [level], [room]
    for step in (block.net * block.duration).tolist():
        level, room = min(level + step, top), min(room - step, top)
        if room <= SNAP * step:
            level, room = top, 0.0
        elif level <= -SNAP * step:
            level, room = 0.0, top
        levels.append(level)
        rooms.append(room)
    heights, gaps = np.array(levels), np.array(rooms)
    ahead = np.select([block.net > 0, block.net < 0], [gaps[:-1], heights[:-1]], np.minimum(gaps, heights)[:-1])
    with np.errstate(all="ignore"):
        moving = np.where(ahead > 0, np.minimum(block.duration, ahead / np.abs(block.net)), 0)
    durations = np.column_stack([moving, block.duration - moving]).ravel()
    event, held = np.divmod(np.flatnonzero(durations > 0), 2)
    duration, net, end, at_top = durations[durations > 0], block.net[event], heights[event + 1], gaps[event + 1] == 0
    inflow, outflow, held = block.inflow[event], block.outflow[event], held == 1
    return Segments(
        event=event,
        duration=duration,
        start=np.where(held, end, heights[event]),
        end=end,
        empty=held & (end == 0),
        full=held & at_top,
        fills=~held & at_top,
        net=net,
        offered=inflow * duration,
        lost=held * np.maximum(net, 0) * duration,
        served=np.where(held, np.minimum(inflow, outflow), outflow) * duration,
    )


def spans(path: Segments) -> tuple[Array, Array]:
    """Return the segments that start a busy period, and those that end one."""
    return np.flatnonzero((path.start == 0) & (path.end > 0)), np.flatnonzero((path.start > 0) & (path.end == 0))


def turns(path: Segments) -> tuple[Array, Array]:
    """Return the segments that start at a peak, and those that start at a valley. Flat stretches do not count."""
    sloped = np.flatnonzero((path.net != 0) & ~path.empty)
    change = np.diff(np.sign(path.net[sloped]))
    peaks, valleys = sloped[1:][change < 0], sloped[1:][change > 0]
    return peaks, valleys[path.start[valleys] > 0]


def _over(combine: np.ufunc, values: Array, first: Array, after: Array) -> Array:
    """Combine the values within each range of segments."""
    if not len(first):
        return np.zeros(0)
    result = combine.reduceat(np.append(values, 0), np.column_stack([first, after]).ravel())[::2]
    return np.where(after > first, result, 0)


def busy_periods(path: Segments) -> tuple[Array, Array, dict[str, Array]]:
    """Return the first and last segment of each whole busy period, and its measures."""
    first, last = spans(path)
    last = last[last > first[0]] if len(first) else first
    first = first[: len(last)]
    peaks, valleys = turns(path)
    is_peak, valley = np.zeros(len(path.net)), np.full(len(path.net), np.inf)
    is_peak[peaks], valley[valleys] = 1, path.start[valleys]
    lowest = _over(np.minimum, valley, first, last + 1)
    amounts = {
        "peak_count": is_peak,
        "loss_periods": 1.0 * path.fills,
        "loss_volume": path.lost,
        "loss_time": path.duration * path.full,
    }
    return (
        first,
        last,
        {
            "busy_period": _over(np.add, path.duration, first, last + 1),
            "peak": _over(np.maximum, path.end, first, last + 1),
            "valley": np.where(lowest < np.inf, lowest, 0),
            **{name: _over(np.add, values, first, last + 1) for name, values in amounts.items()},
        },
    )


def loss_periods(path: Segments) -> tuple[Array, Array, Array]:
    """Return the first segment, the duration and the lost volume of each whole stay at the top."""
    first, others = np.flatnonzero(path.fills) + 1, np.flatnonzero(~path.full)
    first = first[first <= others.max(initial=0)]
    after = others[np.searchsorted(others, first)]
    return first, _over(np.add, path.duration, first, after), _over(np.add, path.lost, first, after)


def _idle_periods(path: Segments) -> Reading:
    starts, ends = spans(path)
    starts = starts[starts > ends[0]] if len(ends) else ends
    lengths = _over(np.add, path.duration, ends[: len(starts)] + 1, starts)
    return Reading(path.event[starts], np.ones(len(starts)), lengths, lengths)


def delays(path: Segments) -> Reading:
    """Return the horizontal distance between the curves of accepted and of served volume, by the event of leaving."""

    def running(values: Array) -> Array:
        return np.cumsum(np.append(0, values), dtype=np.longdouble)  # the extra digits survive the subtraction

    waits = ~path.empty
    accepted = np.where(path.full, path.served, path.offered) * waits
    times, went = running(path.duration), running(path.served * waits)
    # What came has left or is waiting. Two running sums would drift apart by rounding.
    came = np.maximum.accumulate(np.append(path.start[0], (went[1:] + path.end) * (accepted > 0)))
    edges = np.unique(np.concatenate([came, went]))
    edges = edges[edges <= min(came[-1], went[-1])]
    ends = np.array([edges[:-1], edges[1:]])

    def passing(curve: Array, times: Array) -> tuple[Array, Array]:
        index = np.searchsorted(curve, ends[0], side="right") - 1
        return index, times[index] + (ends - curve[index]) / np.diff(curve)[index] * np.diff(times)[index]

    leaving, left = passing(went, times)
    waited = (left - passing(np.append(0, came), np.append(0, times))[1]).astype(float)
    waited = np.maximum(waited, 1e-300)  # fluid that queued has waited, though rounding may say otherwise
    at_once = np.zeros(path.empty.sum())
    return Reading(
        np.append(path.event[leaving], path.event[path.empty]),
        np.append(np.diff(edges).astype(float), path.served[path.empty]),
        np.append(waited.min(0), at_once),
        np.append(waited.max(0), at_once),
    )


def distributions(path: Segments, capacity: float | None) -> dict[str, Reading]:
    """Read the distributions. `capacity` is the constant output rate, None if it varies, or 0 if there is no delay."""
    low, high = np.minimum(path.start, path.end), np.maximum(path.start, path.end)
    _, last, measures = busy_periods(path)
    readings = {name: Reading(path.event[last], np.ones(len(last)), each, each) for name, each in measures.items()}
    readings |= {"level": Reading(path.event, path.duration, low, high), "idle_period": _idle_periods(path)}
    if capacity is None:
        readings["delay"] = delays(path)
    elif capacity > 0:
        accepted = np.where(path.full, path.served, path.offered)
        readings["delay"] = Reading(path.event, accepted, low / capacity, high / capacity)
    return readings


def numbers(path: Segments, block: Sojourns | Jumps) -> dict[str, Ratio]:
    """Read the numbers."""
    event, time = path.event, path.duration
    return {
        "drift": (event, block.free_duration, block.free_step)
        if isinstance(block, Jumps)
        else (event, time, path.net * time),
        "p_empty": (event, time, time * path.empty),
        "p_full": (event, time, time * path.full),
        "loss_rate": (event, time, path.lost),
        "loss_fraction": (event, path.offered, path.lost),
    }


def sums_of(ratios: dict[str, Ratio], readings: dict[str, Reading], sizes: Array, points: Array) -> Array:
    """Return the sums of successive batches that hold `sizes` events."""
    sums, batch_of = new_sums(len(sizes), points), np.repeat(np.arange(len(sizes)), sizes)
    means = {
        name: (each.event, each.weight, each.weight * (each.low + each.high) / 2) for name, each in readings.items()
    }
    for name, (event, weights, totals) in (ratios | means).items():
        batch, row = batch_of[event], sums[:, ROW[name]]
        row[:, WEIGHT], row[:, TOTAL] = (np.bincount(batch, each, len(sizes)) for each in (weights, totals))
        for index, point in enumerate(points[ROW[name]]):
            if point < np.inf:
                row[:, BEYOND + index] = np.bincount(batch, readings[name].beyond(point), len(sizes))
    return sums
