"""From the corners of a path to its straight pieces, if the model can make them."""

import math
from typing import NamedTuple

import numpy as np

from fluidq._errors import UsageError
from fluidq._types import Array
from fluidq.models import BlockChain, FluidModel, MarkovFluid, Mountain, OnOff, QueueFed, Setting
from fluidq.simulate._sojourns import Pieces
from fluidq.simulate.foreign._corners import Corners, rounding_of

_ARITHMETIC = 64 * np.finfo(float).eps  # of a time or a level: what a few sums and a text of 15 digits may lose
_MOST_SLOPES = 10**6  # of the sources' sums; with more, any slope between the extremes is near one of them
_FEWEST_ROUNDED = 100  # corners; a shorter path in round numbers was written by hand, and is meant as it stands
# Rounding hides the pieces that are shorter than it. Their share must stay below this part of a standard error.
_HIDDEN = 0.2


class ImpossiblePath(UsageError):
    """A path that the model cannot make."""


class _Blur(NamedTuple):
    """How far each corner's time and level may be from those that were meant."""

    time: Array
    level: Array


def pieces_of(model: FluidModel, corners: Corners) -> tuple[float, Pieces]:
    """Return the first level and the pieces, whose states and flows are unknown and 0. Raise ImpossiblePath."""
    if len(corners.time) < 2 or not np.ptp(corners.time):
        raise UsageError("path: needs corners at two times or more")
    if (backwards := np.flatnonzero(np.diff(corners.time) < -_ARITHMETIC * np.abs(corners.time[1:]))).size:
        before, after = corners.time[backwards[0] : backwards[0] + 2]
        raise _impossible(corners, backwards + 1, f"time runs back, from {before:.15g} to {after:.15g}")
    exact = _Blur(_ARITHMETIC * np.abs(corners.time), _ARITHMETIC * np.abs(corners.level))
    try:
        return _pieces(model, corners, exact)
    except ImpossiblePath:
        if len(corners.time) < _FEWEST_ROUNDED:
            raise
    rounded = _Blur(exact.time + rounding_of(corners.time), exact.level + rounding_of(corners.level))
    found = _pieces(model, corners, rounded)
    for name, values, blur in (("time", corners.time, rounded.time), ("level", corners.level, rounded.level)):
        steps = np.abs(np.diff(values))
        if steps.any() and blur.mean() > _HIDDEN * np.median(steps[steps > 0]) / math.sqrt(len(steps)):
            raise UsageError(
                f"path: its slopes fit the model only within the rounding of the column '{name}' (about "
                f"{blur.mean():.1g}), which hides its short pieces; write it with all its digits"
            )
    return found


def _pieces(model: FluidModel, corners: Corners, blur: _Blur) -> tuple[float, Pieces]:
    slopes = [_slopes_of(model, setting) for setting in model.settings]
    fastest = max(float(np.nanmax(np.abs(each))) for each in slopes)
    level = _snapped(model, corners, blur.level + _ARITHMETIC * fastest * np.abs(corners.time))
    durations = np.maximum(np.diff(corners.time), 0)
    rises = np.diff(level)

    index, share, start, end = _cut_at_thresholds(level, model.thresholds)
    regime, switches = _regimes(model, start, end)
    time_blur = blur.time[:-1] + blur.time[1:]
    level_blur = blur.level[:-1] + blur.level[1:] + 2 * _ARITHMETIC * fastest * np.abs(corners.time[1:])
    plain = [setting.above for setting in model.settings if setting.until is None]
    is_held = (start == end) & np.isin(end, [0, model.top, *plain])
    for number, allowed in enumerate(slopes):
        tested = index[(regime == number) & ~is_held]
        neighbours = _neighbours(allowed, rises[tested], durations[tested])
        misfit = np.abs(rises[tested] - neighbours * durations[tested])
        is_wrong = np.all(misfit > level_blur[tested] + np.abs(neighbours) * time_blur[tested], axis=0)
        if is_wrong.any():
            first = tested[is_wrong][0]
            nearest = np.choose(misfit.argmin(axis=0), neighbours)[is_wrong][0]
            fault = _wrong_slope(model, level[first], level[first + 1], durations[first], nearest, number)
            raise _impossible(corners, np.unique(tested[is_wrong]) + 1, fault)

    # A piece too short for the clock still moves the level, so it is given a length.
    duration = np.maximum(durations[index] * share, np.abs(end - start) / (fastest or 1) * (durations[index] == 0))
    kept = duration > 0
    zeros = np.zeros(kept.sum())
    return float(level[0]), Pieces(
        duration=duration[kept],
        state=zeros.astype(np.int64),
        net=(end - start)[kept] / duration[kept],
        inflow=zeros,
        outflow=zeros,
        level=end[kept],
        room=model.top - end[kept],
        regime=regime[kept],
        switches=np.diff(np.cumsum(switches)[kept], prepend=0),
    )


def _impossible(corners: Corners, indices: Array, fault: str) -> ImpossiblePath:
    others = f" ({len(indices):,} of its {len(corners.time):,} corners have such a fault)" if len(indices) > 1 else ""
    return ImpossiblePath(f"{corners.where(indices[0])}: {fault}{others}")


def _snapped(model: FluidModel, corners: Corners, blur: Array) -> Array:
    """Return the levels, with those that are within rounding of an end or a threshold put on it."""
    level = corners.level
    if (outside := np.flatnonzero((level < -blur) | (level > model.top + blur))).size:
        side = "below 0" if level[outside[0]] < 0 else f"above the buffer ({model.top:g})"
        raise _impossible(corners, outside, f"the level {level[outside[0]]:.10g} is {side}")
    for mark in (*model.thresholds, model.top, 0.0):
        level = np.where(np.abs(level - mark) <= blur, mark, level)
    return level


def _cut_at_thresholds(level: Array, thresholds: tuple[float, ...]) -> tuple[Array, Array, Array, Array]:
    """Cut the lines between corners as they cross thresholds. Return each part's line, share of it, start and end."""
    first, last = level[:-1], level[1:]
    lines, shares, ends = [np.arange(len(first))], [np.ones(len(first))], [last]
    for mark in thresholds:
        crossing = np.flatnonzero((np.minimum(first, last) < mark) & (mark < np.maximum(first, last)))
        lines.append(crossing)
        shares.append((mark - first[crossing]) / (last - first)[crossing])
        ends.append(np.full(len(crossing), mark))
    line, reached, end = np.concatenate(lines), np.concatenate(shares), np.concatenate(ends)
    order = np.lexsort((reached, line))
    line, reached, end = line[order], reached[order], end[order]
    begun = np.where(np.diff(line, prepend=-1) > 0, 0, np.roll(reached, 1))
    return line, reached - begun, np.append(level[0], end[:-1]), end


def _regimes(model: FluidModel, start: Array, end: Array) -> tuple[Array, Array]:
    """Return the regime of each piece, the highest that has begun and not ended, and whether the piece entered it."""
    regime = np.zeros(len(start), np.int64)
    leaves_threshold = np.zeros(len(start), bool)
    for number, setting in enumerate(model.settings[1:], start=1):
        if setting.until is None:
            is_on = np.maximum(start, end) > setting.above
        else:
            is_decided = (start >= setting.above) | (start <= setting.until)
            latest = np.maximum.accumulate(np.where(is_decided, np.arange(len(start)), 0))
            is_on = start[latest] >= setting.above
        regime[is_on] = number
        leaves_threshold[is_on] = (start[is_on] == setting.above) & (setting.until is None)
    return regime, (np.diff(regime, prepend=regime[0]) > 0) | leaves_threshold


def _slopes_of(model: FluidModel, setting: Setting) -> Array:
    """Return the net rates that the driver has in a regime, rising. NaN stands for all between its neighbours."""
    match model:
        case MarkovFluid():
            return np.unique(setting.net)
        case Mountain():
            return np.unique(model.slopes)
        case BlockChain():
            return np.unique(np.concatenate([level.rates for level in model.levels]))
        case QueueFed():
            return np.arange(model.usable_servers + 1) * model.rate_per_server - setting.capacity
        case OnOff():
            inputs = np.zeros(1)
            for each in model.sources:
                if len(inputs) * (each.count + 1) > _MOST_SLOPES:
                    highest = sum(source.count * source.peak_rate for source in model.sources)
                    return np.array([-setting.capacity, math.nan, highest - setting.capacity])
                inputs = np.unique(np.add.outer(inputs, np.arange(each.count + 1) * each.peak_rate))
            return inputs - setting.capacity
    raise NotImplementedError(model.kind)


def _neighbours(allowed: Array, rises: Array, durations: Array) -> Array:
    """Return two rows: the allowed slope next below that of each line, and the one next above."""
    with np.errstate(all="ignore"):
        slopes: Array = np.clip(np.nan_to_num(rises / durations), allowed[0], allowed[-1])
    if np.isnan(allowed).any():
        return np.array([slopes, slopes])
    above = np.searchsorted(allowed, slopes)
    return np.array([allowed[np.maximum(above - 1, 0)], allowed[above]])


def _wrong_slope(model: FluidModel, start: float, end: float, duration: float, nearest: float, regime: int) -> str:
    if duration == 0:
        return f"the level jumps from {start:.10g} to {end:.10g}, and the model has no jumps"
    within = f" in regime {regime}" if len(model.settings) > 1 else ""
    fault = (
        f"the level goes from {start:.10g} to {end:.10g} at the slope {(end - start) / duration:.7g}, which no state "
        f"has{within}; the nearest is {nearest:.7g}"
    )
    if end in (0, model.top) and start != end:
        fault += f". If it reached {end:g} sooner, the path needs a corner at that moment"
    return fault
