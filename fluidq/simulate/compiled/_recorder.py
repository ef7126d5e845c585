"""The compiled engine's recorder: it follows the level through blocks of sojourns, and keeps only sums."""

import math

import numpy as np

from fluidq import _limits
from fluidq._jit import kernel, summing_kernel
from fluidq._types import Array
from fluidq.simulate._sojourns import BEYOND, ROW, SNAP, TOTAL, WEIGHT, Jumps, Sojourns

BLOCK = 2**14  # sojourns at a time: few enough to stay in the processor's cache, and for Ctrl-C to be prompt
_DRIFT, _EMPTY, _FULL, _LOSS_RATE, _LOSS_FRACTION, _LEVEL, _DELAY, _IDLE = (
    ROW[name] for name in ("drift", "p_empty", "p_full", "loss_rate", "loss_fraction", "level", "delay", "idle_period")
)
_OF_BUSY = tuple(
    ROW[name] for name in ("busy_period", "peak", "valley", "peak_count", "loss_periods", "loss_volume", "loss_time")
)
_STEEP = 1e300


class Recorder:
    """`capacity` is the constant output rate, None if it varies, or 0 if delays are not wanted."""

    def __init__(self, top: float, level: float, points: Array, capacity: float | None) -> None:
        self.top, self._points, self._capacity = float(top), points, capacity
        self._ends = np.array([level, top - level], dtype=float)
        # NaN marks the period in progress at the start, which is not whole.
        self._period = np.array([math.nan, 0, math.inf, 0, 0, 0, 0, math.nan, 0])
        self._course, self._records = np.empty((5, BLOCK + 1)), np.empty((8, BLOCK + 1))
        self._queue, self._front = np.array([[level, 0.0, 0.0]]), np.array([0.0, 1.0, 0.0, 0.0, 0.0])

    def record(self, block: Sojourns | Jumps, sums: Array) -> None:
        """Add a block of at most BLOCK sojourns to one batch's sums."""
        if isinstance(block, Jumps):
            _record_jumps(*block, self.top, self._points, sums)
            return
        duration, _, net, inflow, outflow = block
        course = self._course
        _follow(duration, net, self.top, self._ends, course)
        _record_times(duration, net, inflow, outflow, self.top, self._capacity or 0.0, course, self._points, sums)
        _record_periods(duration, net, course, self._period, self._records, self._points, sums)
        if self._capacity is None:
            self._make_room(2 * len(duration) + 1)
            _record_waits(
                duration, inflow, outflow, course, self._queue, self._front, self._points[_DELAY], sums[_DELAY]
            )

    def _make_room(self, entries: int) -> None:
        head, tail = map(int, self._front[:2])
        # A short queue is moved to the front each time, which keeps it in the processor's cache.
        if tail + entries > len(self._queue) or tail - head < entries // 16:
            _limits.enforce(tail - head, _limits.PATH_EVENTS, "sojourns' fluid waiting at once", "shrink the buffer")
            fits = 2 * (tail - head) + entries <= len(self._queue)
            queue = self._queue if fits else np.empty((2 * (tail - head + entries), 3))
            queue[: tail - head] = self._queue[head:tail]
            self._queue, self._front[:2] = queue, (0, tail - head)


@kernel
def _follow(duration: Array, net: Array, top: float, ends: Array, course: Array) -> None:
    """Fill `course` with the level and the room above it at each event, and the time that each sojourn is not held.

    The room is kept apart from the level so that small steps are not lost below the top of a huge buffer.
    """
    levels, rooms, moving = course[0], course[1], course[2]
    level, room = ends[0], ends[1]
    levels[0], rooms[0] = level, room
    for i in range(len(duration)):
        step = net[i] * duration[i]
        level, room = level + step, room - step
        empty, full = level <= -SNAP * step, room <= SNAP * step
        level = 0.0 if empty else min(level, top)
        room = 0.0 if full else min(room, top)
        level, room = top if full else level, top if empty else room
        levels[i + 1], rooms[i + 1] = level, room
    ends[0], ends[1] = level, room
    for i in range(len(duration)):
        rate, level, room = net[i], levels[i], rooms[i]  # read before any choice, which allows vector instructions
        way = min(room if rate >= 0 else np.inf, level if rate <= 0 else np.inf)
        time = min(duration[i], way / abs(rate))
        moving[i] = time if way > 0 else 0.0


@summing_kernel
def _tally(weights: Array, highs: Array, slopes: Array, scale: float, points: Array, row: Array) -> None:
    """Add the weight above each point, where each weight is spread evenly over 1 / slope below its high."""
    for index in range(len(points)):
        point, total = points[index] * scale, 0.0
        if point < np.inf:
            for i in range(len(weights)):
                total += weights[i] * min(max((highs[i] - point) * slopes[i], 0.0), 1.0)
            row[BEYOND + index] += total


@summing_kernel
def _tally_values(values: Array, points: Array, row: Array) -> None:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    row[WEIGHT] += len(values)
    row[TOTAL] += total
    for index in range(len(points)):
        point, count = points[index], 0
        if point < np.inf:
            for i in range(len(values)):
                count += values[i] > point
            row[BEYOND + index] += count


@kernel
def _add(row: Array, weight: float, total: float) -> None:
    row[WEIGHT] += weight
    row[TOTAL] += total


@kernel
def _add_atom(row: Array, points: Array, value: float, weight: float) -> None:
    if weight > 0:
        _add(row, weight, weight * value)
        for index in range(len(points)):
            row[BEYOND + index] += weight * (value > points[index])


@summing_kernel
def _record_times(
    duration: Array,
    net: Array,
    inflow: Array,
    outflow: Array,
    top: float,
    capacity: float,
    course: Array,
    points: Array,
    sums: Array,
) -> None:
    levels, rooms, moving, highs, slopes = course[0], course[1], course[2], course[3], course[4]
    count = len(duration)
    time = volume = offered = empty = full = lost = inside = area = 0.0
    for i in range(count):
        held = duration[i] - moving[i]
        time += duration[i]
        volume += net[i] * duration[i]
        offered += inflow[i] * duration[i]
        empty += held * (levels[i + 1] == 0)
        full += held * (rooms[i + 1] == 0)
        lost += held * max(net[i], 0.0)
        inside += moving[i]
        area += moving[i] * (levels[i] + levels[i + 1])
    for i in range(count):
        highs[i], slopes[i] = max(levels[i], levels[i + 1]), min(1 / abs(levels[i] - levels[i + 1]), _STEEP)
    for row, total in ((_DRIFT, volume), (_EMPTY, empty), (_FULL, full), (_LOSS_RATE, lost)):
        _add(sums[row], time, total)
    _add(sums[_LOSS_FRACTION], offered, lost)
    _add(sums[_LEVEL], inside + empty, area / 2)
    _tally(moving[:count], highs, slopes, 1.0, points[_LEVEL], sums[_LEVEL])
    _add_atom(sums[_LEVEL], points[_LEVEL], top, full * (top > 0))
    if capacity > 0:  # at a constant output rate, a drop waits for the level that it finds to drain
        accepted = np.empty(count)
        inside = area = at_floor = at_top = 0.0
        for i in range(count):
            held = (duration[i] - moving[i]) * min(inflow[i], outflow[i])
            accepted[i] = moving[i] * inflow[i]
            inside += accepted[i]
            area += accepted[i] * (levels[i] + levels[i + 1])
            at_floor += held * (levels[i + 1] == 0)
            at_top += held * (levels[i + 1] > 0)
        _add(sums[_DELAY], inside + at_floor, area / 2 / capacity)
        _tally(accepted, highs, slopes, capacity, points[_DELAY], sums[_DELAY])
        _add_atom(sums[_DELAY], points[_DELAY], top / capacity, at_top)


@kernel
def _record_periods(
    duration: Array, net: Array, course: Array, period: Array, records: Array, points: Array, sums: Array
) -> None:
    levels, rooms, moving = course[0], course[1], course[2]
    length, peak, valley, peaks, stays, lost, at_top, idle, rising = period
    ended = started = 0
    for i in range(len(duration)):
        before, after, rate = levels[i], levels[i + 1], net[i]
        held = duration[i] - moving[i]
        if before == 0:
            if after == 0:
                idle += duration[i]
                continue
            records[7, started], started = idle, started + 1
            length = peak = peaks = stays = lost = at_top = 0.0
            valley, rising = np.inf, 1.0
        direction = rising if rate * duration[i] == 0 else 1.0 * (rate > 0)
        peaks += rising > direction
        valley = min(valley, before if rising < direction else np.inf)
        rising, peak = direction, max(peak, after)
        if after > 0:
            length, at_top, lost = length + duration[i], at_top + held, lost + held * rate
            stays += (rooms[i + 1] == 0) & (rooms[i] > 0)
        else:
            records[0, ended], records[1, ended] = length + moving[i], peak
            records[2, ended], records[3, ended] = valley if valley < np.inf else 0.0, peaks
            records[4, ended], records[5, ended], records[6, ended] = stays, lost, at_top
            idle, ended = held, ended + 1
    for index, value in enumerate((length, peak, valley, peaks, stays, lost, at_top, idle, rising)):
        period[index] = value
    for index, row in enumerate(_OF_BUSY):
        _tally_values(records[index, int(np.isnan(records[0, 0])) : ended], points[row], sums[row])
    _tally_values(records[7, int(np.isnan(records[7, 0])) : started], points[_IDLE], sums[_IDLE])


@kernel
def _record_waits(
    duration: Array,
    inflow: Array,
    outflow: Array,
    course: Array,
    queue: Array,
    front: Array,
    points: Array,
    sums: Array,
) -> None:
    """Match the drops that leave with those that came, first in, first out, and follow the oldest one's age.

    A row of `queue` is a volume that came at one rate, its time per volume, and the pause before it. `services` is
    the same for what leaves. Each row is written before it is known to be needed, which spares a branch.
    """
    levels, moving = course[0], course[2]
    head, tail, age, pause, halt = int(front[0]), int(front[1]), front[2], front[3], front[4]
    services, served, weight = np.empty((2 * len(duration) + 1, 3)), 0, 0.0
    for i in range(len(duration)):
        held, through = duration[i] - moving[i], min(inflow[i], outflow[i])
        weight += held * through * (levels[i + 1] == 0)
        coming, going, time, at_top = inflow[i], outflow[i], moving[i], held * (levels[i + 1] > 0)
        while True:
            came, went, row, other = coming * time, going * time, np.uint64(tail), np.uint64(served)
            queue[row, 0], queue[row, 1], queue[row, 2] = came, 1 / coming, pause
            services[other, 0], services[other, 1], services[other, 2] = went, 1 / going, halt
            tail, pause = tail + (came > 0), (pause + time) * (came == 0)
            served, halt = served + (went > 0), (halt + time) * (went == 0)
            if at_top == 0:
                break
            coming, going, time, at_top = through, through, at_top, 0.0
    pieces = np.empty((3, tail - head + served))
    count, turn, total = 0, 0, 0.0
    waiting, wanted, one = queue[head, 0], services[0, 0], np.uint64(1)
    while turn < served and head < tail:
        row, other, piece = np.uint64(head), np.uint64(turn), np.uint64(count)
        next_waiting, next_wanted = queue[row + one, 0], services[other + one, 0]  # read early; both have a spare row
        volume = min(waiting, wanted)
        first = age + (services[other, 2] - queue[row, 2])
        age = first + volume * (services[other, 1] - queue[row, 1])
        pieces[0, piece], pieces[1, piece], pieces[2, piece] = volume, max(first, age), abs(age - first)
        weight, total = weight + volume, total + volume * (first + age)
        queue[row, 2], services[other, 2] = 0, 0
        head, turn, count = head + (waiting <= wanted), turn + (wanted <= waiting), count + 1
        gap = waiting - wanted
        waiting, wanted = gap if gap > 0 else next_waiting, -gap if gap < 0 else next_wanted
    queue[head, 0] = waiting
    if levels[len(duration)] == 0:  # drop what rounding has left behind
        head, age, pause, halt = tail, 0.0, 0.0, 0.0
    elif tail > 0 and tail - head < len(duration):
        head, age = _oldest(queue, min(head, tail - 1), tail, levels[len(duration)])
        age, halt = age + pause, 0.0
    front[0], front[1], front[2], front[3], front[4] = head, tail, age, pause, halt
    for i in range(count):
        oldest = max(pieces[1, i], 2 / _STEEP)  # fluid that queued has waited, though rounding may say otherwise
        pieces[1, i], pieces[2, i] = oldest, min(1 / min(pieces[2, i], oldest), _STEEP)
    _add(sums, weight, total / 2)
    _tally(pieces[0, :count], pieces[1], pieces[2], 1.0, points, sums)


@kernel
def _oldest(queue: Array, head: int, tail: int, level: float) -> tuple[int, float]:
    """Trim the queue to the level, and work out its head's age afresh, so that rounding cannot build up in either."""
    row, age = tail - 1, 0.0
    while row > head and queue[row, 0] < level:
        level, age, row = level - queue[row, 0], age + queue[row, 0] * queue[row, 1] + queue[row, 2], row - 1
    queue[row, 0], queue[row, 2] = level, 0.0
    return row, age + level * queue[row, 1]


@summing_kernel
def _record_jumps(
    duration: Array,
    state: Array,
    level: Array,
    step: Array,
    free_duration: Array,
    free_step: Array,
    top: float,
    points: Array,
    sums: Array,
) -> None:
    time = free_time = moved = empty = full = offered = lost = area = 0.0
    heights, slopes = np.empty(len(level)), np.empty(len(level))
    for i in range(len(level)):
        heights[i], slopes[i] = level[i], _STEEP
        time += duration[i]
        free_time += free_duration[i]
        moved += free_step[i]
        empty += duration[i] * (level[i] == 0)
        full += duration[i] * (level[i] == top)
        offered += step[i] == 1
        lost += (step[i] == 1) & (level[i] == top)
        area += duration[i] * level[i]
    for row, total in ((_EMPTY, empty), (_FULL, full), (_LOSS_RATE, lost), (_LEVEL, area)):
        _add(sums[row], time, total)
    _add(sums[_DRIFT], free_time, moved)
    _add(sums[_LOSS_FRACTION], offered, lost)
    _tally(duration, heights, slopes, 1.0, points[_LEVEL], sums[_LEVEL])
