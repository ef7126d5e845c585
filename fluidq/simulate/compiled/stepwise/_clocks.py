"""The loops of the drivers whose durations have any law: sources, servers and the mountain.

They are like those of `_chains`, but take durations from the pools of a Calendar, and also stop when one is spent.
The event that ends a sojourn is dealt with as soon as the sojourn begins.
"""

from typing import Any, NamedTuple

import numpy as np

from fluidq._jit import kernel
from fluidq._types import Array
from fluidq.simulate._starts import HIGH, LOW, MIDDLE, Starts
from fluidq.simulate.compiled._calendar import Calendar, set_clock
from fluidq.simulate.compiled.stepwise._buffer import Stage, begin_next_path, drain, drift, observe

_ARRIVALS, _SERVICES = 0, 1  # a queue's pools; the arrivals also have clock 0
_LOWS, _HIGHS = 0, 1  # a mountain's pools

# A driver as it will be once the sojourn in progress has ended.
AHEAD = np.dtype(
    [
        ("now", float),  # on its calendar
        ("state", np.int64),
        ("load", float),  # the input of the sources that are on,
        ("load_error", float),  # and what rounding has dropped from that sum
        ("settle", float),  # how long it is still to run alone
    ]
)


class Sources(NamedTuple):
    """For each source: the pools of its off and its on durations, its peak rate, and whether it is on."""

    pools: Array
    peak_rates: Array
    on: Array


class Queue(NamedTuple):
    """`free` stacks the idle servers' clocks, from the index that is the number of customers. No `places` is -1."""

    free: Array
    places: int
    rate_per_server: float


class Slopes(NamedTuple):
    """A mountain's net `rates`, and its rates of leaving the middle state."""

    rates: Array
    to_low: float
    to_high: float


@kernel
def _take(pools: Array, used: Array, pool: int) -> Any:
    used[pool] += 1
    return pools[pool, used[pool] - 1]


@kernel
def _add_load(ahead: Any, change: float) -> None:
    """Add to the load, and keep the rounding error of that sum (Knuth's two-sum), so that none builds up."""
    total = ahead.load + change
    change_taken = total - ahead.load
    ahead.load_error += (ahead.load - (total - change_taken)) + (change - change_taken)
    ahead.load = total


@kernel
def play_sources(stage: Stage, starts: Starts, sources: Sources, clocks: Calendar, ahead: Any) -> int:
    """Play an `on_off` model."""
    bands, top, first_regime, aim, walker, outcomes, log = stage
    times, owners, pools, used = clocks
    on = sources.on
    count = 0
    for _ in range(len(log)):
        if walker.is_over:
            if not begin_next_path(walker, outcomes, aim, top, first_regime):
                break
            ahead.now = ahead.load = ahead.load_error = 0.0
            ahead.state = starts.state[walker.path]
            for source in range(len(on)):
                on[source] = starts.phase[walker.path, source]
                _add_load(ahead, on[source] * sources.peak_rates[source])
                set_clock(times, owners, source, starts.left[walker.path, source])
            continue
        outcome = outcomes[walker.path]
        if walker.left == 0:
            source = owners[1]
            pool = sources.pools[source, 1 - on[source]]
            if used[pool] == pools.shape[1]:
                break
            walker.state = ahead.state
            walker.rate = ahead.load + ahead.load_error if ahead.state > 0 else 0.0
            walker.left = times[1] - ahead.now
            outcome.sojourns += 1

            change = 1 - 2 * on[source]
            on[source] += change
            ahead.state += change
            ahead.now = times[1]
            _add_load(ahead, change * sources.peak_rates[source])
            set_clock(times, owners, source, ahead.now + _take(pools, used, pool))
        drain(walker, bands, top, log[count])
        observe(walker, outcome, aim, log[count])
        count += 1
    return count


@kernel
def play_queue(stage: Stage, starts: Starts, queue: Queue, clocks: Calendar, ahead: Any) -> int:
    """Play a `queue_fed` model."""
    bands, top, first_regime, aim, walker, outcomes, log = stage
    times, _, pools, used = clocks
    count = 0
    for _turn in range(len(log)):
        takes_a_draw = walker.is_over or walker.left == 0
        if takes_a_draw and max(used[_ARRIVALS], used[_SERVICES]) == pools.shape[1]:
            break
        if walker.is_over:
            if not begin_next_path(walker, outcomes, aim, top, first_regime):
                break
            ahead.now = 0.0
            ahead.state = starts.state[walker.path]
            ahead.settle = starts.settle
            _seat(queue, clocks, ahead.state, starts.left[walker.path])
            continue
        outcome = outcomes[walker.path]
        if walker.left == 0:
            walker.state = ahead.state
            walker.rate = min(ahead.state, len(queue.free)) * queue.rate_per_server
            length = times[1] - ahead.now
            _ring(queue, clocks, ahead)
            if length < ahead.settle:
                ahead.settle -= length
                continue
            walker.left = length - ahead.settle
            ahead.settle = 0.0
            outcome.sojourns += 1
        drain(walker, bands, top, log[count])
        observe(walker, outcome, aim, log[count])
        count += 1
    return count


@kernel
def _seat(queue: Queue, clocks: Calendar, customers: int, left: Array) -> None:
    """Set the clocks of a queue at time 0."""
    times, owners, pools, used = clocks
    set_clock(times, owners, _ARRIVALS, np.inf if customers == queue.places else _take(pools, used, _ARRIVALS))
    for server in range(len(queue.free)):
        queue.free[server] = server + 1
        set_clock(times, owners, server + 1, left[server] if server < customers else np.inf)


@kernel
def _ring(queue: Queue, clocks: Calendar, ahead: Any) -> None:
    """Let the next customer arrive or leave. Poisson arrivals have no memory, so they can stop while it is full."""
    times, owners, pools, used = clocks
    clock = owners[1]
    now = times[1]
    before = ahead.state
    after = before + 1 if clock == _ARRIVALS else before - 1
    ahead.now = now
    ahead.state = after
    if after == queue.places:
        set_clock(times, owners, _ARRIVALS, np.inf)
    elif clock == _ARRIVALS or before == queue.places:
        set_clock(times, owners, _ARRIVALS, now + _take(pools, used, _ARRIVALS))

    servers = len(queue.free)
    if clock == _ARRIVALS:
        if before < servers:
            set_clock(times, owners, queue.free[before], now + _take(pools, used, _SERVICES))
    elif after < servers:
        queue.free[after] = clock
        set_clock(times, owners, clock, np.inf)
    else:
        set_clock(times, owners, clock, now + _take(pools, used, _SERVICES))


@kernel
def play_mountain(
    stage: Stage, starts: Starts, slopes: Slopes, clocks: Calendar, ahead: Any, rng: np.random.Generator
) -> int:
    """Play a `mountain`."""
    bands, top, first_regime, aim, walker, outcomes, log = stage
    _, _, pools, used = clocks
    leaving = slopes.to_low + slopes.to_high
    count = 0
    for _turn in range(len(log)):
        if walker.is_over:
            if not begin_next_path(walker, outcomes, aim, top, first_regime):
                break
            walker.state = starts.state[walker.path]
            ahead.state = MIDDLE
            if walker.state != MIDDLE:
                walker.left = starts.left[walker.path, 0]
                outcomes[walker.path].sojourns += 1
            continue
        outcome = outcomes[walker.path]
        if walker.left == 0:
            if max(used[_LOWS], used[_HIGHS]) == pools.shape[1]:
                break
            walker.state = ahead.state
            outcome.sojourns += 1
            if walker.state == MIDDLE:
                walker.left = rng.standard_exponential() / leaving
                ahead.state = LOW if rng.random() * leaving < slopes.to_low else HIGH
            else:
                walker.left = _take(pools, used, _LOWS if walker.state == LOW else _HIGHS)
                ahead.state = MIDDLE
        walker.rate = slopes.rates[walker.state]
        drift(walker, bands, top, log[count])
        observe(walker, outcome, aim, log[count])
        count += 1
    return count
