"""The measures of busy and idle periods."""

from typing import Any

import numpy as np

from fluidq._jit import kernel, summing_kernel
from fluidq._types import Array
from fluidq.simulate._sojourns import ROW
from fluidq.simulate.compiled._trajectory import Trajectory
from fluidq.simulate.compiled.tallies import add_values

Jumped = tuple[Array, Array]  # for a level that also jumps: each piece's jump, and what of that is lost
Columns = tuple[int, int]  # from the first to before the second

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
        self._idle = self._busy = 0, 0

    def record(
        self,
        duration: Array,
        net: Array,
        trajectory: Trajectory,
        points: Array,
        sums: Array,
        jumps: Jumped | None = None,
    ) -> None:
        """Add the periods that end in a block."""
        ended = _list_periods(duration, net, jumps, trajectory, self._so_far, self._values)
        self._idle, self._busy = _add_periods(trajectory.levels, ended, self._so_far, self._values, points, sums)

    def values(self, name: str) -> Array:
        """Return a measure of each whole period that ended in the last block."""
        return self._values[ROW[name], slice(*(self._idle if name == "idle_period" else self._busy))]


@summing_kernel
def _add_periods(
    levels: Array, busy_ended: int, so_far: Any, values: Array, points: Array, sums: Array
) -> tuple[Columns, Columns]:
    """Add the whole periods among `values`, and return the columns of the idle ones and of the busy ones."""
    first_busy = 0
    first_idle = int(levels[0] > 0)  # if the block began busy, the idle period in column 0 has been counted
    idle_ended = busy_ended + int(levels[-1] > 0)
    if idle_ended > first_idle:
        if not so_far.idle_is_whole:  # the path began at level 0; if it left at once, it began within a rise
            first_idle = 1
            so_far.idle_is_whole = True
            so_far.busy_is_whole = values[_IDLE, 0] > 0
        add_values(sums[_IDLE], points[_IDLE], values[_IDLE, first_idle:idle_ended])
    if busy_ended > 0:
        first_busy = 0 if so_far.busy_is_whole else 1
        so_far.busy_is_whole = True
        for row in _OF_BUSY:
            add_values(sums[row], points[row], values[row, first_busy:busy_ended])
    return (first_idle, idle_ended), (first_busy, busy_ended)


@kernel
def _list_periods(
    duration: Array, net: Array, jumps: Jumped | None, trajectory: Trajectory, so_far: Any, values: Array
) -> int:
    """Write each busy period that ends into a column of `values`, with the idle period before it. Return their number.

    The next column gets the idle period after the last of them, as far as it has come. A level that leaves 0 as soon
    as it arrives has had an idle period of length 0.
    """
    levels, rooms, moving = trajectory
    # Made ahead, so that the processor learns sooner when it has guessed a branch wrongly.
    is_full = rooms == 0
    empties = (levels[:-1] > 0) & (levels[1:] == 0)

    idle = so_far.idle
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
        step = net[i] * duration[i]
        if jumps is not None:  # decided when the kernel is compiled
            step += jumps[0][i]
            lost += jumps[1][i]
        turns_down = min(heading, -step, before) > 0
        turns_up = min(-heading, step, before) > 0
        heading = heading if step == 0 else step
        peaks += 1.0 if turns_down else 0.0
        valley = min(valley, before if turns_up else np.inf)
        peak = max(peak, before)
        length += moving[i]

        held = duration[i] - moving[i]
        if is_full[i + 1]:
            stays += 0.0 if is_full[i] else 1.0
            at_top += held
            lost += held * net[i]
        elif empties[i]:
            column = np.uint64(ended)
            values[_IDLE, column] = idle
            values[_LENGTH, column] = length + at_top
            values[_PEAK, column] = peak
            values[_VALLEY, column] = valley if valley < np.inf else 0.0
            values[_PEAKS, column] = peaks
            values[_STAYS, column] = stays
            values[_LOST, column] = lost
            values[_AT_TOP, column] = at_top
            ended += 1
            idle = held
            length = peak = peaks = stays = lost = at_top = 0.0
            valley = np.inf
        else:
            idle += held
    values[_IDLE, ended] = idle
    so_far.idle = idle
    so_far.length = length
    so_far.peak = peak
    so_far.valley = valley
    so_far.peaks = peaks
    so_far.stays = stays
    so_far.lost = lost
    so_far.at_top = at_top
    so_far.heading = heading
    return ended
