"""Compiled sums of the time that a path spends in each state and place, times the powers of the place's coordinate."""

from typing import Any

import numpy as np

from fluidq._jit import inline_kernel, kernel, summing_kernel
from fluidq._types import Array
from fluidq.simulate._sojourns import SNAP


@inline_kernel
def _add_stretch(occupancy: Array, state: Any, place: Any, time: float, first: float, last: float) -> None:
    """Add the integrals of 1, u, u^2 and u^3 over a time in which u moves evenly from `first` to `last`."""
    both = first + last
    squares = first * first + last * last
    occupancy[state, place, 0] += time
    occupancy[state, place, 1] += time * both / 2
    occupancy[state, place, 2] += time * (squares + first * last) * (1 / 3)
    occupancy[state, place, 3] += time * both * squares / 4


@kernel
def occupy_fluid(
    durations: Array, states: Array, net: Array, knots: Array, cells: Array, track: Array, occupancy: Array
) -> None:
    """Follow the level through sojourns. `track` holds the level, and the lowest and the highest that it has been.

    Place 0 is the floor, and place c + 1 is cell c, with origin `cells[c, 0]` and width 1 / `cells[c, 1]`. The top
    comes after the last cell.
    """
    level, lowest, highest = track
    top = knots[-1]
    last_cell = len(knots) - 2
    cell = np.searchsorted(knots[1:-1], level)
    for index in range(len(durations)):
        state = np.uint64(states[index])
        rate = net[state]
        left = durations[index]
        rises = rate > 0
        pace = 1 / rate
        is_held = (level == 0 and rate <= 0) or (level == top and rate >= 0)
        while not is_held:
            row = np.uint64(cell)
            edge = knots[row + np.uint64(rises)]
            to_edge = np.inf if rate == 0 else (edge - level) * pace
            stays_in = left * (1 + SNAP) < to_edge
            time = min(left, to_edge)
            reached = level + rate * left if stays_in else edge
            first = (level - cells[row, 0]) * cells[row, 1]
            last = (reached - cells[row, 0]) * cells[row, 1]
            _add_stretch(occupancy, state, row + np.uint64(1), time, first, last)
            level = reached
            left -= time
            if stays_in:
                break
            is_held = cell == (last_cell if rises else 0)
            if not is_held:
                cell += 1 if rises else -1
        if is_held:
            occupancy[state, np.uint64(0 if level == 0 else last_cell + 2), 0] += left
        lowest = min(lowest, level)
        highest = max(highest, level)
    track[0], track[1], track[2] = level, lowest, highest


@kernel
def occupy_qbd(
    durations: Array, states: Array, levels: Array, knots: Array, cells: Array, track: Array, occupancy: Array
) -> None:
    """Like `occupy_fluid`, where the `levels` are given. Place 2c is knot c, and place 2c + 1 is cell c."""
    _, lowest, highest = track
    knot = 0
    for index in range(len(durations)):
        level = levels[index]
        while knots[knot] > level:
            knot -= 1
        while knot + 1 < len(knots) and knots[knot + 1] <= level:
            knot += 1
        if level == knots[knot]:
            occupancy[states[index], 2 * knot, 0] += durations[index]
        else:
            u = (level - cells[knot, 0]) * cells[knot, 1]
            _add_stretch(occupancy, states[index], 2 * knot + 1, durations[index], u, u)
        lowest = min(lowest, level)
        highest = max(highest, level)
    track[1], track[2] = lowest, highest


@summing_kernel
def mark(occupancy: Array, zones: Array, marks: Array, moments: Array, state_times: Array) -> None:
    """Empty the occupancy into the `moments`, which have marks in place of states, and into `state_times`."""
    states, places, powers = occupancy.shape
    for state in range(states):
        for place in range(places):
            if occupancy[state, place, 0] == 0:
                continue
            state_times[state] += occupancy[state, place, 0]
            zone = zones[place]
            for power in range(powers):
                amount = occupancy[state, place, power]
                occupancy[state, place, power] = 0
                for column in range(marks.shape[2]):
                    moments[place, power, column] += amount * marks[zone, state, column]
