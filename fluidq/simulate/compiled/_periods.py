"""The measures of busy and idle periods."""

from typing import Any

import numpy as np

from fluidq._jit import kernel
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
    ended = _list_idle_periods(duration, course, so_far, values[_IDLE])
    if ended > 0:
        first = 0
        if not so_far.idle_is_whole:  # the path began at level 0; if it left at once, it began within a rise
            first = 1
            so_far.idle_is_whole = True
            so_far.busy_is_whole = values[_IDLE, 0] > 0
        add_values(sums[_IDLE], points[_IDLE], values[_IDLE, first:ended])
    ended = _list_busy_periods(duration, net, course, so_far, values)
    if ended > 0:
        first = 0 if so_far.busy_is_whole else 1
        so_far.busy_is_whole = True
        for index in range(ended):
            valley = values[_VALLEY, index]
            values[_VALLEY, index] = valley if valley < np.inf else 0.0
        for row in _OF_BUSY:
            add_values(sums[row], points[row], values[row, first:ended])


@kernel
def _list_busy_periods(duration: Array, net: Array, course: Course, so_far: Any, values: Array) -> int:
    """Write each busy period that ends into a column of `values`, and return their number.

    Where a period ends cannot be predicted, so the loop has no branch. Each sojourn writes the period so far, the
    column moves on if it has ended, and all is reset while the level is 0.
    """
    levels, rooms, moving = course
    length = so_far.length
    peak = so_far.peak
    valley = so_far.valley
    peaks = so_far.peaks
    stays = so_far.stays
    lost = so_far.lost
    at_top = so_far.at_top
    heading = so_far.heading
    ended = 0
    for i in range(len(duration)):
        before = levels[i]
        after = levels[i + 1]
        keep = 1.0 if after > 0 else 0.0
        held_at_top = (duration[i] - moving[i]) * keep
        step = net[i] * duration[i]

        turns_down = min(heading, -step) > 0
        turns_up = min(-heading, step) > 0
        reaches_top = (rooms[i] > 0) & (rooms[i + 1] == 0)
        peaks += 1.0 if turns_down else 0.0
        valley = min(valley, before if turns_up else np.inf)
        heading = heading if step == 0 else step
        peak = max(peak, after)
        stays += reaches_top
        length += moving[i] + held_at_top
        at_top += held_at_top
        lost += held_at_top * net[i]

        column = np.uint64(ended)
        values[_LENGTH, column] = length
        values[_PEAK, column] = peak
        values[_VALLEY, column] = valley
        values[_PEAKS, column] = peaks
        values[_STAYS, column] = stays
        values[_LOST, column] = lost
        values[_AT_TOP, column] = at_top
        ended += (before > 0) & (after == 0)

        length *= keep
        peak *= keep
        peaks *= keep
        stays *= keep
        lost *= keep
        at_top *= keep
        reset = np.inf if after <= 0 else -np.inf
        valley = max(valley, reset)
        heading = max(heading, reset)
    so_far.length = length
    so_far.peak = peak
    so_far.valley = valley
    so_far.peaks = peaks
    so_far.stays = stays
    so_far.lost = lost
    so_far.at_top = at_top
    so_far.heading = heading
    return ended


@kernel
def _list_idle_periods(duration: Array, course: Course, so_far: Any, lengths: Array) -> int:
    """Like `_list_busy_periods`. A level that leaves 0 as soon as it arrives has had an idle period of length 0."""
    levels, _, moving = course
    idle = so_far.idle
    ended = 0
    for i in range(len(duration)):
        lengths[np.uint64(ended)] = idle
        ended += (levels[i] == 0) & (levels[i + 1] > 0)
        longer = idle + (duration[i] - moving[i])
        idle = longer if levels[i + 1] <= 0 else 0.0
    so_far.idle = idle
    return ended
