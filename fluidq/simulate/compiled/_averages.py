"""The measures that are averages over time, and the delay where it is the level over a constant output rate."""

import numpy as np

from fluidq._jit import kernel, summing_kernel
from fluidq._types import Array
from fluidq.simulate._sojourns import ROW, TOTAL, Jumps
from fluidq.simulate.compiled._trajectory import Trajectory
from fluidq.simulate.compiled.tallies import add, add_atom, add_spreads

_DRIFT = ROW["drift"]
_EMPTY = ROW["p_empty"]
_FULL = ROW["p_full"]
_LOSS_RATE = ROW["loss_rate"]
_LOSS_FRACTION = ROW["loss_fraction"]
_SHORTFALL_RATE = ROW["shortfall_rate"]
_SHORTFALL_FRACTION = ROW["shortfall_fraction"]
_SHORT = ROW["p_shortfall"]
_LEVEL = ROW["level"]
_DELAY = ROW["delay"]
_REGIME = ROW["regime"]
_SWITCH_RATE = ROW["switch_rate"]


@summing_kernel
def record_averages(
    duration: Array,
    net: Array,
    inflow: Array,
    outflow: Array,
    top: float,
    trajectory: Trajectory,
    points: Array,
    sums: Array,
) -> None:
    """Add the drift, the shares of time at the two ends, the losses, the shortfalls and the level."""
    levels, rooms, moving = trajectory
    time = volume = offered = demanded = empty = full = short = lost = unmet = 0.0
    for i in range(len(duration)):
        held = duration[i] - moving[i]
        time += duration[i]
        volume += net[i] * duration[i]
        offered += inflow[i] * duration[i]
        demanded += outflow[i] * duration[i]
        empty += held * (levels[i + 1] == 0)
        full += held * (rooms[i + 1] == 0)
        short += held * (net[i] < 0)
        lost += held * max(net[i], 0.0)
        unmet += held * max(-net[i], 0.0)
    add(sums[_DRIFT], time, volume)
    add(sums[_EMPTY], time, empty)
    add(sums[_FULL], time, full)
    add(sums[_LOSS_RATE], time, lost)
    add(sums[_LOSS_FRACTION], offered, lost)
    add(sums[_SHORTFALL_RATE], time, unmet)
    add(sums[_SHORTFALL_FRACTION], demanded, unmet)
    add(sums[_SHORT], time, short)
    add(sums[_LEVEL], empty, 0.0)
    add_spreads(sums[_LEVEL], points[_LEVEL], moving, levels[:-1], levels[1:])
    if top > 0:
        add_atom(sums[_LEVEL], points[_LEVEL], top, full)


@summing_kernel
def record_delay(
    duration: Array, inflow: Array, top: float, capacity: float, trajectory: Trajectory, points: Array, sums: Array
) -> None:
    """Add the delay at the output rate `capacity`: a drop waits for the level that it finds to drain."""
    levels, _, moving = trajectory
    accepted = np.empty(len(duration))
    at_floor = at_top = 0.0
    for i in range(len(duration)):
        accepted[i] = moving[i] * inflow[i]
        passed = (duration[i] - moving[i]) * min(inflow[i], capacity)
        at_floor += passed * (levels[i + 1] == 0)
        at_top += passed * (levels[i + 1] > 0)
    found = np.zeros(sums.shape[1])  # the sums of the levels that drops find
    add(found, at_floor, 0.0)
    add_spreads(found, points[_DELAY] * capacity, accepted, levels[:-1], levels[1:])
    found[TOTAL] /= capacity
    for column in range(len(found)):  # to add whole rows, Numba would compile for two more seconds
        sums[_DELAY, column] += found[column]
    add_atom(sums[_DELAY], points[_DELAY], top / capacity, at_top)


@kernel
def record_regimes(duration: Array, regime: Array, switches: Array, points: Array, sums: Array) -> None:
    """Add the regime at a random time, and the rate of entries into a higher one."""
    highest = entries = 0
    for i in range(len(duration)):
        highest = max(highest, regime[i])
        entries += switches[i]
    times = np.zeros(highest + 1)
    for i in range(len(duration)):
        times[regime[i]] += duration[i]
    time = 0.0
    for index in range(len(times)):
        add_atom(sums[_REGIME], points[_REGIME], float(index), times[index])
        time += times[index]
    add(sums[_SWITCH_RATE], time, float(entries))


@summing_kernel
def record_jumps(jumps: Jumps, top: float, points: Array, sums: Array) -> None:
    """Add all measures of a QBD."""
    duration, _, level, step, free_duration, free_step = jumps
    time = free_time = moved = empty = full = offered = lost = 0.0
    heights = np.empty(len(level))
    for i in range(len(level)):
        heights[i] = level[i]
        time += duration[i]
        free_time += free_duration[i]
        moved += free_step[i]
        empty += duration[i] * (level[i] == 0)
        full += duration[i] * (level[i] == top)
        offered += step[i] == 1
        lost += (step[i] == 1) & (level[i] == top)
    add(sums[_DRIFT], free_time, moved)
    add(sums[_EMPTY], time, empty)
    add(sums[_FULL], time, full)
    add(sums[_LOSS_RATE], time, lost)
    add(sums[_LOSS_FRACTION], offered, lost)
    add_spreads(sums[_LEVEL], points[_LEVEL], duration, heights, heights)
