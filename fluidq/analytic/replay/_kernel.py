"""The level of a store through the steps of a record: behaviour analysis, or the two-sided Lindley recursion.

In a step the supply s and the demand d are constant, and between its ends the level X moves at the rate

    dX/dt = a min(s - d, C)       if s > d,
    dX/dt = -min(d - s, D) / b    if s < d,

where a and b are the efficiencies, and C and D the limits on charging and discharging. A step is cut at the very time
at which the level reaches 0, the top or a threshold, so there is no error from the length of a row.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidq._jit import inline_kernel, kernel
from fluidq._types import Array

# A level that misses a mark by less than this share of the way it has come is on it. Else rounding would decide whether
# a store that just suffices runs dry. Two rates that are as close are equal.
_ROUNDING = 1e-13

# The columns of a piece of path, along which the level is straight.
COLUMNS = 7
TIME, LENGTH, FIRST, LAST, REGIME, SPILT, UNMET = range(COLUMNS)


class Limits(NamedTuple):
    """The store's `top`, its two efficiencies, and its two limits on power."""

    top: float
    charging: float
    discharging: float
    max_charge: float
    max_discharge: float


class Regimes(NamedTuple):
    """For each regime, from 0: where it ends on the way down and up, and its constant `demand`, or NaN.

    A regime that `latches` has an `until`: it begins as soon as the level reaches the ceiling of the one below.
    """

    floor: Array
    ceiling: Array
    demand: Array
    latches: Array


class Totals(NamedTuple):
    """What one stretch of replay adds up to. `rise` and `travel` are the level's motion, were there no ends."""

    time: float
    supplied: float
    demanded: float
    spilt: float
    unmet: float
    time_empty: float
    time_full: float
    time_short: float
    failed_rows: float
    switches: float
    rise: float
    travel: float
    lowest: float
    highest: float
    level: float
    regime: float
    pieces: float


@inline_kernel
def _rates(supply: float, demand: float, limits: Limits) -> tuple[float, float, float]:
    """Return the level's rate, and the rates spilt and unmet, while the level is free to move."""
    surplus = supply - demand
    slack = _ROUNDING * demand
    if surplus > slack:
        taken = min(surplus, limits.max_charge)
        return taken * limits.charging, surplus - taken, 0.0
    if surplus < -slack:
        delivered = -surplus if -surplus <= limits.max_discharge + slack else limits.max_discharge
        return -delivered / limits.discharging, 0.0, -surplus - delivered
    return 0.0, 0.0, 0.0


@kernel
def play(
    lengths: Array,
    supplies: Array,
    demands: Array,
    rows: Array,
    limits: Limits,
    regimes: Regimes,
    level: float,
    regime: int,
    first: int,
    skipped: float,
    duration: float,
    stops: tuple[float, float],
    pieces: Array,
) -> tuple[float, ...]:
    """Play from `skipped` seconds into step `first`, for `duration`, or until the level is at one of the two `stops`.

    Return the fields of Totals. The path is written to `pieces`, as far as that has rows.
    """
    time = supplied = demanded = spilt = unmet = time_empty = time_full = time_short = rise = travel = 0.0
    failed_rows = switches = count = 0
    last_failed = -1
    lowest = highest = level
    # The level is an offset from the last mark that it touched, so that small steps count in a huge store.
    mark, offset, way_come = level, 0.0, 0.0
    floor, ceiling, pumped = regimes.floor[regime], regimes.ceiling[regime], regimes.demand[regime]
    for step in range(first, len(lengths)):
        left = min(lengths[step] - skipped, duration - time)
        skipped = 0.0
        supply = supplies[step]
        while left > 0 and level != stops[0] and level != stops[1]:
            demand = demands[step] if math.isnan(pumped) else pumped
            net, spill, lack = _rates(supply, demand, limits)
            free_net = net
            short_share = 1.0
            span = left
            way = ((ceiling if net > 0 else floor) - mark) - offset
            before, regime_before = level, regime

            if net * way > 0:  # the level moves, perhaps as far as the next mark
                move = net * span
                way_come += abs(move)
                beyond = abs(move) - abs(way)
                if beyond < -_ROUNDING * way_come:
                    offset += move
                else:
                    span = way / net if beyond > _ROUNDING * way_come else span
                    mark, offset, way_come = ceiling if net > 0 else floor, 0.0, 0.0
                    if net > 0 and regimes.latches[regime + 1]:
                        regime += 1
                    while net < 0 and regime > 0 and mark <= regimes.floor[regime]:
                        regime -= 1
                level = mark + offset
                lowest, highest = min(lowest, level), max(highest, level)
            elif net < 0:  # empty
                lack = demand - supply
            elif net > 0 and ceiling == limits.top:  # full
                spill = supply - demand
            elif net > 0:  # at a plain threshold
                demand_above = demands[step] if math.isnan(regimes.demand[regime + 1]) else regimes.demand[regime + 1]
                net_above, spill_above, lack_above = _rates(supply, demand_above, limits)
                if net_above > 0:
                    regime += 1
                    span = 0.0
                else:  # held there, by the mix of the two regimes whose net rate is 0
                    short_share = net / (net - net_above)
                    demand += short_share * (demand_above - demand)
                    spill += short_share * (spill_above - spill)
                    lack = short_share * lack_above
                    free_net = 0.0

            if count < len(pieces):
                piece = pieces[count]
                piece[TIME], piece[LENGTH], piece[FIRST], piece[LAST] = time, span, before, level
                piece[REGIME], piece[SPILT], piece[UNMET] = regime_before, spill * span, lack * span
            count += span > 0
            time += span
            left -= span
            supplied += supply * span
            demanded += demand * span
            spilt += spill * span
            rise += free_net * span
            travel += abs(free_net) * span
            if net * way <= 0:
                time_empty += span if level == 0 else 0.0
                time_full += span if mark == limits.top and offset == 0 else 0.0
            if lack > 0:
                unmet += lack * span
                time_short += short_share * span
                failed_rows += rows[step] != last_failed
                last_failed = rows[step]
            if regime != regime_before:
                switches += regime > regime_before
                floor, ceiling, pumped = regimes.floor[regime], regimes.ceiling[regime], regimes.demand[regime]
        if left > 0 or time >= duration:
            break
    times = (time_empty, time_full, time_short)
    ends = (lowest, highest, level, np.float64(regime), np.float64(count))
    counts = (np.float64(failed_rows), np.float64(switches))
    return (time, supplied, demanded, spilt, unmet) + times + counts + (rise, travel) + ends  # noqa: RUF005


@kernel
def play_each(
    lengths: Array,
    supplies: Array,
    demands: Array,
    rows: Array,
    limits: Limits,
    regimes: Regimes,
    level: float,
    regime: int,
    firsts: Array,
    skipped: Array,
    duration: float,
    stops: tuple[float, float],
    totals: Array,
) -> None:
    """Like `play`, from each of many times. Each path gets a row of `totals`."""
    no_pieces = np.zeros((0, COLUMNS))
    for path in range(len(firsts)):
        first, into = firsts[path], skipped[path]
        found = play(
            lengths, supplies, demands, rows, limits, regimes, level, regime, first, into, duration, stops, no_pieces
        )
        for field, value in enumerate(found):
            totals[path, field] = value
