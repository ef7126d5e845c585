"""The compiled loop of a line. An event touches only the machines that full or empty buffers tie to it.

Clock 2k is machine k's, and clock 2k + 1 is buffer k's. A machine or buffer is brought up to date only when its rate
changes.

The loop can also follow the derivatives of the path in the sizes of all the buffers: infinitesimal perturbation
analysis, as in Suri and Fu, "On using continuous flow lines to model discrete production lines" (1994). If an event
comes later by tau, and changes a machine's pace from p to q, that machine's cumulative output gains (p - q) tau.
"""

import math

import numpy as np

from fluidq._jit import borrowing_kernel, inline_kernel, kernel
from fluidq._types import Array
from fluidq.simulate.line._history import BLOCKED, DOWN, STARVED, WORKING

# The columns of a machine's row. CAPACITY is its speed or, under repair, 0. LEFT is the uptime that it had at SINCE.
# OFFER and ACCEPTED are the least capacities of the machines tied to it upstream, and downstream. From SHARES on come
# the sums, by cause.
SPEED, CAPACITY, PACE, CAUSE, SINCE, LEFT, OFFER, ACCEPTED, SHARES = range(9)
MACHINE_COLUMNS = SHARES + 4
# The columns of a buffer's row. It had its LEVEL at the time AT. From AREA on come the sums.
TOP, INSTANT, LEVEL, NET, AT, IS_EMPTY, IS_FULL, AREA, EMPTY, FULL = range(10)
BUFFER_COLUMNS = FULL + 1
DONE, TRACE_IS_FULL = -1, -2
_STILL = 1e-200  # the move of a level that stands still: below any that a model can make, and safe to divide by


@inline_kernel
def _update_machine(machines: Array, index: int, now: float, by_operation: bool) -> None:
    k = np.uint64(index)  # which spares the test for a negative index
    span = now - machines[k, SINCE]
    worked = span * machines[k, PACE] / machines[k, SPEED]
    machines[k, SHARES + WORKING] += worked
    machines[k, np.uint8(SHARES + machines[k, CAUSE])] += span - worked
    machines[k, LEFT] = max(machines[k, LEFT] - (worked if by_operation else span), 0.0)
    machines[k, SINCE] = now


@inline_kernel
def _update_buffer(buffers: Array, points: Array, beyond: Array, index: int, now: float) -> None:
    k = np.uint64(index)
    span = now - buffers[k, AT]
    start, top = buffers[k, LEVEL], buffers[k, TOP]
    end = start + buffers[k, NET] * span
    if min(end, top - end) <= abs(buffers[k, NET]) * buffers[k, INSTANT]:
        end = top if end > top / 2 else 0.0
    low, high = min(start, end), max(start, end)
    buffers[k, EMPTY] += span * (high == 0)
    buffers[k, FULL] += span * (low == top)
    slowness = span / max(high - low, _STILL)
    for j in range(points.shape[1]):
        beyond[k, j] += min(slowness * max(high - points[k, j], 0.0), span)
    buffers[k, AREA] += span * (low + high) / 2
    buffers[k, LEVEL] = end
    buffers[k, AT] = now


@inline_kernel
def _first_to_ring(bits: Array) -> int:
    """Return the first of the earliest clocks. The `bits` of times that are not negative have the times' order.

    The least of integers is found by vector instructions, with no branch to mispredict. A tournament tree is slower.
    """
    earliest = bits[0]
    for clock in range(len(bits)):
        earliest = min(earliest, bits[clock])
    first = 0
    while bits[np.uint64(first)] != earliest:
        first += 1
    return first


@inline_kernel
def _pass_down(machines: Array, buffers: Array, index: int) -> int:
    """Pass a machine's offer on through empty buffers, and return the last machine whose offer changes."""
    k, one = np.uint64(index), np.uint64(1)
    while k < np.uint64(len(buffers)):
        offer = min(machines[k, OFFER], machines[k, CAPACITY]) if buffers[k, IS_EMPTY] else math.inf
        if offer == machines[k + one, OFFER]:
            break
        k += one
        machines[k, OFFER] = offer
    return int(np.int64(k))


@inline_kernel
def _pass_up(machines: Array, buffers: Array, index: int) -> int:
    """Pass what a machine accepts back through full buffers, and return the first machine for which that changes."""
    k, one = np.uint64(index), np.uint64(1)
    while k > 0:
        accepted = min(machines[k, ACCEPTED], machines[k, CAPACITY]) if buffers[k - one, IS_FULL] else math.inf
        if accepted == machines[k - one, ACCEPTED]:
            break
        k -= one
        machines[k, ACCEPTED] = accepted
    return int(np.int64(k))


@inline_kernel
def _lateness(machines: Array, buffers: Array, gains: Array, delays: Array, clock: int, by_operation: bool) -> int:
    """Find the derivatives of the time at which a clock rings, and return the row of `delays` that holds them.

    A failure by operation comes at a fixed output, and its repair a fixed time later. A buffer reaches an end when the
    outputs on its two sides differ by 0, or by its size.
    """
    k = clock // 2
    if clock % 2 == 0:
        if by_operation and machines[k, PACE] > 0:
            scale = -1 / machines[k, PACE]
            for j in range(gains.shape[1]):
                delays[k, j] = gains[k, j] * scale
        return k
    spare = len(machines)
    scale = 1 / buffers[k, NET] if buffers[k, NET] != 0 else 0.0
    for j in range(gains.shape[1]):
        delays[spare, j] = (gains[k + 1, j] - gains[k, j]) * scale
    delays[spare, k] += max(scale, 0.0)
    return spare


@borrowing_kernel
def play(
    machines: Array,
    buffers: Array,
    by_operation: bool,
    times: Array,
    pools: Array,
    used: Array,
    points: Array,
    beyond: Array,
    gains: Array,
    delays: Array,
    trace: Array,
    events: int,
) -> tuple[int, int, int]:
    """Play up to so many failures and repairs. Return how many, the rows of `trace` filled, and why it stopped.

    That is DONE, TRACE_IS_FULL, or a machine whose row of `pools` is used up. `gains[k]` holds the derivatives of
    machine k's output, and may have no columns. The last row of `delays` gets those of the time of the last event.
    `trace` may have no rows; each is the time at which a piece ends, its paces and causes, and the levels at its end.
    """
    count = len(machines)
    bits = times.view(np.int64)
    played = rows = late = 0
    while played < events:
        clock = _first_to_ring(bits)
        now = times[clock]
        k = clock // 2
        if clock % 2 == 0 and used[k] == pools.shape[1]:
            return played, rows, k
        if len(trace):
            if rows == len(trace):
                return played, rows, TRACE_IS_FULL
            trace[rows, 0] = now
            for i in range(count):
                trace[rows, 1 + i] = machines[i, PACE]
                trace[rows, 1 + count + i] = machines[i, CAUSE]
            for i in range(count - 1):
                _update_buffer(buffers, points, beyond, i, now)
                trace[rows, 1 + 2 * count + i] = buffers[i, LEVEL]
            rows += 1
        if gains.shape[1]:
            late = _lateness(machines, buffers, gains, delays, clock, by_operation)

        # The event itself.
        if clock % 2 == 0:
            _update_machine(machines, k, now, by_operation)
            machines[k, CAPACITY] = machines[k, SPEED] - machines[k, CAPACITY]
            machines[k, LEFT] = pools[k, used[k]]
            times[clock] = now + machines[k, LEFT]
            used[k] += 1
            played += 1
        else:
            _update_buffer(buffers, points, beyond, k, now)
            fills = buffers[k, NET] > 0 or (buffers[k, NET] == 0 and buffers[k, LEVEL] > 0)
            buffers[k, LEVEL] = buffers[k, TOP] * fills
            buffers[k, IS_EMPTY] = buffers[k, LEVEL] == 0
            buffers[k, IS_FULL] = buffers[k, LEVEL] == buffers[k, TOP]
            times[clock] = math.inf

        # The machines that are tied to it get their paces: the least of the capacity, the offer and what is accepted.
        first = _pass_up(machines, buffers, (clock + 1) // 2)
        last = _pass_down(machines, buffers, k)
        for i in range(first, last + 1):
            capacity, offer = machines[i, CAPACITY], machines[i, OFFER]
            pace = min(capacity, offer, machines[i, ACCEPTED])
            cause = DOWN if capacity == 0 else WORKING if pace == capacity else STARVED if pace == offer else BLOCKED
            if pace != machines[i, PACE] or cause != machines[i, CAUSE]:
                _update_machine(machines, i, now, by_operation)
                for j in range(gains.shape[1]):
                    gains[i, j] += (machines[i, PACE] - pace) * delays[late, j]
                machines[i, PACE], machines[i, CAUSE] = pace, cause
                if by_operation and capacity > 0:
                    times[2 * i] = now + machines[i, LEFT] * capacity / pace if pace > 0 else math.inf

        # The buffers beside them get their net rates, and leave an end if those point away from it. That unties
        # machines, but changes no pace.
        for i in range(max(first - 1, 0), min(last + 1, count - 1)):
            net = machines[i, PACE] - machines[i + 1, PACE]
            if net != buffers[i, NET]:
                _update_buffer(buffers, points, beyond, i, now)
                buffers[i, NET] = net
                level, top = buffers[i, LEVEL], buffers[i, TOP]
                if net != 0:
                    buffers[i, IS_EMPTY] = buffers[i, IS_FULL] = 0.0
                    _pass_up(machines, buffers, i + 1)
                    _pass_down(machines, buffers, i)
                    times[2 * i + 1] = now + ((top if net > 0 else 0.0) - level) / net
                else:
                    has_just_arrived = (level == 0 or level == top) and buffers[i, IS_EMPTY] + buffers[i, IS_FULL] == 0
                    times[2 * i + 1] = now if has_just_arrived else math.inf
    for j in range(delays.shape[1]):
        delays[count, j] = delays[late, j]
    return played, rows, DONE


@kernel
def restart_clock(
    machines: Array, buffers: Array, by_operation: bool, times: Array, points: Array, beyond: Array
) -> float:
    """Bring everything up to the time of the last event, and return that time, which becomes time 0."""
    now = machines[:, SINCE].max()
    for k in range(len(machines)):
        _update_machine(machines, k, now, by_operation)
    for k in range(len(buffers)):
        _update_buffer(buffers, points, beyond, k, now)
    machines[:, SINCE] = 0.0
    buffers[:, AT] = 0.0
    times -= now
    return float(now)
