"""The measures of busy and idle periods."""

from typing import Any

import numpy as np

from fluidq._jit import inline_kernel, kernel
from fluidq._types import Array
from fluidq.simulate._sojourns import ROW
from fluidq.simulate.compiled._course import Course
from fluidq.simulate.compiled._tallies import add_values

_LENGTH = ROW["busy_period"]
_IDLE = ROW["idle_period"]
_PEAK = ROW["peak"]
_VALLEY = ROW["valley"]
_PEAKS = ROW["peak_count"]
_STAYS = ROW["loss_periods"]
_LOST = ROW["loss_volume"]
_AT_TOP = ROW["loss_time"]
_OF_BUSY = (_LENGTH, _PEAK, _VALLEY, _PEAKS, _STAYS, _LOST, _AT_TOP)
_STAGGER = 24  # spare columns, so that the rows do not compete for the same lines of the processor's cache

_SO_FAR = np.dtype(
    [
        *((name, float) for name in ("length", "peak", "valley", "peaks", "stays", "lost", "at_top", "idle")),
        ("heading", float),  # positive if the level last rose, and negative if it last fell
        ("busy_is_whole", bool),  # not if it was in progress at the start of the path
        ("idle_is_whole", bool),
    ],
    align=True,
)


class Periods:
    """Carries the period in progress from block to block, and counts each whole period when it ends."""

    def __init__(self, level: float, most_sojourns: int) -> None:
        self._so_far = np.zeros(1, _SO_FAR)[0]
        self._so_far["valley"] = np.inf
        self._so_far["heading"] = 1.0
        self._so_far["idle_is_whole"] = level > 0
        self._values = np.empty((len(ROW), most_sojourns + _STAGGER))

    def record(self, duration: Array, net: Array, course: Course, points: Array, sums: Array) -> None:
        """Add the periods that end in a block."""
        _record(duration, net, course, self._so_far, self._values, points, sums)


@kernel
def _record(
    duration: Array, net: Array, course: Course, so_far: Any, values: Array, points: Array, sums: Array
) -> None:
    idle_ended, busy_ended = _list_periods(duration, net, course, so_far, values)
    if idle_ended > 0:
        first = 0
        if not so_far.idle_is_whole:  # the path began at level 0; if it left at once, it began within a rise
            first = 1
            so_far.idle_is_whole = True
            so_far.busy_is_whole = values[_IDLE, 0] > 0
        add_values(sums[_IDLE], points[_IDLE], values[_IDLE, first:idle_ended])
    if busy_ended > 0:
        first = 0 if so_far.busy_is_whole else 1
        so_far.busy_is_whole = True
        for row in _OF_BUSY:
            add_values(sums[row], points[row], values[row, first:busy_ended])


@kernel
def _list_periods(duration: Array, net: Array, course: Course, so_far: Any, values: Array) -> tuple[int, int]:
    """Write each period that ends into a column of `values`, and return the numbers of idle and of busy ones.

    A level that leaves 0 as soon as it arrives has had an idle period of length 0.
    """
    levels, rooms, moving = course
    idle_ended = busy_ended = 0
    start = 0
    for last in _last_sojourns(levels):
        if levels[last] > 0:
            _extend_busy(duration, net, levels, rooms, moving, start, last + 1, so_far)
            _end_busy(so_far, values, busy_ended)
            busy_ended += 1
        else:
            _extend_idle(duration, moving, start, last, so_far)
            values[_IDLE, idle_ended] = so_far.idle
            so_far.idle = 0.0
            idle_ended += 1
        start = last  # the next period begins within the same sojourn
    if levels[-1] > 0:
        _extend_busy(duration, net, levels, rooms, moving, start, len(duration), so_far)
    else:
        _extend_idle(duration, moving, start, len(duration), so_far)
    return idle_ended, busy_ended


@kernel
def _last_sojourns(levels: Array) -> Array:
    """Return the sojourns in which the level leaves 0 or reaches it. A branch for them could not be predicted."""
    found = np.empty(len(levels), np.int64)
    count = 0
    for i in range(len(levels) - 1):
        found[np.uint64(count)] = i
        count += (levels[i] > 0) != (levels[i + 1] > 0)
    return found[:count]


@inline_kernel
def _extend_idle(duration: Array, moving: Array, start: int, stop: int, so_far: Any) -> None:
    idle = so_far.idle
    for i in range(np.uint64(start), np.uint64(stop)):
        idle += duration[i] - moving[i]
    so_far.idle = idle


@inline_kernel
def _extend_busy(
    duration: Array, net: Array, levels: Array, rooms: Array, moving: Array, start: int, stop: int, so_far: Any
) -> None:
    length = so_far.length
    peak = so_far.peak
    valley = so_far.valley
    peaks = so_far.peaks
    stays = so_far.stays
    lost = so_far.lost
    at_top = so_far.at_top
    heading = so_far.heading
    for i in range(np.uint64(start), np.uint64(stop)):
        following = i + np.uint64(1)
        before = levels[i]
        after = levels[following]
        held = duration[i] - moving[i]
        held_at_top = held if after > 0 else 0.0
        step = net[i] * duration[i]

        turns_down = min(heading, -step) > 0
        turns_up = min(-heading, step) > 0
        reaches_top = (rooms[i] > 0) & (rooms[following] == 0)
        peaks += 1.0 if turns_down else 0.0
        valley = min(valley, before if turns_up else np.inf)
        heading = heading if step == 0 else step
        peak = max(peak, after)
        stays += 1.0 if reaches_top else 0.0
        length += moving[i] + held_at_top
        at_top += held_at_top
        lost += held_at_top * net[i]
    so_far.length = length
    so_far.peak = peak
    so_far.valley = valley
    so_far.peaks = peaks
    so_far.stays = stays
    so_far.lost = lost
    so_far.at_top = at_top
    so_far.heading = heading


@inline_kernel
def _end_busy(so_far: Any, values: Array, index: int) -> None:
    """Write the busy period into a column of `values`, and make ready for the next."""
    column = np.uint64(index)
    values[_LENGTH, column] = so_far.length
    values[_PEAK, column] = so_far.peak
    values[_VALLEY, column] = so_far.valley if so_far.valley < np.inf else 0.0
    values[_PEAKS, column] = so_far.peaks
    values[_STAYS, column] = so_far.stays
    values[_LOST, column] = so_far.lost
    values[_AT_TOP, column] = so_far.at_top
    so_far.length = so_far.peak = so_far.peaks = so_far.stays = so_far.lost = so_far.at_top = 0.0
    so_far.valley = np.inf
    so_far.heading = 1.0
