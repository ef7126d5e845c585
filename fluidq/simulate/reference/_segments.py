"""A path as straight segments, each of which either moves or waits at an end of the buffer."""

from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.simulate._sojourns import SNAP, Block, Jumps, Pieces, Sojourns


class Segments(NamedTuple):
    """The straight pieces of a path, from the level `start` to `end`. `event` numbers the sojourn of each.

    `empty` and `full` mark those that wait at an end, and `fills` those that arrive at the top. The last five fields
    are volumes.
    """

    event: Array
    duration: Array
    start: Array
    end: Array
    empty: Array
    full: Array
    fills: Array
    net: Array
    offered: Array
    lost: Array
    served: Array
    demanded: Array
    unmet: Array


def segments_of(block: Block, level: float, top: float) -> Segments:
    """Follow the level from `level`, and split each sojourn where it reaches 0 or the top."""
    if isinstance(block, Jumps):
        return _steps(block, top)
    if isinstance(block, Pieces):
        levels = np.append(level, block.level)
        rooms = np.append(top - level, block.room)
        stays_empty = (levels[:-1] == 0) & (levels[1:] == 0)
        stays_full = (rooms[:-1] == 0) & (rooms[1:] == 0)
        moving = np.where(stays_empty | stays_full, 0, block.duration)
    else:
        levels, rooms = _levels_and_rooms(block, level, top)
        moving = _time_moving(block, levels[:-1], rooms[:-1])
    return _split(block, levels, rooms, moving)


def _levels_and_rooms(block: Sojourns, level: float, top: float) -> tuple[Array, Array]:
    """Return the level, and the room above it, at first and after each sojourn.

    The room is kept apart from the level, so that small steps are not lost below the top of a huge buffer.
    """
    room = top - level
    levels = [level]
    rooms = [room]
    for step in (block.net * block.duration).tolist():
        level = min(level + step, top)
        room = min(room - step, top)
        if room <= SNAP * step:
            level, room = top, 0.0
        elif level <= -SNAP * step:
            level, room = 0.0, top
        levels.append(level)
        rooms.append(room)
    return np.array(levels), np.array(rooms)


def _time_moving(block: Sojourns, levels: Array, rooms: Array) -> Array:
    """Return the time of each sojourn before it is held at an end. One of rate 0 is held if it is at either."""
    way = np.select([block.net > 0, block.net < 0], [rooms, levels], np.minimum(rooms, levels))
    with np.errstate(all="ignore"):
        until_end = way / np.abs(block.net)
    return np.where(way > 0, np.minimum(block.duration, until_end), 0)


def _split(block: Sojourns | Pieces, levels: Array, rooms: Array, moving: Array) -> Segments:
    halves = np.column_stack([moving, block.duration - moving])
    event, half = np.nonzero(halves > 0)
    duration = halves[event, half]
    is_held = half == 1
    end = levels[event + 1]
    ends_full = rooms[event + 1] == 0
    net = block.net[event]
    inflow = block.inflow[event]
    outflow = block.outflow[event]
    return Segments(
        event=event,
        duration=duration,
        start=np.where(is_held, end, levels[event]),
        end=end,
        empty=is_held & (end == 0),
        full=is_held & ends_full,
        fills=~is_held & ends_full,
        net=net,
        offered=inflow * duration,
        lost=np.where(is_held, np.maximum(net, 0), 0) * duration,
        served=np.where(is_held, np.minimum(inflow, outflow), outflow) * duration,
        demanded=outflow * duration,
        unmet=np.where(is_held, np.maximum(-net, 0), 0) * duration,
    )


def _steps(block: Jumps, top: float) -> Segments:
    """A QBD's level is flat between its jumps. A step up offers one unit."""
    level = block.level.astype(float)
    is_full = level == top
    offered = np.where(block.step == 1, 1.0, 0.0)
    zeros = np.zeros(len(level))
    return Segments(
        event=np.arange(len(level)),
        duration=block.duration,
        start=level,
        end=level,
        empty=level == 0,
        full=is_full,
        fills=np.zeros(len(level), bool),
        net=zeros,
        offered=offered,
        lost=np.where(is_full, offered, 0.0),
        served=zeros,
        demanded=zeros,
        unmet=zeros,
    )
