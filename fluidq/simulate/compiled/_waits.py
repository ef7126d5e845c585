"""The delay where the output rate varies: the drops that leave are matched with those that came, first in, first out.

Fluid comes and goes in lots. A lot is a volume that flows at one pace (time per volume), after a pause without flow.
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

_LOT = np.dtype([("volume", float), ("pace", float), ("pause", float)])
_SHORT = 16  # a queue this many times shorter than a block is moved to the front, to stay in the processor's cache
_LEAST_AGE = 2 / STEEP  # fluid that queued has waited, though rounding may say otherwise
_FRONT = np.dtype(
    [
        ("head", np.int64),  # the oldest lot that waits
        ("tail", np.int64),  # the place after the newest
        ("age", float),  # of the oldest drop, when the last one left
        ("input_pause", float),  # the time since fluid last came
        ("output_pause", float),  # and since it last left
    ]
)


class Waits:
    """The lots of fluid in the buffer. What it holds at first counts as having come at time 0."""

    def __init__(self, level: float) -> None:
        self._queue = np.zeros(1, _LOT)
        self._queue["volume"] = level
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
        queue = self._queue if fits else np.empty(2 * (waiting + lots), _LOT)
        queue[:waiting] = self._queue[head:tail]
        self._queue = queue
        self._front["head"] = 0
        self._front["tail"] = waiting


@kernel
def _record(
    duration: Array, inflow: Array, outflow: Array, course: Course, queue: Array, front: Any, points: Array, row: Array
) -> None:
    add(row, _passed_at_once(duration, inflow, outflow, course), 0.0)
    services = np.empty(len(duration) + 2, _LOT)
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
    tail = front.tail
    input_pause = front.input_pause
    output_pause = front.output_pause
    served = 0
    for i in range(len(duration)):
        held = duration[i] - moving[i]
        at_top = held if levels[i + 1] > 0 else 0.0
        in_rate = inflow[i]
        out_rate = outflow[i]
        tail, input_pause = _append(queue, tail, input_pause, in_rate, moving[i])
        tail, input_pause = _append(queue, tail, input_pause, out_rate, at_top)  # a full buffer accepts what leaves
        served, output_pause = _append(services, served, output_pause, out_rate, moving[i] + at_top)
    front.tail = tail
    front.input_pause = input_pause
    front.output_pause = output_pause
    return served


@kernel
def _append(lots: Array, count: int, pause: float, rate: float, time: float) -> tuple[int, float]:
    """Append a lot, or lengthen the pause if it has no volume. Return the new count and pause."""
    volume = rate * time
    lot = lots[np.uint64(count)]
    lot.volume = volume
    lot.pace = 1 / rate
    lot.pause = pause
    longer = pause + time
    return count + (volume > 0), longer if volume <= 0 else 0.0


@kernel
def _match(queue: Array, services: Array, served: int, front: Any) -> tuple[Array, Array, Array]:
    """Take the services from the queue. Return each overlap's volume, and the ages of its first and last drop."""
    head = front.head
    tail = front.tail
    age = front.age
    volumes = np.empty(tail - head + served)
    first_ages = np.empty_like(volumes)
    last_ages = np.empty_like(volumes)
    count = turn = 0
    waiting = queue[head].volume
    wanted = services[0].volume
    while turn < served and head < tail:
        came = queue[np.uint64(head)]
        goes = services[np.uint64(turn)]
        overlap = np.uint64(count)
        next_waiting = queue[np.uint64(head + 1)].volume  # read early; both tables have a spare lot
        next_wanted = services[np.uint64(turn + 1)].volume

        volume = min(waiting, wanted)
        first_age = age + (goes.pause - came.pause)
        age = first_age + volume * (goes.pace - came.pace)
        came.pause = 0  # a pause counts once
        goes.pause = 0
        volumes[overlap] = volume
        first_ages[overlap] = max(first_age, _LEAST_AGE)
        last_ages[overlap] = max(age, _LEAST_AGE)
        count += 1

        head += waiting <= wanted
        turn += wanted <= waiting
        excess = waiting - wanted
        waiting = excess if excess > 0 else next_waiting
        wanted = -excess if excess < 0 else next_wanted
    queue[head].volume = waiting
    front.head = head
    front.age = age
    return volumes[:count], first_ages[:count], last_ages[:count]


@kernel
def _drop_rounding(queue: Array, front: Any, level: float, most_lots: int) -> None:
    """Trim the queue to the level, and work out its head's age afresh, so that rounding cannot build up in either.

    A queue of `most_lots` or more is left as it is, as walking it would cost more than the block did.
    """
    tail = front.tail
    if level == 0:
        front.head = tail
        front.age = front.input_pause = front.output_pause = 0.0
    elif tail > 0 and tail - front.head < most_lots:
        lot = tail - 1
        age = 0.0
        while lot > front.head and queue[lot].volume < level:
            level -= queue[lot].volume
            age += queue[lot].volume * queue[lot].pace + queue[lot].pause
            lot -= 1
        queue[lot].volume = level
        queue[lot].pause = 0.0
        front.head = lot
        front.age = age + level * queue[lot].pace + front.input_pause
        front.output_pause = 0.0
