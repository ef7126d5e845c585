"""The delay where the output rate varies: the drops that leave are matched with those that came, first in, first out.

Fluid comes and goes in lots. A lot is a VOLUME that flows at one PACE (time per volume), after a PAUSE without flow.
Within the overlap of a lot that came and one that leaves, the age of the oldest drop changes linearly.

The loops have no branches, as none could be predicted: a lot is written before it is known to have any volume.
"""

from typing import Any

import numpy as np

from fluidq import _limits
from fluidq._jit import kernel, summing_kernel
from fluidq._types import Array
from fluidq.simulate.compiled._course import Course
from fluidq.simulate.compiled._tallies import STEEP, add, add_spreads

_VOLUME, _PACE, _PAUSE = range(3)
_SHORT = 16  # a queue this many times shorter than a block is moved to the front, to stay in the processor's cache
_LEAST_AGE = 2 / STEEP  # fluid that queued has waited, though rounding may say otherwise
_FRONT = np.dtype(
    [
        ("head", np.int64),  # the oldest lot that waits
        ("tail", np.int64),  # the row after the newest
        ("age", float),  # of the oldest drop, when the last one left
        ("input_pause", float),  # the time since fluid last came
        ("output_pause", float),  # and since it last left
    ]
)


class Waits:
    """The lots of fluid in the buffer. What it holds at first counts as having come at time 0."""

    def __init__(self, level: float) -> None:
        self._queue = np.zeros((1, 3))
        self._queue[0, _VOLUME] = level
        self._front = np.zeros(1, _FRONT)[0]
        self._front["tail"] = 1

    def record(self, duration: Array, inflow: Array, outflow: Array, course: Course, points: Array, row: Array) -> None:
        """Add the waits of the fluid that leaves in a block."""
        self._make_room(2 * len(duration) + 2)
        _record(duration, inflow, outflow, course, self._queue, self._front, points, row)

    def _make_room(self, lots: int) -> None:
        head = int(self._front["head"])
        tail = int(self._front["tail"])
        waiting = tail - head
        if tail + lots <= len(self._queue) and waiting >= lots // _SHORT:
            return
        _limits.enforce(waiting, _limits.PATH_EVENTS, "sojourns' fluid waiting at once", "shrink the buffer")
        fits = 2 * waiting + lots <= len(self._queue)
        queue = self._queue if fits else np.empty((2 * (waiting + lots), 3))
        queue[:waiting] = self._queue[head:tail]
        self._queue = queue
        self._front["head"] = 0
        self._front["tail"] = waiting


@kernel
def _record(
    duration: Array, inflow: Array, outflow: Array, course: Course, queue: Array, front: Any, points: Array, row: Array
) -> None:
    add(row, _passed_at_once(duration, inflow, outflow, course), 0.0)
    services = np.empty((len(duration) + 2, 3))
    served = _list_lots(duration, inflow, outflow, course, queue, services, front)
    volumes, first_ages, last_ages = _match(queue, services, served, front)
    add_spreads(row, points, volumes, first_ages, last_ages)
    _drop_rounding(queue, front, course.levels[-1], len(duration))


@summing_kernel
def _passed_at_once(duration: Array, inflow: Array, outflow: Array, course: Course) -> float:
    """Return the volume that flows through the empty buffer."""
    levels, _, moving = course
    volume = 0.0
    for i in range(len(duration)):
        time_empty = (duration[i] - moving[i]) * (levels[i + 1] == 0)
        volume += time_empty * min(inflow[i], outflow[i])
    return volume


@kernel
def _list_lots(
    duration: Array, inflow: Array, outflow: Array, course: Course, queue: Array, services: Array, front: Any
) -> int:
    """Append the lots that come to `queue`, write those that leave into `services`, and return the latter's number."""
    levels, _, moving = course
    tail = front["tail"]
    input_pause = front["input_pause"]
    output_pause = front["output_pause"]
    served = 0
    for i in range(len(duration)):
        at_top = (duration[i] - moving[i]) * (levels[i + 1] > 0)
        tail, input_pause = _append(queue, tail, input_pause, inflow[i], moving[i])
        tail, input_pause = _append(queue, tail, input_pause, outflow[i], at_top)  # a full buffer accepts what leaves
        served, output_pause = _append(services, served, output_pause, outflow[i], moving[i] + at_top)
    front["tail"] = tail
    front["input_pause"] = input_pause
    front["output_pause"] = output_pause
    return served


@kernel
def _append(lots: Array, count: int, pause: float, rate: float, time: float) -> tuple[int, float]:
    """Append a lot, or lengthen the pause if it has no volume. Return the new count and pause."""
    volume = rate * time
    lot = np.uint64(count)
    lots[lot, _VOLUME] = volume
    lots[lot, _PACE] = 1 / rate
    lots[lot, _PAUSE] = pause
    return count + (volume > 0), (pause + time) * (volume == 0)


@kernel
def _match(queue: Array, services: Array, served: int, front: Any) -> tuple[Array, Array, Array]:
    """Take the services from the queue. Return each overlap's volume, and the ages of its first and last drop."""
    head = front["head"]
    tail = front["tail"]
    age = front["age"]
    volumes = np.empty(tail - head + served)
    first_ages = np.empty_like(volumes)
    last_ages = np.empty_like(volumes)
    count = turn = 0
    one = np.uint64(1)
    waiting = queue[head, _VOLUME]
    wanted = services[0, _VOLUME]
    while turn < served and head < tail:
        came = np.uint64(head)
        goes = np.uint64(turn)
        overlap = np.uint64(count)
        next_waiting = queue[came + one, _VOLUME]  # read early; both tables have a spare row
        next_wanted = services[goes + one, _VOLUME]

        volume = min(waiting, wanted)
        first_age = age + (services[goes, _PAUSE] - queue[came, _PAUSE])
        age = first_age + volume * (services[goes, _PACE] - queue[came, _PACE])
        queue[came, _PAUSE] = 0  # a pause counts once
        services[goes, _PAUSE] = 0
        volumes[overlap] = volume
        first_ages[overlap] = max(first_age, _LEAST_AGE)
        last_ages[overlap] = max(age, _LEAST_AGE)
        count += 1

        head += waiting <= wanted
        turn += wanted <= waiting
        excess = waiting - wanted
        waiting = excess if excess > 0 else next_waiting
        wanted = -excess if excess < 0 else next_wanted
    queue[head, _VOLUME] = waiting
    front["head"] = head
    front["age"] = age
    return volumes[:count], first_ages[:count], last_ages[:count]


@kernel
def _drop_rounding(queue: Array, front: Any, level: float, most_lots: int) -> None:
    """Trim the queue to the level, and work out its head's age afresh, so that rounding cannot build up in either.

    A queue of `most_lots` or more is left as it is, as walking it would cost more than the block did.
    """
    tail = front["tail"]
    if level == 0:
        front["head"] = tail
        front["age"] = front["input_pause"] = front["output_pause"] = 0.0
    elif tail > 0 and tail - front["head"] < most_lots:
        lot = tail - 1
        age = 0.0
        while lot > front["head"] and queue[lot, _VOLUME] < level:
            level -= queue[lot, _VOLUME]
            age += queue[lot, _VOLUME] * queue[lot, _PACE] + queue[lot, _PAUSE]
            lot -= 1
        queue[lot, _VOLUME] = level
        queue[lot, _PAUSE] = 0.0
        front["head"] = lot
        front["age"] = age + level * queue[lot, _PACE] + front["input_pause"]
        front["output_pause"] = 0.0
