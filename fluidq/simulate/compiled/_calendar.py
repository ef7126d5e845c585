"""Compiled sources and servers, each with its own clock in a tournament tree whose root is the next to ring."""

from typing import NamedTuple

import numpy as np

from fluidq._jit import kernel
from fluidq._types import Array


class Calendar(NamedTuple):
    """The tree (`times`, and `owners` of each), a row of drawn durations for each law, and how many are `used`."""

    times: Array
    owners: Array
    pools: Array
    used: Array


def calendar(first: Array, laws: int) -> Calendar:
    """Return a calendar whose clocks ring at `first`, with pools that are still to be filled."""
    leaves = 1 << max(len(first) - 1, 1).bit_length()
    times, owners = np.full(2 * leaves, np.inf), np.arange(-leaves, leaves)
    times[leaves : leaves + len(first)] = first
    while leaves := leaves // 2:
        left = np.arange(2 * leaves, 4 * leaves, 2)
        winners = left + (times[left + 1] < times[left])
        times[leaves : 2 * leaves], owners[leaves : 2 * leaves] = times[winners], owners[winners]
    depth = int(np.clip(2**20 // laws, 16, 2**13))
    return Calendar(times, owners, np.empty((laws, depth)), np.full(laws, depth))


@kernel
def _set(times: Array, owners: Array, owner: int, time: float) -> None:
    node = np.uint64(len(times) // 2 + owner)
    one, winner = np.uint64(1), owner
    times[node] = time
    while node > one:
        other = times[node ^ one]
        winner += (owners[node ^ one] - winner) * (other < time)  # arithmetic, as a branch here cannot be predicted
        time = min(time, other)
        node >>= one
        times[node], owners[node] = time, winner


@kernel
def switch_sources(
    clocks: Calendar, laws: Array, rates: Array, on: Array, load: Array, done: int, out: Array, states: Array
) -> tuple[int, int]:
    """Fill `out` (durations and input rates) from index `done`; return the new index, and an empty pool or -1.

    `laws` has each source's off and on law. `load` holds the number that are on, and their rate as a sum of two
    floats, so that no rounding builds up.
    """
    times, owners, pools, used = clocks
    now, empty = 0.0, -1
    count, high, low = load[0], load[1], load[2]
    while done < len(states):
        source = owners[1]
        turn = 1 - on[source]
        law = laws[source, turn]
        if used[law] == pools.shape[1]:
            empty = law
            break
        out[0, done], out[1, done], states[done] = times[1] - now, (high + low) * (count > 0), count
        now, on[source], count = times[1], turn, count + 2 * turn - 1
        change = rates[source] * (2 * turn - 1)
        total = high + change
        low += (high - (total - (total - high))) + (change - (total - high))
        high = total
        _set(times, owners, source, now + pools[law, used[law]])
        used[law], done = used[law] + 1, done + 1
    load[0], load[1], load[2] = count, high, low
    if now > 0:
        times -= now
    return done, empty


@kernel
def serve_customers(
    clocks: Calendar, free: Array, places: int, present: Array, done: int, durations: Array, states: Array
) -> tuple[int, int]:
    """Like `switch_sources`, for a queue. Clock and law 0 are the arrivals; `free` stacks the idle servers."""
    times, owners, pools, used = clocks
    now, empty, customers, servers = 0.0, -1, present[0], len(free)
    while done < len(states):
        if max(used[0], used[1]) == pools.shape[1]:
            empty = int(used[1] == pools.shape[1])
            break
        clock = owners[1]
        durations[done], states[done] = times[1] - now, customers
        now, done = times[1], done + 1
        # Poisson arrivals have no memory, so their clock can stop while the queue is full.
        if clock == 0 or customers == places:
            _set(times, owners, 0, np.inf if clock == 0 and customers + 1 == places else now + pools[0, used[0]])
            used[0] += 1
        customers += 1 if clock == 0 else -1
        if clock > 0 and customers < servers:
            free[customers] = clock
            _set(times, owners, clock, np.inf)
        elif clock > 0 or customers <= servers:
            _set(times, owners, clock or free[customers - 1], now + pools[1, used[1]])
            used[1] += 1
    present[0] = customers
    times -= now
    return done, empty
