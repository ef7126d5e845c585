"""The trajectory of the level through a block of sojourns."""

from typing import NamedTuple

import numpy as np

from fluidq._jit import kernel
from fluidq._types import Array
from fluidq.simulate._sojourns import SNAP


class Trajectory(NamedTuple):
    """The level and the room above it before and after each sojourn, and the time for which it is not held at an end.

    Sojourn i leads from `levels[i]` to `levels[i + 1]`. The room is kept apart from the level, so that small steps are
    not lost below the top of a huge buffer.
    """

    levels: Array
    rooms: Array
    moving: Array


@kernel
def follow(duration: Array, net: Array, top: float, trajectory: Trajectory) -> None:
    """Fill a trajectory whose first level and room are given."""
    levels, rooms, moving = trajectory
    level = levels[0]
    room = rooms[0]
    for i in range(len(duration)):
        step = net[i] * duration[i]
        reach = step * (1 + SNAP)
        # Each test is made once only. It then compiles to a mask, and not to a branch that cannot be predicted.
        free_level = min(level + step, top)
        free_room = min(room - step, top)
        level_unless_full = free_level if level > -reach else 0.0
        room_unless_empty = free_room if room > reach else 0.0
        level_if_full = top if room <= reach else 0.0
        room_if_empty = top if level <= -reach else 0.0
        level = max(level_unless_full, level_if_full)
        room = max(room_unless_empty, room_if_empty)
        levels[i + 1] = level
        rooms[i + 1] = room
    for i in range(len(duration)):
        rate = net[i]  # all is read before any choice, which allows vector instructions
        level = levels[i]
        room = rooms[i]
        way_up = room if rate >= 0 else np.inf
        way_down = level if rate <= 0 else np.inf
        way = min(way_up, way_down)
        time = min(duration[i], way / abs(rate))
        moving[i] = time if way > 0 else 0.0


@kernel
def adopt(duration: Array, level_after: Array, room_after: Array, trajectory: Trajectory) -> None:
    """Like `follow`, for pieces that know their levels. A piece is held if it begins and stops at the same end."""
    levels, rooms, moving = trajectory
    for i in range(len(duration)):
        levels[i + 1] = level_after[i]
        rooms[i + 1] = room_after[i]
    for i in range(len(duration)):
        highest = max(levels[i], levels[i + 1])
        most_room = max(rooms[i], rooms[i + 1])
        time = duration[i]
        moving[i] = time if min(highest, most_room) > 0 else 0.0
