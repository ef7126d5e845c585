"""The delay where the output rate varies: the drops that leave are matched with those that came, first in, first out.

Fluid comes and goes in lots. A lot is a volume that flows at one pace (time per volume), after a pause without flow.
Within the overlap of a lot that came and one that leaves, the age of the oldest drop changes linearly.

The loops have no branches, as none could be predicted: a lot is written before it is known to have any volume.
"""

from typing import Any, NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._jit import inline_kernel, inner_kernel, kernel, summing_kernel
from fluidq._types import Array
from fluidq.simulate.compiled._trajectory import Trajectory
from fluidq.simulate.compiled.tallies import STEEP, add, add_spreads

Overlaps = tuple[Array, Array, Array]  # the volume of each, and the ages of its first and its last drop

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


class _Matching(NamedTuple):
    """The lots from `head` to `tail` of the queue, which are to be matched with the services from `turn` to `served`.

    `waiting` and `wanted` are what is left of the first of each, and `age` is that of the drop that left last.
    """

    head: int
    tail: int
    turn: int
    served: int
    waiting: float
    wanted: float
    age: float


class Waits:
    """The lots of fluid in the buffer. What it holds at first counts as having come at time 0."""

    def __init__(self, level: float) -> None:
        self._queue = np.zeros(1, _LOT)
        self._queue["volume"] = level
        self._front = np.zeros(1, _FRONT)[0]
        self._front["tail"] = 1
        self.overlaps: Overlaps = (np.zeros(0),) * 3  # those of the last block

    def record(
        self, duration: Array, inflow: Array, outflow: Array, trajectory: Trajectory, points: Array, row: Array
    ) -> None:
        """Add the waits of the fluid that leaves in a block."""
        self._make_room(2 * len(duration) + 2)
        self.overlaps = _pass_through(duration, inflow, outflow, trajectory, self._queue, self._front)
        _add_waits(duration, inflow, outflow, trajectory, self.overlaps, points, row)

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


@summing_kernel
def _add_waits(
    duration: Array,
    inflow: Array,
    outflow: Array,
    trajectory: Trajectory,
    overlaps: Overlaps,
    points: Array,
    row: Array,
) -> None:
    """Add the volume that flows through the empty buffer without a wait, and then the volume that queued."""
    levels, _, moving = trajectory
    passed = 0.0
    for i in range(len(duration)):
        time_empty = (duration[i] - moving[i]) * (levels[i + 1] == 0)
        passed += time_empty * min(inflow[i], outflow[i])
    add(row, passed, 0.0)
    volumes, first_ages, last_ages = overlaps
    add_spreads(row, points, volumes, first_ages, last_ages)


@kernel
def _pass_through(
    duration: Array, inflow: Array, outflow: Array, trajectory: Trajectory, queue: Array, front: Any
) -> Overlaps:
    """Put a block's fluid into the queue, and take out what leaves.

    Each overlap has to wait for the one before it. So the block is cut where the buffer is empty, and the two parts
    are matched in turns, which takes the processor little longer than one of them alone.
    """
    services = np.empty(len(duration) + 2, _LOT)
    zero: Any = np.int64(0)  # for a literal 0, the steps would be compiled a second time
    cut = _empty_near_middle(trajectory.levels)
    served_early = _list_lots(duration, inflow, outflow, trajectory, zero, cut, queue, services, zero, front)
    early = _matching(queue, services, zero, served_early, front)
    if cut > 0:
        _clear(front)
    served = _list_lots(duration, inflow, outflow, trajectory, cut, len(duration), queue, services, served_early, front)
    late = _matching(queue, services, served_early, served, front)

    most = front.tail - early.head + served
    volumes = np.empty(most)
    first_ages = np.empty(most)
    last_ages = np.empty(most)
    count = 0
    while _goes_on(early) or _goes_on(late):
        if _goes_on(early):
            early, volumes[count], first_ages[count], last_ages[count] = _match(queue, services, early)
            count += 1
        if _goes_on(late):
            late, volumes[count], first_ages[count], last_ages[count] = _match(queue, services, late)
            count += 1
    queue[late.head].volume = late.waiting
    front.head = late.head
    front.age = late.age
    _drop_rounding(queue, front, trajectory.levels[-1], len(duration))
    return volumes[:count], first_ages[:count], last_ages[:count]


@inner_kernel
def _empty_near_middle(levels: Array) -> int:
    """Return the last sojourn up to the middle of the block that begins with an empty buffer, or else the first."""
    sojourn = len(levels) // 2
    while sojourn > 0 and levels[sojourn] > 0:
        sojourn -= 1
    return sojourn


@inner_kernel
def _list_lots(
    duration: Array,
    inflow: Array,
    outflow: Array,
    trajectory: Trajectory,
    start: int,
    stop: int,
    queue: Array,
    services: Array,
    served: int,
    front: Any,
) -> int:
    """Append the lots of some sojourns to `queue`, and to the `served` lots of `services`. Return the new `served`."""
    levels, _, moving = trajectory
    tail = front.tail
    input_pause = front.input_pause
    output_pause = front.output_pause
    for i in range(np.uint64(start), np.uint64(stop)):
        held = duration[i] - moving[i]
        at_top = held if levels[i + np.uint64(1)] > 0 else 0.0
        in_rate = inflow[i]
        out_rate = outflow[i]
        tail, input_pause = _append(queue, tail, input_pause, in_rate, moving[i])
        tail, input_pause = _append(queue, tail, input_pause, out_rate, at_top)  # a full buffer accepts what leaves
        served, output_pause = _append(services, served, output_pause, out_rate, moving[i] + at_top)
    front.tail = tail
    front.input_pause = input_pause
    front.output_pause = output_pause
    return served


@inner_kernel
def _append(lots: Array, count: int, pause: float, rate: float, time: float) -> tuple[int, float]:
    """Append a lot, or lengthen the pause if it has no volume. Return the new count and pause."""
    volume = rate * time
    lot = lots[np.uint64(count)]
    lot.volume = volume
    lot.pace = 1 / rate
    lot.pause = pause
    longer = pause + time
    return count + (volume > 0), longer if volume <= 0 else 0.0


@inner_kernel
def _matching(queue: Array, services: Array, turn: int, served: int, front: Any) -> _Matching:
    """Begin to match the lots that wait with the services from `turn` on."""
    waiting = queue[front.head].volume
    wanted = services[turn].volume
    return _Matching(front.head, front.tail, turn, served, waiting, wanted, front.age)


@inner_kernel
def _goes_on(matching: _Matching) -> bool:
    return matching.turn < matching.served and matching.head < matching.tail


@inline_kernel
def _match(queue: Array, services: Array, matching: _Matching) -> tuple[_Matching, float, float, float]:
    """Take one overlap. Return what is left to match, the overlap's volume, and the ages of its first and last drop."""
    head, tail, turn, served, waiting, wanted, age = matching
    came = queue[np.uint64(head)]
    goes = services[np.uint64(turn)]
    next_waiting = queue[np.uint64(head + 1)].volume  # read early; both tables have a spare lot
    next_wanted = services[np.uint64(turn + 1)].volume

    volume = min(waiting, wanted)
    first_age = age + (goes.pause - came.pause)
    last_age = first_age + volume * (goes.pace - came.pace)
    came.pause = 0  # a pause counts once
    goes.pause = 0

    head += waiting <= wanted
    turn += wanted <= waiting
    still_waiting = waiting - wanted if waiting > wanted else next_waiting
    still_wanted = wanted - waiting if wanted > waiting else next_wanted
    left = _Matching(head, tail, turn, served, still_waiting, still_wanted, last_age)
    return left, volume, max(first_age, _LEAST_AGE), max(last_age, _LEAST_AGE)


@inner_kernel
def _clear(front: Any) -> None:
    """Forget what rounding has left in the queue of an empty buffer."""
    front.head = front.tail
    front.age = front.input_pause = front.output_pause = 0.0


@inner_kernel
def _drop_rounding(queue: Array, front: Any, level: float, most_lots: int) -> None:
    """Trim the queue to the level, and work out its head's age afresh, so that rounding cannot build up in either.

    A queue of `most_lots` or more is left as it is, as walking it would cost more than the block did.
    """
    tail = front.tail
    if level == 0:
        _clear(front)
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
