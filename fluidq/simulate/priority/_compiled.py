"""The compiled link: the drivers of the classes are merged, and a recorder follows each class on what it is left."""

from collections.abc import Iterator, Sequence

import numpy as np

from fluidq._jit import kernel
from fluidq._types import Array
from fluidq.models import MarkovFluid, Priority, net_rates
from fluidq.simulate._sojourns import Sojourns
from fluidq.simulate.compiled import BLOCK, Recorder, chain_driver, driver
from fluidq.simulate.priority._reference import Traffic, queues_of


class Superposition:
    """The joint driver. Each class of sources has a driver of its own, and those with `input_rates` share one.

    That one starts in the state `first`, or else in a typical one.
    """

    def __init__(self, model: Priority, rng: np.random.Generator, first: int | None = None) -> None:
        self._queues = queues_of(model)
        is_driven = [isinstance(queue, MarkovFluid) for queue in self._queues]
        leaders = [is_driven.index(True) if driven else index for index, driven in enumerate(is_driven)]
        distinct, self._driver_of = np.unique(leaders, return_inverse=True)
        self._drivers = [
            chain_driver(queue, rng, 0.0, first) if isinstance(queue, MarkovFluid) else driver(queue, rng, 0.0)
            for queue in map(self._queues.__getitem__, distinct)
        ]
        self._durations = np.empty((len(distinct), BLOCK))
        self._inflows = np.empty((len(self._queues), BLOCK))
        self._used = np.zeros(len(distinct), np.int64)
        for each in range(len(distinct)):
            self._draw(each)

    def _draw(self, which: int) -> None:
        """Draw the next block of one driver."""
        block = self._drivers[which](BLOCK)
        assert isinstance(block, Sojourns)
        self._durations[which] = block.duration
        self._used[which] = 0
        for index in np.flatnonzero(self._driver_of == which):
            queue = self._queues[index]
            by_state = queue.flows if isinstance(queue, MarkovFluid) else None
            self._inflows[index] = block.inflow if by_state is None else by_state[0][block.state]

    def take(self, count: int) -> Traffic:
        """Return the next `count` sojourns."""
        traffic = Traffic(np.empty(count), np.empty((len(self._queues), count)))
        done = 0
        while done < count:
            done = _merge(self._durations, self._inflows, self._driver_of, self._used, done, traffic)
            for which in np.flatnonzero(self._used == BLOCK).tolist():
                self._draw(which)
        return traffic


@kernel
def _merge(durations: Array, inflows: Array, driver_of: Array, used: Array, done: int, traffic: Traffic) -> int:
    """Fill the traffic from the sojourn `done` on, until it is full or a block is spent. Return how far it got.

    The sojourn of each driver that is under way holds the time that is left of it.
    """
    for event in range(done, len(traffic.duration)):
        first = 0
        for other in range(1, len(used)):
            if durations[other, used[other]] < durations[first, used[first]]:
                first = other
        step = durations[first, used[first]]
        traffic.duration[event] = step
        for index in range(len(driver_of)):
            traffic.inflows[index, event] = inflows[index, used[driver_of[index]]]
        for each in range(len(used)):
            durations[each, used[each]] -= step
        used[first] += 1
        if used[first] == durations.shape[1]:
            return event + 1
    return len(traffic.duration)


def cascade(capacity: float, traffic: Traffic, recorders: Sequence[Recorder], sums: Array) -> Iterator[Sojourns]:
    """Record the traffic class by class, into the sums of each. Yield each class's block once it is recorded.

    What a class is left only grows within a sojourn, so it empties at most once there, and splits it once more.
    """
    event = np.arange(len(traffic.duration))
    duration = traffic.duration
    outflow = np.full(len(duration), capacity)
    for recorder, inflows, table in zip(recorders, traffic.inflows, sums, strict=False):
        inflow = inflows[event]
        block = Sojourns(duration, event, net_rates(inflow, outflow), inflow, outflow)
        recorder.record(block, table)
        yield block
        if recorder is not recorders[-1]:
            event, duration, outflow = _unused(block, recorder.trajectory.levels, recorder.trajectory.moving)


@kernel
def _unused(block: Sojourns, levels: Array, moving: Array) -> tuple[Array, Array, Array]:
    """Return the event, the duration and the unused output of each piece, with a cut where the buffer empties."""
    most = 2 * len(block.duration)
    event = np.empty(most, np.int64)
    duration = np.empty(most)
    unused = np.empty(most)
    count = 0
    for i in range(len(block.duration)):
        is_idle = levels[i + 1] == 0 and block.net[i] < 0
        busy = moving[i] if is_idle else block.duration[i]
        for time, rate in ((busy, 0.0), (block.duration[i] - busy, -block.net[i])):
            if time > 0:
                event[count] = block.state[i]
                duration[count] = time
                unused[count] = rate
                count += 1
    return event[:count], duration[:count], unused[:count]
