"""Compiled on-off sources. Each runs by itself through a window of time, and their switches are then sorted.

That takes a constant time for each switch, however many sources there are.
"""

from collections.abc import Sequence

import numpy as np

from fluidq._jit import kernel
from fluidq._types import Array
from fluidq.models import OnOff
from fluidq.models.durations import Law
from fluidq.simulate._draws import draw
from fluidq.simulate._starts import first_sources
from fluidq.simulate.compiled._calendar import spent_pools

_SWITCHES = 2**13  # in a window; their arrays stay in the processor's cache
_SWITCHES_A_SOURCE = 2  # at the least, as each window has to look at every source
_BUCKETS_A_SWITCH = 2
_TIME, _CHANGE = range(2)  # the columns of a switch
_DONE, _FULL = -1, -2  # why a kernel stopped, unless it was for a spent pool


class Sources:
    """The sources of a model, from their steady state on. `take` returns their next so many sojourns."""

    def __init__(self, model: OnOff, rng: np.random.Generator) -> None:
        self._rng = rng
        numbers: dict[Law, int] = {}
        pairs = np.array([[numbers.setdefault(law, len(numbers)) for law in (c.off, c.on)] for c in model.sources])
        self._laws: Sequence[Law] = list(numbers)
        classes, self._on, self._rings = first_sources(model, rng)
        self._law_numbers = pairs[classes]
        self._peaks = np.array([each.peak_rate for each in model.sources])[classes]

        self._pools, self._used = spent_pools(len(numbers))
        for law in range(len(numbers)):
            self._refill(law)
        # A heavy tail makes most durations far shorter than their mean, and so would overfill a window.
        usual = np.array([law.expectation for law in self._laws])
        drawn = self._pools.mean(1)
        cycles = np.where(drawn > 0, np.minimum(usual, drawn), usual)[self._law_numbers].sum(1)
        switches = max(_SWITCHES, _SWITCHES_A_SOURCE * len(classes))
        self._window = switches / (2 / cycles).sum()
        self._unsorted = np.empty((2 * switches, 2))

        exact = self._peaks.astype(np.longdouble) @ self._on
        self._load = np.array([self._on.sum(), exact, exact - float(exact)], dtype=float)
        self._waiting = np.zeros((0, 2))  # sorted switches, each with the time since the one before

    def take(self, count: int) -> tuple[Array, Array, Array]:
        """Return the durations, the numbers of sources that are on, and the input rates."""
        durations, inflow = np.empty((2, count))
        sending = np.empty(count, np.int64)
        done = 0
        while done < count:
            if not len(self._waiting):
                self._waiting = self._next_window()
            switches, self._waiting = np.split(self._waiting, [count - done])
            part = slice(done, done + len(switches))
            _follow_load(switches, self._load, durations[part], sending[part], inflow[part])
            done += len(switches)
        return durations, sending, inflow

    def _next_window(self) -> Array:
        """The switches in a window that opens with the next one. The clocks then count from the last of them."""
        first = self._rings.min()
        end = np.nextafter(first + self._window, np.inf)
        sources = self._law_numbers, self._peaks, self._on, self._rings
        source, count = 0, 0
        while True:
            source, count, why = _run_sources(*sources, self._pools, self._used, end, source, count, self._unsorted)
            if why == _DONE:
                break
            if why == _FULL:
                self._unsorted = np.vstack([self._unsorted, self._unsorted])
            else:
                self._refill(why)
        switches = _sorted(self._unsorted[:count], first, end)
        self._rings -= _to_gaps(switches)
        return switches

    def _refill(self, law: int) -> None:
        self._pools[law] = draw(self._laws[law], self._rng, self._pools.shape[1])
        self._used[law] = 0


@kernel
def _run_sources(
    laws: Array,
    peaks: Array,
    on: Array,
    rings: Array,
    pools: Array,
    used: Array,
    end: float,
    first_source: int,
    count: int,
    switches: Array,
) -> tuple[int, int, int]:
    """List the switches before `end`, going on from a source and a count. Return where it stopped, and why."""
    for source in range(first_source, len(rings)):
        ring = rings[source]
        is_on = on[source]
        change = -peaks[source] if is_on else peaks[source]
        why = _DONE
        while ring < end:
            law = np.uint64(laws[source, np.uint64(1 - is_on)])
            taken = used[law]
            if taken == pools.shape[1] or count == len(switches):
                why = _FULL if count == len(switches) else int(laws[source, 1 - is_on])
                break
            switches[np.uint64(count), _TIME] = ring
            switches[np.uint64(count), _CHANGE] = change
            count += 1
            ring += pools[law, np.uint64(taken)]
            used[law] = taken + 1
            is_on = 1 - is_on
            change = -change
        rings[source] = ring
        on[source] = is_on
        if why != _DONE:
            return source, count, why
    return len(rings), count, _DONE


@kernel
def _sorted(switches: Array, first: float, end: float) -> Array:
    """Sort by time into buckets, and finish by insertion. Ties keep their order, so each source's switches do."""
    count = len(switches)
    buckets = _BUCKETS_A_SWITCH * count
    scale = (buckets - 1) / (end - first)
    bucket_of = np.empty(count, np.uint32)
    starts = np.zeros(buckets + 1, np.uint32)
    for index in range(count):
        bucket_of[index] = np.int32((switches[index, _TIME] - first) * scale)
    for index in range(count):
        starts[bucket_of[index] + np.uint32(1)] += 1
    total = np.uint32(0)
    for bucket in range(buckets):
        total += starts[bucket]
        starts[bucket] = total

    found = np.empty((count, 2))
    for index in range(count):
        place = starts[bucket_of[index]]
        starts[bucket_of[index]] = place + 1
        found[place, _TIME] = switches[index, _TIME]
        found[place, _CHANGE] = switches[index, _CHANGE]

    one = np.uint64(1)
    for index in range(1, count):
        slot = np.uint64(index)
        time = found[slot, _TIME]
        if found[slot - one, _TIME] > time:
            change = found[slot, _CHANGE]
            while slot > 0 and found[slot - one, _TIME] > time:
                found[slot, _TIME] = found[slot - one, _TIME]
                found[slot, _CHANGE] = found[slot - one, _CHANGE]
                slot -= one
            found[slot, _TIME] = time
            found[slot, _CHANGE] = change
    return found


@kernel
def _to_gaps(switches: Array) -> float:
    """Replace each time by the time since the switch before it, or since 0. Return the last time."""
    before = 0.0
    for index in range(len(switches)):
        time = switches[index, _TIME]
        switches[index, _TIME] = time - before
        before = time
    return before


@kernel
def _follow_load(switches: Array, load: Array, durations: Array, sending: Array, inflow: Array) -> None:
    """Describe the sojourn that each switch ends.

    `load` holds the number of sources that are on, and their rate as a sum of two floats (Knuth's two-sum), so that no
    rounding builds up.
    """
    count, high, low = int(load[0]), load[1], load[2]
    for index in range(len(switches)):
        change = switches[index, _CHANGE]
        durations[index] = switches[index, _TIME]
        sending[index] = count
        inflow[index] = high + low if count else 0.0
        count += 2 * (change > 0) - 1
        total = high + change
        added = total - high
        low += (high - (total - added)) + (change - added)
        high = total
    load[0], load[1], load[2] = count, high, low
