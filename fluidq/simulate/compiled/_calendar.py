"""Compiled servers, each with its own clock in a tournament tree whose root is the next to ring."""

from typing import NamedTuple

import numpy as np

from fluidq._jit import kernel
from fluidq._types import Array

_POOLED = 2**20  # durations that all pools hold together
_SHALLOWEST, _DEEPEST = 16, 2**13  # the bounds on the durations in one pool
_ARRIVALS, _SERVICES = 0, 1  # a queue's pools; the arrivals also have clock 0


class Calendar(NamedTuple):
    """The tree (`times`, and `owners` of each), a row of drawn durations for each law, and how many are `used`."""

    times: Array
    owners: Array
    pools: Array
    used: Array


def spent_pools(laws: int) -> tuple[Array, Array]:
    """Return a pool for each law, and the count of each one's used durations, which is all of them."""
    depth = int(np.clip(_POOLED // laws, _SHALLOWEST, _DEEPEST))
    return np.empty((laws, depth)), np.full(laws, depth)


def calendar(first: Array, laws: int) -> Calendar:
    """Return a calendar whose clocks ring at `first`, with pools that are still to be filled."""
    leaves = 1 << max(len(first) - 1, 1).bit_length()
    times = np.full(2 * leaves, np.inf)
    times[leaves : leaves + len(first)] = first
    owners = np.arange(-leaves, leaves)
    width = leaves // 2
    while width:
        left = np.arange(2 * width, 4 * width, 2)
        winners = np.where(times[left + 1] < times[left], left + 1, left)
        times[width : 2 * width] = times[winners]
        owners[width : 2 * width] = owners[winners]
        width //= 2
    pools, used = spent_pools(laws)
    return Calendar(times=times, owners=owners, pools=pools, used=used)


@kernel
def set_clock(times: Array, owners: Array, owner: int, time: float) -> None:
    """Set one clock, and replay its matches up to the root."""
    one = np.uint64(1)
    node = np.uint64(len(times) // 2 + owner)
    winner = owner
    times[node] = time
    while node > one:
        rival = node ^ one
        winner += (owners[rival] - winner) * (times[rival] < time)  # arithmetic, as a branch here cannot be predicted
        time = min(time, times[rival])
        node >>= one
        times[node] = time
        owners[node] = winner


@kernel
def serve_customers(
    clocks: Calendar, free: Array, places: int, present: Array, done: int, durations: Array, states: Array
) -> tuple[int, int]:
    """Fill a queue's `durations` and `states` from index `done`; return the new index, and a spent pool or -1.

    `free` stacks the clocks of the idle servers, and `present` holds the number of customers.
    """
    times, owners, pools, used = clocks
    servers = len(free)
    customers = present[0]
    now = 0.0
    spent = -1
    while done < len(states):
        if max(used[_ARRIVALS], used[_SERVICES]) == pools.shape[1]:
            spent = _SERVICES if used[_SERVICES] == pools.shape[1] else _ARRIVALS
            break
        clock = owners[1]
        durations[done] = times[1] - now
        states[done] = customers
        now = times[1]
        done += 1

        # Poisson arrivals have no memory, so their clock can stop while the queue is full.
        arrives = clock == _ARRIVALS
        if arrives or customers == places:
            fills = arrives and customers + 1 == places
            next_arrival = np.inf if fills else now + pools[_ARRIVALS, used[_ARRIVALS]]
            set_clock(times, owners, _ARRIVALS, next_arrival)
            used[_ARRIVALS] += 1

        customers += 1 if arrives else -1
        if not arrives and customers < servers:
            free[customers] = clock
            set_clock(times, owners, clock, np.inf)
        elif not arrives or customers <= servers:
            server = free[customers - 1] if arrives else clock
            set_clock(times, owners, server, now + pools[_SERVICES, used[_SERVICES]])
            used[_SERVICES] += 1
    present[0] = customers
    times -= now
    return done, spent
